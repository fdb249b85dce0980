"""AEMO's C/I/D files: comments, a header for each table, data rows, and a trailer that counts the rows."""

import re
from collections.abc import Iterable

from gridclear.errors import InputError
from gridclear.files import limits
from gridclear.files.layout import folded
from gridclear.files.sheet import Section, Sheet, is_blank, split

_HEADER = re.compile(r' *"?I"? *([,;\t|]).*?\1.*?\1 *"?\d+(?:\.0)?"? *\1', re.I)
_COMMENT = re.compile(r' *"?C"? *([,;\t|]) *"?(?:NEM|SETP|END OF REPORT)', re.I)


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

    def _scan(self) -> None:
        prefix, count, begun, counts_itself = "\n", 0, False, True
        rows: list[int] = []
        lines: list[str] = []
        for number, line in enumerate(self._sheet.lines, 1):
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
