"""Explains a statement line from the inputs that its run used, whatever has changed since."""

from collections.abc import Iterable
from dataclasses import replace
from decimal import Decimal

from gridclear.errors import Refusal
from gridclear.messages.settlement import ExplainLine, Line, Statement
from gridclear.model import OPERATOR, Figure, Model, Money
from gridclear.money import ZERO, cents
from gridclear.nem import billing
from gridclear.nem.tape import Tape
from gridclear.nem.terms import ConnectionPoint, Reallocation
from gridclear.nem.valuation import Term
from gridclear.nem.workings import Working, in_dollars, workings
from gridclear.runtime import Context, Handlers
from gridclear_settlement import inputs
from gridclear_settlement.tables import STATEMENTS
from gridclear_settlement.wem.explanation import intervals_of

handlers = Handlers()

_METHODS = {
    "energy": "MWh x loss factors x RRP, added over the region's points and intervals, then rounded once.",
    "reallocation": "Each interval's amount to the credit party, added, then rounded once. The debit party pays it.",
    "gst": "The GST rate times the sum of the week's rounded energy lines.",
    "interest": "Simple interest on 365 days, from the week's payment day to the day before this statement's.",
    "revision": "The total of the revised statement that is this line's subject, before its interest.",
    "revision_interest": "The interest on the revised statement that is this line's subject.",
    "deposit": "The security deposit that was paid for this week, up to what the statement asks.",
    "ancillary_services": "An amount given as an input.",
    "fee": "An amount given as an input.",
}


class LineExplained(Model):
    """On a revision, the line is `exact`, rounded, less what was `billed_before`."""

    statement: str
    line: Line
    method: str
    exact: Figure | None = None
    billed_before: Money | None = None
    points: list[ConnectionPoint] = []  # noqa: RUF012
    reallocation: Reallocation | None = None
    from_lines: list[Line] = []  # noqa: RUF012
    intervals: list[Working] = []  # noqa: RUF012


@handlers.command(ExplainLine)
def explain(ctx: Context, question: ExplainLine) -> LineExplained:
    statement = ctx.get(STATEMENTS, question.statement)
    if statement is None or ctx.by not in (OPERATOR, statement.participant):
        raise Refusal("unknown_statement", f"There is no statement {question.statement}.")
    if question.line > len(statement.lines):
        raise Refusal("unknown_line", f"{statement.id} has {len(statement.lines)} lines.")
    line, spot = statement.lines[question.line - 1], (statement.market, statement.segment) == ("NEM", "spot")
    method = line.workings or (_METHODS[line.kind] if spot else line.description)
    explained, spot = LineExplained(statement=statement.id, line=line, method=method), spot and not line.workings
    if statement.market == "WEM":
        return explained.but(**intervals_of(ctx, statement, line))
    if spot and line.kind in ("energy", "reallocation"):
        return _by_interval(ctx, statement, explained)
    if spot and line.kind == "gst" and line.subject:
        return explained.but(method="The GST rate times the charge that this line names.")
    if spot and line.kind == "gst":
        return _tax(ctx, statement, explained)
    if spot and line.kind == "interest":
        return explained.but(from_lines=[other for other in statement.lines if other is not line])
    return explained


def _energy_lines(week: billing.WeekInputs, participant: str) -> list[Line]:
    own = replace(week, points=[p for p in week.points if p.participant == participant], reallocations=[])
    return [line for line in billing.lines(billing.accrue(own)[0][participant], week.gst, ()) if line.kind == "energy"]


def _tax(ctx: Context, statement: Statement, explained: LineExplained) -> LineExplained:
    week = inputs.as_at_run(ctx, statement.period_start, statement.run_number)
    energy = _energy_lines(week, statement.participant)
    exact = week.gst * sum(line.amount for line in energy)
    before = cents(exact) - explained.line.amount if statement.run == "revised" else None
    return explained.but(from_lines=energy, exact=exact, billed_before=before)


def _by_interval(ctx: Context, statement: Statement, explained: LineExplained) -> LineExplained:
    week, line = inputs.as_at_run(ctx, statement.period_start, statement.run_number), explained.line
    parts: list[tuple[str, Decimal, Iterable[tuple[Tape, Term]]]]
    if line.kind == "energy":
        own = (p for p in week.points if (p.participant, p.region) == (statement.participant, line.subject))
        explained = explained.but(points=[point for point in own if any(week.energy(point))])
        parts = [(point.id, Decimal(1), week.energy(point, line.part)) for point in explained.points]
    else:
        reallocation = next(row for row in week.reallocations if row.id == line.subject)
        side = Decimal(1 if reallocation.credit == statement.participant else -1)
        explained = explained.but(reallocation=reallocation)
        parts = [(reallocation.id, side, week.reallocated(reallocation))]
    twelfths, intervals = ZERO, list[Working]()
    for subject, side, terms in parts:
        for tape, term in terms:
            twelfths += side * tape.value(term)
            intervals += workings(subject, side, [term], tape)
    stated = _energy_lines(week, statement.participant) if line.part else ()  # one may take a cent of rounding
    whole = next((x.amount for x in stated if (x.subject, x.part) == (line.subject, line.part)), cents(twelfths / 12))
    before = whole - line.amount if statement.run == "revised" else None
    intervals.sort(key=lambda working: working.interval_end)
    return explained.but(exact=in_dollars(twelfths), billed_before=before, intervals=intervals)
