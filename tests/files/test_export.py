import csv
import io
from decimal import Decimal

import pytest
from openpyxl import load_workbook

from gridclear.files.export import to_csv, to_xlsx

FORMULAS = ["=1+1", "+1+1", "-1+1", "@SUM(A1)", "\t=1+1", " =1+1", "a;=1+1", "a\n=1+1"]


@pytest.mark.parametrize("text", FORMULAS)
@pytest.mark.parametrize("delimiter", ",;\t")
def test_text_in_a_csv_file_starts_no_formula_however_it_is_split(text, delimiter):
    rows = csv.reader(io.StringIO(to_csv([["x", text]]).decode()), delimiter=delimiter)
    assert not any(cell.strip().startswith(tuple("=+-@")) for row in rows for cell in row)


def test_negative_numbers_and_plain_text_are_written_as_they_are():
    assert to_csv([[Decimal("-12.50"), -3, "-4.00", "NSW1-QLD1", None]]) == b"-12.50,-3,-4.00,NSW1-QLD1,\r\n"


def test_a_workbook_holds_text_as_text_and_amounts_as_numbers():
    row = next(load_workbook(io.BytesIO(to_xlsx([[*FORMULAS, "a\0b", Decimal("-12.50")]]))).active.rows)
    assert [(cell.value, cell.data_type) for cell in row] == [
        *((text, "s") for text in FORMULAS),
        ("a\ufffdb", "s"),
        (-12.5, "n"),
    ]
