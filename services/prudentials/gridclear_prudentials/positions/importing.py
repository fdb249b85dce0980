"""Starting a company's position from AEMO's own figures."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from gridclear.errors import Refusal
from gridclear.files import Source
from gridclear.messages.credit import ImportFromAemo
from gridclear.messages.desk import WeekBroughtForward
from gridclear.messages.prudentials import Position
from gridclear.messages.registry import Company
from gridclear.model import Model
from gridclear.money import cents, dollars
from gridclear.nem import aemo_amounts
from gridclear.nem.accounts import Assumptions
from gridclear.nem.aemo_figures import AemoFigures, ProvidedDeposit, PrudentialRun, UnpaidWeek
from gridclear.nem.billing_calendar import WEEK, payment_time, statement_time, week_start
from gridclear.nem.intervals import market_day, midnight
from gridclear.readers.aemo_answers import read_limits
from gridclear.readers.aemo_tables import read_figures
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, Table, key
from gridclear_prudentials.limits.credit_limits import determine
from gridclear_prudentials.positions.accounts import position, subject
from gridclear_prudentials.positions.accruals import current
from gridclear_prudentials.security import deposits
from gridclear_prudentials.tables import ASSUMPTIONS

IMPORTED_DEPOSITS = Table("imported_deposits", ProvidedDeposit)  # by participant and AEMO's id
IMPORTED_WEEKS = Table("imported_weeks", UnpaidWeek)  # by participant, week and source

handlers = Handlers()


class ImportedPosition(Model):
    position: Position
    taken: list[str]
    warnings: list[str]


@dataclass
class _Done:
    taken: list[str]
    warnings: list[str]


def _take_run(ctx: Context, run: PrudentialRun) -> bool:
    given = ctx.get(ASSUMPTIONS, run.company) or Assumptions()
    if (known := given.from_aemo) and (known == run or (known.day, known.run) > (run.day, run.run)):
        return False
    if run.prudential_margin is None or min(run.prudential_margin, run.maximum_credit_limit or 0) < 0:
        reason = f"AEMO's run of {run.day} needs a prudential margin, and neither that nor its limit may be below zero."
        raise Refusal("bad_run", reason)
    ctx.put(ASSUMPTIONS, run.company, given.but(from_aemo=run))
    current(ctx, run.company).change(ctx, given_margin=cents(run.prudential_margin))
    determine(ctx, run.company, f"taken from AEMO's run of {run.day}")
    return True


def _weeks(ctx: Context, figures: AemoFigures) -> Iterator[tuple[str, UnpaidWeek]]:
    """What the file gives for each week, with its source. A billing run's total is the sum of its classes of GST."""
    totals = defaultdict[tuple[str, date, int], Decimal](Decimal)
    for line in aemo_amounts.latest_billed(figures):
        if "before_gst" in line.beside:
            amount = aemo_amounts.signed(
                directory.rules(ctx), "gst", line.week, line.amount + line.beside["before_gst"]
            )
            totals[line.participant, line.week, line.run] += amount
    for (participant, week, run), amount in totals.items():
        yield "billing", UnpaidWeek(day=week + WEEK, run=run, participant=participant, week=week, amount=amount)
    latest = {(row.participant, row.week): row for row in sorted(figures.of(UnpaidWeek), key=lambda row: row.place)}
    yield from (("prudential", row) for row in latest.values())


def _is_brought_forward(ctx: Context, participant: str, week: date) -> bool:
    return bool(ctx.scan(IMPORTED_WEEKS, key(participant, week, "")))


def _take_week(ctx: Context, source: str, unpaid: UnpaidWeek, done: _Done) -> None:
    """Trading since the book began is the book's own to work out."""
    opened, week = directory.opened_at(ctx), directory.billing_week(ctx, unpaid.week)
    known = ctx.get(IMPORTED_WEEKS, name := key(unpaid.participant, week.start, source))
    about = f"{unpaid.participant}'s week of {week.start}"
    if midnight(week.start) >= opened or (known and (known == unpaid or known.place > unpaid.place)):
        return
    if ctx.now >= payment_time(week.payment, directory.rules(ctx)):
        done.warnings += [] if known else [f"{about} was left out: it was due on {week.payment}"]
    elif min(midnight(week.start + WEEK), midnight(unpaid.day)) > opened:
        if not _is_brought_forward(ctx, unpaid.participant, week.start):
            done.warnings.append(
                f"{about} was left out: AEMO's amount has days before and after the book's start. Import the "
                f"prudential run of {market_day(opened)}, or start the book on {week.start}"
            )
    else:
        ctx.put(IMPORTED_WEEKS, name, unpaid)
        ctx.emit(
            WeekBroughtForward(participant=unpaid.participant, period_start=week.start, amount=cents(unpaid.amount))
        )
        done.taken.append(about)
        if midnight(unpaid.day) < min(midnight(week.start + WEEK), opened):
            done.warnings.append(f"{about} counts only the days before {unpaid.day}. Import a later run")


def _week_of(ctx: Context, provided: ProvidedDeposit) -> date:
    """One that gives only its maturity date is for the first week that is paid on or after that."""
    week = provided.week or week_start(provided.matures or provided.paid)
    while provided.matures and directory.billing_week(ctx, week - WEEK).payment >= provided.matures:
        week -= WEEK
    return week


def _why_not(ctx: Context, provided: ProvidedDeposit, week: date) -> str:
    if provided.paid > market_day(ctx.now):
        return f"it is paid on {provided.paid}, so import it then"
    if ctx.now > statement_time(directory.billing_week(ctx, week).final, directory.rules(ctx)):
        return "its week has had its final statement"
    if week < week_start(market_day(directory.opened_at(ctx))) and not _is_brought_forward(
        ctx, provided.participant, week
    ):
        return f"it is for the week of {week}, before the book starts. Import that week's amount first"
    return ""


def _take_deposit(ctx: Context, given: ProvidedDeposit, done: _Done) -> None:
    provided = given.but(week=(week := _week_of(ctx, given)), matures=None)
    if known := ctx.get(IMPORTED_DEPOSITS, key(*provided.place)):
        if known != provided:
            raise Refusal("id_in_use", f"Deposit {provided.id} was imported before, with other details.")
    elif why := _why_not(ctx, provided, week):
        done.warnings.append(f"Deposit {provided.id} was left out: {why}")
    else:
        deposit = deposits.deposit_of(ctx, provided.participant)
        deposit = deposits.earmark(ctx, deposit, week, provided.amount, brought_forward=True)
        deposits.move(ctx, deposit, provided.amount, "Security deposit imported from AEMO", period_start=week)
        ctx.put(IMPORTED_DEPOSITS, key(*provided.place), provided)
        done.taken.append(f"deposit {provided.id}")


def _doubts(ctx: Context, company: Company, run: PrudentialRun) -> Iterator[str]:
    if run.credit_support is not None and run.credit_support != (own := position(ctx, company.id).credit_support):
        yield f"AEMO has {dollars(run.credit_support)} of credit support, and the book {dollars(own)}"
    has_weeks = any(ctx.scan(IMPORTED_WEEKS, key(name, "")) for name in company.participants)
    if run.outstandings and midnight(run.day) <= directory.opened_at(ctx) and not has_weeks:
        yield f"AEMO has {dollars(run.outstandings)} of outstandings from before the book. Import its unpaid weeks"


@handlers.command(ImportFromAemo)
def take_in(ctx: Context, command: ImportFromAemo) -> ImportedPosition:
    """AEMO's limit and margin replace the calculated ones (NER 3.3.8), and its deposits are paid in (3.3.8A)."""
    company, today = ctx.need(directory.COMPANIES, subject(ctx, command.participant).company), market_day(ctx.now)
    with Source(command.file, submission=True) as source:
        figures = AemoFigures([*read_limits(source), *read_figures(source)])
    runs = [run for run in figures.of(PrudentialRun) if run.company == company.id and run.day <= today]
    held = [each for each in figures.of(ProvidedDeposit) if each.participant in company.participants]
    weeks = [each for each in _weeks(ctx, figures) if each[1].day <= today]
    own = [(kind, week) for kind, week in weeks if week.participant in company.participants]
    if not runs and not held and not own:
        reason = f"{command.file.name} has no prudential run up to today, deposit or unpaid week of {company.id}'s."
        raise Refusal("nothing_to_import", reason)
    done = _Done([], list(source.warnings))
    for name in sorted({week.participant for _, week in weeks}.difference(company.participants)) if runs else ():
        done.warnings.append(f"The weeks of {name} were left out: the book does not have it as one of {company.id}'s")
    for kind, week in own:
        _take_week(ctx, kind, week, done)
    for provided in held:
        _take_deposit(ctx, provided, done)
    if runs and _take_run(ctx, run := max(runs, key=lambda run: (run.day, run.run))):
        done.taken.append(f"run {run.run} of {run.day}")
        done.warnings += _doubts(ctx, company, run)
    for text in done.warnings:
        ctx.notify("import_incomplete", f"{text}.", participant=company.id, severity="warning")
    return ImportedPosition(position=position(ctx, company.id), taken=done.taken, warnings=done.warnings)
