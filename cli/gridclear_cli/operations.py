"""The operator's commands: `migrate`, `backup`, `restore`, `recover`, `repartition`, `audit` and `quarantine`."""

from pathlib import Path
from typing import Annotated

import typer

from gridclear_cli.output import DataDirOption, JsonOption, say

app = typer.Typer()
quarantine = typer.Typer(help="Messages that could not be handled.", no_args_is_help=True)
app.add_typer(quarantine, name="quarantine")


@app.command()
def migrate(data_dir: DataDirOption = None) -> None:
    """Create a market's tables and topics, or bring them up to this version."""
    from gridclear_cli import stored

    stored.migrate(data_dir)


@app.command()
def backup(file: Path, data_dir: DataDirOption = None) -> None:
    """Write the market, as it is at one instant, to a new file. It can be running."""
    from gridclear_cli import stored

    stored.back_up(file, data_dir)


@app.command()
def restore(file: Path, data_dir: DataDirOption = None) -> None:
    """Make a market from a backup, in a new folder or database."""
    from gridclear_cli import stored

    stored.restore(file, data_dir)


@app.command()
def recover(namespace: str) -> None:
    """After the database has gone back in time: handle again the commands that this old namespace's topics hold."""
    from gridclear_cli import recovery

    recovery.run(namespace)


@app.command()
def repartition(partitions: int, data_dir: DataDirOption = None) -> None:
    """Move a stopped market to more partitions: a multiple of the number that it has."""
    import asyncio

    from gridclear.runtime import backup
    from gridclear.runtime.settings import Settings
    from gridclear_cli import repartitioning

    with backup.open_store(settings := Settings.from_environment(data_dir)):  # which refuses a folder with no market
        asyncio.run(repartitioning.repartition(settings, partitions))
    say(f"The market has {partitions} partitions. If GRIDCLEAR_PARTITIONS is set, change it before you start it.")


@app.command()
def audit(
    backup: Annotated[Path | None, typer.Option(help="Audit this backup, and not the market.")] = None,
    data_dir: DataDirOption = None,
    as_json: JsonOption = False,
) -> None:
    """Check that the ledger balances and that the services' records agree. Exits 1 if they do not."""
    from gridclear_cli import auditing as command

    command.run(backup, data_dir, as_json)


@quarantine.command("list")
def list_quarantined(
    everything: Annotated[bool, typer.Option("--all", help="Include those resent or discarded.")] = False,
    data_dir: DataDirOption = None,
    as_json: JsonOption = False,
) -> None:
    """List the messages that are held. With --json, each comes with its content."""
    from gridclear_cli import quarantined

    quarantined.show(everything, data_dir, as_json)


@quarantine.command()
def resend(
    id: str,
    replacement: Annotated[Path | None, typer.Option(help="A corrected message to handle in its place.")] = None,
    data_dir: DataDirOption = None,
) -> None:
    """Handle a held message again."""
    from gridclear_cli import quarantined

    quarantined.resend(id, replacement, data_dir)


@quarantine.command()
def discard(id: str, data_dir: DataDirOption = None) -> None:
    """Mark a held message as one that will not be handled. Its bytes are kept."""
    from gridclear_cli import quarantined

    quarantined.discard(id, data_dir)
