"""AEMO's C/I/D files: comments, a header for each table, data rows, and a trailer that counts the rows."""

import itertools
import re
from collections.abc import Iterable, Iterator

from gridclear.errors import InputError
from gridclear.files import limits
from gridclear.files.layout import folded
from gridclear.files.sheet import LONE_RETURN, ByteLines, LargeSheet, Section, Sheet, is_blank, split

_HEADER = re.compile(r' *"?I"? *([,;\t|]).*?\1.*?\1 *"?\d+(?:\.0)?"? *\1', re.I)
_NOT_DATA = re.compile(rb"\n[^D]")
_ALL_BUT_QUOTES_AND_ENDS = bytes(set(range(256)) - set(b'"\n'))
_COMMENT = re.compile(r' *"?C"? *([,;\t|]) *"?(?:NEM|SETP|END OF REPORT)', re.I)


def _as_bytes(sheet: LargeSheet, delimiter: bytes) -> list[tuple[int, str, ByteLines | None]] | None:
    """None unless the file is ASCII, and each table's rows come together, straight after its I row."""
    content, found = sheet.content, list[tuple[int, str, ByteLines | None]]()
    if not content.isascii() or b"\0" in content or LONE_RETURN.search(content):
        return None
    start, number, prefix = 0, 1, b"\n"
    while start < len(content):
        end = content.find(b"\n", start) + 1 or len(content)
        line, stretch = content[start:end].rstrip(b"\r\n"), None
        if len(line) > limits.ROW_CHARACTERS or line.count(b'"') % 2 or len(found) > 2 * limits.REPORT_TABLES:
            return None
        if line.startswith(prefix):
            end = after.start() + 1 if (after := _NOT_DATA.search(content, start)) else len(content)
            rows = range(number, number + 1 + content.count(b"\n", start, end - 1))
            if content.count(b"\n" + prefix, start - 1, end) != len(rows) or _has_open_quote(content, start, end):
                return None
            stretch = ByteLines(sheet, rows, start, end)
        elif line and not line.startswith((b"C" + delimiter, b"I" + delimiter)):
            return None
        found.append((number, line.decode(), stretch))
        prefix = delimiter.join([b"D", *line.split(delimiter, 4)[1:4], b""]) if line.startswith(b"I") else b"\n"
        start, number = end, number + (len(stretch) if stretch else 1)
    return found if number <= limits.ROWS else None


def _has_open_quote(content: bytes, start: int, end: int) -> bool:
    """Whether any line has an odd number of quotation marks."""
    if content.find(b'"', start, end) < 0:
        return False
    return b'"' in content[start:end].translate(None, _ALL_BUT_QUOTES_AND_ENDS).replace(b'""', b"")


def report_delimiter(head: Iterable[str]) -> str | None:
    """None unless these are the first lines of a C/I/D file."""
    return next((match[1] for line in head if (match := _HEADER.match(line[:300]) or _COMMENT.match(line))), None)


class Report:
    """The tables of one C/I/D sheet. `trailer_faults` are for the caller to warn of or refuse."""

    def __init__(self, sheet: Sheet, delimiter: str) -> None:
        self.sections: list[Section] = []
        self.trailer_faults: list[str] = []
        self._sheet = sheet
        self._delimiter = delimiter
        self._open: dict[tuple[str, ...], tuple[list[int], list[str]]] = {}
        self._scan()

    @classmethod
    def of(cls, sheet: Sheet) -> "Report | None":
        delimiter = report_delimiter(line for _, line in sheet.head)
        return cls(sheet, delimiter) if delimiter else None

    def _stretches(self) -> Iterator[tuple[int, str, ByteLines | None]]:
        """Each line with its number. In a large, tidy file a table's D rows stay as bytes, with the first."""
        if isinstance(sheet := self._sheet, LargeSheet) and (found := _as_bytes(sheet, self._delimiter.encode())):
            return iter(found)
        return zip(itertools.count(1), sheet.lines, itertools.repeat(None))

    def _scan(self) -> None:
        prefix, count, begun, counts_itself = "\n", 0, False, True
        rows: list[int] = []
        lines: list[str] = []
        for number, line, stretch in self._stretches():
            if line.startswith(prefix):  # another row of the same table
                rows.append(number)
                lines.append(line)
                count += 1
                continue
            if is_blank(line) or line.startswith("#"):
                continue
            cells = [*split(line, self._delimiter), "", "", ""]
            kind, key = cells[0].upper(), (cells[1].upper(), cells[2].upper(), cells[3])
            if not begun and kind not in ("C", "I", "D"):  # a title
                continue
            prefix, count, begun = "\n", count + 1, True
            if kind == "I":
                if len(self.sections) == limits.REPORT_TABLES:
                    raise InputError(f"{self._place(number)}: more than the limit of {limits.REPORT_TABLES:,} tables")
                rows, lines = self._open[key] = [], []
                header = ["", "", "", "", *cells[4:-3]]
                self.sections.append(Section(self._sheet, self._delimiter, header, number, rows, lines, key[:2]))
            elif kind == "D":
                if key not in self._open:
                    table = ",".join(key)[:80]
                    raise InputError(f"{self._place(number)}: expected an I row for the table {table!r} before it")
                if stretch:
                    self.sections[-1].rows, self.sections[-1].lines = stretch.rows, stretch
                    count += len(stretch) - 1
                    continue
                rows, lines = self._open[key]
                rows.append(number)
                lines.append(line)
                prefix = self._delimiter.join([*line.split(self._delimiter, 4)[:4], ""])
            elif kind != "C":
                raise InputError(f"{self._place(number)}: expected a row that starts with C, I or D")
            elif folded(cells[1][:40]) == "endofreport":
                self._check_count(number, cells[2], count, counts_itself)
                count = 0
            elif count == 1:
                counts_itself = cells[2].upper() != "AUCUNITS"  # that report's count leaves out one row
        if count:
            self.trailer_faults.append(f'{self._sheet.name}: no "END OF REPORT" trailer, so the file may be cut short')

    def _check_count(self, number: int, stated: str, count: int, counts_itself: bool) -> None:
        digits = re.sub(r"[,. ]", "", re.sub(r"[.,]00?$", "", stated))
        if digits != str(count) and (counts_itself or digits != str(count - 1)):
            self.trailer_faults.append(
                f"{self._place(number)}: the trailer counts {digits[:20] if digits.isdigit() else 'no'} rows, "
                f"but the file has {count}"
            )

    def _place(self, number: int) -> str:
        return f"{self._sheet.name}, row {number}"
