"""AEMO's energy against a book's, by week, point, day and interval. Run it under `money.EXACT`.

An interval is compared only if both have it. Any other is named in a finding, and its amount is `left_out`.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import Any

from gridclear.calendars import days
from gridclear.money import CENT, ZERO, cents
from gridclear.nem import differences
from gridclear.nem.aemo_figures import AemoEnergyDay, AemoFigures, BillingRunDay, BillingRunStatus
from gridclear.nem.billing_calendar import TO_SATURDAY, week_start
from gridclear.nem.differences import CAUSES, CauseSplit, OwnInterval
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import interval_end
from gridclear.nem.terms import ConnectionPoint
from gridclear.nem.workings import in_dollars

Entry = dict[str, Any]

_NO_SPLIT = CauseSplit(*[ZERO] * len(CauseSplit._fields))
_ROUNDING = 5 * CENT  # AEMO's own rounding, up to this much, is not shown as a cause
_SHOWN = Decimal("0.00006")  # in twelfths: an interval that differs by less is not listed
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


class EnergyWeek:
    """One participant's week."""

    def __init__(
        self,
        inputs: MarketInputs,
        participant: str,
        start: date,
        points: Mapping[str, Sequence[ConnectionPoint]],
        settled: Mapping[date, Mapping[int, Sequence[AemoEnergyDay]]],
        runs: Mapping[date, int],
        billing_run: Entry,
    ) -> None:
        """`settled` is by day and run. `runs` are those that the billing run used; other days take their latest."""
        self._inputs, self._points = inputs, points
        self.about: Entry = {"participant": participant, "period_start": start}
        self._days: dict[tuple[str, date], tuple[str, int, CauseSplit]] = {}
        self._differing: list[tuple[str, date, int, OwnInterval, Sequence[Any], CauseSplit]] = []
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
            self._take_day(day, run, given.get(run, ()))

    def _take_day(self, day: date, run: int, settled: Sequence[AemoEnergyDay]) -> None:
        by_point = defaultdict(list)
        for part in settled:
            by_point[part.point].append(part)
        for point in sorted({*by_point, *self._points}):
            parts = by_point[point]  # generating sets are the detail of energy that the main table also has
            self._take_point(point, day, run, [part for part in parts if part.table == "energy"] or parts)

    def _take_point(self, point: str, day: date, run: int, parts: Sequence[AemoEnergyDay]) -> None:
        own = differences.own_day(self._inputs, self._points.get(point, ()), day)
        splits, slots, own_mwh, their_mwh = [], defaultdict(list), ZERO, ZERO
        for slot, (ours, theirs) in enumerate(zip(own, differences.aemo_day(parts, day), strict=True)):
            if ours is None:
                if theirs:
                    slots["missing_in_book"].append(slot)
                    self._left_out["aemo"] += 12 * sum(abs(each.amount) for each in theirs)
            elif not theirs:
                if ours.twelfths_mwh:
                    slots["missing_at_aemo"].append(slot)
                    self._left_out["gridclear"] += abs(ours.twelfths)
            else:
                splits.append(split := differences.split(ours, theirs))
                own_mwh, their_mwh = own_mwh + ours.twelfths_mwh, their_mwh + theirs[0].mwh
                if ours.point is None:
                    slots["unknown_point"].append(slot)
                if len(theirs) < len(parts):  # one type of meter lacks it, so the volume differs
                    slots["missing_at_aemo"].append(slot)
                if any(split[2:]) and max(map(abs, split[2:])) >= _SHOWN:
                    self._differing.append((point, day, slot, ours, theirs, split))
        for kind, some in slots.items():
            self._found[kind].append((f"{point} from {interval_end(day, some[0]):%Y-%m-%d %H:%M}", len(some)))
        if splits:
            total, self._compared = _total(splits), self._compared + len(splits)
            self._days[point, day] = parts[0].region, run, total
            if differences.is_opposite(own_mwh, 12 * their_mwh) or differences.is_opposite(
                total.aemo, total.aemo - total.other
            ):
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

    def points(self) -> Iterator[Entry]:
        by_point = defaultdict(list)
        for (point, _), (*_, split) in sorted(self._days.items()):
            by_point[point].append(split)
        return (self.about | {"point": point} | _in_cents([_total(own)]) for point, own in by_point.items())

    def days(self) -> Iterator[Entry]:
        for (point, day), (_, run, split) in sorted(self._days.items()):
            yield self.about | {"point": point, "day": day, "settlement_run": run} | _in_cents([split])

    def intervals(self) -> Iterator[Entry]:
        """Those that differ, to six places."""
        for point, day, slot, ours, theirs, split in self._differing:
            yield self.about | {
                "point": point,
                "interval_end": interval_end(day, slot),
                **{name: in_dollars(amount) for name, amount in split._asdict().items()},
                "difference": in_dollars(split.aemo - split.gridclear),
                "aemo_rrp": theirs[0].rrp,
                "gridclear_rrp": ours.rrp,
                "aemo_mwh": sum(each.mwh - each.ufe_mwh for each in theirs),
                "gridclear_mwh": in_dollars(ours.twelfths_mwh),
                "ufe_mwh": sum(each.ufe_mwh for each in theirs),
                "aemo_tlf": theirs[0].tlf,
                "gridclear_tlf": ours.point and ours.point.transmission_factor(ours.twelfths_mwh),
            }

    def findings(self) -> Iterator[Entry]:
        for kind, text in _TEXTS.items():
            if places := self._found.get(kind):
                count, first = sum(number for _, number in places), "; ".join(place for place, _ in places[:3])
                words = f"{text.format(count=count)}: {first}{' and more' if len(places) > 3 else ''}."
                yield self.about | {"kind": kind, "count": count, "text": words}


def energy_weeks(inputs: MarketInputs, points: Iterable[ConnectionPoint], figures: AemoFigures) -> Iterator[EnergyWeek]:
    """Each participant's weeks that AEMO's files touch. The latest billing run says which settlement runs count."""
    settled: dict[tuple[date, str], dict[date, dict[int, list[AemoEnergyDay]]]] = defaultdict(dict)
    for part in figures.of(AemoEnergyDay):
        settled[week_start(part.day), part.participant].setdefault(part.day, {}).setdefault(part.run, []).append(part)
    used: dict[date, dict[int, dict[date, int]]] = defaultdict(lambda: defaultdict(dict))
    for row in figures.of(BillingRunDay):
        used[row.week][row.run][row.day] = row.settlement_run
    held: dict[str, dict[str, list[ConnectionPoint]]] = defaultdict(lambda: defaultdict(list))
    for point in points:
        held[point.participant][point.id].append(point)
    statuses = {row.place: row.status for row in figures.of(BillingRunStatus)}
    for (start, participant), by_day in sorted(settled.items()):
        run = max(used[start], default=None)
        runs, about = (
            {} if run is None else used[start][run],
            {"billing_run": run, "status": statuses.get((start, run))},
        )
        yield EnergyWeek(inputs, participant, start, held[participant], by_day, runs, about)
