"""Typed access to cells: a row at a time, or a column at a time where files are large."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date, datetime, tzinfo
from decimal import Decimal, InvalidOperation
from itertools import chain
from typing import Any, TypeVar

from gridclear.calendars import AEST
from gridclear.errors import InputError
from gridclear.files import cells, limits
from gridclear.files.layout import folded
from gridclear.files.sheet import Section, is_blank, split
from gridclear.money import EXACT

T = TypeVar("T")

_EMPTY = ("", "na", "nan", "<na>", "#n/a", "null")  # as R, data frames and databases write an empty cell
_BLOCK_CHARACTERS = 200_000  # a block of cells this size stays in the processor's cache
_DIGITS_AS_NINES = bytes(57 if 48 <= byte <= 57 else byte if byte in b"-.," else 33 for byte in range(256))


def is_empty(text: str) -> bool:
    return text.lower() in _EMPTY


class Problems:
    """What is wrong with a file, raised together."""

    def __init__(self) -> None:
        self.found: list[str] = []

    def add(self, *problems: str) -> None:
        self.found += problems[: limits.PROBLEMS - len(self.found)]
        if len(self.found) >= limits.PROBLEMS:
            raise InputError(*self.found, f"Reading stopped after {limits.PROBLEMS} problems.")

    @contextmanager
    def noted(self) -> Iterator[None]:
        """An `InputError` in the block is noted, and reading goes on after it."""
        try:
            yield
        except InputError as error:
            if len(self.found) >= limits.PROBLEMS:
                raise
            self.add(*error.problems)

    def check(self) -> None:
        if self.found:
            raise InputError(*self.found)


def together(*steps: Callable[[], Any]) -> list[Any]:
    """The result of each step, such as reading a column, or the problems of all that fail."""
    results, problems = [], Problems()
    for step in steps:
        with problems.noted():
            results.append(step())
    problems.check()
    return results


class FileTable:
    """Consecutive rows under one header. A long table comes as several. Column methods raise if any cell is wrong."""

    def __init__(
        self, section: Section, positions: Mapping[str, int], rows: Sequence[int], columns: Mapping[str, list[str]]
    ) -> None:
        self.section = section
        self.file = section.sheet.name
        self.report = section.report  # (report, table) in upper case, or None for a plain table
        self.numbers = rows
        self.columns = columns  # as written, for the layout's columns that the file has
        self._positions = positions

    def __len__(self) -> int:
        return len(self.numbers)

    def __iter__(self) -> Iterator["Row"]:
        return (Row(self, index) for index in range(len(self)))

    def heading(self, column: str) -> str:
        """The column's name as the file spells it."""
        return " ".join(self.section.header[self._positions[column]].split())[:60] if column in self.columns else column

    def where(self, keep: Sequence[bool]) -> "FileTable":
        indexes = [index for index, kept in enumerate(keep) if kept]
        columns = {name: [column[index] for index in indexes] for name, column in self.columns.items()}
        return FileTable(self.section, self._positions, [self.numbers[index] for index in indexes], columns)

    def converted(self, column: str, convert: Callable[[str], T]) -> list[T]:
        """Each cell through `convert`, which sees each distinct text once. Its `ValueError` says what was expected."""
        texts = self.columns.get(column) or [""] * len(self)
        values, failures = {}, {}
        for text in set(texts):
            try:
                values[text] = convert(text.strip())
            except ValueError as error:
                failures[text] = str(error)
        if failures:
            wrong = [index for index, text in enumerate(texts) if text in failures][: limits.PROBLEMS]
            raise InputError(*(str(Row(self, index).error(column, failures[texts[index]])) for index in wrong))
        return list(map(values.__getitem__, texts))

    def texts(self, column: str) -> list[str]:
        return self.converted(column, str)

    def times(self, column: str, zone: tzinfo = AEST) -> list[datetime]:
        return self.converted(column, lambda text: cells.moment(text, zone))

    def decimals(self, column: str) -> list[Decimal]:
        return self._plain_decimals(column) or self.converted(column, self.number)

    def optional_decimals(self, column: str) -> Sequence[Decimal | None]:
        """None for an empty cell, and throughout if the file lacks the column."""
        return self._plain_decimals(column) or self.converted(
            column, lambda text: None if is_empty(text) else self.number(text)
        )

    def number(self, text: str) -> Decimal:
        return cells.number(text, self.section.decimal_mark)

    def _plain_decimals(self, column: str) -> list[Decimal] | None:
        """A short cut for a column of nothing but short, bare numbers."""
        texts = self.columns.get(column, [])
        shape = ",".join(texts).encode().translate(_DIGITS_AS_NINES)
        if b"!" in shape or b"9" * 16 in shape or self.section.decimal_mark(".") != ".":
            return None
        try:
            return list(map(EXACT.create_decimal, texts))
        except InvalidOperation:
            return None


class Row:
    """One row. Each accessor raises an `InputError` that names the file, row and column, and what was expected."""

    __slots__ = ("_index", "table")

    def __init__(self, table: FileTable, index: int) -> None:
        self.table = table
        self._index = index

    @property
    def number(self) -> int:
        return self.table.numbers[self._index]

    @property
    def place(self) -> str:
        return f"{self.table.file}, row {self.number}"

    def get(self, column: str) -> str:
        """The cell's text, which is empty if the cell is or the file lacks the column."""
        return self.table.columns[column][self._index].strip() if column in self.table.columns else ""

    def has(self, column: str) -> bool:
        return bool(self.get(column))

    def error(self, column: str, expected: str) -> InputError:
        found = repr(self.get(column)[:60]) if self.has(column) else "an empty cell"
        return InputError(f"{self.place}, column {self.table.heading(column)}: expected {expected}, found {found}")

    def converted(self, column: str, convert: Callable[[str], T]) -> T:
        """The cell through `convert`, whose `ValueError` says what was expected."""
        try:
            return convert(self.get(column))
        except ValueError as error:
            raise self.error(column, str(error)) from None

    def text(self, column: str) -> str:
        if not self.has(column):
            raise self.error(column, "a value")
        return self.get(column)

    def choice(self, column: str, choices: Mapping[str, T]) -> T:
        """The value for the key that the cell spells, in any case."""
        text = self.get(column)
        for key, value in choices.items():
            if text.lower() == key.lower() or (folded(key) and folded(text[:100]) == folded(key)):
                return value
        raise self.error(column, f"one of {', '.join(filter(None, choices))}")

    def decimal(self, column: str) -> Decimal:
        return self.converted(column, self.table.number)

    def integer(self, column: str) -> int:
        return self.converted(column, lambda text: cells.whole_number(self.table.number(text)))

    def date(self, column: str) -> date:
        return self.converted(column, cells.day)

    def time(self, column: str, zone: tzinfo = AEST) -> datetime:
        """A date and time, in `zone`. That is also its zone if the cell gives no offset."""
        return self.converted(column, lambda text: cells.moment(text, zone))


def tables(section: Section, positions: Mapping[str, int], problems: Problems) -> Iterator[FileTable]:
    """The section's rows in blocks. A row of the wrong width is a problem, and is left out."""
    size = max(1, _BLOCK_CHARACTERS // max(section.sheet.longest, 1))
    for start in range(0, len(section.lines), size):
        rows, lines = section.rows[start : start + size], list(section.lines[start : start + size])
        while lines and not lines[-1]:
            lines.pop()
        rows = rows[: len(lines)]
        columns = _regular_columns(section, positions, lines)
        if columns is None:
            kept = dict(_irregular_rows(section, rows, lines, problems))
            rows, columns = list(kept), {name: [row[at] for row in kept.values()] for name, at in positions.items()}
        if rows:
            yield FileTable(section, positions, rows, columns)


def _unquoted(text: str, delimiter: str) -> str:
    """Without its quotation marks, if they only wrap whole cells that do not need them, as AEMO's dates do."""
    pieces = f"{delimiter}{text}{delimiter}".split('"')
    inside = "".join(pieces[1::2])
    whole_cells = len(pieces) % 2 and {piece[:1] + piece[-1:] for piece in pieces[::2]} == {2 * delimiter}
    return "".join(pieces)[1:-1] if whole_cells and delimiter not in inside and "\n" not in inside else text


def _regular_columns(section: Section, positions: Mapping[str, int], lines: list[str]) -> dict[str, list[str]] | None:
    """A short cut for a block in which every row is a data row as wide as the header. It splits all rows at once."""
    delimiter, width = section.delimiter, len(section.header)
    text = f"{delimiter}\n{delimiter}".join(lines)
    if "#" in text:
        return None
    if section.sheet.quoted and '"' in (text := _unquoted(text, delimiter)):
        flat = list(chain.from_iterable([*split(line, delimiter), "\n"] for line in lines))[:-1]
    else:
        flat = text.split(delimiter)
    if len(flat) != len(lines) * (width + 1) - 1 or flat[width :: width + 1].count("\n") != len(lines) - 1:
        return None
    columns = {name: flat[at :: width + 1] for name, at in positions.items()}
    name, at = next(iter(positions.items()))
    blank_row = not all(map(str.strip, columns[name]))
    another_header = section.header[at].lower() in "\n".join(columns[name]).lower()
    return None if blank_row or another_header else columns


def _irregular_rows(
    section: Section, rows: Sequence[int], lines: list[str], problems: Problems
) -> Iterator[tuple[int, list[str]]]:
    titles = [title.lower() for title in section.header]
    while not titles[-1]:
        titles.pop()
    width = len(titles)
    found = [(row, split(line, section.delimiter)) for row, line in zip(rows, lines, strict=True) if not is_blank(line)]
    found = [(row, texts) for row, texts in found if not texts[0].startswith("#") or any(texts[width - 1 :])]
    narrowest = min((len(texts) for _, texts in found), default=0)
    for row, texts in found:
        if texts[0].lower() == titles[0] and [cell.lower() for cell in texts[:width]] == titles:
            continue
        place = f"{section.sheet.name}, row {row}"
        if any(texts[len(section.header) :]) or len(texts) > max(len(section.header), narrowest):
            problems.add(
                f"{place}: expected {width} cells as in the header, found {len(texts)}; "
                f"a value with {section.delimiter!r} in it needs quotation marks"
            )
        elif len(texts) < width and row == len(section.sheet.lines):
            problems.add(f"{place}: expected {width} cells, found {len(texts)}; the file seems to be cut short")
        else:
            yield row, texts + [""] * (width - len(texts))
