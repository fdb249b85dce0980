"""A short cut for AEMO's energy by interval in large, tidy files. Import it only for those: numpy loads slowly.

It raises `Unusual` at anything out of the ordinary. The general reader then reads alike, and says what is wrong.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from gridclear.files import FileTable, Layout, Row, Source
from gridclear.files.arrays import Bytes, Column, Grid, Integers, Lookup, require
from gridclear.files.reports import report_delimiter
from gridclear.files.sheet import Section
from gridclear.nem.aemo_figures import AemoColumns

_PERIODS = 288
_VALUES = ("RRP", "TLF", "TOTAL_MWH", "UFEA_MWH", "TOTAL_AMOUNT")  # as in `AemoColumns`
_DIGITS_AS_NINES = bytes.maketrans(b"012345678", b"9" * 9)
_BARE_NUMBER = re.compile(rb"(-?9{1,15}(\.9{1,18})?|-?\.9{1,18})?")


def _words(column: Column) -> int:
    """Enough for each cell and a comma."""
    require((longest := int((column.ends - column.starts).max())) < 32)
    return longest // 8 + 1


class _Key:
    """A column with few distinct texts, as the number of each."""

    def __init__(self, first: Column) -> None:
        self.texts: list[str] = []
        self._lookup, self._blocks = Lookup(self._number, _words(first)), list[Integers]()

    def _number(self, text: str) -> int:
        self.texts.append(text)
        return len(self.texts) - 1

    def add(self, column: Column) -> None:
        self._blocks.append(self._lookup(column))

    def numbers(self) -> Integers:
        return np.concatenate(self._blocks)


def _by_figure(blocks: Sequence[Bytes], places: Integers, count: int, may_be_empty: bool) -> list[str]:
    """For each figure, its cells in the order of their periods, with commas between."""
    cells, first = np.zeros((count * _PERIODS, max(block.shape[1] for block in blocks)), np.uint8), 0
    for block in blocks:
        require(not (empty := block[:, 0] == 0).any() or may_be_empty)
        block[empty, 0] = ord("0")
        cells[places[first : (first := first + len(block))], : block.shape[1]] = block
    cells[:, -1] = ord(",")
    texts = [figure.tobytes().translate(None, b"\0")[:-1] for figure in cells.reshape(count, -1)]
    shapes = set[bytes]()
    for text in set(texts):
        shapes.update(text.translate(_DIGITS_AS_NINES).split(b","))
    require(all(map(_BARE_NUMBER.fullmatch, shapes)))
    return [text.decode() for text in texts]


def _figures(grid: Grid, section: Section, key: Sequence[str]) -> Iterator[tuple[Row, AemoColumns]]:
    keys, values = dict[str, _Key](), {name: list[Bytes]() for name in _VALUES}
    for block in grid.blocks():
        keys = keys or {name: _Key(block[name]) for name in ("PERIODID", *key) if name in block}
        for name, column in keys.items():
            column.add(block[name])
        for name, blocks in values.items():
            words = block[name].words(_words(block[name]))
            blocks.append(np.stack(words, axis=1).astype("<u8", copy=False).view(np.uint8))
    period = keys.pop("PERIODID")
    require(all(text.isdigit() and len(text) < 4 and 1 <= int(text) <= _PERIODS for text in period.texts))
    codes, sizes = [column.numbers() for column in keys.values()], [len(column.texts) for column in keys.values()]
    require(np.prod(sizes, dtype=float) < 2**62)
    _, firsts, figure = np.unique(np.ravel_multi_index(codes, sizes), return_index=True, return_inverse=True)
    places = figure * _PERIODS + np.array([int(text) - 1 for text in period.texts])[period.numbers()]
    require(len(firsts) * 16 <= len(places) and np.bincount(places).max() == 1)  # scattered rows would waste memory
    texts = {name: [keys[name].texts[n] for n in own[firsts]] for name, own in zip(keys, codes, strict=True)}
    columns = [_by_figure(blocks, places, len(firsts), name == "UFEA_MWH") for name, blocks in values.items()]
    return zip(FileTable(section, grid.positions, firsts.tolist(), texts), map(AemoColumns, *columns), strict=True)


def energy_days(source: Source, layout: Layout, key: Sequence[str]) -> list[tuple[Row, AemoColumns]]:
    """For each value of the `key` columns: a row that has only those, and its 288 periods. Every sheet is large."""
    require(contents := source.large_contents())
    grids = [(Grid(section, layout), section) for section in source.report_sections(layout)]
    for sheet, content in zip(source.sheets, contents, strict=True):
        if not report_delimiter(line for _, line in sheet.head):
            require("," in (header := sheet.head[0][1]))
            grids.append((Grid(content, layout), Section(sheet, ",", header.split(","), 1, (), [])))
    return [figure for grid, section in grids for figure in _figures(grid, section, key)]
