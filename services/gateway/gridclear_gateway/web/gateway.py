"""What every request to one replica shares."""

import asyncio
import hashlib
import secrets
from collections import OrderedDict
from contextlib import suppress
from typing import Any

from pydantic import BaseModel

from gridclear.errors import InputError
from gridclear.files.limits import MB
from gridclear.messages.base import Command, Outcome, Question
from gridclear.messages.feeds import LoadFile
from gridclear.messages.outlook import looks_ahead
from gridclear.meter_staging import staged
from gridclear.model import OPERATOR
from gridclear.runtime import tables
from gridclear.runtime.client import Client
from gridclear.runtime.studies import study
from gridclear_gateway.accounts import Accounts
from gridclear_gateway.records import GatewayRecords
from gridclear_gateway.rules.access import Principal
from gridclear_gateway.settings import GatewaySettings
from gridclear_gateway.tables import NUMBERED
from gridclear_gateway.web.dispatch import Dispatcher
from gridclear_gateway.web.limits import LARGE_BODIES, Rate, Slots
from gridclear_gateway.web.positions import Positions
from gridclear_gateway.web.problems import busy, not_found
from gridclear_gateway.web.stream import Stream

SENDING_SECONDS = 50  # beyond the wait for an answer


def _short_hash(text: str, length: int) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:length]


def _id_prefix(who: Principal) -> str:
    return f"{_short_hash(who.name.lower(), 16)}-"


def _is_public(kind: type[Command]) -> bool:
    """A command that is declared inside a service, or is a feed's, is that service's own business and has no route."""
    return kind.__module__.startswith("gridclear.messages.") and not kind.tag.startswith("feed.")


class Gateway:
    def __init__(self, market: Client, settings: GatewaySettings) -> None:
        self.market, self.settings = market, settings
        self.records = GatewayRecords(market.store)
        self.accounts = Accounts(market)
        self.dispatcher = Dispatcher(market, self.records, settings.http_wait_seconds)
        self.positions = Positions(market)
        self.stream = Stream(market, self.records)
        self.rate = Rate(settings.http_rate)
        self.large_bodies, self.largest_file = Slots(LARGE_BODIES), settings.http_upload_mb * MB
        self.answers: OrderedDict[str, Any] = OrderedDict()  # to the questions that pages have asked most lately
        self.commands = {tag: kind for tag, kind in sorted(market.catalogue.commands.items()) if _is_public(kind)}
        models = {name: table.model for name, table in tables.VIEWS.items()} | NUMBERED
        self.views: dict[str, type[BaseModel]] = dict(sorted(models.items()))

    async def execute(self, who: Principal, command: Command, idempotency_key: str | None = None) -> Outcome:
        """Send a user's command. A key belongs to its user and kind of command, and a question needs none."""
        asking, wait = isinstance(command, Question), self.settings.http_wait_seconds
        own_part = secrets.token_hex() if asking or not idempotency_key else f"{command.tag} {idempotency_key}"
        name = _id_prefix(who) + _short_hash(own_part, 32)
        if isinstance(command, LoadFile) and who.by == OPERATOR:
            with suppress(InputError):  # feeds refuses it, for the record
                command = command.but(file=await staged(self.market, command.file))
        sent = self.market.envelope(command, who.by, user=who.name, id=name)
        try:
            async with asyncio.timeout(wait + SENDING_SECONDS):
                if looks_ahead(command):
                    return await study(self.market, sent)
                return (await self.market.submit([sent], wait))[0] if asking else await self.dispatcher.send(sent)
        except TimeoutError:
            raise busy("The command may not have been sent. Send it again with the same key.") from None

    async def dry_run(self, who: Principal, command: Command) -> Outcome:
        """The answer that a user's command would get now."""
        if looks_ahead(command):
            return await self.execute(who, command)
        return (await self.dispatcher.rehearse(self.market.envelope(command, who.by, user=who.name))).outcome

    async def ask(self, who: Principal, question: Command) -> Any:
        """A question's answer. A refusal is raised."""
        outcome = await self.execute(who, question)
        if outcome.refusal:
            raise outcome.refusal.error()
        if outcome.status == "pending":
            raise busy("The service that answers this has not done so yet.")
        return outcome.result

    async def outcome(self, who: Principal, do: str, name: str) -> Outcome | None:
        """What became of one of the user's own commands, or None if its service has yet to take it."""
        if do not in self.commands or not name.startswith(_id_prefix(who)):
            raise not_found("command")
        return await self.dispatcher.outcome(do, name)
