"""The futures margins that each path brings. They are paid into the deposit, so they lower outstandings."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, datetime

import numpy as np

from gridclear.calendars import DAY
from gridclear.nem import futures_timetable as timetable
from gridclear.nem.forecast import Prospect
from gridclear.nem.futures import Contract, Offset
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import periods
from gridclear.nem.risk.model import Floats
from gridclear.nem.risk.paths import DrawnPaths


def futures_moves(inputs: MarketInputs, contract: Contract, drawn: DrawnPaths) -> Floats:
    """How far the contract's price has moved by the start of each day from today, on each path.

    It moves by what the days that have passed added to the quarter's mean, beyond the paths' average. That the market
    would also reprice the rest of the quarter is left out, so the margins of a crisis are understated.
    """
    paths, working = drawn.regions[contract.region], inputs.calendars[contract.working_days(inputs.rules)]
    surprises, intervals = (
        np.zeros((len(paths.chosen) + 1, drawn.paths)),
        12 * float(contract.mwh(inputs.rules, working)),
    )
    totals: dict[tuple[int, int], Floats] = {}
    for ahead, chosen in enumerate(paths.chosen):
        day = inputs.today + ahead * DAY
        slots, width = contract.slots(day, inputs.rules, working), 288 // periods(day)
        if (span := (slots.start * width, slots.stop * width)) not in totals:
            totals[span] = paths.rows[:, slice(*span)].sum(1) / intervals
        surprises[ahead + 1] = totals[span][chosen] - totals[span][chosen].mean()
    return surprises.cumsum(0)


def _calculations(
    inputs: MarketInputs, offset: Offset, priced_to: date | None, until: datetime
) -> Iterator[tuple[date, datetime]]:
    """The day of each one's price, and when it is paid."""
    contract, exchange, rules = Contract.parse(offset.contract), inputs.calendars["ASX"], inputs.rules
    last_days = contract.last_trading_day(exchange), contract.cash_settlement_day(exchange, rules)
    term = timetable.ArrangementTerm(offset.start, offset.end, *last_days)
    while found := timetable.next_calculation(term, priced_to, exchange):
        if (due := timetable.time_on(found.day, "futures.payment_time", rules)) > until:
            return
        if due >= inputs.now:
            yield found.price_date, due
        priced_to = found.price_date


def margin_payments(
    inputs: MarketInputs, company: Prospect, drawn: DrawnPaths, until: datetime
) -> dict[datetime, Floats]:
    """By when they are paid: what has been invoiced, and then `margin_payment` on each path's prices."""
    paid = defaultdict[datetime, Floats](lambda: np.zeros(drawn.paths))
    if owing := sum(deposit.futures_owing for deposit in company.billing.deposits.values()):
        after = timetable.next_time(inputs.now - timetable.INSTANT, "futures.payment_time", inputs.rules)
        day = inputs.calendars["ASX"].on_or_after(timetable.sydney_day(after))
        paid[timetable.time_on(day, "futures.payment_time", inputs.rules)] += float(owing)
    for offset in company.holdings.offsets:
        mark, moves = (
            company.billing.marks.get(offset.id),
            futures_moves(inputs, Contract.parse(offset.contract), drawn),
        )
        latest = float(mark.price if mark else offset.lodgement_price)
        high = np.full(
            drawn.paths, float(max(offset.lodgement_price, mark.highest if mark else offset.lodgement_price))
        )
        for priced, due in _calculations(inputs, offset, mark.day if mark else None, until):
            price = np.maximum(latest + moves[max((priced - inputs.today).days, 0)], high)
            paid[due] += (price - high) * float(offset.quantity_mwh)
            high = price
    return paid
