"""Average prices and volatility factors from price history (NER Schedule 3.3.1(b)(2))."""

from collections.abc import Mapping, Sequence
from datetime import date
from fractions import Fraction

from gridclear.calendars import DAY


def rolling_means(daily: Mapping[date, Fraction], length: int) -> list[Fraction]:
    """The mean of every run of `length` consecutive days. None reaches across a missing day or another season."""
    means, run, total = [], 0, Fraction()
    for day in sorted(daily):
        if day - DAY not in daily:
            run, total = 0, Fraction()
        run, total = run + 1, total + daily[day]
        if run > length:
            total -= daily[day - length * DAY]
        if run >= length:
            means.append(total / length)
    return means


def percentile(values: Sequence[Fraction], percent: Fraction) -> Fraction:
    """Interpolated between the nearest ranks, as a spreadsheet's PERCENTILE is."""
    ordered = sorted(values)
    rank, part = divmod(percent / 100 * (len(ordered) - 1), 1)
    return ordered[rank] + part * (ordered[min(rank + 1, len(ordered) - 1)] - ordered[rank])
