"""An opened file: the tables in it that fit a layout, with the problems and warnings found on the way."""

from collections.abc import Callable, Iterator
from functools import cached_property
from types import TracebackType
from typing import Self, TypeVar

from pydantic import ValidationError

from gridclear.errors import InputError
from gridclear.files.archives import Unpacker
from gridclear.files.layout import Layout, folded
from gridclear.files.loading import printable
from gridclear.files.reports import Report
from gridclear.files.sheet import DELIMITERS, LargeSheet, Section, Sheet, is_blank, split
from gridclear.files.table import FileTable, Problems, Row, tables
from gridclear.model import Attachment

T = TypeVar("T")


class Source:
    """Use it in a `with` block, which raises every problem at its end.

    A bad trailer, or a part of a zip that nothing read, is a warning; in a `submission` a bad trailer is a problem.
    Unless `required` is false, so is a file in which no layout found a table.
    With `partly_read`, this is what is left of a zip whose other members have been read.
    """

    def __init__(
        self, attachment: Attachment, *, submission: bool = False, required: bool = True, partly_read: bool = False
    ) -> None:
        unpacker = Unpacker(submission)
        self.name = printable(attachment.name)
        self.sheets = [sheet for sheet in unpacker.sheets(attachment) if sheet.head]
        self.warnings = unpacker.warnings
        self.problems = Problems()
        self._submission = submission
        self._required, self._partly_read = required, partly_read
        self._sought: list[Layout] = []
        self._claimed: set[Sheet] = set()
        self._near_misses: dict[Sheet, tuple[float, str]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        if error is None:
            self._account_for_the_rest()
            self.problems.check()
        elif isinstance(error, InputError):
            raise InputError(*dict.fromkeys([*self.problems.found, *error.problems])) from None

    def read(self, layout: Layout, build: Callable[[Row], T], max_rows: int | None = None) -> list[T]:
        """`build` of each row. A row for which it raises is noted as a problem and left out."""
        built, count = [], 0
        for table in self.tables(layout):
            if max_rows is not None and (count := count + len(table)) > max_rows:
                raise InputError(f"{self.name}: more than the limit of {max_rows:,} rows of {layout.what}")
            for row in table:
                try:
                    built.append(build(row))
                except InputError as error:
                    self.problems.add(*error.problems)
                except ValidationError as error:
                    self.problems.add(*InputError.invalid(row.place, error).problems)
                except ValueError as error:
                    self.problems.add(f"{row.place}: {error}")
        return built

    def tables(self, layout: Layout) -> Iterator[FileTable]:
        """Every table that fits, in the order of the file. The members of a zip are in order of name."""
        self._sought.append(layout)
        for sheet in self.sheets:
            report = self._reports[sheet]
            for section in self._in_report(report, layout) if report else self._in_plain(sheet, layout):
                self.claim(sheet)
                positions = layout.find(section.header)
                if not report and all(map(is_blank, section.lines)):
                    self.warnings.append(f"{sheet.name}: the table of {layout.what} has a header and no rows")
                elif self._distinct(section, positions):
                    yield from tables(section, positions, self.problems)

    def report_sections(self, layout: Layout) -> list[Section]:
        """The C/I/D tables of the layout's reports that have rows, for `gridclear.files.arrays`. None is claimed."""
        every = (section for report in self._reports.values() if report for section in report.sections)
        return [section for section in every if section.report in layout.reports and section.rows]

    def large_contents(self) -> list[bytes]:
        """Every sheet's bytes, for `gridclear.files.arrays`. None of them, unless all are large."""
        contents = [sheet.content for sheet in self.sheets if isinstance(sheet, LargeSheet)]
        return contents if len(contents) == len(self.sheets) else []

    @property
    def unread(self) -> list[Sheet]:
        return [sheet for sheet in self.sheets if sheet not in self._claimed]

    def claim(self, sheet: Sheet) -> None:
        """Count a sheet as read. A reader of something other than tables calls this itself."""
        if sheet not in self._claimed and (report := self._reports[sheet]):
            if self._submission:
                self.problems.add(*report.trailer_faults)
            else:
                self.warnings += report.trailer_faults
        self._claimed.add(sheet)

    @cached_property
    def _reports(self) -> dict[Sheet, Report | None]:
        return {sheet: Report.of(sheet) for sheet in self.sheets}

    def _in_report(self, report: Report, layout: Layout) -> Iterator[Section]:
        for section in report.sections:
            if layout.reports and section.report not in layout.reports:
                continue
            if not (missing := layout.missing(layout.find(section.header))):
                yield section
            elif layout.reports:
                self.claim(section.sheet)
                self.problems.add(_lacks(section.sheet, section.header_row, layout, missing))
            else:
                self._note_near_miss(section.sheet, section.header_row, layout, missing)

    def _in_plain(self, sheet: Sheet, layout: Layout) -> Iterator[Section]:
        for number, line in sheet.head if layout.plain else ():
            for delimiter in [delimiter for delimiter in DELIMITERS if delimiter in line] or ",":
                header = split(line, delimiter)
                if not (missing := layout.missing(layout.find(header))):
                    rows = range(number + 1, len(sheet.lines) + 1)
                    yield Section(sheet, delimiter, header, number, rows, sheet.lines[number:])
                    return
                self._note_near_miss(sheet, number, layout, missing)

    def _note_near_miss(self, sheet: Sheet, row: int, layout: Layout, missing: list[str]) -> None:
        found = len(layout.required) - len(missing)
        share = found / len(layout.required)
        if found > 1 and share >= 0.5 and share > self._near_misses.get(sheet, (0, ""))[0]:
            self._near_misses[sheet] = share, _lacks(sheet, row, layout, missing)

    def _distinct(self, section: Section, positions: dict[str, int]) -> bool:
        titles = [folded(title[:200]) for title in section.header]
        twice = [section.header[at][:60] for at in positions.values() if titles.count(titles[at]) > 1]
        for title in twice:
            self.problems.add(f"{section.sheet.name}, row {section.header_row}: expected one column {title!r}, not two")
        return not twice

    def _account_for_the_rest(self) -> None:
        what = " or ".join(dict.fromkeys(layout.what for layout in self._sought))
        unread = self.unread
        near = [self._near_misses[sheet][1] for sheet in unread if sheet in self._near_misses]
        some_read = self._claimed or self._partly_read
        if near and (self._required or some_read):
            self.problems.add(*near)
        elif some_read or not self._required:
            self.warnings += [f"{sheet.name}: no table of {what}; it was left out" for sheet in unread[:10]]
        elif not self.sheets:
            self.problems.add(f"{self.name}: the file is empty; expected {what}")
        else:
            one_kind = {layout.what for layout in self._sought} == {what}
            columns = f", with the columns {', '.join(self._sought[0].missing({}))}" if one_kind else ""
            held = [",".join(s.report or ()) for r in self._reports.values() if r for s in r.sections]
            found = ", ".join(dict.fromkeys(held)) or self.sheets[0].head[0][1]
            self.problems.add(f"{self.name}: expected a table of {what}{columns}; found {found[:100]!r}")


def _lacks(sheet: Sheet, row: int, layout: Layout, missing: list[str]) -> str:
    return f"{sheet.name}, row {row}: a table of {layout.what} needs a column for {' and '.join(missing)}"


def read_table(
    attachment: Attachment,
    layout: Layout,
    build: Callable[[Row], T],
    *,
    submission: bool = False,
    max_rows: int | None = None,
) -> list[T]:
    """`build` of every row, or an `InputError` with every problem. For the warnings too, use `Source`."""
    with Source(attachment, submission=submission) as source:
        return source.read(layout, build, max_rows)
