"""What `gridclear explain` shows of a move, and of the weeks that are owed."""

from gridclear.messages.movement import PositionMove, WeeksOwed
from gridclear_cli.output import print_table, say


def show(move: PositionMove) -> None:
    def words(cause: str) -> str:
        return cause.replace("_", " ").capitalize()

    now, then = move.position, f"At {move.since:%Y-%m-%d %H:%M}"
    rows = [(then, "", move.outstandings_then)]
    for part in move.parts:
        rows.append((words(part.cause), "", part.amount))
        rows += [("", f"{line.region} {line.subject}", line.amount) for line in part.lines[:10]]
    title = f"{move.company}'s outstandings{'' if now.complete else ' (incomplete)'}"
    print_table(title, ["Part", "Of which", "Amount in $"], [*rows, ("Now", "", now.outstandings)])
    if move.limit_parts:
        changes = [(words(part.cause), part.amount) for part in move.limit_parts]
        print_table(
            "Its trading limit",
            ["Part", "Amount in $"],
            [(then, move.trading_limit_then), *changes, ("Now", now.trading_limit)],
        )
    largest = [(row.interval_end, row.amount) for row in move.intervals]
    print_table(f"The largest of {move.interval_count:,} intervals", ["Ending", "Amount in $"], largest)
    if move.note:
        say(f"This starts at {move.since:%Y-%m-%d %H:%M}. {move.note}")


def show_weeks(owed: WeeksOwed) -> None:
    rows = [(str(w.period_start), str(w.payment), w.unbilled, w.unpaid, w.estimated_percent) for w in owed.weeks]
    print_table("Owed, by billing week", ["Week from", "Payment", "Unbilled", "Unpaid", "% estimated"], rows)
