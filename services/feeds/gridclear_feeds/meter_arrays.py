"""A short cut for large files of WEM metered schedules."""

from collections.abc import Callable, Iterator
from datetime import date

import numpy as np

from gridclear.files import Layout
from gridclear.files.arrays import MINUTES_A_DAY, Grid, Lookup, Minutes, Unusual, plain_numbers, require
from gridclear.wem.periods import INTERVALS, interval_start

_DAY_STARTS = 60 * interval_start(date(2020, 1, 1)).hour
_MOST_DAYS_A_ROW = 0.25  # a file that is mostly gaps would need far more memory here than it has rows


def read_schedules(
    content: bytes, layout: Layout, facility: Callable[[str], str]
) -> list[tuple[date, str, str]] | None:
    """Each trading day, facility and packed series. None if the file needs the general reader."""
    try:
        return list(_schedules(Grid(content, layout), facility))
    except Unusual:
        return None


def _schedules(grid: Grid, facility: Callable[[str], str]) -> Iterator[tuple[date, str, str]]:
    require(grid.decimal_mark == ".")
    names: list[str] = []

    def numbered(text: str) -> int:
        names.append(facility(text))
        return len(names) - 1

    minutes, facilities, parts = Minutes(), Lookup(numbered), []
    for columns in grid.blocks():
        text, starts, ends = columns["mwh"]  # it is kept as it is written, so it must be as a series holds it
        require((plain_numbers(columns["mwh"])[2] | (starts == ends)).all())
        require((text[starts + (text[starts] == ord("-"))] != ord(".")).all())
        grid.numbers(columns["mwh"], optional=True)
        half_hours, rest = np.divmod(minutes(columns["trading_interval"]) - _DAY_STARTS, MINUTES_A_DAY // INTERVALS)
        require(not rest.any())
        parts.append((half_hours, facilities(columns["facility"]), np.stack(columns["mwh"].words(2), axis=1)))
    half_hours, owners, readings = map(np.concatenate, zip(*parts, strict=True))
    days, slots = np.divmod(half_hours, INTERVALS)
    series, of_row = np.unique(days * len(names) + owners, return_inverse=True)
    require(len(series) <= _MOST_DAYS_A_ROW * len(slots))
    require(np.bincount(places := of_row * INTERVALS + slots).max() == 1)
    table = np.zeros((len(series) * INTERVALS, 2), "<u8")  # each reading's text, and room for what follows it
    table[places] = readings
    text = table.view(np.uint8)
    text[:, -1] = ord(",")
    text[INTERVALS - 1 :: INTERVALS, -1] = ord("\n")
    for number, packed in zip(series.tolist(), text[text != 0].tobytes().decode().splitlines(), strict=True):
        yield date.fromordinal(number // len(names)), names[number % len(names)], packed
