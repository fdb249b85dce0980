"""Values terms against a day's prices, in twelfths of a dollar."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date, datetime
from decimal import Decimal
from functools import reduce
from itertools import repeat
from operator import add, and_, is_not, mul
from typing import Any

from gridclear.missing import Missing
from gridclear.money import ZERO
from gridclear.nem.intervals import ended_by, periods, stretched
from gridclear.nem.terms import DayPrices
from gridclear.nem.valuation import TIME, Need, Series, Span, Term

_RUNS_KNOWN = re.compile(b"\x01+")


class Tape:
    """One day's prices, with whatever is worked out from them kept for the next company that asks."""

    def __init__(self, day: date, prices: Callable[[str], DayPrices], now: datetime | None = None) -> None:
        self.day = day
        self.prices = prices
        self.count = periods(day)
        self.elapsed = ended_by(day, now) if now else self.count
        self.gaps: dict[object, tuple[Missing, ...]] = {}  # as `gaps.of_day` found them, by what was asked
        self._masks: dict[Need, int] = {}
        self._spans: dict[tuple[frozenset[Need], int], list[Span]] = {}
        self._series: dict[tuple[Series, Span], Sequence[Decimal]] = {}
        self._absolute: dict[tuple[Series, Span], Decimal] = {}
        self._extremes: dict[tuple[str, Span], tuple[Decimal, Decimal]] = {}
        self._blocks: dict[tuple[Series, Span, int], tuple[slice, list[Decimal], Decimal]] = {}

    def _known(self, need: Need) -> int:
        """A byte for each interval, 1 where it is known, as one number so that several can be combined at once."""
        if need not in self._masks:
            self._masks[need] = int.from_bytes(bytes(map(is_not, getattr(self.prices(need[0]), need[1]), repeat(None))))
        return self._masks[need]

    def spans(self, needs: frozenset[Need], first: int = 0) -> list[Span]:
        """The runs of intervals, from slot `first`, for which all that is needed is known."""
        if (found := self._spans.get((needs, first))) is None:
            if priced := needs - {TIME}:
                known = reduce(and_, map(self._known, priced)).to_bytes(self.count)
                found = [run.span() for run in _RUNS_KNOWN.finditer(known, first)]
            else:
                found = [(first, self.elapsed)] if first < self.elapsed else []
            self._spans[needs, first] = found
        return found

    def missing(self, term: Term) -> list[int]:
        """The term's slots that cannot be valued."""
        (first, after), found = term.span, list[int]()
        for start, end in self.spans(term.series.needs):
            found += range(first, min(start, after))
            first = max(first, end)
        return [*found, *range(first, after)]

    def series(self, series: Series, span: Span) -> Sequence[Decimal]:
        """The series over a span for which its needs are known."""
        if (found := self._series.get((series, span))) is None:
            found = self._series[series, span] = self._work_out(series, slice(*span))
        return found

    def _work_out(self, series: Series, part: slice) -> Sequence[Decimal]:
        if series.kind == "fixed":
            return [Decimal(1)] * (part.stop - part.start)
        prices: Any = self.prices(series.region)
        rrp: Sequence[Decimal] = prices.rrp[part]
        if series.kind == "rrp":
            return rrp
        if series.kind == "demand":
            return list(map(mul, prices.demand[part], rrp))
        pairs = zip(rrp, stretched(series.strike, self.count)[part], strict=True)
        if series.kind == "cap":
            return [price - strike if price > strike else ZERO for price, strike in pairs]
        return [strike - price if price < strike else ZERO for price, strike in pairs]

    def _is_out_of_the_money(self, series: Series, span: Span) -> bool:
        """A cap or floor usually is, throughout the span."""
        if not series.strike:
            return False
        if (extremes := self._extremes.get((series.region, span))) is None:
            rrp = self.series(Series("rrp", series.region), span)
            extremes = self._extremes[series.region, span] = min(rrp), max(rrp)
        return extremes[1] <= min(series.strike) if series.kind == "cap" else extremes[0] >= max(series.strike)

    def blocks(self, series: Series, span: Span, weights: int) -> tuple[slice, list[Decimal], Decimal]:
        """For so many weights a day: those that the span touches, the series' sum under each, and its absolute sum."""
        if (found := self._blocks.get((series, span, weights))) is None:
            (first, after), width = span, self.count // weights
            touched = slice(first // width, (after - 1) // width + 1)
            if self._is_out_of_the_money(series, span):
                found = self._blocks[series, span, weights] = touched, [ZERO] * (touched.stop - touched.start), ZERO
                return found
            rates = self.series(series, span)
            if width == 1 or len(rates) == 1:
                sums = list(rates)
            elif weights == 1:
                sums = [sum(rates, ZERO)]
            elif not first % width and not after % width:
                sums = list(map(sum, zip(*[iter(rates)] * width, strict=True), repeat(ZERO)))
            else:
                starts = range(touched.start * width - first, after - first, width)
                sums = [sum(rates[max(start, 0) : start + width], ZERO) for start in starts]
            if (series, span) not in self._absolute:
                signed = series.kind in ("rrp", "demand") and min(rates) < 0
                self._absolute[series, span] = sum(map(Decimal.copy_abs, rates) if signed else sums, ZERO)
            found = touched, sums, self._absolute[series, span]
            self._blocks[series, span, weights] = found
        return found

    def value(self, term: Term, needs: frozenset[Need] | None = None) -> Decimal:
        """The term's worth over those of its intervals for which its own needs, or these, are known."""
        total, (series, weights, (first, after)) = ZERO, term
        for start, end in self.spans(series.needs if needs is None else needs):
            if (overlap := (start if start > first else first, end if end < after else after))[0] < overlap[1]:
                touched, sums, absolute = self.blocks(series, overlap, len(weights))
                total = sum(map(mul, weights[touched], sums), total) if absolute else total
        return total


class Plan:
    """A company's terms for a day, netted to one set of weights for each series, so that a price is cheap to apply."""

    def __init__(self, terms: Iterable[tuple[Decimal, Term]], count: int, onto: "Plan | None" = None) -> None:
        """Each term comes with its factor: -1 for a debit party, or 1 + GST for energy."""
        netted = {series: weights for series, weights, _ in onto.terms} if onto else {}
        for factor, (series, weights, (first, after)) in terms:
            own = [factor * weight for weight in weights]
            if (first, after) != (0, count):
                own = [ZERO] * first + stretched(own, count)[first:after] + [ZERO] * (count - after)
            if net := netted.get(series):
                size = max(len(net), len(own))
                own = list(map(add, stretched(net, size), stretched(own, size)))
            netted[series] = own
        self.terms: list[tuple[Series, list[Decimal], Decimal]] = [
            (series, weights, max(map(abs, weights))) for series, weights in netted.items()
        ]
        needs = frozenset(need for series in netted for need in series.needs)
        self.needs = needs or frozenset({TIME} if netted else ())

    def amounts(self, tape: Tape, span: Span) -> list[Decimal]:
        """The company's amount in each interval of a span for which its needs are known."""
        total: Iterator[Decimal] = repeat(ZERO, span[1] - span[0])
        for series, weights, _ in self.terms:
            total = map(
                add, total, map(mul, stretched(weights, tape.count)[span[0] : span[1]], tape.series(series, span))
            )
        return list(total)

    def movement(self, tape: Tape, span: Span) -> tuple[Decimal, Decimal]:
        """The sum of those amounts, and a bound on how far from zero their running total can get on the way."""
        total = reach = ZERO
        for series, weights, largest in self.terms:
            touched, sums, absolute = tape.blocks(series, span, len(weights))
            if absolute:
                total += weights[touched.start] * sums[0] if len(sums) == 1 else sum(map(mul, weights[touched], sums))
                reach += largest * absolute
        return total, reach

    def value(self, tape: Tape, before: int) -> Decimal:
        """Over the assessed intervals before slot `before`: those for which all the company's regions are priced."""
        spans = ((first, min(after, before)) for first, after in tape.spans(self.needs) if first < before)
        return sum((self.movement(tape, span)[0] for span in spans), ZERO)
