"""`gridclear replay`, and what `demo` shares with it."""

import asyncio
import gc
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import typer

from gridclear.errors import InputError
from gridclear.runtime.client import Client
from gridclear.runtime.settings import Settings
from gridclear_cli import output, report
from gridclear_market.replay import Replay
from gridclear_market.report import Report, collect
from gridclear_market.script import Script, read_script
from gridclear_market.services import all_commands, open_market


@asynccontextmanager
async def scratch_or_kept(settings: Settings, keep_live: bool = False) -> AsyncIterator[Client]:
    """Unless a data folder was asked for, an embedded market lasts only as long as the command."""
    with TemporaryDirectory(prefix="gridclear-") as scratch:
        if "data_dir" not in settings.model_fields_set:
            settings = settings.model_copy(update={"data_dir": Path(scratch)})
        async with open_market(settings, keep_live) as market:
            yield market


async def play_and_collect(script: Script, settings: Settings, out: Path | None = None) -> Report:
    if (end := script.scenario.end) is None:
        raise InputError(f"{script.name}: end: a replay needs the time at which it ends")
    replay = Replay(script)
    async with scratch_or_kept(settings) as market:
        with output.progress("Replaying", script.scenario.start, end) as watch:
            played = await replay.play(market, end, watch)
        if out:
            report.write_statements(market, out)
        return await collect(market, played)


def present(result: Report, as_json: bool) -> None:
    (output.print_json if as_json else report.show)(result)
    if result["quarantined"]:
        output.warn("Some messages were quarantined, so these results may be incomplete.")
        raise typer.Exit(1)


def replay(path: Path, data_dir: Path | None, out: Path | None, as_json: bool) -> None:
    commands = all_commands()
    gc.set_threshold(1_000_000)  # above what is made between commits, and freed by them; nobody waits on a pause
    script = read_script(path, commands)
    present(asyncio.run(play_and_collect(script, Settings.from_environment(data_dir), out)), as_json)
