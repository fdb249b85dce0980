"""AEMO's energy against a book's, by week, point, day and interval. Run it under `money.EXACT`.

An interval is compared only if both have it. Any other is named in a finding, and its amount is `left_out`.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date
from typing import Any

from gridclear.calendars import days
from gridclear.money import CENT, ZERO, cents
from gridclear.nem.aemo_figures import AemoEnergyDay, AemoFigures, BillingRunStatus
from gridclear.nem.billing_calendar import TO_SATURDAY, week_start
from gridclear.nem.differences import CAUSES, CauseSplit, ComparedDay
from gridclear.nem.gross_energy import OwnDay, UfeShares
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import interval_end
from gridclear.nem.terms import ConnectionPoint

Entry = dict[str, Any]

_NO_SPLIT = CauseSplit(*[ZERO] * len(CauseSplit._fields))
_ROUNDING = 5 * CENT  # AEMO's own rounding, up to this much, is not shown as a cause
_TEXTS = {
    "missing_at_aemo": "AEMO's files lack {count:,} intervals that the book has",
    "missing_in_book": "The book has no price or volume for {count:,} intervals that AEMO settled",
    "missing_run": "The billing run used settlement runs that are not in the files, for {count:,} days",
    "superseded_run": "{count:,} settlement runs of days were passed over for another",
    "unknown_point": "AEMO settled {count:,} intervals at points that the book does not give this participant",
    "reversed_sign": "AEMO's sign is the opposite of the book's, or of its own MWh x RRP, on {count:,} days of points",
    "not_settled": "AEMO's files have nothing for {count:,} days, which are not compared",
}


def _total(splits: Iterable[CauseSplit]) -> CauseSplit:
    return CauseSplit._make(sum(column, ZERO) for column in zip(_NO_SPLIT, *splits, strict=True))


def _in_cents(by_region: Iterable[CauseSplit]) -> Entry:
    """Each side is rounded by region, as a statement is. The largest cause takes the cents that rounding leaves."""
    regions = list(by_region)
    aemo, own = (cents(sum(cents(each[side] / 12) for each in regions)) for side in (0, 1))
    exact = _total(regions)._asdict()
    causes = {name: cents(exact[name] / 12) for name in CAUSES}
    if abs(other := cents(exact["other"] / 12)) > _ROUNDING:
        causes["other"] = other
    causes[max(causes, key=lambda name: abs(exact[name]))] += aemo - own - sum(causes.values())
    return {"aemo": aemo, "gridclear": own, "difference": aemo - own, "causes": causes}


def by_point(points: Iterable[ConnectionPoint]) -> dict[str, list[ConnectionPoint]]:
    """The versions of each point."""
    found = defaultdict(list)
    for point in points:
        found[point.id].append(point)
    return dict(found)


def parts_by_point(settled: Iterable[AemoEnergyDay]) -> dict[str, list[AemoEnergyDay]]:
    """One day's and run's. Generating sets are the detail of energy that the main table may also have."""
    found = defaultdict(list)
    for part in settled:
        found[part.point].append(part)
    return {point: [part for part in parts if part.table == "energy"] or parts for point, parts in found.items()}


class EnergyWeek:
    """One participant's week."""

    def __init__(
        self,
        own_day: Callable[[Sequence[ConnectionPoint], date], OwnDay],
        participant: str,
        start: date,
        points: Mapping[str, Sequence[ConnectionPoint]],
        settled: Mapping[date, Mapping[int, Sequence[AemoEnergyDay]]],
        runs: Mapping[date, int],
        billing_run: Entry,
    ) -> None:
        """`settled` is by day and run. `runs` are those that the billing run used; other days take their latest."""
        self.about: Entry = {"participant": participant, "period_start": start}
        self._days: dict[tuple[str, date], tuple[str, int, CauseSplit]] = {}
        self._parts: dict[tuple[str, date], Sequence[AemoEnergyDay]] = {}
        self._own_day, self._points = own_day, points
        self._found: dict[str, list[tuple[str, int]]] = defaultdict(list)
        self._left_out = {"aemo": ZERO, "gridclear": ZERO}
        self._compared, self._billing_run = 0, billing_run
        for day in days(start, start + TO_SATURDAY):
            given = settled.get(day, {})
            if (run := runs.get(day, max(given, default=None))) is None:
                self._found["not_settled"].append((str(day), 1))
                continue
            for other in sorted(given.keys() - {run}):
                self._found["superseded_run"].append((f"run {other} of {day}, for run {run}", 1))
            if run not in given:
                self._found["missing_run"].append((f"run {run} of {day}", 1))
            parts = parts_by_point(given.get(run, ()))
            for point in sorted({*parts, *points}):
                self._take_point(point, day, run, parts.get(point, ()))

    def _compare(self, point: str, day: date, parts: Sequence[AemoEnergyDay]) -> ComparedDay:
        return ComparedDay(day, self._own_day(self._points.get(point, ()), day), parts)

    def _take_point(self, point: str, day: date, run: int, parts: Sequence[AemoEnergyDay]) -> None:
        compared = self._compare(point, day, parts)
        for kind, slots in compared.slots.items():
            if slots:
                self._found[kind].append((f"{point} from {interval_end(day, slots[0]):%Y-%m-%d %H:%M}", len(slots)))
        for side, amount in compared.left_out.items():
            self._left_out[side] += amount
        if count := sum(compared.is_compared):
            self._compared += count
            self._days[point, day], self._parts[point, day] = (parts[0].region, run, compared.total), parts
            if compared.is_reversed:
                self._found["reversed_sign"].append((f"{point} on {day}", 1))

    def summary(self) -> Entry:
        by_region = defaultdict(list)
        for region, _, split in self._days.values():
            by_region[region].append(split)
        return (
            self.about
            | _in_cents(map(_total, by_region.values()))
            | {
                **self._billing_run,
                "intervals": self._compared,
                "complete": not any(kind.startswith(("missing", "not_settled")) for kind in self._found),
                "left_out": {side: cents(amount / 12) for side, amount in self._left_out.items()},
            }
        )

    def _grouped(self, name: str, place: int) -> Iterator[Entry]:
        groups = defaultdict(list)
        for point_and_day, (*_, split) in self._days.items():
            groups[point_and_day[place]].append(split)
        return (self.about | {name: each} | _in_cents([_total(groups[each])]) for each in sorted(groups))

    def points(self) -> Iterator[Entry]:
        return self._grouped("point", 0)

    def whole_days(self) -> Iterator[Entry]:
        return self._grouped("day", 1)

    def days(self) -> Iterator[Entry]:
        for (point, day), (_, run, split) in sorted(self._days.items()):
            yield self.about | {"point": point, "day": day, "settlement_run": run} | _in_cents([split])

    def intervals(self, only: str | None = None) -> Iterator[Entry]:
        """Those that differ, at every point or `only` one. They are worked out again, since few callers want them."""
        for (point, day), parts in self._parts.items():
            if only in (None, point):
                yield from (self.about | {"point": point} | row for row in self._compare(point, day, parts).intervals())

    def findings(self) -> Iterator[Entry]:
        for kind, text in _TEXTS.items():
            if places := self._found.get(kind):
                count, first = sum(number for _, number in places), "; ".join(place for place, _ in places[:3])
                words = f"{text.format(count=count)}: {first}{' and more' if len(places) > 3 else ''}."
                yield self.about | {"kind": kind, "count": count, "text": words}


def energy_weeks(
    inputs: MarketInputs, points: Sequence[ConnectionPoint], figures: AemoFigures, shares: UfeShares
) -> Iterator[EnergyWeek]:
    """Each participant's weeks that AEMO's files touch. The latest billing run says which settlement runs count."""

    def own_day(versions: Sequence[ConnectionPoint], day: date) -> OwnDay:
        return OwnDay(inputs, versions, day, shares)

    settled: dict[tuple[date, str], dict[date, dict[int, list[AemoEnergyDay]]]] = defaultdict(dict)
    for part in figures.of(AemoEnergyDay):
        settled[week_start(part.day), part.participant].setdefault(part.day, {}).setdefault(part.run, []).append(part)
    used, statuses = figures.billing_runs(), {row.place: row.status for row in figures.of(BillingRunStatus)}
    for (start, participant), by_day in sorted(settled.items()):
        run, runs = used.get(start, (None, {}))
        held = by_point(point for point in points if point.participant == participant)
        about = {"billing_run": run, "status": statuses.get((start, run))}
        yield EnergyWeek(own_day, participant, start, held, by_day, runs, about)
