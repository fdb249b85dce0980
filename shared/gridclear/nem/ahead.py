"""A company's outstandings over the next days, for checks: at flat recent prices, and before any payment."""

from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal
from functools import cache, partial

from gridclear.calendars import DAY, days
from gridclear.money import ZERO, Twelfths, cents
from gridclear.nem.book import Book
from gridclear.nem.credit_limit import season
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import ended_by, market_day, periods
from gridclear.nem.tape import Tape
from gridclear.nem.terms import DayPrices

PRICED_DAYS = 7
LOOK_BACK = 35 * DAY


def mean_price(inputs: MarketInputs, region: str) -> Decimal:
    """Over the region's last seven days with prices; with none, the average price behind credit limits."""
    total, count, found = ZERO, 0, 0
    for day in (inputs.today - back * DAY for back in range(LOOK_BACK.days + 1)):
        own, known = inputs.price_total(day, region)
        if known:
            weight = 288 // periods(day)
            total, count = total + weight * own, count + weight * known
            if (found := found + 1) == PRICED_DAYS:
                break
    usual = f"credit.price.{region}.{season(inputs.today)}"
    return cents(total / count) if count else inputs.rules.number(usual, inputs.today)


class Ahead:
    """A price that has come stands. Each region's mean fills in the rest, past or to come."""

    def __init__(self, inputs: MarketInputs) -> None:
        self._inputs = inputs
        self._mean = cache(partial(mean_price, inputs))
        self._flat: dict[int, Tape] = {}  # by the number of intervals in a day
        self._tape = cache(partial(self._filled, with_known=True))

    def _filled(self, day: date, with_known: bool) -> Tape:
        @cache
        def prices(region: str) -> DayPrices:
            mean, usual = (
                self._mean(region),
                self._inputs.rules.number(f"credit.demand_mw.{region}", self._inputs.today),
            )
            if not with_known:
                return DayPrices.trusted(rrp=(mean,) * periods(day), demand=(usual,) * periods(day))
            known = self._inputs.prices(day, region)
            return DayPrices.trusted(
                rrp=tuple(mean if price is None else price for price in known.rrp),
                demand=tuple(usual if demand is None else demand for demand in known.demand),
            )

        return Tape(day, prices)

    def worth(self, book: Book, among: Iterable[date]) -> Iterator[Twelfths]:
        """Each whole day's worth to the company."""
        begun, alike = market_day(self._inputs.elapsed), dict[object, Twelfths]()
        for day in among:
            plan = book.day_plan(self._inputs, day)
            if day <= begun:
                known = self._inputs.tape(day)
                is_whole = known.spans(plan.needs) == [(0, known.count)]
                yield plan.value(known if is_whole else self._tape(day), known.count) if plan.terms else ZERO
                continue
            if plan not in alike:
                if (count := periods(day)) not in self._flat:
                    self._flat[count] = self._filled(day, with_known=False)
                alike[plan] = plan.value(self._flat[count], count) if plan.terms else ZERO
            yield alike[plan]

    def to_come(self, book: Book, last: date) -> list[Twelfths]:
        """The same from now on, with only the rest of today."""
        today = market_day(self._inputs.elapsed)
        found, plan = list(self.worth(book, days(today, last))), book.day_plan(self._inputs, today)
        if plan.terms:
            found[0] -= plan.value(self._tape(today), ended_by(today, self._inputs.elapsed))
        return found
