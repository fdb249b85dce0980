"""What a company has that accrues: its connection points and its side of each reallocation."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple, Self

from gridclear.nem.billing_calendar import week_start
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import market_day, periods
from gridclear.nem.tape import Plan
from gridclear.nem.terms import ConnectionPoint, Reallocation
from gridclear.nem.valuation import Span, Term, applies, energy_terms, is_unestimated, reallocation_terms, window

_PLANS_KEPT = 3  # a business day's, another day's, and one that is changing
_DAYS_KEPT = 4

_Spans = tuple[Span | None, ...]


class Item(NamedTuple):
    """One point or reallocation on one day. Its worth to the company is `factor` times that of its terms."""

    kind: str
    subject: str
    factor: Decimal
    terms: list[Term]


def gst_rate(inputs: MarketInputs, day: date) -> Decimal:
    """A week is billed at the rate of its first day."""
    return inputs.rules.number("gst", week_start(day))


class Book:
    """It does not change: a new point or reallocation makes a new book."""

    def __init__(self, company: str, points: Iterable[ConnectionPoint], legs: Iterable[Reallocation]) -> None:
        self.company = company
        self.points = tuple(points)
        self.legs = tuple(legs)
        self.has_dollars = any(leg.agreement == "$" for leg in self.legs)
        starts = [market_day(point.after) for point in self.points] + [leg.start for leg in self.legs]
        self.first_day = min(starts, default=date.max)
        priced = {point.region for point in self.points} | {leg.region for leg in self.legs if leg.agreement != "$"}
        by_demand = {point.region for point in self.points if point.demand_share}
        self.needs = {(region, "rrp") for region in priced} | {(region, "demand") for region in by_demand}  # on any day
        self.unestimated = list(filter(is_unestimated, self.points))
        self._calendars = {leg.calendar for leg in self.legs if leg.day_type != "FLAT"}
        self._shapes: dict[object, tuple[_Spans, _Spans]] = {}
        self._plans: dict[object, Plan] = {}
        self._without_last: dict[object, Plan] = {}  # the plans of the book that the last leg was added to
        self._recent: dict[date, Plan] = {}

    def with_leg(self, leg: Reallocation) -> Self:
        others = [other for other in self.legs if other.id != leg.id]
        made = type(self)(self.company, self.points, [*others, leg])
        if len(others) == len(self.legs):
            made._without_last = self._plans
        return made

    def side(self, leg: Reallocation) -> Decimal:
        return Decimal(1 if leg.credit_company == self.company else -1)

    def _spans(self, inputs: MarketInputs, day: date) -> _Spans:
        return tuple(applies(leg, day, inputs.calendars[leg.calendar]) for leg in self.legs)

    def day_items(self, inputs: MarketInputs, day: date) -> Iterator[Item]:
        with_gst = 1 + gst_rate(inputs, day)
        for point in self.points:
            if terms := energy_terms(point, day, inputs.reading(day, point.meter)):
                yield Item("energy", point.id, with_gst, terms)
        for leg, span in zip(self.legs, self._spans(inputs, day), strict=True):
            if span:
                yield Item("reallocation", leg.id, self.side(leg), reallocation_terms(leg, day, span))

    def day_plan(self, inputs: MarketInputs, day: date) -> Plan:
        """Days that have the same terms share a plan."""
        if (plan := self._recent.get(day)) is None:
            if len(self._recent) == _DAYS_KEPT:
                del self._recent[next(iter(self._recent))]
            plan = self._recent[day] = self._plan_like(inputs, day)
        return plan

    @cached_property
    def _edges(self) -> list[date]:
        """The days on which anything begins or ends."""
        items: list[ConnectionPoint | Reallocation] = [*self.points, *self.legs]
        times = [at for each in items for at in (each.after, each.until) if at]
        return sorted({*map(market_day, times), *(day for leg in self.legs for day in (leg.start, leg.end))})

    def _shape(self, inputs: MarketInputs, day: date) -> tuple[_Spans, _Spans]:
        """The intervals of each point and each leg. Between two edges, only the kind of day can change them."""
        business = [inputs.calendars[name].is_business_day(day) for name in self._calendars]
        kind = bisect_left(self._edges, day), bisect_right(self._edges, day), periods(day), *business
        if (found := self._shapes.get(kind)) is None:
            windows = tuple(window(day, point.after, point.until) for point in self.points)
            found = self._shapes[kind] = windows, self._spans(inputs, day)
        return found

    def _plan_like(self, inputs: MarketInputs, day: date) -> Plan:
        metered = any(inputs.reading(day, point.meter) for point in self.points)
        windows, spans = self._shape(inputs, day)
        energy = metered and day, periods(day), gst_rate(inputs, day), windows
        if (plan := self._plans.pop((energy, spans), None)) is None:
            if before := self._without_last.get((energy, spans[:-1])):
                terms = reallocation_terms(self.legs[-1], day, spans[-1]) if spans[-1] else []
                plan = Plan(((self.side(self.legs[-1]), term) for term in terms), periods(day), before)
            else:
                items = self.day_items(inputs, day)
                plan = Plan(((item.factor, term) for item in items for term in item.terms), periods(day))
            if len(self._plans) == _PLANS_KEPT:
                del self._plans[next(iter(self._plans))]
        self._plans[energy, spans] = plan
        return plan
