"""A book on a live market: its first replay, and the edits after that."""

import logging
import shlex
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from gridclear.cases import read_book
from gridclear.errors import InputError
from gridclear.messages.prudentials import Position
from gridclear.messages.registry import StartClock
from gridclear.runtime.client import Client, wall_clock
from gridclear.runtime.settings import Settings
from gridclear_cli import output, settings_file
from gridclear_cli.folders import existing
from gridclear_gateway.served_book import ServedBook
from gridclear_market import amendments
from gridclear_market.amendments import Amendment
from gridclear_market.attached import reach_market
from gridclear_market.replay import Replay
from gridclear_market.script import Script, compile_script
from gridclear_market.services import all_commands

log = logging.getLogger("gridclear")


def read(path: Path, keep_end: bool = False) -> Script:
    document, name, open_file = read_book(path)
    if not keep_end:
        document.pop("end", None)
    return compile_script(document, name, all_commands(), open_file)


def _require_past(market: Client, script: Script) -> datetime:
    """Returns the present. A replay's clock may stand before the time of day, or after it."""
    now = max(market.now(), wall_clock())
    if script.scenario.start > now or any(step.at > now for step in script.scenario.steps):
        raise InputError(f"{script.name}: a live book's start and steps cannot be in the future")
    return now


async def _replay(market: Client, script: Script, now: datetime) -> None:
    until = min(script.scenario.end or now, now)
    with output.progress("Catching up", script.scenario.start, until) as watch:
        played = await Replay(script).play(market, until, watch)
    await market.execute(StartClock())
    for number, _, outcome in played.steps:
        if refusal := getattr(outcome, "refusal", outcome):
            log.warning("%s, step %d was refused: %s", script.name, number, refusal)


def _show(found: Sequence[Amendment], moved: Sequence[tuple[Position, Position]]) -> None:
    for amendment in found:
        output.say(f"  {amendment}")
    rows = [
        (after.company, name.replace("_", " ").capitalize(), getattr(before, name), getattr(after, name))
        for before, after in moved
        for name in ("outstandings", "trading_limit", "trading_margin")
        if getattr(before, name) != getattr(after, name)
    ]
    output.say("")
    output.print_table("Effect on the companies already there ($)", ["Company", "Figure", "Before", "After"], rows)
    for _, after in moved:
        output.warn_of_gaps(after.company, after.missing)


async def _review(market: Client, book: ServedBook, script: Script, found: Sequence[Amendment]) -> None:
    output.say(f"{script.name} differs from the book that the market holds:")
    try:
        _show(found, await amendments.rehearse(market, book, found))
    except InputError:
        _show([each for each in found if not each.obstacle], ())
        raise


async def start(market: Client, script: Script, settings: Settings) -> None:
    """A book that has only gained steps or files goes on as a replay would. Any other edit has to be applied."""
    book, now = amendments.served(market), _require_past(market, script)
    found = amendments.differences(market, book, script) if book else []
    if not (book and book.amendments):
        try:
            await _replay(market, script, now)
        except InputError:
            if not book:
                raise
        else:
            for command in (c for each in found if each.subject.startswith("file ") for c in each.commands):
                if refusal := (await market.execute(command)).refusal:
                    raise refusal.error() from None
            return await amendments.note(market, script)
    if not (book and found):
        return None
    if output.can_ask():
        await _review(market, book, script, found)
        if output.agrees("Apply these changes?"):
            return await amendments.apply(market, book, script, found)
    words = ["gridclear", "apply", script.name]
    words += ["--data-dir", str(settings.data_dir)] if "data_dir" in settings.model_fields_set else []
    way_on = "Mend the book" if any(each.obstacle for each in found) else f"Apply it with `{shlex.join(words)}`"
    raise InputError(
        f"{script.name}: the market holds a different book.", *map(str, found), f"{way_on}, then serve again."
    )


async def apply(path: Path | None, settings: Settings, dry_run: bool, as_json: bool) -> None:
    if not (path := path or settings_file.book()):
        raise InputError("Name the book, as in `gridclear apply book.yaml`.")
    script = read(path)
    async with reach_market(existing(settings)) as market:
        if (book := amendments.served(market)) is None:
            raise InputError(
                "This market has no book on record. Serve it once with its book as that was, then edit it."
            )
        _require_past(market, script)
        found = amendments.differences(market, book, script)
        if as_json:
            moved = await amendments.rehearse(market, book, found)
        elif found:
            await _review(market, book, script, found)
        applies = (
            bool(found) and not dry_run and (as_json or not output.can_ask() or output.agrees("Apply these changes?"))
        )
        if applies:
            await amendments.apply(market, book, script, found)
    if as_json:
        changes = [{"subject": each.subject, "change": each.change} for each in found]
        positions = [{"before": before, "after": after} for before, after in moved]
        output.print_json({"applied": applies, "differences": changes, "positions": positions})
    else:
        output.say(
            "Applied." if applies else "Nothing was changed." if found else f"The market already matches {path}."
        )
