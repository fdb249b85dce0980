"""Tables for people and JSON for programs. Users' text is never read as markup."""

import json
import sys
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

DataDirOption = Annotated[Path | None, typer.Option(help="The folder of an embedded market's data.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]

_TOO_LONG_TO_READ = 1_000_000  # characters of JSON, beyond which it is not indented
_PIPED_WIDTH = 200  # wide enough that no figure is cut short


def console(stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    return Console(
        file=stream, markup=False, highlight=False, emoji=False, width=None if stream.isatty() else _PIPED_WIDTH
    )


def _plain(value: object) -> object:
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, date):
        return value.isoformat()
    if dump := getattr(value, "model_dump", None):
        return dump(mode="json")
    raise TypeError(f"{type(value).__name__} has no JSON form")


def as_json(document: object) -> str:
    """Decimals become strings, dates and times ISO 8601, and models their JSON form."""
    compact = json.dumps(document, default=_plain)
    return compact if len(compact) > _TOO_LONG_TO_READ else json.dumps(json.loads(compact), indent=1)


def print_json(document: object) -> None:
    print(as_json(document))


def _cell(value: object) -> Text:
    if isinstance(value, datetime):
        return Text(f"{value:%Y-%m-%d %H:%M}")
    return Text("" if value is None else f"{value:,f}" if isinstance(value, Decimal) else str(value))


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Numbers are set to the right. A table without rows is left out."""
    if not (rows := list(rows)):
        return
    table = Table(title=Text(title, "bold"), title_justify="left", box=box.SIMPLE_HEAD)
    for heading, column in zip(headings, zip(*rows, strict=True), strict=True):
        numeric = any(isinstance(value, Decimal | int) for value in column)
        table.add_column(Text(heading), justify="right" if numeric else "left", no_wrap=numeric, overflow="fold")
    for row in rows:
        table.add_row(*map(_cell, row))
    console().print(table)


def say(text: str) -> None:
    console().print(text, soft_wrap=True)


def warn(text: str) -> None:
    console(stderr=True).print(text, style="yellow", soft_wrap=True)


def warn_of_gaps(company: str, missing: Iterable[object]) -> None:
    for span in missing:
        warn(f"{company}'s position is incomplete: there is {span}.")
