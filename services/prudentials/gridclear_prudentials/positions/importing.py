"""Starting a company's position from AEMO's own figures."""

from gridclear.errors import Refusal
from gridclear.files import Source
from gridclear.messages.credit import ImportFromAemo
from gridclear.messages.prudentials import Position
from gridclear.model import Model
from gridclear.money import cents, dollars
from gridclear.nem.accounts import Assumptions
from gridclear.nem.aemo_figures import AemoFigures, ProvidedDeposit, PrudentialRun
from gridclear.nem.billing_calendar import statement_time, week_start
from gridclear.nem.intervals import market_day
from gridclear.readers.aemo_tables import read_figures
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, Table, key
from gridclear_prudentials.limits.credit_limits import determine
from gridclear_prudentials.positions.accounts import position, subject
from gridclear_prudentials.positions.accruals import current
from gridclear_prudentials.security import deposits
from gridclear_prudentials.tables import ASSUMPTIONS

IMPORTED_DEPOSITS = Table("imported_deposits", ProvidedDeposit)  # by participant and AEMO's id

handlers = Handlers()


class ImportedPosition(Model):
    position: Position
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


def _why_not(ctx: Context, provided: ProvidedDeposit) -> str:
    if provided.paid > market_day(ctx.now):
        return f"it is paid on {provided.paid}, so import it then"
    if ctx.now > statement_time(directory.billing_week(ctx, provided.week).final, directory.rules(ctx)):
        return "its week has had its final statement"
    if provided.week < week_start(market_day(directory.opened_at(ctx))):
        return f"it is for the week of {provided.week}, which is before the book starts"
    return ""


def _take_deposit(ctx: Context, provided: ProvidedDeposit) -> None:
    deposit = deposits.earmark(ctx, deposits.deposit_of(ctx, provided.participant), provided.week, provided.amount)
    deposits.move(ctx, deposit, provided.amount, "Security deposit imported from AEMO", period_start=provided.week)
    ctx.put(IMPORTED_DEPOSITS, key(*provided.place), provided)


@handlers.command(ImportFromAemo)
def take_in(ctx: Context, command: ImportFromAemo) -> ImportedPosition:
    """AEMO's limit and margin replace the calculated ones (NER 3.3.8), and its deposits are paid in (3.3.8A)."""
    company = ctx.need(directory.COMPANIES, subject(ctx, command.participant).company)
    with Source(command.file, submission=True) as source:
        figures = AemoFigures(read_figures(source))
    runs = [run for run in figures.of(PrudentialRun) if run.company == company.id and run.day <= market_day(ctx.now)]
    held = [each for each in figures.of(ProvidedDeposit) if each.participant in company.participants]
    if not runs and not held:
        reason = f"{command.file.name} has no deposit of {company.id}'s, and no prudential run for it up to today."
        raise Refusal("nothing_to_import", reason)
    taken, warnings = [], list(source.warnings)
    for provided in held:
        if known := ctx.get(IMPORTED_DEPOSITS, key(*provided.place)):
            if known != provided:
                raise Refusal("id_in_use", f"Deposit {provided.id} was imported before, with other details.")
        elif why := _why_not(ctx, provided):
            warnings.append(f"Deposit {provided.id} was left out: {why}")
        else:
            _take_deposit(ctx, provided)
            taken.append(f"deposit {provided.id}")
    if runs and _take_run(ctx, run := max(runs, key=lambda run: (run.day, run.run))):
        taken.append(f"run {run.run} of {run.day}")
        if run.credit_support is not None and run.credit_support != (own := position(ctx, company.id).credit_support):
            warnings.append(f"AEMO has {dollars(run.credit_support)} of credit support, and the book {dollars(own)}")
    for text in warnings:
        ctx.notify("import_incomplete", f"{text}.", participant=company.id, severity="warning")
    return ImportedPosition(position=position(ctx, company.id), taken=taken, warnings=warnings)
