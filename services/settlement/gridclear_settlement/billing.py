"""NEM billing runs: preliminary, final and revised."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal

from gridclear.calendars import DAY, days
from gridclear.errors import Refusal
from gridclear.messages.prudentials import DepositEarmarked
from gridclear.messages.registry import Participant
from gridclear.messages.settlement import AddCharge, ChargeAccrued, Line, Statement
from gridclear.money import ZERO
from gridclear.nem import billing, daily_charges
from gridclear.nem.billing_calendar import TO_SATURDAY, payment_time, week_start
from gridclear.nem.intervals import interval_end, market_day
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_settlement import carrying, inputs, issuing
from gridclear_settlement.payouts import SHORTFALLS
from gridclear_settlement.tables import (
    BEHIND,
    BILLED,
    CHARGES,
    DRAFTS,
    INVOICES,
    RUN_INPUTS,
    RUNS,
    UNPAID,
    WEEKS,
    Behind,
    Billed,
    Charge,
    Draft,
    Run,
    RunKind,
    Stated,
    Week,
)

handlers = Handlers()

DAYS_TO_PAY = 2  # business days, at the least, from a statement that is late or revised to its payment


class PricesMissing(Exception):
    def __init__(self, missing: Collection[tuple[str, date, int]]) -> None:
        regions, first = sorted({region for region, *_ in missing}), min(interval_end(*gap[1:]) for gap in missing)
        super().__init__(
            f"{len(missing)} missing intervals in {', '.join(regions)}, the first ending {first:%Y-%m-%d %H:%M}"
        )


def week_of(ctx: Context, start: date) -> Week:
    return ctx.get(WEEKS, str(start)) or Week(start=start)


def run(ctx: Context, week: Week, kind: RunKind, only: Collection[str] | None = None) -> Week:
    """Issue the run's statements, or `only` those that it left out before.

    A participant that lacks an input is left behind. If all do, `PricesMissing` is raised and nothing has changed.
    """
    if kind == "revised" and not week.changed and only is None:
        return week
    issuing.finish(ctx, week.start)
    snapshot = inputs.snapshot(ctx, week.start)
    accrued, missing = billing.accrue(inputs.current(ctx, week.start, snapshot))
    charges: dict[str, list[Line]] = defaultdict(list)
    for entered in ctx.scan(CHARGES, key(week.start, "")):
        charges[entered.participant].append(entered.line)
    billed = {name.rpartition("|")[2]: row for name, row in ctx.items(BILLED, key(week.start, "")).items()}
    everyone = sorted({*accrued, *charges, *billed}.intersection(only) if only else {*accrued, *charges, *billed})
    lacking = [name for name in everyone if accrued[name].missing]
    if lacking and lacking == everyone and set(lacking) >= set(only or ()):
        raise PricesMissing(missing)
    for name in lacking:
        _leave_behind(ctx, week, kind, name, str(PricesMissing(accrued[name].missing)))
    for name in set(only or ()).difference(lacking):
        _catch_up(ctx, week, kind, name)
    week, due = week.but(runs=week.runs + 1), None if kind == "preliminary" else _due(ctx, week.start, kind)
    whole = {n: billing.lines(accrued[n], snapshot.gst, charges[n]) for n in everyone if not accrued[n].missing}
    stated = _revisions(ctx, week.start, whole, billed, due) if due and kind == "revised" else whole
    drafts, earmarked = {}, set(week.earmarked)
    for name, lines in stated.items():
        exact = accrued[name].twelfths(snapshot.gst) + 12 * sum(line.amount for line in charges[name])
        drafts[name] = Stated.trusted(
            draft=Draft.trusted(
                statement=_statement(ctx, week, kind, name, lines, due),
                accrued_twelfths=exact - billed[name].accrued_twelfths if name in billed else exact,
            ),
            billed=due and Billed.trusted(lines=tuple(whole[name]), accrued_twelfths=exact),
            has_deposit=name in earmarked,
        )
    issuing.begin(ctx, week.start, list(drafts.values()))
    name = key(week.start, f"{week.runs:04}")
    ctx.put(RUN_INPUTS, name, snapshot)
    ctx.put(
        RUNS,
        name,
        Run(
            period_start=week.start,
            number=week.runs,
            kind=kind,
            at=ctx.now,
            statements=len(stated),
            partial=bool(lacking or only),
        ),
    )
    if kind == "preliminary":
        return week
    waiting = tuple(name for name in week.earmarked if _awaits_final(ctx, week.start, name))
    for name in week.earmarked:
        pays = name in drafts and drafts[name].draft.statement.total < 0
        if name not in waiting and not pays and not ctx.get(DRAFTS, key(week.start, name)):  # so it is set free
            issuing.ask_for_deposit(ctx, week.start, name, f"the week of {week.start}", ZERO)
    return week.but(finalised=True, changed=week.changed and only is not None, earmarked=waiting)


def _awaits_final(ctx: Context, start: date, participant: str) -> bool:
    return bool((row := ctx.get(BEHIND, key(start, participant))) and "final" in row.runs)


def _leave_behind(ctx: Context, week: Week, kind: RunKind, name: str, lacks: str) -> None:
    before = ctx.get(BEHIND, key(week.start, name))
    runs = before.runs if before else ()
    if kind not in runs and "final" not in runs:  # a final statement that is yet to come needs no revision
        runs += (kind,)
        text = f"{name}'s {kind} statement for the week of {week.start} is waiting for {lacks}."
        ctx.notify("billing_waiting", text, participant=name, severity="alert", period_start=week.start)
    ctx.put(
        BEHIND, key(week.start, name), Behind(participant=name, period_start=week.start, runs=runs, waiting_for=lacks)
    )


def _catch_up(ctx: Context, week: Week, kind: RunKind, name: str) -> None:
    row = ctx.need(BEHIND, place := key(week.start, name))
    if left := tuple(each for each in row.runs if each != kind):
        ctx.put(BEHIND, place, row.but(runs=left))
    else:
        ctx.delete(BEHIND, place)


def _revisions(
    ctx: Context, start: date, now: Mapping[str, list[Line]], billed: Mapping[str, Billed], due: datetime
) -> dict[str, list[Line]]:
    """For those whose lines have changed: the differences, with interest."""
    changes = {name: billing.differences(lines, billed.get(name, Billed()).lines) for name, lines in now.items()}
    overdue, short = defaultdict[str, Decimal](Decimal), defaultdict[str, Decimal](Decimal)
    for debt in ctx.scan(UNPAID):
        if debt.period_start == start and debt.status == "overdue":
            overdue[debt.participant] -= debt.outstanding
    for row in ctx.scan(SHORTFALLS):
        for share in row.shares:
            if ctx.need(INVOICES, share.statement).period_start == start:
                short[share.participant] += share.left
    totals = {name: sum((line.amount for line in lines), ZERO) for name, lines in changes.items()}
    bearing = billing.interest_bearing(totals, overdue, short)
    return {name: [*lines, *_interest(ctx, start, bearing[name], due)] for name, lines in changes.items() if lines}


def _due(ctx: Context, start: date, kind: RunKind) -> datetime:
    if start < week_start(market_day(directory.opened_at(ctx))):  # it was brought forward, and keeps AEMO's day
        return max(payment_time(directory.billing_week(ctx, start).payment, directory.rules(ctx)), ctx.now)
    if kind == "revised" and (with_final := carrying.payment_day(ctx, start)):
        return payment_time(with_final, directory.rules(ctx))
    dates, today = directory.billing_week(ctx, start), market_day(ctx.now)
    day = (
        dates.payment if today <= dates.final else max(dates.payment, directory.calendar(ctx).after(today, DAYS_TO_PAY))
    )
    return payment_time(day, directory.rules(ctx))


def interest_days(ctx: Context, start: date, due: datetime) -> list[date]:
    """From the week's payment day to the day before the revision is paid."""
    return list(days(directory.billing_week(ctx, start).payment, market_day(due) - DAY))


def _interest(ctx: Context, start: date, principal: Decimal, due: datetime) -> list[Line]:
    rates = [directory.rules(ctx).number("billing.interest_rate", day) for day in interest_days(ctx, start, due)]
    if not (amount := billing.interest(principal, rates)):
        return []
    spread = " to ".join(f"{(100 * rate).normalize():f}%" for rate in sorted({min(rates), max(rates)}))
    description = f"Interest on {principal} for {len(rates)} days at {spread} a year"
    return [Line(kind="interest", description=description, amount=amount, clause="NER 3.15.19")]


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


@handlers.on(DepositEarmarked)
def note_deposit(ctx: Context, event: DepositEarmarked) -> None:
    if event.participant in (week := week_of(ctx, event.period_start)).earmarked:
        issuing.finish(ctx, week.start)  # so that the earlier deposit is applied before any is set free
    if week.finalised and not _awaits_final(ctx, week.start, event.participant):  # too late: it is an ordinary deposit
        issuing.ask_for_deposit(ctx, week.start, event.participant, f"the week of {week.start}", ZERO)
    else:
        ctx.put(WEEKS, str(week.start), week.but(earmarked=tuple(sorted({*week.earmarked, event.participant}))))


@handlers.command(AddCharge)
def add_charge(ctx: Context, command: AddCharge) -> Line:
    """Ancillary services (NER 3.15.6A) and fees (2.11) go on the week's next statement."""
    participant = directory.participant(ctx, command.participant, "NEM")
    this_week = week_start(market_day(ctx.now))
    start, first = command.period_start or this_week, week_start(market_day(directory.opened_at(ctx)))
    if start != week_start(start) or not first <= start <= this_week:
        raise Refusal("not_a_week", f"Expected the Sunday that starts a billing week from {first} to {this_week}.")
    fee = command.kind == "fee"
    description = command.description or ("Participant fee" if fee else "Ancillary services")
    clause = "NER 2.11" if fee else "NER 3.15.6A"
    line = Line(kind=command.kind, description=description, amount=command.amount, clause=clause)
    line = charge(ctx, participant, start, line)
    for tax in daily_charges.tax_on(line, directory.rules(ctx), start):
        charge(ctx, participant, start, tax)
    return line


def charge(ctx: Context, participant: Participant, start: date, line: Line) -> Line:
    """A line with a `part` keeps its subject, and is added to the week's others of that name."""
    name = f"C{ctx.next_number('charges'):06}"
    line = line if line.part else line.but(subject=name)
    ctx.put(CHARGES, key(start, name), Charge(participant=participant.id, line=line))
    inputs.note_change(ctx, start, start)
    ctx.emit(
        ChargeAccrued(participant=participant.id, company=participant.company, period_start=start, amount=line.amount)
    )
    return line
