"""Tables for people and JSON for programs. Users' text is never read as markup."""

import json
import logging
import os
import re
import shutil
import sys
import textwrap
import time
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Annotated, TextIO

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

DataDirOption = Annotated[Path | None, typer.Option(help="The folder of an embedded market's data.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]

_TOO_LONG_TO_READ = 1_000_000  # characters of JSON, beyond which it is not indented
_KEPT_TOGETHER = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d|`[^`]{1,60}`")  # a time, or a command to type
_LABEL = re.compile(r"\S{0,8} {2,}")  # what follows it hangs
_PADDING, _SENTENCE_WIDTH, _FEW_ROWS = 2, 24, 3
_QUIET_SECONDS = 15  # between the lines that stand in for a progress bar in a log
_PIPED_WIDTH = 200  # wide enough that no figure is cut short


def _width(stream: TextIO) -> int | None:
    """A terminal's, or what COLUMNS says. A pipe has none."""
    return shutil.get_terminal_size().columns if stream.isatty() or os.environ.get("COLUMNS", "").isdecimal() else None


def console(stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    return Console(file=stream, markup=False, highlight=False, emoji=False, width=_width(stream) or _PIPED_WIDTH)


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


def _cell(value: object) -> str:
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M}"
    return "" if value is None else f"{value:,f}" if isinstance(value, Decimal) else str(value)


def _joined(text: str) -> str:
    return _KEPT_TOGETHER.sub(lambda found: found[0].replace(" ", "\0"), text)


def _filled(text: str, width: int) -> str:
    """Between words only, so that an id, a time, a secret or a link can be copied whole."""
    lines = []
    for line in text.split("\n"):
        if len(line) > width:
            indent = " " * len(label[0]) if (label := _LABEL.match(line)) else ""
            line = textwrap.fill(
                _joined(line), width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
            )
        lines.append(line.replace("\0", " "))
    return "\n".join(lines)


class _Column:
    def __init__(self, heading: str, values: Sequence[object]) -> None:
        self.heading, self.cells = heading, [_cell(value) for value in values]
        self.is_figure = any(isinstance(value, Decimal | int) for value in values)
        longest = max(map(len, distinct := set(self.cells)))
        words = (word for text in (heading, *distinct) for word in _joined(text).split())
        self.least = max([min(longest, _SENTENCE_WIDTH), *map(len, words)]) + _PADDING
        self.most = max(longest, len(heading)) + _PADDING


def _parts(columns: Sequence[_Column], width: int) -> list[list[_Column]]:
    """Each begins with as many of the first columns as it takes to tell the rows apart, if those leave room."""
    keys = 1
    while len(set(zip(*(column.cells for column in columns[:keys]), strict=True))) < len(columns[0].cells):
        if keys == len(columns) or sum(column.least for column in columns[: keys + 1]) > width / 2:
            break
        keys += 1
    parts = [list(columns[:keys])]
    for column in columns[keys:]:
        if len(parts[-1]) > keys and sum(each.least for each in parts[-1]) + column.least > width:
            parts.append(list(columns[:keys]))
        parts[-1].append(column)
    return parts


def _drawn(columns: Sequence[_Column], width: int) -> Table:
    """Spare width goes first to the columns that want least of it."""
    table, spare = (
        Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1)),
        width - sum(c.least for c in columns),
    )
    widths = {}
    for number, column in enumerate(sorted(columns, key=lambda each: each.most - each.least)):
        spare -= (more := max(min(column.most - column.least, spare // (len(columns) - number)), 0))
        widths[column] = column.least + more - _PADDING
    for column in columns:
        heading = Text(_filled(column.heading, widths[column]))
        table.add_column(heading, justify="right" if column.is_figure else "left", overflow="fold")
    for row in zip(*([Text(_filled(cell, widths[c])) for cell in c.cells] for c in columns), strict=True):
        table.add_row(*row)
    return table


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Numbers are set to the right. A table without rows is left out.

    No id, date or amount is ever broken. A table that is too wide says once what all its rows share, and then comes in
    parts.
    """
    if not (rows := list(rows)):
        return
    screen, columns = console(), [_Column(*each) for each in zip(headings, zip(*rows, strict=True), strict=True)]
    screen.print(_filled(title, screen.width), style="bold", soft_wrap=True)
    if len(rows) > _FEW_ROWS and sum(column.least for column in columns) > screen.width:
        shared = [column for column in columns[1:-1] if len(set(column.cells)) == 1]
        columns = [column for column in columns if column not in shared]
        if facts := "; ".join(f"{column.heading}: {column.cells[0]}" for column in shared if column.cells[0]):
            say(f"In every row, {facts}")
    for number, part in enumerate(_parts(columns, screen.width)):
        if number:
            screen.print("(continued)")
        screen.print(_drawn(part, screen.width))
        screen.line()


def _wrapped(text: str, stream: TextIO) -> str:
    return _filled(text, width) if (width := _width(stream)) else text


def say(text: str) -> None:
    console().print(_wrapped(text, sys.stdout), soft_wrap=True)


def warn(text: str) -> None:
    console(stderr=True).print(_wrapped(text, sys.stderr), style="yellow", soft_wrap=True)


def can_ask() -> bool:
    return sys.stdin is not None and sys.stdin.isatty() and sys.stderr.isatty()


def agrees(question: str) -> bool:
    return typer.confirm(question, err=True)


@contextmanager
def progress(doing: str, start: datetime, end: datetime) -> Iterator[Callable[[datetime], Awaitable[None]]]:
    """On a terminal, a bar with the day reached. In a log, a line now and then."""
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

    columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    with Progress(*columns, console=console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        total, said = max((end - start).total_seconds(), 1), time.monotonic()
        task = bar.add_task(doing, total=total)

        async def watch(at: datetime) -> None:
            nonlocal said
            done, words = (at - start).total_seconds(), f"{doing} {at:%Y-%m-%d}"
            bar.update(task, completed=done, description=words)
            if bar.disable and time.monotonic() - said > _QUIET_SECONDS:
                said = time.monotonic()
                logging.getLogger("gridclear").warning("%s: %.0f%% done", words, 100 * done / total)

        yield watch


def warn_of_gaps(company: str, missing: Iterable[object]) -> None:
    for span in missing:
        warn(f"{company}'s position is incomplete: there is {span}.")
