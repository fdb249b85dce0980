"""NEM billing runs: preliminary, final and revised."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import date, datetime
from decimal import Decimal

from gridclear.calendars import DAY, days
from gridclear.errors import Refusal
from gridclear.messages.prudentials import DepositEarmarked, SecurityReleased, SecurityRequested
from gridclear.messages.settlement import AddCharge, AmountBilled, ChargeAccrued, Line, Statement, participant_account
from gridclear.money import ZERO
from gridclear.nem import billing
from gridclear.nem.billing_calendar import TO_SATURDAY, payment_time, week_start
from gridclear.nem.intervals import interval_end, market_day
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_settlement import inputs, ledger, payments, statements
from gridclear_settlement.tables import (
    BILLED,
    CHARGES,
    DRAFTS,
    RUN_INPUTS,
    RUNS,
    WEEKS,
    Billed,
    Charge,
    Draft,
    Run,
    RunKind,
    Week,
)

handlers = Handlers()

# The other side of each kind of line. Prudentials posts a deposit when it releases it.
ACCOUNTS = {
    "energy": "residue",
    "gst": "gst",
    "reallocation": "reallocations",
    "ancillary_services": "ancillary_services",
    "fee": "fund:administration",
    "interest": "interest",
}
DAYS_TO_PAY = 2  # business days, at the least, from a statement that is late or revised to its payment


class PricesMissing(Exception):
    def __init__(self, missing: Collection[tuple[str, date, int]]) -> None:
        regions, first = sorted({region for region, *_ in missing}), min(interval_end(*gap[1:]) for gap in missing)
        super().__init__(
            f"{len(missing)} missing intervals in {', '.join(regions)}, the first ending {first:%Y-%m-%d %H:%M}"
        )


def week_of(ctx: Context, start: date) -> Week:
    return ctx.get(WEEKS, str(start)) or Week(start=start)


def run(ctx: Context, week: Week, kind: RunKind) -> Week:
    """Issue the run's statements, or raise `PricesMissing` having changed nothing."""
    if kind == "revised" and not week.changed:
        return week
    snapshot = inputs.snapshot(ctx, week.start)
    accrued, missing = billing.accrue(inputs.current(ctx, week.start, snapshot))
    if missing:
        raise PricesMissing(missing)
    charges: dict[str, list[Line]] = defaultdict(list)
    for charge in ctx.scan(CHARGES, key(week.start, "")):
        charges[charge.participant].append(charge.line)
    billed = {name.rpartition("|")[2]: row for name, row in ctx.items(BILLED, key(week.start, "")).items()}
    week, issued = week.but(runs=week.runs + 1), 0
    due = None if kind == "preliminary" else _due(ctx, week.start)
    for participant in sorted({*accrued, *charges, *billed}):
        lines = billing.lines(accrued[participant], snapshot.gst, charges[participant])
        if due is None:
            statements.issue(ctx, _statement(ctx, week, kind, participant, lines, due))
        else:
            exact = accrued[participant].twelfths(snapshot.gst) + 12 * sum(line.amount for line in charges[participant])
            before = billed.get(participant, Billed())
            if kind == "revised" and not billing.differences(lines, before.lines):
                continue
            ctx.put(BILLED, key(week.start, participant), Billed(lines=tuple(lines), accrued_twelfths=exact))
            if kind == "revised":
                lines = _with_interest(ctx, week.start, billing.differences(lines, before.lines), due)
            statement = _statement(ctx, week, kind, participant, lines, due)
            _finish_or_wait(ctx, week, Draft(statement=statement, accrued_twelfths=exact - before.accrued_twelfths))
        issued += 1
    name = key(week.start, f"{week.runs:04}")
    ctx.put(RUN_INPUTS, name, snapshot)
    ctx.put(RUNS, name, Run(period_start=week.start, number=week.runs, kind=kind, at=ctx.now, statements=issued))
    if kind == "preliminary":
        return week
    for participant in week.earmarked:
        if not ctx.get(DRAFTS, key(week.start, participant)):  # with nothing to pay, the deposit is only set free
            _ask_for_deposit(ctx, week.start, participant, f"the week of {week.start}", ZERO)
    return week.but(finalised=True, changed=False, earmarked=())


def _due(ctx: Context, start: date) -> datetime:
    dates, today = directory.billing_week(ctx, start), market_day(ctx.now)
    day = (
        dates.payment if today <= dates.final else max(dates.payment, directory.calendar(ctx).after(today, DAYS_TO_PAY))
    )
    return payment_time(day, directory.rules(ctx))


def interest_days(ctx: Context, start: date, due: datetime) -> list[date]:
    """From the week's payment day to the day before the revision is paid."""
    return list(days(directory.billing_week(ctx, start).payment, market_day(due) - DAY))


def _with_interest(ctx: Context, start: date, lines: list[Line], due: datetime) -> list[Line]:
    rates = [directory.rules(ctx).number("billing.interest_rate", day) for day in interest_days(ctx, start, due)]
    if amount := billing.interest(principal := sum((line.amount for line in lines), ZERO), rates):
        spread = " to ".join(f"{(100 * rate).normalize():f}%" for rate in sorted({min(rates), max(rates)}))
        description = f"Interest on {principal} for {len(rates)} days at {spread} a year"
        return [*lines, Line(kind="interest", description=description, amount=amount, clause="NER 3.15.19")]
    return lines


def _statement(
    ctx: Context, week: Week, kind: RunKind, participant: str, lines: Sequence[Line], due: datetime | None
) -> Statement:
    return Statement(
        id=f"{participant}.{week.start:%Y%m%d}.{kind}" + (f"{week.runs}" if kind == "revised" else ""),
        participant=participant,
        period_start=week.start,
        period_end=week.start + TO_SATURDAY,
        run=kind,
        run_number=week.runs,
        issued=ctx.now,
        due=due,
        lines=tuple(lines),
        total=sum((line.amount for line in lines), ZERO),
    )


def _ask_for_deposit(ctx: Context, start: date, participant: str, reference: str, up_to: Decimal) -> None:
    company = ctx.need(directory.PARTICIPANTS, participant).company
    ctx.emit(
        SecurityRequested(
            reference=reference, participant=participant, company=company, up_to=up_to, period_start=start
        )
    )


def _finish_or_wait(ctx: Context, week: Week, draft: Draft) -> None:
    statement = draft.statement
    if statement.participant in week.earmarked and statement.total < 0:
        ctx.put(DRAFTS, key(week.start, statement.participant), draft)
        _ask_for_deposit(ctx, week.start, statement.participant, statement.id, -statement.total)
    else:
        _finish(ctx, draft, deposit=ZERO)


def _finish(ctx: Context, draft: Draft, deposit: Decimal) -> None:
    statement, participant = draft.statement, draft.statement.participant
    assert statement.due
    company = ctx.need(directory.PARTICIPANTS, participant).company
    for line in statement.lines:
        memo = f"{statement.id}: {line.description}"
        ledger.post(ctx, ACCOUNTS[line.kind], participant_account(participant), line.amount, memo)
    ctx.emit(
        AmountBilled(
            participant=participant,
            company=company,
            statement=statement.id,
            period_start=statement.period_start,
            due=statement.due,
            amount=statement.total,
            deposit_applied=deposit,
            accrued_twelfths=draft.accrued_twelfths,
        )
    )
    if deposit:
        line = Line(kind="deposit", description="Security deposit applied", amount=deposit, clause="NER 3.3.13A")
        statement = statement.but(lines=(*statement.lines, line), total=statement.total + deposit)
    statements.issue(ctx, statement)
    payments.invoice(ctx, statement, company)


@handlers.on(DepositEarmarked)
def note_deposit(ctx: Context, event: DepositEarmarked) -> None:
    week = week_of(ctx, event.period_start)
    if week.finalised:  # it came too late for the statement, so it stands as an ordinary deposit
        _ask_for_deposit(ctx, week.start, event.participant, f"the week of {week.start}", ZERO)
    else:
        ctx.put(WEEKS, str(week.start), week.but(earmarked=tuple(sorted({*week.earmarked, event.participant}))))


@handlers.on(SecurityReleased)
def apply_deposit(ctx: Context, event: SecurityReleased) -> None:
    """A deposit for the week is applied on its final statement (NER 3.3.13A)."""
    name = key(event.period_start, event.participant)
    if (draft := ctx.get(DRAFTS, name)) and draft.statement.id == event.reference:
        ctx.delete(DRAFTS, name)
        _finish(ctx, draft, event.deposits)


@handlers.command(AddCharge)
def add_charge(ctx: Context, command: AddCharge) -> Line:
    """Ancillary services (NER 3.15.6A) and fees (2.11) go on the week's next statement."""
    participant = directory.participant(ctx, command.participant, "NEM")
    this_week = week_start(market_day(ctx.now))
    start, first = command.period_start or this_week, week_start(market_day(directory.opened_at(ctx)))
    if start != week_start(start) or not first <= start <= this_week:
        raise Refusal("not_a_week", f"Expected the Sunday that starts a billing week from {first} to {this_week}.")
    fee, number = command.kind == "fee", f"C{ctx.next_number('charges'):06}"
    description = command.description or ("Participant fee" if fee else "Ancillary services")
    clause = "NER 2.11" if fee else "NER 3.15.6A"
    line = Line(kind=command.kind, subject=number, description=description, amount=command.amount, clause=clause)
    ctx.put(CHARGES, key(start, number), Charge(participant=participant.id, line=line))
    inputs.note_change(ctx, start, start)
    ctx.emit(
        ChargeAccrued(participant=participant.id, company=participant.company, period_start=start, amount=line.amount)
    )
    return line
