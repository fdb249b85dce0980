"""Every MWh at a connection point is billed to exactly one party, or is reported as missing."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import pairwise

from gridclear_market.audit.books import Books, Row

_FOR_EVER = "2100-01-01T00:00+10:00"


def _term(version: Row) -> tuple[datetime, datetime]:
    return datetime.fromisoformat(version["after"]), datetime.fromisoformat(version["until"] or _FOR_EVER)


def points_have_one_owner(books: Books) -> Iterator[str]:
    """Each point has one owner at a time, and settlement has the registry's record of it."""
    billed = dict(books.items("settlement", "points"))
    for name, history in books.items("registry", "point_histories"):
        if billed.get(name) != history:
            yield f"Settlement's record of the point {name} is not the registry's."
        for earlier, later in pairwise(sorted(map(_term, history["versions"]))):
            if later[0] < earlier[1]:
                yield f"The point {name} has two owners at {later[0]:%Y-%m-%d %H:%M}. Send point.register."


def _unmetered(point: Row, readings: dict[str, Row], week: str) -> int:
    """Minutes of the week."""
    (after, until), start, minutes = _term(point), datetime.fromisoformat(f"{week}T00:00+10:00"), 0
    for day in (start + timedelta(days=number) for number in range(7)):
        mwh = readings.get(f"{day.date()}|{point['nmi'] or point['id']}", {"mwh": [None] * 288})["mwh"]
        length = timedelta(days=1) / len(mwh)
        lacking = (day + length * slot for slot, value in enumerate(mwh) if value is None)
        minutes += sum(1440 // len(mwh) for begins in lacking if after <= begins and begins + length <= until)
    return minutes


def volumes_are_billed(books: Books) -> Iterator[str]:
    """A week's bill has an estimate or a reading for every interval of every point, or says that it is waiting."""
    waiting = {name for name, _ in books.items("settlement", "billing_waits")}
    billed = {name for name, _ in books.items("settlement", "billed")}
    weeks = [row for row in books.rows("settlement", "billing_weeks") if row["finalised"]]
    for point in (point for history in books.rows("settlement", "points") for point in history["versions"]):
        (after, until), unestimated = _term(point), point["mw"] is None and point["demand_share"] is None
        for week in weeks:
            start, name = (
                datetime.fromisoformat(f"{week['start']}T00:00+10:00"),
                f"{week['start']}|{point['participant']}",
            )
            if week["changed"] or name in waiting or until <= start or after >= start + timedelta(days=7):
                continue
            if name not in billed:
                yield (
                    f"{point['participant']} has no bill for {point['id']} in the week of {week['start']}. "
                    f"Send billing.revise."
                )
            elif unestimated and (
                minutes := _unmetered(point, dict(books.items("settlement", "readings")), week["start"])
            ):
                yield (
                    f"{point['id']} was billed as zero for {minutes:,} minutes of the week of {week['start']} that "
                    "have no volume. Load meter data or an estimate (point.register), then send billing.revise."
                )


CHECKS = [points_have_one_owner, volumes_are_billed]
