"""`gridclear ingest` and `gridclear explain`."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

from gridclear.errors import InputError
from gridclear.files import load
from gridclear.messages.base import Command, Outcome
from gridclear.messages.feeds import FileLoaded, LoadFile
from gridclear.messages.movement import ExplainMove, ListWeeksOwed, PositionMove, WeeksOwed
from gridclear.messages.prudentials import ExplainPosition
from gridclear.messages.settlement import ExplainLine
from gridclear.messages.wem import GetWemPosition
from gridclear.messages.wem_outlook import ExplainWemPosition
from gridclear.meter_staging import stage
from gridclear.model import Attachment
from gridclear.money import cents
from gridclear.nem.workings import Working
from gridclear.readers.meter_files import LargeMeterFile
from gridclear.runtime import clock
from gridclear.runtime.client import Client
from gridclear.runtime.settings import Settings
from gridclear_cli import moving
from gridclear_cli.folders import existing as existing
from gridclear_cli.folders import may_be_new
from gridclear_cli.output import print_json, print_table, say, warn, warn_of_gaps
from gridclear_cli.wem_positions import show_explained
from gridclear_feeds.timeline import Timeline
from gridclear_market.attached import Attached, reach_market
from gridclear_prudentials.positions.explanation import PositionExplained
from gridclear_registry.tables import COMPANIES
from gridclear_settlement.explanation import LineExplained
from gridclear_settlement.tables import STATEMENTS

_STOPPED_CLOCK = (
    "This market's clock stands where its replay ended. Add the file to the book, with a later `end`, "
    "and replay it into a new folder."
)


def _result(outcome: Outcome) -> Any:
    if outcome.refusal:
        raise InputError(outcome.refusal.reason)
    return outcome.result


async def _load(market: Client, files: Sequence[Attachment | LargeMeterFile], again: bool) -> list[FileLoaded]:
    results: list[FileLoaded] = []
    for each in files:
        file = await stage(market, each) if isinstance(each, LargeMeterFile) else each
        if refusal := (outcome := await market.execute(LoadFile(file=file, again=again))).refusal:
            problems = [refusal.reason if refusal.reason.startswith(file.name) else f"{file.name}: {refusal.reason}"]
            if refusal.code == "future_prices" and (found := await clock.mode(market)) and found.simulated:
                problems.append(_STOPPED_CLOCK)
            if results:
                problems.append(f"These were loaded before it: {', '.join(result.name for result in results)}.")
            raise InputError(*problems)
        results.append(FileLoaded.model_validate(outcome.result))
    return results


async def ingest(paths: Sequence[Path], settings: Settings, again: bool, as_json: bool) -> None:
    files = [LargeMeterFile.of(file) or file for file in map(load, paths)]
    if len(files) > 1:
        for file in files:
            if isinstance(file, Attachment):
                Timeline([file])  # a bad file stops them all
            elif file.rest:
                Timeline([file.rest], partly_read=True)
    async with reach_market(may_be_new(settings)) as market:
        results = await _load(market, files, again)
    if as_json:
        print_json({"files": results})
        return
    for result in results:
        counts = ", ".join(f"{getattr(result, name):,} {name}" for name in ("loaded", "revised", "repeated", "ignored"))
        say(f"{result.name}: {'already loaded' if result.already_loaded else counts}")
        for warning in dict.fromkeys([*result.warnings, *map(str, result.gaps)]):
            warn(warning)


async def _ask(market: Client, question: Command) -> Any:
    return _result(
        await market.execute(question, at=market.now() if isinstance(market, Attached) else await market.clock())
    )


def _show_intervals(intervals: Sequence[Working]) -> None:
    print_table(
        "Intervals (market time; amount = quantity x rate x factor)",
        ["Ending", "Of", "Basis", "Quantity", "RRP", "Rate", "Factor", "Amount"],
        [(w.interval_end, w.subject, w.basis, w.quantity, w.rrp, w.rate, w.factor, w.amount) for w in intervals],
    )


def _is_in_wem(market: Client, name: str) -> bool:
    return any(name in (row.id, *row.participants) for row in market.read("registry", COMPANIES) if row.market == "WEM")


async def explain_position(participant: str, day: date | None, settings: Settings, as_json: bool) -> None:
    async with reach_market(existing(settings)) as market:
        if _is_in_wem(market, participant):
            report = await _ask(market, GetWemPosition(participant=participant))
            behind = await _ask(market, ExplainWemPosition(participant=participant, day=day))
            show_explained(report, behind, as_json, _show_intervals)
            return
        result = await _ask(market, ExplainPosition(participant=participant, day=day))
        weeks = await _ask(market, ListWeeksOwed(participant=participant))
    if as_json:
        print_json(result | {"weeks": weeks["weeks"], "estimated_percent": weeks["estimated_percent"]})
        return
    explained = PositionExplained.model_validate(result)
    p = explained.position
    parts = [
        ("Unpaid on statements", p.unpaid),
        ("+ Unbilled, with GST and net of reallocations", p.unbilled),
        ("- Security deposits", p.deposits),
        ("= Outstandings", p.outstandings),
        ("Credit support", p.credit_support),
        ("- Prudential margin", p.prudential_margin),
        ("= Trading limit", p.trading_limit),
        ("Trading margin", p.trading_margin),
    ]
    assessed = f", assessed to {p.assessed_to:%Y-%m-%d %H:%M} AEST" if p.assessed_to else ""
    print_table(f"{p.company}{assessed}{'' if p.complete else ' (incomplete)'}", ["Part", "Amount in $"], parts)
    warn_of_gaps(p.company, p.missing)
    moving.show_weeks(WeeksOwed.model_validate(weeks))
    accruals = [(str(row.day), -row.amount) for row in explained.days]
    accruals += [("Known, of incomplete intervals", -explained.known)] if explained.known else []
    others = [("Fees and other charges", -explained.charges), ("Less what is billed", explained.billed)]
    days = [(name, cents(amount)) for name, amount in accruals + others]
    print_table("Unbilled amounts (--day shows a day's intervals)", ["Day", "Owed by the company"], days)
    print_table("Statements", ["Statement", "Due", "Unpaid"], [(b.statement, b.due, b.unpaid) for b in explained.bills])
    rows = [
        (row.ref, row.form, row.status.replace("_", " "), row.expiry, row.amount) for row in explained.credit_support
    ]
    print_table("Credit support", ["Ref", "Form", "Status", "Expires", "Amount"], rows)
    _show_intervals(explained.intervals)


async def explain_move(fields: dict[str, Any], settings: Settings, as_json: bool) -> None:
    async with reach_market(existing(settings)) as market:
        if _is_in_wem(market, name := fields["participant"]):
            raise InputError(
                f"Only NEM moves are explained. For each WEM day, use `gridclear explain position {name}`."
            )
        result = await _ask(market, ExplainMove(**fields))
    if as_json:
        print_json(result)
    else:
        moving.show(move := PositionMove.model_validate(result))
        warn_of_gaps(move.company, move.position.missing)


async def explain_statement(name: str, line: int | None, settings: Settings, as_json: bool) -> None:
    async with reach_market(existing(settings)) as market:
        statement = next((row for row in market.read("settlement", STATEMENTS, name) if row.id == name), None)
        if statement is None:
            raise InputError(f"There is no statement {name}. Ids look like RETAILA.20220605.preliminary.")
        result = await _ask(market, ExplainLine(statement=name, line=line)) if line else statement
    if as_json:
        print_json(result)
    elif line is None:
        rows = [(n, row.description, row.subject, row.clause, row.amount) for n, row in enumerate(statement.lines, 1)]
        title = f"{name} (give a line's number for its workings)"
        print_table(
            title, ["Line", "For", "Subject", "Clause", "Amount"], [*rows, (None, "Total", "", "", statement.total)]
        )
    else:
        explained = LineExplained.model_validate(result)
        _show_intervals(explained.intervals)
        print_table(
            "From the lines", ["For", "Amount"], [(row.description, row.amount) for row in explained.from_lines]
        )
        rows_of_points = [(point.id, point.meter, point.loss_factor) for point in explained.points]
        print_table("Connection points", ["Point", "Meter", "Loss factor"], rows_of_points)
        say(f"{explained.line.description} ({explained.line.clause}). {explained.method}")
        figures = {
            "Unrounded": explained.exact,
            "Billed before": explained.billed_before,
            "Line": explained.line.amount,
        }
        say("  ".join(f"{label}: {value:,}" for label, value in figures.items() if value is not None))
