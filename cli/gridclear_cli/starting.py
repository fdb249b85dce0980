"""What a new user reaches for: `init`, `apply`, `manual` and `--version`."""

from pathlib import Path
from typing import Annotated

import typer

from gridclear_cli.output import DataDirOption, JsonOption, print_table, say

app = typer.Typer()


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        say(f"gridclear {version('gridclear')}")
        raise typer.Exit


VersionOption = Annotated[
    bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
]


@app.command()
def init(
    folder: Path,
    participant: Annotated[str | None, typer.Option(help="Your participant id.")] = None,
    region: Annotated[str | None, typer.Option(help="Where your load or generation is.")] = None,
    mw: Annotated[str | None, typer.Option(help="Its average MW. Consumption is negative.")] = None,
    credit_support: Annotated[str | None, typer.Option(help="Your guarantees, in dollars.")] = None,
    prudential_margin: Annotated[str | None, typer.Option(help="As AEMO has set it, in dollars.")] = None,
    start: Annotated[str | None, typer.Option(help="The first day that you have not paid for.")] = None,
    smtp_host: Annotated[str | None, typer.Option(help="The mail server that sends alerts.")] = None,
    feed: Annotated[str | None, typer.Option(help="A directory of price files to follow, in place of AEMO's.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Write a first book and its settings into a folder. On a terminal, it asks for what is not given."""
    from gridclear_cli import first_book

    given = {"participant": participant, "region": region, "mw": mw, "credit_support": credit_support}
    given |= {"prudential_margin": prudential_margin, "start": start, "smtp_host": smtp_host}
    first_book.run(folder, {name: value for name, value in given.items() if value is not None}, feed, as_json)


@app.command()
def apply(
    book: Annotated[Path | None, typer.Argument(help="The one in the settings file, if not given.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show the differences and their effect.")] = False,
    data_dir: DataDirOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show how an edited book differs from the live market's, and apply that. On a terminal, it asks first."""
    from asyncio import run

    from gridclear.runtime.settings import Settings
    from gridclear_cli import live_book

    run(live_book.apply(book, Settings.from_environment(data_dir), dry_run, as_json))


@app.command()
def manual(
    page: Annotated[str | None, typer.Argument(help="Such as `tutorial`. Without one, they are listed.")] = None,
) -> None:
    """Print a page of the manual, which is installed with the command."""
    from gridclear.errors import InputError

    here = Path(__file__).parent
    folder = here / "docs" if (here / "docs").is_dir() else here.parents[1] / "docs"  # or in a checkout
    pages = {path.stem: path.read_text("utf-8") for path in sorted(folder.glob("*.md"))}
    if page is None:
        titles = [(name, text.partition("\n")[0].lstrip("# ")) for name, text in pages.items()]
        print_table("The manual", ["Page", "Title"], titles)
        say(f"Read one with `gridclear manual tutorial`. The files are in {folder}")
    elif page in pages:
        print(pages[page])
    else:
        raise InputError(f"The manual has no page {page}. It has {', '.join(pages)}.")
