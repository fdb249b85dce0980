"""The `gridclear` command. Each command imports what it needs when it runs, so that the others start quickly."""

import gc
import sys
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridclear_cli import auction, backtest, futures, operations, portal, prices, settings_file, starting, wem
from gridclear_cli.output import DataDirOption, JsonOption, print_json, say, warn

if TYPE_CHECKING:
    from gridclear.runtime.settings import Settings

OutOption = Annotated[Path | None, typer.Option(help="Write each statement to this folder as CSV.")]

app = typer.Typer(
    help="Clearing and prudentials for Australia's electricity markets. gridclear is not AEMO's system.",
    epilog="Start with `gridclear demo` or `gridclear init FOLDER`. `gridclear manual` prints the manual.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
explain = typer.Typer(help="Show how a position or a statement line arose.", no_args_is_help=True)
app.add_typer(starting.app)
app.add_typer(explain, name="explain")
app.add_typer(prices.app, name="prices")
app.add_typer(auction.app, name="auction")
app.add_typer(futures.app, name="futures")
app.add_typer(wem.app, name="wem")
app.add_typer(portal.app)
app.add_typer(operations.app)
app.add_typer(backtest.app)


@app.callback()
def _before_any(context: typer.Context, version: starting.VersionOption = False) -> None:
    settings_file.adopt(context.invoked_subcommand)


def _settings(data_dir: Path | None) -> "Settings":
    from gridclear.runtime.settings import Settings

    return Settings.from_environment(data_dir)


@app.command()
def demo(
    serve: Annotated[bool, typer.Option("--serve", help="Then open the portal on it, with prices arriving.")] = False,
    port: Annotated[int, typer.Option(min=0, max=65535, help="The portal's port, on loopback.")] = 8000,
    data_dir: DataDirOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Replay a made-up market through a made-up price crisis."""
    from gridclear_cli import demo

    demo.run(_settings(data_dir), out, as_json, port if serve else None)


@app.command()
def replay(scenario: Path, data_dir: DataDirOption = None, out: OutOption = None, as_json: JsonOption = False) -> None:
    """Run a scenario through the services, and report positions, alerts, refusals and statements."""
    from gridclear_cli import running

    running.replay(scenario, data_dir, out, as_json)


@app.command()
def serve(
    services: Annotated[list[str] | None, typer.Argument(help="On Kafka, the services to run; all if none.")] = None,
    scenario: Annotated[Path | None, typer.Option(help="Start from this book of participants and steps.")] = None,
    data_dir: DataDirOption = None,
    host: Annotated[str | None, typer.Option(help="The portal's address; loopback if not given.")] = None,
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="The portal's port; 8000 if not given.")] = None,
) -> None:
    """Run the market live."""
    from gridclear_cli import serve

    serve.run(services or [], _settings(data_dir), scenario, host, port)


@app.command()
def ingest(
    files: list[Path],
    again: Annotated[
        bool, typer.Option("--again", help="Read files that were loaded before, undoing later revisions.")
    ] = False,
    data_dir: DataDirOption = None,
    as_json: JsonOption = False,
) -> None:
    """Load prices, meter data and other market files. Loading a file again changes nothing."""
    from asyncio import run

    from gridclear_cli import asking

    run(asking.ingest(files, _settings(data_dir), again, as_json))


@app.command()
def reconcile(
    book: Path,
    files: Annotated[list[Path] | None, typer.Argument(help="AEMO's settlement, billing and prudential files.")] = None,
    tolerance: Annotated[str, typer.Option(help="Dollars. The exit code is 1 if any figure is further out.")] = "0.01",
    out: Annotated[Path | None, typer.Option(help="Write each interval that differs to this CSV or xlsx file.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Compare a book with AEMO's figures, and split each difference into price, volume, UFE and loss factor."""
    from gridclear_cli import reconciling

    reconciling.run(book, files or [], tolerance, out, as_json)


@explain.command()
def position(
    participant: str,
    day: Annotated[datetime | None, typer.Option(formats=["%Y-%m-%d"], help="Show this day's intervals.")] = None,
    data_dir: DataDirOption = None,
    as_json: JsonOption = False,
) -> None:
    """A company's outstandings and trading limit, part by part."""
    from asyncio import run

    from gridclear_cli import asking

    run(asking.explain_position(participant, day.date() if day else None, _settings(data_dir), as_json))


@explain.command()
def move(
    participant: str,
    since: Annotated[
        str | None, typer.Option(help="A day or time, such as 2030-06-18T09:00. By default, 24 hours ago.")
    ] = None,
    cause: Annotated[str | None, typer.Option(help="List this part's largest intervals, such as new_energy.")] = None,
    data_dir: DataDirOption = None,
    as_json: JsonOption = False,
) -> None:
    """Why a company's outstandings moved, in parts that add up to the change."""
    from asyncio import run

    from gridclear_cli import asking

    run(asking.explain_move({"participant": participant, "since": since, "cause": cause}, _settings(data_dir), as_json))


@explain.command()
def statement(
    id: str,
    line: Annotated[int | None, typer.Argument(min=1, help="Show this line's workings.")] = None,
    data_dir: DataDirOption = None,
    as_json: JsonOption = False,
) -> None:
    """A statement's lines, or one line down to its intervals."""
    from asyncio import run

    from gridclear_cli import asking

    run(asking.explain_statement(id, line, _settings(data_dir), as_json))


@explain.command()
def meter(
    nmi: str,
    day: Annotated[datetime | None, typer.Option(formats=["%Y-%m-%d"], help="Its latest, if not given.")] = None,
    data_dir: DataDirOption = None,
    as_json: JsonOption = False,
) -> None:
    """One meter's standing data, and a day of its readings."""
    from gridclear_cli import meters

    meters.explain_meter(nmi, day.date() if day else None, _settings(data_dir), as_json)


@explain.command()
def point(
    id: str,
    day: Annotated[datetime, typer.Option(formats=["%Y-%m-%d"])],
    data_dir: DataDirOption = None,
    as_json: JsonOption = False,
) -> None:
    """The meters behind a connection point on a day, with their energy. Those that lack readings come first."""
    from gridclear_cli import meters

    meters.explain_point(id, day.date(), _settings(data_dir), as_json)


@app.command()
def schema() -> None:
    """Print the JSON Schema of scenario files, which covers every step."""
    from gridclear_market.script import json_schema
    from gridclear_market.services import all_commands

    print_json(json_schema(all_commands()))


@app.command()
def parameters(as_json: JsonOption = False) -> None:
    """List the rule parameters, with their dated values and sources."""
    from gridclear.parameters import shipped

    known = shipped().parameters
    if as_json:
        print_json(known)
        return
    for name, parameter in known.items():
        dated = parameter.model_dump(mode="json")["values"]
        say(f"{name}{' (assumed)' if parameter.assumed else ''}\n  {parameter.about}")
        say("  " + "; ".join(f"{value} from {start}" for start, value in dated.items()))
        say(f"  Source: {parameter.source}")


def main() -> None:
    # Rows and messages hold no cycles, so frequent collections would only walk the caches again and again.
    gc.set_threshold(50_000, 20, 20)
    try:
        app()
    except Exception as error:
        from pydantic import ValidationError

        from gridclear.errors import InputError, Refusal, described
        from gridclear.runtime.changes import StoreUnavailableError

        if isinstance(error, StoreUnavailableError):
            warn(f"Error: the market's data cannot be read or written, and nothing was half applied: {error}")
            sys.exit(1)
        if not isinstance(error, InputError | Refusal | ValidationError):
            raise
        for problem in described(error) if isinstance(error, ValidationError) else str(error).splitlines():
            warn(f"Error: {problem}")
        sys.exit(2)
