"""Takes deliveries from the queue to webhooks and mail servers. Any number of couriers may run."""

import asyncio
import logging
import smtplib
import ssl
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime

import httpx

from gridclear.runtime.client import Client, wall_clock
from gridclear_gateway.accounts import Accounts
from gridclear_gateway.commands import ClaimDeliveries, ReportDelivery
from gridclear_gateway.deliveries import Claimed, due_at
from gridclear_gateway.letters import letter, why_not
from gridclear_gateway.records import GatewayRecords
from gridclear_gateway.rules.delivery import signature, signing_secret
from gridclear_gateway.settings import GatewaySettings
from gridclear_gateway.tables import DELIVERIES, QUEUE, Delivery, Pointer, Subscription

log = logging.getLogger(__name__)

AT_ONCE = 40  # in one claim
WEBHOOKS_AT_ONCE = 400
EACH_WEBHOOK_AT_ONCE = 4
MAIL_AT_ONCE = 2  # each takes a thread
PAGE = 500
TIMEOUT_SECONDS = 10
IDLE_SECONDS = 0.5


class NotDeliveredError(Exception):
    pass


def _lanes(to: Subscription) -> dict[str, int]:
    """What a delivery shares with others, and how many may use each at once."""
    if to.channel == "webhook":
        return {"webhooks": WEBHOOKS_AT_ONCE, to.target: EACH_WEBHOOK_AT_ONCE}
    return {"mail": MAIL_AT_ONCE, to.target: 1}


class Courier:
    def __init__(self, market: Client, settings: GatewaySettings) -> None:
        self._settings = settings
        self._accounts = Accounts(market)
        self._records = GatewayRecords(market.store)
        self._tls = ssl.create_default_context()
        self._bound_for: dict[str, Subscription] = {}  # by place in the queue, for those that wait their turn

    async def run(self) -> None:
        """Each delivery goes by itself, so that one slow receiver holds up no other."""
        under_way: dict[asyncio.Task[None], Subscription] = {}
        has_room = asyncio.Event()

        def finished(task: asyncio.Task[None]) -> None:
            del under_way[task]
            has_room.set()

        async with asyncio.TaskGroup() as group:
            while True:
                has_room.clear()
                try:
                    leases = await self.claim(wall_clock(), under_way=list(under_way.values()))
                except Exception as error:
                    log.warning("The delivery queue will be read again: %r", error)
                    leases = {}
                for lease, delivery in leases.items():
                    task = group.create_task(self.deliver(lease, delivery))
                    under_way[task] = delivery.subscription
                    task.add_done_callback(finished)
                with suppress(TimeoutError):
                    async with asyncio.timeout(0.02 if leases else IDLE_SECONDS):
                        await has_room.wait()

    def _startable(self, now: datetime, limit: int, under_way: Iterable[Subscription]) -> list[str]:
        """The places of due deliveries that can start at once. The rest stay unclaimed, and use up no lease."""
        busy = Counter(lane for subscription in under_way for lane in _lanes(subscription))
        chosen, waiting, first = list[str](), dict[str, Subscription](), ""
        while len(chosen) < limit and (page := self._records.between(QUEUE, first, due_at(now) + "~", PAGE)):
            for place, body in page:
                if len(chosen) == limit or not (to := self._bound_for.get(place) or self._subscription(body)):
                    continue
                if all(busy[lane] < most for lane, most in _lanes(to).items()):
                    busy.update(_lanes(to).keys())
                    chosen.append(place)
                else:
                    waiting[place] = to
            first = page[-1][0] + "\x01"
        self._bound_for = waiting if len(chosen) < limit else self._bound_for | waiting
        return chosen

    def _subscription(self, pointer: str) -> Subscription | None:
        delivery = self._records.get(DELIVERIES, Pointer.model_validate_json(pointer).to)
        return delivery.subscription if delivery else None

    async def claim(
        self, now: datetime, limit: int = AT_ONCE, under_way: Iterable[Subscription] = ()
    ) -> dict[str, Delivery]:
        if not (due := await asyncio.to_thread(self._startable, now, limit, under_way)):
            return {}
        claim = ClaimDeliveries(keys=tuple(due), time=now)
        return Claimed.model_validate(await self._accounts.send(claim)).leases

    async def deliver(self, lease: str, delivery: Delivery) -> None:
        error = ""
        try:
            if delivery.subscription.channel == "webhook":
                await self._post(delivery)
            else:
                await asyncio.to_thread(self._mail, delivery)
        except NotDeliveredError as refused:
            error = str(refused)
        except Exception as fault:
            error = why_not(delivery, fault)
        if error:
            to = delivery.subscription
            log.warning("Delivery %s to %s by %s failed: %s", delivery.id, to.user, to.channel, error)
        try:
            await self._accounts.send(ReportDelivery(lease=lease, error=error, time=wall_clock()))
        except Exception as fault:
            log.warning("Delivery %s will be made again when its lease ends: %r", delivery.id, fault)

    async def _post(self, delivery: Delivery) -> None:
        """Follows no redirect and reads no body."""
        if (key := self._settings.webhook_key) is None:
            raise NotDeliveredError("GRIDCLEAR_WEBHOOK_KEY is not set.")
        body, now = delivery.notice.model_dump_json().encode(), int(wall_clock().timestamp())
        headers = {
            "Content-Type": "application/json",
            "Gridclear-Delivery": delivery.id,
            "Gridclear-Timestamp": str(now),
            "Gridclear-Signature": signature(
                signing_secret(key.get_secret_value(), delivery.subscription.id), now, body
            ),
        }
        async with (
            asyncio.timeout(TIMEOUT_SECONDS),
            httpx.AsyncClient(verify=self._tls, trust_env=False, timeout=None) as client,
            client.stream("POST", delivery.subscription.target, content=body, headers=headers) as response,
        ):
            if not response.is_success:
                raise NotDeliveredError(f"The receiver answered {response.status_code}.")

    def _mail(self, delivery: Delivery) -> None:
        settings = self._settings
        if (host := settings.smtp_host) is None:
            raise NotDeliveredError("GRIDCLEAR_SMTP_HOST is not set.")
        with (
            smtplib.SMTP_SSL(host, settings.smtp_port, timeout=TIMEOUT_SECONDS, context=self._tls)
            if settings.smtp_security == "tls"
            else smtplib.SMTP(host, settings.smtp_port, timeout=TIMEOUT_SECONDS)
        ) as server:
            if settings.smtp_security == "starttls":
                server.starttls(context=self._tls)
            if settings.smtp_user and settings.smtp_password:
                server.login(settings.smtp_user, settings.smtp_password.get_secret_value())
            server.send_message(letter(delivery, settings))
