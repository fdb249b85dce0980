"""A short cut for large files of WEM metered schedules."""

from collections.abc import Callable, Iterator
from datetime import date

import numpy as np

from gridclear.files import Layout
from gridclear.files.arrays import MINUTES_A_DAY, Column, Grid, Integers, Lookup, Minutes, Unusual, Words, require
from gridclear.wem.periods import INTERVALS, interval_start

_DAY_STARTS = 60 * interval_start(date(2020, 1, 1)).hour
_LONGEST_CELL = 32
_MOST_CELLS_A_ROW = 12  # a file that is mostly gaps would need far more memory here than it has rows


def read_schedules(
    content: bytes, layout: Layout, facility: Callable[[str], str]
) -> list[tuple[date, str, str]] | None:
    """Each trading day, facility and packed series, in that order. None if the file needs the general reader."""
    try:
        return list(_schedules(Grid(content, layout), facility))
    except Unusual:
        return None


def _words(column: Column, spare: int = 0) -> list[Words]:
    """As few as hold the longest cell and `spare` more bytes."""
    require((longest := int((column.ends - column.starts).max())) <= _LONGEST_CELL)
    return column.words(max(-(-(longest + spare) // 8), 1))


def _by_runs(lookup: Lookup, column: Column) -> Integers:
    """A file often has each facility's rows together, and then only the first of them need be looked up."""
    changed = np.logical_or.reduce([word[1:] != word[:-1] for word in _words(column)])
    firsts = np.append(0, np.flatnonzero(changed) + 1)
    found = lookup(Column(column.text, column.starts[firsts], column.ends[firsts]))
    return np.repeat(found, np.diff(firsts, append=len(column.starts)))


def _schedules(grid: Grid, facility: Callable[[str], str]) -> Iterator[tuple[date, str, str]]:
    require(grid.decimal_mark == ".")
    names: list[str] = []

    def numbered(text: str) -> int:
        names.append(facility(text))
        return len(names) - 1

    minutes, facilities, parts = Minutes(), Lookup(numbered), []
    for columns in grid.blocks():
        text, starts, _ = columns["mwh"]  # it is kept as it is written, so it must be as a series holds it
        require((text[starts + (text[starts] == ord("-"))] != ord(".")).all())
        grid.numbers(columns["mwh"], optional=True)
        half_hours, rest = np.divmod(minutes(columns["trading_interval"]) - _DAY_STARTS, MINUTES_A_DAY // INTERVALS)
        require(not rest.any())
        parts.append((half_hours, _by_runs(facilities, columns["facility"]), _words(columns["mwh"], spare=1)))
    first = min(int(part[0].min()) for part in parts) // INTERVALS
    days, rows = max(int(part[0].max()) for part in parts) // INTERVALS + 1 - first, sum(len(part[0]) for part in parts)
    require((cells := len(names) * days * INTERVALS) <= _MOST_CELLS_A_ROW * rows)
    table = np.zeros((cells, max(len(part[2]) for part in parts)), "<u8")  # each reading's text, and room for a comma
    filled = np.zeros(cells, np.bool_)
    for half_hours, owners, words in parts:
        filled[places := owners * (days * INTERVALS) + (half_hours - first * INTERVALS)] = True
        for number, word in enumerate(words):
            table[places, number] = word
    require(np.count_nonzero(filled) == rows)
    text = table.view(np.uint8)
    text[:, -1] = ord(",")
    text[INTERVALS - 1 :: INTERVALS, -1] = ord("\n")
    written = table.tobytes().translate(None, b"\0").decode()
    require("e" not in written and "E" not in written)
    packed, has_rows = written.splitlines(), set(np.flatnonzero(filled.reshape(-1, INTERVALS).any(axis=1)).tolist())
    by_name = sorted((name, number * days) for number, name in enumerate(names))
    for later in range(days):
        day = date.fromordinal(first + later)
        yield from [(day, name, packed[at + later]) for name, at in by_name if at + later in has_rows]
