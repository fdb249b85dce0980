"""AEMO's amounts other than energy by interval, under the names and signs of a statement's lines."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from decimal import Decimal

from gridclear.money import ZERO
from gridclear.nem.aemo_figures import AemoFigures, BilledLine, SettledAmounts
from gridclear.rulebook import Rulebook

Amounts = dict[tuple[str, str], Decimal]  # by kind of line and subject

AS_ONE = ("fee", "gst", "ancillary_services", "revision", "deposit")  # the book does not have AEMO's subjects for these
_LINES = {
    "ancillary_payment": "ancillary_services",
    "ancillary_recovery": "ancillary_services",
    "frequency_performance": "ancillary_services",
    "gst_detail": "gst",
}
_SIGNED_AS = {"reallocations_with": "reallocation", "gst_detail": "gst"}


def line_of(kind: str) -> str:
    return _LINES.get(kind, kind)


def signed(rules: Rulebook, kind: str, day: date, amount: Decimal) -> Decimal:
    """Positive when owed to the participant."""
    return -amount if rules.flag(f"aemo.reversed.{_SIGNED_AS.get(kind, kind)}", day) else amount


def latest_billed(figures: AemoFigures) -> Iterator[BilledLine]:
    """Each kind of line from the latest billing run that has that kind. GST by type counts only without its summary."""
    lines = sorted(figures.of(BilledLine), key=lambda line: line.run)
    runs = {(line.week, line.participant, line.kind): line.run for line in lines}
    for line in lines:
        summarised = line.kind == "gst_detail" and runs.get((line.week, line.participant, "gst"), -1) >= line.run
        outdated = line.kind == "gst" and runs.get((line.week, line.participant, "gst_detail"), -1) > line.run
        if line.run == runs[line.week, line.participant, line.kind] and not summarised and not outdated:
            yield line


def settled_by_day(figures: AemoFigures, rules: Rulebook) -> dict[tuple[date, str], Amounts]:
    """By day and participant, under AEMO's kinds, from the settlement runs that count."""
    found: dict[tuple[date, str], Amounts] = defaultdict(lambda: defaultdict(Decimal))
    for row in figures.counted(SettledAmounts):
        amount = signed(rules, row.kind, row.day, sum(row.periods.values(), ZERO))
        found[row.day, row.participant][row.kind, row.subject] += amount
    return found
