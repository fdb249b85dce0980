"""An xlsx workbook's visible sheets as CSV text, so that one reader serves both."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Mapping
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import chain, pairwise
from typing import Any

from openpyxl import load_workbook

from gridclear.errors import InputError
from gridclear.files import limits
from gridclear.files.loading import printable

_TAGS_PER_CELL = 6  # a cell, its value and its formula, opened and closed
_TAGS_AT_ONCE = 200_000
_RELEASE = re.compile(rb"row>|si>|$")
_LAST_ROW = 1_048_576


def sheets(name: str, parts: Mapping[str, bytes], cell_limit: int) -> list[tuple[str, str, int]]:
    """The title, text and number of cells of each sheet. A formula counts as the value that was saved with it."""
    too_large = InputError(f"{name}: more than the limit of {limits.WORKBOOK_CELLS:,} cells; save it as CSV")
    if sum(part.count(b"<") for part in parts.values()) > cell_limit * _TAGS_PER_CELL:
        raise too_large
    if sum(part.count(b"<c ") + part.count(b"<c>") for part in parts.values()) > cell_limit:
        raise too_large
    if not all(map(_streams, parts.values())):
        raise too_large
    found, characters = [], 0
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            book = load_workbook(_repacked(parts), read_only=True, data_only=True, keep_links=False)
            for sheet in book.worksheets:
                if sheet.sheet_state != "visible":
                    continue
                ready: Any = sheet
                ready.reset_dimensions()  # some programs write a wrong extent
                text, cells = io.StringIO(), 0
                writer = csv.writer(text, lineterminator="\n")
                for number, row in enumerate(sheet.iter_rows(values_only=True)):
                    cells += len(row)
                    texts = [_text(value) for value in row]
                    characters += sum(map(len, texts))  # many cells can share one long string
                    if cells > cell_limit or number > _LAST_ROW or characters > limits.WORKBOOK_BYTES:
                        raise too_large
                    writer.writerow(texts)
                cell_limit -= cells
                found.append((sheet.title, _squared(text.getvalue()), cells))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(f"{name}: the workbook is damaged ({printable(str(error))})") from None
    return found


def _streams(part: bytes) -> bool:
    """openpyxl holds an object for each tag until the end of its row, its shared string or its part."""
    ends = chain([0], (match.end() for match in _RELEASE.finditer(part)))
    return all(part.count(b"<", start, end) <= _TAGS_AT_ONCE for start, end in pairwise(ends))


def _repacked(parts: Mapping[str, bytes]) -> io.BytesIO:
    """A zip whose stated sizes are known to be true."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for path, part in parts.items():
            archive.writestr(path, part)
    return packed


def _squared(text: str) -> str:
    """A sheet with one column is a CSV file that Excel opened without splitting it."""
    rows = csv.reader(io.StringIO(text))
    if any(any(row[1:]) for row in rows):
        return text
    return "".join(f"{row[0] if row else ''}\n" for row in csv.reader(io.StringIO(text)))


def _text(value: object) -> str:
    if isinstance(value, float):
        digits = f"{Decimal(f'{value:.15g}'):f}"  # the 15 digits that Excel keeps and shows
        return f"{digits}0" if digits[-4:-3] == "." else digits  # 1.2340, which no one reads as thousands
    if isinstance(value, datetime):
        return f"{(value + timedelta(milliseconds=500)).replace(microsecond=0)}"
    return "" if value is None else str(value).replace("\r", "").replace("\n", " ")
