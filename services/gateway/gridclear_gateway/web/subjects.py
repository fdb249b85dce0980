"""What the audit trail keeps of a user's command: what it asked for, and what that changes, from what and to what."""

import asyncio
from collections.abc import Iterator
from datetime import date, datetime
from decimal import Decimal

from gridclear.calendars import days
from gridclear.errors import InputError, Refusal
from gridclear.messages.base import EVERYONE, Command
from gridclear.messages.feeds import SetPrice
from gridclear.messages.registry import ParameterSet, SetParameter
from gridclear.model import OPERATOR, Attachment, Model
from gridclear.nem.intervals import ended_by, market_day
from gridclear.parameters import shipped
from gridclear.reference import directory, market_data
from gridclear.rulebook import Rulebook
from gridclear.runtime import key
from gridclear.runtime.client import Client
from gridclear.runtime.wire import Envelope
from gridclear.runtime.workspace import LAST_KEY
from gridclear_gateway.commands import NoteSubject
from gridclear_gateway.records import GatewayRecords
from gridclear_gateway.web import rehearsals

LONGEST = 500
SEALED = frozenset({"bids", "offers", "replacement"})  # the last may be a bid too
PUBLIC = frozenset(
    {"price.set", "wem.price.set", "futures_price.set", "parameter.set", "calendar.set", "auction.cancel"}
)
_MOVING: tuple[str, ...] = ("deposit.", "credit_support.", "prudential_margin.", "credit_limit.", "payment.pay")
_MOVING += ("wem.prepayment.", "wem.credit_limit.", "wem.credit_support.", "wem.payment.pay")


def _said(value: object) -> str:
    if isinstance(value, Attachment):
        return value.name
    if isinstance(value, tuple | list):
        short = len(value) <= 8 and not any(isinstance(item, Model) for item in value)
        return " ".join(map(_said, value)) if short else f"({len(value):,} of them)"
    if isinstance(value, dict | Model):
        return f"({'; '.join(f'{name} {_said(item)}' for name, item in dict(value).items() if item is not None)})"
    return f"{value:%Y-%m-%d %H:%M}" if isinstance(value, datetime) else str(value)


def subject(command: Command) -> str:
    fields = type(command).model_fields
    given = ((name, value) for name, value in command if name not in SEALED and value != fields[name].default)
    return ", ".join(f"{name} {_said(value)}" for name, value in sorted(given, key=lambda pair: pair[0] == "reason"))[
        :LONGEST
    ]


def rules(records: GatewayRecords, name: str) -> Rulebook:
    """With the overrides of one parameter. It blocks."""
    rows = records.between(directory.OVERRIDES, key(name, ""), key(name, LAST_KEY), 10_000)
    found = (ParameterSet.model_validate_json(body) for _, body in rows)
    return Rulebook(shipped().parameters, {name: {row.start: row.value for row in found}} if rows else {})


def _prices_now(market: Client, command: SetPrice) -> Iterator[Decimal | None]:
    first, last = command.end - datetime.resolution, command.until or command.end
    for day in days(market_day(first), market_day(last)):
        stored = market.store.get(market.catalogue.addresses("prudentials")[0], "prices", key(day, command.region))
        if stored:
            yield from market_data.PRICES.model.model_validate_json(stored).rrp[
                ended_by(day, first) : ended_by(day, last)
            ]


def replaced(market: Client, records: GatewayRecords, command: Command, today: date) -> list[str]:
    """The price or parameter that a command sets by hand, from what and to what. It blocks."""
    if isinstance(command, SetPrice):
        known = sorted({price for price in _prices_now(market, command) if price is not None})
        was = f"between {known[0]} and {known[-1]}" if known[1:] else known[0] if known else "none"
        return [f"{command.region} price from {was} to {command.rrp}"]
    if isinstance(command, SetParameter):
        try:
            was = _said(
                rules(records, command.name).value(
                    command.name, command.start if "start" in command.model_fields_set else today
                )
            )
        except (InputError, Refusal, LookupError):
            was = "none"
        return [f"{command.name} from {was} to {_said(command.value)}"]
    return []


async def note(market: Client, records: GatewayRecords, sent: Envelope, command: Command) -> NoteSubject:
    """What the operator does is also in the trail of those whom it concerns."""
    changes, company = [], None
    if isinstance(command, SetPrice | SetParameter):
        changes = await asyncio.to_thread(replaced, market, records, command, market_day(sent.at))
    elif "participant" in type(command).model_fields:
        company = await asyncio.to_thread(rehearsals.company_concerned, records, sent)
    if company and command.tag.startswith(_MOVING):
        for was, now in (await rehearsals.rehearse(market, [sent], [company])).moved:
            moved = (name for name in rehearsals.FIGURES if was[name] != now[name])
            changes += [f"{name.replace('_', ' ')} from {was[name]} to {now[name]}" for name in moved]
    also = (EVERYONE,) if command.tag in PUBLIC else (company.id,) if company and sent.by == OPERATOR else ()
    return NoteSubject(command=sent.id, subject=subject(command), change="; ".join(changes)[:LONGEST], also=also)
