"""A statement as rows, for CSV and xlsx."""

from gridclear.messages.settlement import Statement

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


def rows(statement: Statement) -> list[tuple[object, ...]]:
    """The header, a row for each line, and the total. Amounts are positive when owed to the participant."""
    about = (statement.id, statement.participant, statement.period_start, statement.period_end, statement.run)
    lines = [
        (*about, number, line.kind, line.subject, line.description, line.clause, line.amount, line.workings)
        for number, line in enumerate(statement.lines, 1)
    ]
    due = f"Due {statement.due.isoformat(timespec='minutes')}" if statement.due else "Not payable"
    return [HEADER, *lines, (*about, "", "total", "", due, "", statement.total, "")]
