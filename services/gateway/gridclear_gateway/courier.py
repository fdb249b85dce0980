"""Takes deliveries from the queue to webhooks and mail servers. Any number of couriers may run."""

import asyncio
import logging
import smtplib
import ssl
from datetime import datetime
from email.message import EmailMessage
from email.utils import format_datetime

import httpx

from gridclear.runtime.client import Client, wall_clock
from gridclear_gateway.accounts import Accounts
from gridclear_gateway.commands import ClaimDeliveries, ReportDelivery
from gridclear_gateway.deliveries import Claimed, due_at
from gridclear_gateway.records import GatewayRecords
from gridclear_gateway.rules.delivery import signature, signing_secret
from gridclear_gateway.settings import GatewaySettings
from gridclear_gateway.tables import QUEUE, Delivery

log = logging.getLogger(__name__)

AT_ONCE = 40
MAIL_AT_ONCE = 2  # each takes a thread
TIMEOUT_SECONDS = 10
IDLE_SECONDS = 0.5


class NotDeliveredError(Exception):
    pass


def letter(delivery: Delivery, settings: GatewaySettings) -> EmailMessage:
    """Plain text only, with nothing that a user wrote in a header."""
    notice, message = delivery.notice, EmailMessage()
    about = f": {notice.participant}" if notice.participant else ""
    message["Subject"] = f"[gridclear] {notice.kind.replace('_', ' ').capitalize()}{about}"
    message["From"], message["To"] = settings.smtp_from, delivery.subscription.target
    message["Date"] = format_datetime(wall_clock())
    message["Message-ID"] = f"<{delivery.id}.{delivery.subscription.id}@gridclear>"
    message["Auto-Submitted"] = "auto-generated"
    zone = "AWST" if notice.market == "WEM" else "AEST"
    lines = [notice.text, "", f"{notice.at:%d %b %Y %H:%M} {zone}", settings.http_public_url or ""]
    message.set_content("\n".join(lines))
    return message


class Courier:
    def __init__(self, market: Client, settings: GatewaySettings) -> None:
        self._settings = settings
        self._accounts = Accounts(market)
        self._records = GatewayRecords(market.store)
        self._tls = ssl.create_default_context()
        self._mailing = asyncio.Semaphore(MAIL_AT_ONCE)

    async def run(self) -> None:
        """Each delivery goes by itself, so that one slow receiver holds up no other."""
        under_way: set[asyncio.Task[None]] = set()
        async with asyncio.TaskGroup() as group:
            while True:
                try:
                    leases = await self.claim(wall_clock(), AT_ONCE - len(under_way))
                except Exception as error:
                    log.warning("The delivery queue will be read again: %r", error)
                    leases = {}
                for lease, delivery in leases.items():
                    under_way.add(task := group.create_task(self.deliver(lease, delivery)))
                    task.add_done_callback(under_way.discard)
                await asyncio.sleep(0.02 if leases else IDLE_SECONDS)

    async def claim(self, now: datetime, limit: int = AT_ONCE) -> dict[str, Delivery]:
        due = await asyncio.to_thread(self._records.between, QUEUE, "", due_at(now) + "~", limit)
        if not due:
            return {}
        claim = ClaimDeliveries(keys=tuple(key for key, _ in due), time=now)
        return Claimed.model_validate(await self._accounts.send(claim)).leases

    async def deliver(self, lease: str, delivery: Delivery) -> None:
        error = ""
        try:
            if delivery.subscription.channel == "webhook":
                await self._post(delivery)
            else:
                async with self._mailing:
                    await asyncio.to_thread(self._mail, delivery)
        except NotDeliveredError as refused:
            error = str(refused)
        except Exception as fault:  # its text could quote the URL, or the mail server
            error = f"Not delivered: {type(fault).__name__}."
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
