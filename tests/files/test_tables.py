from datetime import datetime
from decimal import Decimal

import pytest

from gridclear.calendars import AEST
from gridclear.errors import InputError
from gridclear.files import Layout, Source, load, read_table, read_text
from tests.files.samples import attached, workbook, zipped
from tests.support.shared import shared

TRADES = Layout("trades", {"name": ["reference"], "at": [], "price": []}, {"note": []}, reports=[("BOOK", "TRADE")])
PLAIN = "name,at,price\nCafé,2022/06/01 00:05:00,1234.5\nB,2022/06/13 14:00:00,-0.125\n"
EXPECTED = [
    ("Café", datetime(2022, 6, 1, 0, 5, tzinfo=AEST), Decimal("1234.5")),
    ("B", datetime(2022, 6, 13, 14, tzinfo=AEST), Decimal("-0.125")),
]
REPORT = (
    "C,NEMP.WORLD,BOOK\nI,OTHER,TRADE,1,NAME,AT,PRICE\nD,OTHER,TRADE,1,X,2022/01/01,9\n"
    'I,BOOK,TRADE,1,NAME,AT,:PRICE\nD,BOOK,TRADE,1,Café,"2022/06/01 00:05:00",1234.5\n'
    "I,BOOK,TRADE,2,PRICE,NEW,AT,NAME\nD,BOOK,TRADE,2,-0.125,,2022/06/13 14:00:00,B\n"
)
TRAILER = 'C,"END OF REPORT",8\n'
ROWS = [["name", "at", "price"], *([name, at.replace(tzinfo=None), float(price)] for name, at, price in EXPECTED)]

FORMS = {
    "utf-8": PLAIN,
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-be"),
    "windows-1252": PLAIN.encode("cp1252"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.strip(),
    "tabs": PLAIN.replace(",", "\t"),
    "semicolons": PLAIN.replace(",", ";"),
    "decimal commas": "name;at;price\nCafé;1.6.2022 0:05;1.234,50\nB;13.6.2022 14:00;-0,125\n",
    "quoted decimal commas": 'name,at,price\nCafé,1/6/22 0:05,"1234,5"\nB,13/6/22 14:00,"-0,125"\n',
    "excel": 'name,at,price\nCafé,1/06/2022 12:05 AM,"$1,234.50"\nB,13-Jun-22 2:00 PM,($0.125)\n',
    "iso with offsets": "name,at,price\nCafé,2022-05-31T14:05Z,1234.5\nB,2022-06-13T12:00:00+08:00,-1.25e-1\n",
    "loose header": " Price , AT,x, Reference \n1234.5,2022-06-01 00:05,, Café\n-.125,2022-06-13 14:00,,B\n",
    "title and blanks": "Trades, June\n\n" + PLAIN.replace("\nB", "\n,,\n\nB") + "\n \n",
    "joined files": PLAIN.replace("\nB", "\nname,at,price\nB"),
    "line break in a cell": PLAIN.replace("price", "price,note").replace("1234.5", '1234.5,"two\nlines"'),
    "report": REPORT + TRAILER,
    "report saved by excel": (REPORT + "C,END OF REPORT,8\n").replace("\n", ",,\n").replace(",", ";"),
    "xlsx": workbook([["Trades"], [], *ROWS]),
    "xlsx of unsplit lines": workbook([[line] for line in PLAIN.splitlines()]),
    "zip": zipped({"a.csv": PLAIN, "__MACOSX/._a.csv": b"\0\5"}),
    "zips in a zip": zipped({"a.zip": zipped({"b.xlsx": workbook(ROWS)})}),
}


def trade(row):
    return row.text("name"), row.time("at"), row.decimal("price")


def problems(content, **options):
    with pytest.raises(InputError) as raised:
        read_table(attached(content), TRADES, trade, **options)
    return list(raised.value.problems)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_gives_the_same_rows(form):
    assert read_table(attached(FORMS[form]), TRADES, trade, submission=True) == EXPECTED


@pytest.mark.parametrize("form", FORMS)
def test_columns_read_as_rows_do(form):
    with Source(attached(FORMS[form])) as source:
        tables = list(source.tables(TRADES))
    columns = [zip(t.texts("name"), t.times("at"), t.decimals("price"), strict=True) for t in tables]
    assert [row for rows in columns for row in rows] == EXPECTED


def test_every_wrong_row_is_named_with_its_column_and_what_was_expected():
    found = problems("Title\n\nname,at,Price\nA,2022-06-01,abc\n\n,2022-06-01,1\nC,6/13/2022,1\n")
    assert found[:2] == [
        "sample.csv, row 4, column Price: expected a number, found 'abc'",
        "sample.csv, row 6, column name: expected a value, found an empty cell",
    ]
    assert found[2].startswith("sample.csv, row 7, column at: expected a date")


@pytest.mark.parametrize(
    "text", ["NaN", "inf", "1_0", "1e99", "1" * 16, "0." + "1" * 19, "1,23,4.5", "--1", "-", ".", "1-2", "5%", "\u0661"]
)
def test_only_finite_bounded_numbers_are_numbers(text):
    content = f'name,at,price\nA,2022-06-01,"{text}"\n'
    assert "row 2, column price: expected a number" in problems(content)[0]
    with pytest.raises(InputError, match="row 2, column price"), Source(attached(content)) as source:
        next(source.tables(TRADES)).decimals("price")


@pytest.mark.parametrize(
    ("delimiter", "text", "other", "value"),
    [
        (",", '"1,234"', "5", 1234),
        (";", "1,234", "0,5", "1.234"),
        (";", "1.234", "0,5", 1234),
        (";", "1,234", "0.5", 1234),
    ],
)
def test_the_rest_of_a_table_settles_a_number_that_reads_two_ways(delimiter, text, other, value):
    rows = [["name", "at", "price"], ["A", "2022-06-01", text], ["B", "2022-06-01", other]]
    with Source(attached("\n".join(map(delimiter.join, rows)))) as source:
        assert next(source.tables(TRADES)).decimals("price")[0] == Decimal(value)


def test_a_number_that_nothing_settles_is_refused():
    assert "reads only one way" in problems("name;at;price\nA;2022-06-01;1,234\n")[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,at,price,note\nA,2022-06-01,1,234.50,\nB,2022-06-01,1,\n", "row 2: expected 4 cells as in the header"),
        ("name,at,price,note\nA,2022-06-01,12", "row 2: expected 4 cells, found 3; the file seems to be cut short"),
        ('name,at,price\n"A,2022-06-01,1\nB,2022-06-01,2\n', "row 2: a quotation mark is opened and not closed"),
        ("name,at,price,Price\nA,2022-06-01,1,2\n", "row 1: expected one column 'Price', not two"),
        ("name,at\nA,2022-06-01\n", "row 1: a table of trades needs a column for price"),
        ("hello\n", "expected a table of trades, with the columns name (or reference), at, price"),
        ('name,at,price\nA;"x\ny",2022-06-01,z\n', "row 2, column price: expected a number"),
        ("", "the file is empty"),
        (b"%PDF-1.7", "this is a PDF"),
        (b"\x89PNG\0\0\1\2" * 9, "binary data"),
        (zipped({"a.csv": PLAIN})[:-30], "damaged or cut short"),
        (zipped({"a.csv": PLAIN, "b.csv": "name,at\nA,2022-06-01\n"}), "b.csv, row 1: a table of trades needs"),
    ],
)
def test_a_malformed_file_is_refused_with_its_cause(content, message):
    assert message in problems(content)[0]


@pytest.mark.parametrize(("trailer", "message"), [("", 'no "END OF REPORT"'), ("C,END OF REPORT,7\n", "counts 7 rows")])
def test_a_bad_trailer_warns_in_market_data_and_refuses_a_submission(trailer, message):
    with Source(attached(REPORT + trailer)) as source:
        assert source.read(TRADES, trade) == EXPECTED
    assert message in source.warnings[0]
    assert problems(REPORT + trailer, submission=True) == source.warnings


def test_each_of_aemos_trailers_is_understood():
    layout = Layout("directions", {"interconnectorid": []})
    for path in shared("data/auction").iterdir():
        count = sum(line.startswith("D,") for line in path.read_text().splitlines())
        assert len(read_table(load(path), layout, lambda row: row.number, submission=True)) == count


def test_a_path_that_cannot_be_loaded_says_why(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        load(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="is a folder"):
        load(tmp_path)


def test_text_is_decoded_with_plain_line_ends():
    assert read_text(attached("a: é\r\nb: 2\r\n".encode("utf-16"))) == "a: é\nb: 2\n"
