"""CSV and xlsx files in which text is never a live formula, and numbers stay numbers.

    to_csv([["Reference", "Amount"], ["=1+1", Decimal("-12.50")]])

Pass amounts as `Decimal` or `int`. A string is text, although in CSV one that is only a number is left as it is.
"""

import csv
import io
import re
from collections.abc import Iterable
from datetime import date, datetime
from decimal import Decimal

_BARE_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# Excel splits at semicolons or tabs in some countries, so a formula can also start after one of those.
_FORMULA = re.compile(r'(^|[;\t\r\n])(?=[ "]{0,100}[-=+@\uff0b\uff0d\uff1d\uff20])|^(?=\s)')
_EXCEL_DIGITS = 15


def to_csv(rows: Iterable[Iterable[object]]) -> bytes:
    """UTF-8. Text that a spreadsheet would run gets an apostrophe in front."""
    text = io.StringIO()
    csv.writer(text).writerows([_csv_cell(value) for value in row] for row in rows)
    content = text.getvalue()
    return content.encode("ascii" if content.isascii() else "utf-8-sig")  # Excel needs the mark to see UTF-8


def to_xlsx(rows: Iterable[Iterable[object]], title: str = "Sheet1") -> bytes:
    """A workbook of one sheet, whose first row is its header."""
    from openpyxl import Workbook  # slow to load
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = Workbook()
    sheet = book.worksheets[0]
    sheet.title = re.sub(r"[^\w .-]", "_", title)[:31] or "Sheet1"
    sheet.freeze_panes = "A2"
    for number, row in enumerate(rows, 1):
        for column, value in enumerate(row, 1):
            cell = sheet.cell(number, column)
            if isinstance(value, Decimal | int) and not isinstance(value, bool) and _fits_excel(Decimal(value)):
                cell.value = value
                places = -int(Decimal(value).as_tuple().exponent)
                cell.number_format = f"0.{'0' * places}" if places > 0 else "0"
            elif type(value) is date:
                cell.value = value
            elif value is not None:
                cell.value = _text(value)
                cell.data_type = "s"
                cell.quotePrefix = bool(_FORMULA.match(_text(value)))  # it stays text when the cell is edited
            if number == 1:
                cell.font = Font(bold=True)
            size = sheet.column_dimensions[get_column_letter(column)]
            size.width = max(size.width, min(len(_text(value)) + 2, 60))
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _fits_excel(value: Decimal) -> bool:
    return value.is_finite() and len("".join(map(str, value.as_tuple().digits)).rstrip("0")) <= _EXCEL_DIGITS


def _text(value: object) -> str:
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, datetime):
        return value.isoformat()
    return "" if value is None else _CONTROL.sub("\ufffd", str(value))


def _csv_cell(value: object) -> str:
    text = _text(value)
    return text if _BARE_NUMBER.fullmatch(text) else _FORMULA.sub(r"\1'", text)
