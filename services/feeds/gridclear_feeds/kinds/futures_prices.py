"""The exchange's daily settlement prices, as a table of date, code and price; and cash prices from spot prices."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal

from gridclear.calendars import SYDNEY
from gridclear.errors import InputError, Refusal
from gridclear.files import Layout, Row, Source
from gridclear.files.table import together
from gridclear.messages.feeds import Loaded
from gridclear.messages.futures import (
    CashPriceRequested,
    CashPriceWorkedOut,
    FuturesPricesPublished,
    PublishFuturesPrices,
    SetFuturesPrice,
    SettlementPrice,
)
from gridclear.money import dollars
from gridclear.nem.futures import Contract, quoted
from gridclear.parameters import shipped
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, Table, key
from gridclear_feeds.kinds import ScheduledReader
from gridclear_feeds.rules.cash_price import cash_settlement
from gridclear_feeds.tables import PRICE_DAYS, PriceDay

CLAUSE = "NER 3.15.11B(b)"
MOST_ROWS = 200_000
MOST_NAMED = 10  # in one message
_SETTLED_WITHIN = timedelta(days=31)  # of the quarter's end, whatever the calendar
# Any other code of the exchange's shape, and any option. One that starts like a quarterly future must be one.
_OTHER_PRODUCT = re.compile(
    r"(?![BP])[A-Z][A-Z0-9]{1,2}[FGHJKMNQUVXZ][0-9]{1,4}|[A-Z]{2,4}[0-9]{1,4}[ .]?[0-9]{3,8}[CP]", re.I
)

SETTLEMENT_PRICES = Layout(
    "futures settlement prices",
    required={
        "date": ["trade date", "trading date", "price date", "day"],
        "code": ["contract", "contract code", "futures code", "product code"],
        "price": ["settlement price", "daily settlement price", "settle", "DSP", "price ($/MWh)"],
    },
)
KNOWN = Table("futures_settlement_prices", SettlementPrice)  # by contract and day

handlers = Handlers()


def _contract(code: str, day: date) -> Contract:
    """A `ValueError` says what was expected of the code."""
    contract = Contract.parse(code, day)
    if day > contract.last_day + _SETTLED_WITHIN:
        raise ValueError(f"a contract that had not been settled by {day}")
    return contract


class FuturesPriceReader(ScheduledReader):
    """A replay knows a day's prices from that evening, and a cash settlement price from that morning."""

    def read(self, source: Source) -> None:
        rows: dict[tuple[str, date], tuple[Decimal, str]] = {}
        others: set[str] = set()

        def take(row: Row) -> None:
            if _OTHER_PRODUCT.fullmatch(row.get("code")):
                others.add(row.get("code").upper())
                return
            try:
                day, price = together(lambda: row.date("date"), lambda: row.decimal("price"))
                code = row.converted("code", lambda text: _contract(text, day)).code
                first, place = rows.setdefault((code, day), (price, row.place))
                if first != price:
                    raise row.error("price", f"one price for {code} on {day}, which is {first} at {place}")
            except InputError as error:
                raise InputError(*(f"{problem} ({CLAUSE})" for problem in error.problems)) from None

        source.read(SETTLEMENT_PRICES, take, MOST_ROWS)
        if others:
            source.warnings.append(f"{source.name}: only quarterly base and peak futures are read, not {_some(others)}")
        batches: defaultdict[datetime, list[SettlementPrice]] = defaultdict(list)
        for (code, day), (price, _) in sorted(rows.items()):
            known = "futures.invoice_time" if day > Contract.parse(code).last_day else "futures.price_time"
            at = datetime.combine(day, shipped().time_of_day(known, day), SYDNEY)
            batches[at].append(SettlementPrice(day=day, contract=code, price=price))
        for at, prices in batches.items():
            self.add(PublishFuturesPrices(prices=tuple(prices)), known_at=at)

    def horizon(self, loaded_at: datetime) -> datetime:
        return datetime.combine(loaded_at.astimezone(SYDNEY).date(), time.max, SYDNEY)


reader = FuturesPriceReader


def _some(names: set[str]) -> str:
    more = f" and {len(names) - MOST_NAMED:,} more" if len(names) > MOST_NAMED else ""
    return ", ".join(sorted(names)[:MOST_NAMED]) + more


@handlers.command(SetFuturesPrice)
def set_price(ctx: Context, command: SetFuturesPrice) -> Loaded:
    if command.day > ctx.now.astimezone(SYDNEY).date():
        raise Refusal("not_known_yet", f"day: the price for {command.day} cannot be known yet.", CLAUSE)
    return _publish(ctx, [command])


@handlers.command(PublishFuturesPrices)
def publish_prices(ctx: Context, command: PublishFuturesPrices) -> Loaded:
    return _publish(ctx, command.prices)


def _checked(given: Sequence[SettlementPrice]) -> dict[str, SettlementPrice]:
    prices: dict[str, SettlementPrice] = {}
    for row in given:
        try:
            code = _contract(row.contract, row.day).code
        except ValueError as error:
            raise Refusal("bad_contract", f"contract: expected {error}; found {row.contract[:20]!r}.", CLAUSE) from None
        price = SettlementPrice(day=row.day, contract=code, price=quoted(row.price))
        if prices.setdefault(key(code, row.day), price) != price:
            raise Refusal("two_prices", f"price: {code} is given two prices for {row.day}.", CLAUSE)
    return prices


def _publish(ctx: Context, given: Sequence[SettlementPrice]) -> Loaded:
    exchange, rules, today = directory.calendar(ctx, "ASX"), directory.rules(ctx), ctx.now.astimezone(SYDNEY).date()
    counts: Counter[str] = Counter()
    changed, warnings = [], []
    for name, row in _checked(given).items():
        if row.day > today:
            counts["premature"] += 1
            warnings.append(f"The futures prices for {row.day} cannot be known yet, and were left out")
        elif (known := ctx.get(KNOWN, name)) == row:
            counts["repeated"] += 1
        else:
            counts["revised" if known else "loaded"] += 1
            changed.append(ctx.put(KNOWN, name, row))
            if not exchange.is_business_day(row.day) and row.day <= Contract.parse(row.contract).last_day:
                warnings.append(f"The exchange is closed on {row.day}, so no calculation uses that day's prices")
            if not rules.number("nem.price_floor", row.day) <= row.price <= rules.number("nem.price_cap", row.day):
                text = f"{row.contract}'s price of {dollars(row.price)} for {row.day} is outside the spot price limits"
                ctx.notify("price_outside_limits", f"{text}.", severity="warning")
                warnings.append(text)
    if changed:
        ctx.emit(FuturesPricesPublished(prices=tuple(changed)))
    if counts["revised"]:
        ctx.notify("prices_revised", f"Futures settlement prices were revised: {counts['revised']:,}.")
    return Loaded(kind="futures prices", warnings=tuple(dict.fromkeys(warnings)), **counts)


@handlers.on(CashPriceRequested)
def work_out_cash_price(ctx: Context, event: CashPriceRequested) -> None:
    contract, rules = Contract.parse(event.contract), directory.rules(ctx)

    def prices_on(day: date) -> Sequence[Decimal | None]:
        return (ctx.get(PRICE_DAYS, key(day, contract.region)) or PriceDay.unknown(day)).rrp

    found = cash_settlement(contract, prices_on, rules, directory.calendar(ctx, contract.working_days(rules)))
    missing = "; ".join(map(str, found.gaps[:MOST_NAMED]))
    if more := len(found.gaps[MOST_NAMED:]):
        missing += f"; and there are {more:,} more gaps"
    ctx.emit(CashPriceWorkedOut(**dict(event), price=found.price, missing=missing))
