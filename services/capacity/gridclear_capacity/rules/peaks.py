"""Peak trading intervals (WEM Rules 4.1 and Appendix 5). Of two equal demands, the earlier ranks higher."""

from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple

Demand = Mapping[date, Sequence[Decimal | None]]  # MW in each interval of each trading day

MONTH_PEAKS = 4
PEAK_DAYS = 4
PEAKS_A_DAY = 3


class Interval(NamedTuple):
    day: date
    slot: int
    demand_mw: Decimal


def _ranked(demand: Demand) -> list[Interval]:
    known = (Interval(day, slot, mw) for day in demand for slot, mw in enumerate(demand[day]) if mw is not None)
    return sorted(known, key=lambda interval: (-interval.demand_mw, interval))


def month_peaks(demand: Demand) -> list[Interval]:
    """The month's 4 highest intervals, in time order; none if fewer are known."""
    highest = _ranked(demand)[:MONTH_PEAKS]
    return sorted(highest) if len(highest) == MONTH_PEAKS else []


def hot_season_peaks(demand: Demand, by_total: bool = False) -> list[Interval]:
    """The 3 highest intervals on each of the 4 days of highest demand, in time order; none if fewer are known."""
    by_day = {day: ranked for day in demand if len(ranked := _ranked({day: demand[day]})) >= PEAKS_A_DAY}
    height = {day: sum(i.demand_mw for i in ranked[: None if by_total else 1]) for day, ranked in by_day.items()}
    days = sorted(height, key=lambda day: (-height[day], day))[:PEAK_DAYS]
    return sorted(peak for day in days for peak in by_day[day][:PEAKS_A_DAY]) if len(days) == PEAK_DAYS else []
