"""`gridclear reconcile`."""

import gc
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path

import typer

from gridclear.errors import InputError
from gridclear.files import cells, export
from gridclear.money import dollars
from gridclear.nem.differences import CAUSES
from gridclear_cli.output import print_json, print_table, say, warn
from gridclear_market.reconciling import Reconciliation, reconcile

_LARGEST = 15
_FIGURES = ("aemo", "gridclear", "difference")
_HEADINGS = ("AEMO", "gridclear", "Difference")


def _tolerance(text: str) -> Decimal:
    try:
        if (amount := cells.number(text)) >= 0:
            return amount
    except ValueError:
        pass
    raise InputError(f"--tolerance: expected dollars, zero or more, and found {text[:40]!r}")


def _show(found: Reconciliation) -> None:
    weeks, days = found.weeks(), [row for row in found.days() if any(row["causes"].values())]
    causes = [*CAUSES, *(["other"] if any("other" in row["causes"] for row in (*weeks, *days)) else [])]
    titles = [*_HEADINGS, *("UFE" if name == "ufe" else name.replace("_", " ").capitalize() for name in causes)]
    largest = sorted(days, key=lambda row: -abs(row["difference"]))[:_LARGEST]
    for title, rows, columns in (
        (
            "Energy before GST (difference = AEMO - gridclear)",
            weeks,
            {"participant": "Participant", "period_start": "Week"},
        ),
        (f"The largest of {len(days):,} days that differ", largest, {"point": "Point", "day": "Day"}),
    ):
        shown = [[*map(row.get, (*columns, *_FIGURES)), *map(row["causes"].get, causes)] for row in rows]
        print_table(title, [*columns.values(), *titles], shown)
    for title, lines, names in (
        ("Billing lines", found.lines(), ("participant", "period_start", "billing_run", "kind", "subject")),
        ("Prudential runs, against the book at the midnight before", found.prudentials(), ("company", "day", "figure")),
        ("The auction: prices, and residue by week", found.auction(), ("period", "quarter", "category", "figure")),
    ):
        headings = [*(name.replace("_", " ").capitalize() for name in names), *_HEADINGS, "Note"]
        print_table(title, headings, [[*map(row.get, (*names, *_FIGURES, "note"))] for row in lines])
    for row in found.findings():
        warn(f"{row['participant']}, week of {row['period_start']}: {row['text']}")
    for text in found.warnings:
        warn(text)


def _write_intervals(found: Reconciliation, out: Path) -> None:
    intervals = found.intervals()
    rows = [intervals.columns, *([row[name] for name in intervals.columns] for row in intervals)]
    try:
        out.write_bytes(export.to_xlsx(rows, "Intervals") if out.suffix.lower() == ".xlsx" else export.to_csv(rows))
    except OSError as error:
        raise InputError(f"{out}: cannot be written ({error.strerror})") from None


def run(book: Path, files: Sequence[Path], tolerance: str, out: Path | None, as_json: bool) -> None:
    gc.set_threshold(1_000_000)  # every row is kept to the end, so collections would free nothing
    allowed, found = _tolerance(tolerance), reconcile(book, files)
    agrees = found.agrees(allowed)
    if out:
        _write_intervals(found, out)
    if as_json:
        print_json(found.report() | {"tolerance": allowed, "agrees": agrees})
    else:
        _show(found)
        verdict = "Everything compared is within" if agrees else "A difference, or what could not be compared, is past"
        say(f"{verdict} the tolerance of {dollars(allowed)}.")
    if not agrees:
        raise typer.Exit(1)
