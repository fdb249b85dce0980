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
from typing import Annotated, Literal, TextIO

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

DataDirOption = Annotated[Path | None, typer.Option(help="The folder of an embedded market's data.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]

_TOO_LONG_TO_READ = 1_000_000  # characters of JSON, beyond which it is not indented
_KEPT_TOGETHER = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d|`[^`]{1,60}`")  # a time, or a command to type
_PADDING, _SENTENCE_WIDTH = 3, 30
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


def _cell(value: object) -> Text:
    if isinstance(value, datetime):
        return Text(f"{value:%Y-%m-%d %H:%M}")
    return Text("" if value is None else f"{value:,f}" if isinstance(value, Decimal) else str(value))


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Numbers are set to the right. A table without rows is left out.

    No id, date or amount is ever broken: a table that is too wide comes in parts, each under its first column.
    """
    if not (rows := list(rows)):
        return
    screen, columns = console(), list(zip(headings, zip(*rows, strict=True), strict=True))
    widths = [_least_width(*column) + _PADDING for column in columns]
    parts = [[0]]
    for number, width in enumerate(widths[1:], 1):
        if len(parts[-1]) > 1 and sum(widths[each] for each in parts[-1]) + width >= screen.width:
            parts.append([0])
        parts[-1].append(number)
    for part in parts:
        table = Table(
            title=Text(title, "bold") if part is parts[0] else None, title_justify="left", box=box.SIMPLE_HEAD
        )
        for heading, column in (columns[number] for number in part):
            side: Literal["left", "right"] = "right" if any(isinstance(x, Decimal | int) for x in column) else "left"
            whole = not any(isinstance(value, str) and " " in value for value in column)
            table.add_column(
                Text(heading), justify=side, no_wrap=whole, min_width=_least_width(heading, column, 0), overflow="fold"
            )
        for row in rows:
            table.add_row(*(_cell(row[number]) for number in part))
        screen.print(table)


def _least_width(heading: str, column: Sequence[object], for_sentences: int = _SENTENCE_WIDTH) -> int:
    """Only a sentence may wrap, and then between words."""
    sentences = [value for value in column if isinstance(value, str) and " " in value]
    whole = [heading, *(_cell(value).plain for value in column if not (isinstance(value, str) and " " in value))]
    words = [word for sentence in sentences for word in sentence.split()]
    return max(*map(len, whole + words), min(max(map(len, sentences), default=0), for_sentences))


def _wrapped(text: str, stream: TextIO) -> str:
    """Between words only, so that an id, a secret or a link can be copied whole."""
    if not (width := _width(stream)):
        return text
    wrapper = textwrap.TextWrapper(width, break_long_words=False, break_on_hyphens=False)
    lines = []
    for line in text.split("\n"):
        wrapper.subsequent_indent = "    " if line.startswith(" ") else ""
        whole = _KEPT_TOGETHER.sub(lambda found: found[0].replace(" ", "\0"), line)
        lines.append(wrapper.fill(whole).replace("\0", " "))
    return "\n".join(lines)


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
