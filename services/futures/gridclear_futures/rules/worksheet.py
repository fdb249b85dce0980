"""One arrangement's margins over a run of prices, worked as the service works them, for the calculator."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import Self

from pydantic import Field, model_validator

from gridclear.calendars import Calendar, days
from gridclear.model import Day, Figure, Model, Money, Number, PositiveNumber, Text
from gridclear.money import ZERO
from gridclear.nem.futures import Contract
from gridclear.rulebook import Rulebook
from gridclear_futures.rules import margins
from gridclear_futures.rules.margins import Calculation, Marks


class Case(Model):
    """With a `contract`, its last trading day and cash settlement are kept to. Without, every price is calculated."""

    lodgement_price: Number
    contracts: int = Field(ge=1, le=10**9)
    mwh_per_contract: PositiveNumber
    settlement_prices: dict[Day, Number] = Field(min_length=1)
    withdrawals: tuple[Day, ...] = ()  # down to the minimum that each of these days' price sets
    contract: Text | None = None
    cash_settlement_price: Number | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if unpriced := sorted(set(self.withdrawals) - self.settlement_prices.keys()):
            raise ValueError(f"withdrawals: {unpriced[0]} has no settlement price to set the minimum deposit")
        if self.cash_settlement_price is not None and self.contract is None:
            raise ValueError("cash_settlement_price: expected a `contract` too, which gives the day it is paid")
        return self


class WorksheetEntry(Calculation):
    price_date: date
    due: date
    top_up: Money
    withdrawn: Money
    reset_to: Figure | None
    deposit: Money  # at the end of the day that the payment is due


def _calculations(
    case: Case, rules: Rulebook, exchange: Calendar
) -> Iterator[tuple[date, date, Decimal, Decimal | None]]:
    """Each calculation's price date, calculation day and DSPt, with any price before it that none billed."""
    prices = dict(sorted(case.settlement_prices.items()))
    if case.contract is None:
        yield from ((day, exchange.after(day), price, None) for day, price in prices.items())
        return
    try:
        contract = Contract.parse(case.contract, min(prices))
    except ValueError as error:
        raise ValueError(f"contract: expected {error}") from None
    last = contract.last_trading_day(exchange)
    if max(prices) > last:
        raise ValueError(f"settlement_prices: {max(prices)} is after {contract.code}'s last trading day, {last}")
    billed = [day for day in prices if day < last or day == min(prices)]
    if unbilled := set(case.withdrawals) - set(billed):
        raise ValueError(f"withdrawals: no calculation day uses the price of the last trading day, {unbilled.pop()}")
    yield from ((day, exchange.after(day), prices[day], None) for day in billed)
    if case.cash_settlement_price is not None:
        if last not in prices:
            raise ValueError(f"settlement_prices: cash settlement needs the price of the last trading day, {last}")
        settles = contract.cash_settlement_day(exchange, rules)
        yield settles, settles, case.cash_settlement_price, prices[last]


def work(case: Case, rules: Rulebook, exchange: Calendar) -> list[WorksheetEntry]:
    """The deposit starts empty, and every invoice is paid. A `ValueError` begins with the field that is wrong."""
    marks, deposit, sheet = Marks(), ZERO, []
    for price_date, due, price, passed_over in _calculations(case, rules, exchange):
        marks = marks if passed_over is None else marks.after(passed_over)
        sums = margins.calculate(marks, price, case.lodgement_price, case.contracts * case.mwh_per_contract)
        top_up = max(sums.minimum_deposit - deposit - sums.payment, ZERO)
        deposit += sums.payment + top_up
        before = marks = marks.after(price)
        withdrawn = deposit - sums.minimum_deposit if price_date in case.withdrawals else ZERO
        if withdrawn:
            deposit -= withdrawn
            marks = margins.reset(marks, case.lodgement_price)
        reset_to = None if marks == before else marks.highest
        movements = {"top_up": top_up, "withdrawn": withdrawn, "reset_to": reset_to, "deposit": deposit}
        sheet.append(WorksheetEntry.model_validate(dict(sums) | movements | {"price_date": price_date, "due": due}))
    return sheet


def doubts(case: Case, exchange: Calendar) -> list[str]:
    """Prices that the exchange's calendar does not expect, and days that it does. No price is made up for those."""
    given = case.settlement_prices
    missing = [day for day in days(min(given), max(given)) if day not in given and exchange.is_business_day(day)]
    closed = [day for day in sorted(given) if not exchange.is_business_day(day)]
    found = []
    if missing:
        found.append(f"There is no settlement price for {_some(missing)}; a higher one would change later payments")
    if closed:
        found.append(f"The exchange is closed on {_some(closed)}; the price given is used all the same")
    return found


def _some(found: list[date]) -> str:
    return ", ".join(map(str, found[:10])) + (f" and {len(found) - 10:,} more days" if found[10:] else "")
