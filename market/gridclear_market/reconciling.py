"""`gridclear.reconcile`: a book against the files that AEMO sends."""

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, timedelta
from decimal import Decimal, localcontext
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, get_args

from gridclear.calendars import Calendar, CalendarName
from gridclear.cases import BookSource
from gridclear.errors import InputError, Refusal
from gridclear.files import Source, load
from gridclear.messages.base import Outcome
from gridclear.messages.credit import CreditLimit, GetCreditLimit
from gridclear.messages.feeds import LoadFile
from gridclear.messages.prudentials import GetPosition, Position
from gridclear.messages.settlement import Line, Statement
from gridclear.model import Attachment
from gridclear.money import CENT, EXACT
from gridclear.nem import line_comparison
from gridclear.nem.aemo_figures import (
    AemoEnergyDay,
    AemoFigures,
    BilledLine,
    LocalAreaDay,
    PrudentialRun,
    SettledAmounts,
)
from gridclear.nem.gross_energy import ufe_shares
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import midnight
from gridclear.nem.reconciliation import Entry, energy_weeks
from gridclear.nem.tape import Tape
from gridclear.nem.terms import DayPrices
from gridclear.parameters import shipped
from gridclear.readers.aemo_tables import WHAT, read_figures
from gridclear.reference import directory, market_data
from gridclear.results import Result
from gridclear.rulebook import Rulebook
from gridclear.runtime import key
from gridclear.runtime.client import Client
from gridclear.scenario import Step
from gridclear_auction.comparison import AuctionComparison
from gridclear_feeds.kinds.aemo_figures import AEMO_FIGURES
from gridclear_market import report
from gridclear_market.access import InFolder
from gridclear_market.auction_reconciling import AuctionFiles, auction_agrees
from gridclear_market.replay import Replay
from gridclear_market.script import Script, read_script
from gridclear_market.services import all_commands
from gridclear_prudentials.positions.reconciling import RECONCILED_RUNS
from gridclear_settlement.tables import CHARGES, POINTS, REALLOCATIONS, STATEMENTS

FilePath = str | os.PathLike[str]
Positions = Mapping[tuple[date, str], Mapping[str, Decimal] | str]

_MOMENT = timedelta(seconds=1)
_FIGURES = ("aemo", "gridclear", "difference")
_WEEK = ("participant", "period_start")


class Reconciliation:
    """Every `difference` is AEMO's figure less gridclear's. Energy is before GST."""

    def __init__(
        self,
        market: Client,
        now: datetime,
        figures: AemoFigures,
        positions: Positions,
        warnings: Sequence[str],
        auction: AuctionComparison,
    ) -> None:
        comparable = (figures.of(kind) for kind in (AemoEnergyDay, BilledLine, SettledAmounts, PrudentialRun))
        if not auction.figures and not any(comparable):
            raise InputError(f"There is nothing to compare: expected a file of {WHAT}.", *warnings, *auction.warnings)
        with localcontext(EXACT):
            inputs, own = _inputs(market, now), _own_billing(market)
            self._weeks = list(energy_weeks(inputs, own.points, figures, own.shares))
            self._lines, skipped = line_comparison.billed_lines(inputs, own, figures)
            self._runs = list(line_comparison.prudential_lines(line_comparison.latest_runs(figures), positions))
        self.warnings, self._auction = [*warnings, *skipped, *auction.warnings], auction
        if figures.of(LocalAreaDay) and not own.shares:
            self.warnings.append("UFE by local area counts only once the book loads both of AEMO's tables for it")

    def _of_weeks(self, part: str, *columns: str) -> Result:
        with localcontext(EXACT):
            return Result((row for week in self._weeks for row in getattr(week, part)()), (*_WEEK, *columns))

    def weeks(self) -> Result:
        """Energy for each participant and week, with `causes` that add up to the difference."""
        with localcontext(EXACT):
            rows = [week.summary() for week in self._weeks]
        return Result(rows, (*_WEEK, *_FIGURES, "causes"), warnings=[row["text"] for row in self.findings()])

    def points(self) -> Result:
        """The same for each connection point."""
        return self._of_weeks("points", "point", *_FIGURES, "causes")

    def days(self) -> Result:
        """The same for each point and day, with the settlement run that counted."""
        return self._of_weeks("days", "point", "day", *_FIGURES, "causes")

    def intervals(self) -> Result:
        """Each interval that differs, with both sides' price, volume and loss factor."""
        return self._of_weeks("intervals", "point", "interval_end", *_FIGURES)

    def findings(self) -> Result:
        """What is missing, superseded, unknown or of the opposite sign."""
        return self._of_weeks("findings", "kind", "count", "text")

    def lines(self) -> Result:
        """The amounts of AEMO's billing runs."""
        return Result(self._lines, (*_WEEK, "billing_run", "status", "kind", "subject", *_FIGURES, "note"))

    def prudentials(self) -> Result:
        """The figures of AEMO's prudential runs."""
        return Result(self._runs, ("company", "day", "run", "figure", *_FIGURES, "note"))

    def auction(self) -> Result:
        """The auction's clearing prices, weekly distributions and settled residue."""
        return Result(map(dict, self._auction.figures), ("period", "quarter", "category", "figure", *_FIGURES, "note"))

    def agrees(self, tolerance: Decimal = CENT) -> bool:
        """Whether no difference is past the tolerance, and nor is any amount that could not be compared."""
        largest = line_comparison.largest(self.weeks(), self._lines + self._runs)
        return largest <= tolerance and auction_agrees(self._auction, tolerance)

    def report(self) -> Entry:
        """What `gridclear reconcile --json` prints."""
        parts = ("weeks", "points", "days", "lines", "prudentials", "auction", "findings")
        return {part: list(getattr(self, part)()) for part in parts} | {"warnings": self.warnings}

    def to_frame(self) -> Any:
        return self.weeks().to_frame()

    def __repr__(self) -> str:
        return "\n".join(
            repr(part) for part in (self.weeks(), self.lines(), self.prudentials(), self.auction()) if len(part)
        )


def _own_billing(market: Client) -> line_comparison.OwnBilling:
    def charges(start: date, participant: str) -> list[Line]:
        return [
            row.line for row in market.read("settlement", CHARGES, key(start, "")) if row.participant == participant
        ]

    def final(start: date, participant: str) -> Statement | None:
        return next(iter(market.read("settlement", STATEMENTS, f"{participant}.{start:%Y%m%d}.final")), None)

    tables = (key(table, "") for table in ("local_area", "area_point", "billing_day"))
    loaded = AemoFigures(row.figure for table in tables for row in market.read("feeds", AEMO_FIGURES, table))
    points = [version for history in market.read("settlement", POINTS) for version in history.versions]
    deals = market.read("settlement", REALLOCATIONS)
    return line_comparison.OwnBilling(points, deals, ufe_shares(loaded), charges, final)


def _inputs(market: Client, now: datetime) -> MarketInputs:
    """Settlement's record. Prices and readings are kept as they are first needed, which must be while it is open."""
    overrides, fixed = defaultdict[str, dict[date, Any]](dict), defaultdict[str, dict[date, bool]](dict)
    for override in market.read("settlement", directory.OVERRIDES):
        overrides[override.name][override.start] = override.value
    for row in market.read("settlement", directory.BUSINESS_DAYS):
        fixed[row.calendar][row.day] = row.business_day
    if not (opened := market.read("settlement", directory.MARKETS, "NEM")):
        raise InputError("Only a book in the NEM can be reconciled.")

    @cache
    def prices(day: date, region: str) -> DayPrices:
        return next(iter(market.read("settlement", market_data.PRICES, key(day, region))), DayPrices.unknown(day))

    readings = cache(
        lambda day: {row.meter: row for row in market.read("settlement", market_data.READINGS, key(day, ""))}
    )
    return MarketInputs(
        now=now,
        opened=opened[0].at,
        elapsed=now,
        rules=Rulebook(shipped().parameters, overrides),
        calendars={name: Calendar(name, fixed[name]) for name in get_args(CalendarName)},
        prices=prices,
        reading=lambda day, meter: readings(day).get(meter),
        shared_tape=cache(lambda day: Tape(day, partial(prices, day), now)),
    )


def _read(files: Iterable[Attachment], figures: AemoFigures, auction: AuctionFiles | None = None) -> list[str]:
    """Add the files' figures, and give the warnings."""
    warnings, problems = list[str](), list[str]()
    for file in files:
        try:
            with Source(file, required=False) as source:
                if auction:
                    auction.read(source, file)
                figures.add(read_figures(source))
            warnings += source.warnings
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return warnings


def _loaded(paths: FilePath | Iterable[FilePath]) -> list[Attachment]:
    return [load(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]


def _asking(script: Script, runs: Iterable[PrudentialRun], end: datetime) -> Script:
    """AEMO's run counts trading to the midnight before it, so the book is asked once that day has been charged.

    The questions have no number.
    """
    asked: list[tuple[int, Step, Any]] = []
    for run in runs:
        if script.scenario.start < (at := midnight(run.day) + _MOMENT) <= end:
            for kind in (GetPosition, GetCreditLimit):
                step = Step.model_validate({"at": at, "do": kind.tag, "participant": run.company})
                asked.append((-1 - len(asked), step, kind.trusted(participant=run.company)))
    return replace(script, steps=sorted([*script.steps, *asked], key=lambda step: step[1].at))


def _figures_of(position: Outcome, limit: Outcome) -> Mapping[str, Decimal] | str:
    if position.refusal:
        return position.refusal.reason
    found = Position.model_validate(position.result)
    if not found.complete:
        return f"the book's position is incomplete: there is {found.missing[0]}"
    own = {name: value for name, value in found if isinstance(value, Decimal)}
    calculated = CreditLimit.model_validate(limit.result)
    # A company whose margin is given has no limit of its own to compare.
    is_own = calculated.reason != "not determined"
    return own | ({"maximum_credit_limit": calculated.maximum_credit_limit} if is_own else {})


def reconcile(book: BookSource, files: FilePath | Iterable[FilePath] = ()) -> Reconciliation:
    """Play a book, and compare it with AEMO's figures in these files and in those that the book loads."""
    script, figures = read_script(book, all_commands()), AemoFigures()
    if (end := script.scenario.end) is None:
        raise InputError(f"{script.name}: end: a book needs the time at which it ends, to be reconciled")
    commands = [command for _, step, command in script.steps if not step.dry_run]
    for file in (*script.files, *(command.file for command in commands if isinstance(command, LoadFile))):
        with suppress(InputError):  # the replay reports it
            _read([file], figures)
    auction = AuctionFiles()
    warnings, runs = _read(_loaded(files), figures, auction), line_comparison.latest_runs(figures)
    replay = Replay(_asking(script, runs, end))

    async def compare(market: Client) -> Reconciliation:
        played = await replay.play(market, end)
        answers = defaultdict[tuple[date, str], list[Any]](list)
        for _, step, outcome in (each for each in played.steps if each[0] < 0):
            answers[step.at.date(), (step.model_extra or {})["participant"]].append(outcome)
        for run in (run for run in runs if midnight(run.day) == end):
            asked = [kind.trusted(participant=run.company) for kind in (GetPosition, GetCreditLimit)]
            answers[run.day, run.company] = [await market.execute(question, at=end) for question in asked]
        outside = "the day is outside the book's start and end"
        positions = dict.fromkeys(((run.day, run.company) for run in runs), outside) | {
            place: _figures_of(*outcomes) for place, outcomes in answers.items()
        }
        steps = await report.steps(market, replace(played, steps=[each for each in played.steps if each[0] > 0]))
        if held := steps["quarantined"]:
            raise Refusal("quarantined", f"A message could not be handled, so no figure is given: {held[0]['reason']}")
        refused = [f"Step {row['step']} of the book was refused: {row['reason']}" for row in steps["refused"]]
        said = [*warnings, *played.warnings, *refused]
        return Reconciliation(market, end, figures, positions, said, await auction.compare(market, end))

    with TemporaryDirectory(prefix="gridclear-") as scratch:
        return InFolder(Path(scratch)).run(compare)


def reconcile_kept(folder: InFolder, files: FilePath | Iterable[FilePath] = ()) -> Reconciliation:
    """A market as it stands, against the figures that were loaded into it and those in these files."""
    attached, auction = _loaded(files), AuctionFiles()

    async def compare(market: Client) -> Reconciliation:
        figures = AemoFigures(row.figure for row in market.read("feeds", AEMO_FIGURES))
        warnings, why = _read(attached, figures, auction), "a past position needs the book: use gridclear.reconcile"
        positions: dict[tuple[date, str], Mapping[str, Decimal] | str] = {
            (run.day, run.company): why for run in line_comparison.latest_runs(figures)
        }
        for row in market.read("prudentials", RECONCILED_RUNS):
            known = {line.kind: line.gridclear for line in row.lines if line.gridclear is not None}
            positions[row.day, row.company] = known or row.lines[0].note if row.lines else why
        now = market.now()
        return Reconciliation(market, now, figures, positions, warnings, await auction.compare(market, now))

    return folder.run(compare)
