"""What the audit trail keeps of a user's command: what it asked for, and what that changes, from what and to what."""

import asyncio
from collections.abc import Iterable, Iterator
from datetime import date, datetime
from decimal import Decimal
from typing import TypeVar

from gridclear.calendars import days
from gridclear.errors import InputError, Refusal
from gridclear.messages.base import EVERYONE, Command
from gridclear.messages.feeds import SetPrice
from gridclear.messages.futures import SetFuturesPrice, SettlementPrice
from gridclear.messages.registry import ParameterSet, SetParameter
from gridclear.messages.wem_inputs import SetBalancingPrices, SetCapacityPrice
from gridclear.model import OPERATOR, Attachment, Model
from gridclear.nem.futures import Contract
from gridclear.nem.intervals import ended_by, market_day
from gridclear.parameters import shipped
from gridclear.reference import directory, market_data, wem
from gridclear.rulebook import Rulebook
from gridclear.runtime import Table, key
from gridclear.runtime.client import Client
from gridclear.runtime.wire import Envelope
from gridclear.runtime.workspace import LAST_KEY
from gridclear.wem import series
from gridclear.wem.periods import INTERVALS
from gridclear_gateway.commands import NoteSubject
from gridclear_gateway.records import GatewayRecords
from gridclear_gateway.tables import VIEWS
from gridclear_gateway.web import rehearsals

Row = TypeVar("Row", bound=Model)

LONGEST = 500
SEALED = frozenset({"bids", "offers", "replacement"})  # the last may be a bid too
_SET_BY_HAND = (SetPrice, SetBalancingPrices, SetCapacityPrice, SetFuturesPrice, SetParameter)
PUBLIC = frozenset({"calendar.set", "auction.cancel", *(kind.tag for kind in _SET_BY_HAND)})
_MOVING: tuple[str, ...] = ("deposit.", "credit_support.", "prudential_margin.", "credit_limit.", "payment.pay")
_MOVING += ("wem.prepayment.", "wem.credit_limit.", "wem.credit_support.", "wem.payment.pay")


def wem_day(value: object) -> str:
    """The range of a trading day's 48 packed values, or nothing for any other value."""
    is_day = isinstance(value, str) and len(texts := value.split(",")) == INTERVALS and series.are_plain(texts)
    return _spread(series.unpacked(str(value))) if is_day else ""


def _said(value: object) -> str:
    if prices := wem_day(value):
        return prices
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


def _stored(market: Client, service: str, table: Table[Row], name: str) -> Row | None:
    body = market.store.get(market.catalogue.addresses(service)[0], table.name, name)
    return table.model.model_validate_json(body) if body else None


def _spread(prices: Iterable[Decimal | None]) -> str:
    known = sorted({price for price in prices if price is not None})
    return f"between {known[0]} and {known[-1]}" if known[1:] else str(known[0]) if known else "none"


def _nem_prices(market: Client, command: SetPrice) -> Iterator[Decimal | None]:
    first, last = command.end - datetime.resolution, command.until or command.end
    for day in days(market_day(first), market_day(last)):
        if row := _stored(market, "prudentials", market_data.PRICES, key(day, command.region)):
            yield from row.rrp[ended_by(day, first) : ended_by(day, last)]


def _wem_prices(market: Client, command: SetBalancingPrices) -> Iterator[tuple[str, str, str]]:
    rows = [row for day in command.each_day() if (row := _stored(market, "settlement", wem.PRICES, str(day)))]
    for field, name in (("price", "WEM price"), ("stem_price", "STEM price")):
        if given := getattr(command, field):
            was = (price for row in rows for price in series.unpacked(getattr(row, field)))
            yield name, _spread(was), _spread(series.unpacked(given))


def _futures_price(records: GatewayRecords, command: SetFuturesPrice) -> Decimal | None:
    try:
        code = Contract.parse(command.contract, command.day).code
    except ValueError:  # its service refuses it
        return None
    view = records.get(VIEWS, key("futures_prices", code, command.day))
    return SettlementPrice.model_validate_json(view.data).price if view else None


def _parameter(records: GatewayRecords, command: SetParameter, today: date) -> str:
    try:
        day = command.start if "start" in command.model_fields_set else today
        return _said(rules(records, command.name).value(command.name, day))
    except (InputError, Refusal, LookupError):
        return "none"


def replaced(market: Client, records: GatewayRecords, command: Command, today: date) -> list[str]:
    """The prices or parameter that a command sets by hand, from what and to what. It blocks."""
    changes: list[tuple[str, str, object]] = []
    match command:
        case SetPrice():
            changes.append((f"{command.region} price", _spread(_nem_prices(market, command)), command.rrp))
        case SetBalancingPrices():
            changes += _wem_prices(market, command)
        case SetCapacityPrice():
            year = _stored(market, "settlement", wem.CAPACITY_PRICES, str(command.year))
            changes.append(("capacity price", _spread([year.price] if year else []), command.price))
        case SetFuturesPrice():
            changes.append((f"{command.contract} price", _spread([_futures_price(records, command)]), command.price))
        case SetParameter():
            changes.append((command.name, _parameter(records, command, today), _said(command.value)))
    return [f"{name} from {was} to {now}" for name, was, now in changes]


async def note(market: Client, records: GatewayRecords, sent: Envelope, command: Command) -> NoteSubject:
    """What the operator does is also in the trail of those whom it concerns."""
    changes, company = [], None
    if isinstance(command, _SET_BY_HAND):
        changes = await asyncio.to_thread(replaced, market, records, command, market_day(sent.at))
    elif "participant" in type(command).model_fields:
        company = await asyncio.to_thread(rehearsals.company_concerned, records, sent)
    if company and command.tag.startswith(_MOVING):
        for was, now in (await rehearsals.rehearse(market, [sent], [company])).moved:
            moved = (name for name in rehearsals.FIGURES if was[name] != now[name])
            changes += [f"{name.replace('_', ' ')} from {was[name]} to {now[name]}" for name in moved]
    also = (EVERYONE,) if command.tag in PUBLIC else (company.id,) if company and sent.by == OPERATOR else ()
    return NoteSubject(command=sent.id, subject=subject(command), change="; ".join(changes)[:LONGEST], also=also)
