"""A statement as rows, for reports, CSV and xlsx."""

from collections.abc import Iterable
from decimal import Decimal

from gridclear.messages.settlement import Line, Statement
from gridclear.money import ZERO, cents

HEADER = (
    "statement",
    "participant",
    "period_start",
    "period_end",
    "run",
    "line",
    "kind",
    "subject",
    "description",
    "clause",
    "amount",
    "workings",
)


_SUBTOTALS = {
    "energy": "energy",
    "gst": "gst",
    "reallocation": "reallocations",
    "ancillary_services": "ancillary_services",
    "fee": "fees",
    "interest": "interest",
    "revision": "revisions",
    "revision_interest": "revisions",
    "deposit": "deposits_applied",
    "brought_forward": "brought_forward",
}


def subtotals(lines: Iterable[Line]) -> dict[str, Decimal]:
    """The sum of each kind of line, under its key in a report."""
    found = dict.fromkeys(_SUBTOTALS.values(), cents(ZERO))
    for line in lines:
        if name := _SUBTOTALS.get(line.kind):
            found[name] += line.amount
    return found


def rows(statement: Statement) -> list[tuple[object, ...]]:
    """The header, a row for each line, and the total. Amounts are positive when owed to the participant."""
    about = (statement.id, statement.participant, statement.period_start, statement.period_end, statement.run)
    lines = [
        (*about, number, line.kind, line.subject, line.description, line.clause, line.amount, line.workings)
        for number, line in enumerate(statement.lines, 1)
    ]
    due = f"Due {statement.due.isoformat(timespec='minutes')}" if statement.due else "Not payable"
    return [HEADER, *lines, (*about, "", "total", "", due, "", statement.total, "")]
