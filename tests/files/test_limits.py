import io
import subprocess
import sys
import zipfile

import pytest

from gridclear.errors import InputError
from gridclear.files import Layout, Source, limits, load, read_table
from tests.files.samples import attached, workbook, zipped

ONE_COLUMN = Layout("amounts", {"amount": []})
UNDER_A_MEMORY_CAP = """
import os, resource, sys
os.environ["OPENBLAS_NUM_THREADS"] = "1"
resource.setrlimit(resource.RLIMIT_DATA, (250 * 2**20,) * 2)
from gridclear.errors import InputError
from gridclear.files import Layout, load, read_table
for path in sys.argv[1:]:
    try:
        print("read", len(read_table(load(path), Layout("amounts", {"amount": []}), lambda row: row.number)))
    except InputError as error:
        print(error.problems[0])
"""


def bomb(megabytes):
    content = io.BytesIO()
    with (
        zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("a.csv", "w") as f,
    ):
        for _ in range(megabytes):
            f.write(b"0" * limits.MB)
    return content.getvalue()


def understated(content):
    at = content.rindex(b"PK\x01\x02") + 24
    return content[:at] + (100).to_bytes(4, "little") + content[at + 4 :]


def nested(depth):
    return zipped({"a": nested(depth - 1)}) if depth else b"amount\n1\n"


def sheet_of(rows, doctype=""):
    archive = zipfile.ZipFile(io.BytesIO(workbook([["amount"]])))
    parts = {name: archive.read(name) for name in archive.namelist()}
    namespace = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    xml = f'{doctype}<worksheet xmlns="{namespace}"><sheetData>{rows}</sheetData></worksheet>'
    return zipped(parts | {"xl/worksheets/sheet1.xml": xml})


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is Linux's")
def test_files_past_the_limits_are_refused_within_a_memory_cap(tmp_path):
    large = bomb(300)
    entity = '<!DOCTYPE w [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;&a;">]>'
    cases = [
        (large, "unzips to more than"),
        (understated(large), "damaged"),
        (zipped({"a.zip": large}), "unzips to more than"),
        (nested(limits.ZIP_DEPTH), "read 1"),
        (nested(limits.ZIP_DEPTH + 1), "nested deeper"),
        (zipped(dict.fromkeys(map(str, range(limits.ZIP_MEMBERS + 1)), ""), zipfile.ZIP_STORED), "files in a zip"),
        (zipped({"a.csv": "amount\n1\n"}, zipfile.ZIP_BZIP2), "unusual compression"),
        (zipped({"a.csv": "\n" * 40 * limits.MB}), "rows"),
        (zipped({"a.csv": "," * 40 * limits.MB}), "characters"),
        (b"amount" + b",x" * 5000 + b"\n1" * 1_000_000, "columns"),
        (zipped({"a.csv": "I,A,B,1,X\n" * 60_000}), "tables"),
        (sheet_of("<row>" + "<c/>" * 5_000_000 + "</row>"), "cells"),
        (sheet_of('<row><c r="XFD1"><v>1</v></c></row>' * 1000), "cells"),
        (sheet_of('<row r="2000000000"><c><v>1</v></c></row>'), "cells"),
        (sheet_of("<row><c><v>&b;</v></c></row>", entity), "damaged"),
    ]
    paths = [tmp_path / f"{number}.zip" for number in range(len(cases))]
    for path, (content, _) in zip(paths, cases, strict=True):
        path.write_bytes(content)
    run = subprocess.run(
        [sys.executable, "-c", UNDER_A_MEMORY_CAP, *paths], capture_output=True, text=True, check=False
    )
    assert run.stderr == ""
    for line, (_, expected) in zip(run.stdout.splitlines(), cases, strict=True):
        assert expected in line


def test_a_file_past_the_size_limit_is_refused(tmp_path):
    with open(tmp_path / "large.csv", "wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 100 MB"):
        load(tmp_path / "large.csv")


def test_a_submission_has_a_lower_size_limit():
    with pytest.raises(InputError, match="limit of 20 MB"):
        read_table(attached(bomb(21)), ONE_COLUMN, lambda row: row.number, submission=True)


def test_a_reader_can_limit_its_rows():
    with pytest.raises(InputError, match="limit of 2 rows"):
        read_table(attached("amount\n1\n2\n3\n"), ONE_COLUMN, lambda row: row.number, max_rows=2)


def test_reading_stops_after_many_problems():
    with pytest.raises(InputError) as raised:
        read_table(attached("amount\n" + "x\n" * 10_000), ONE_COLUMN, lambda row: row.decimal("amount"))
    assert len(raised.value.problems) == limits.PROBLEMS + 1


@pytest.mark.parametrize("rows", ["1\n2\n", "1\r\n2\r\n", "1\n2\r", "1\r\r\n2\r\r\n"])
def test_large_tables_in_a_zip_count_together_whatever_their_line_ends(rows, monkeypatch):
    table = "amount\n" + rows * 26_000
    both = attached(zipped({"a.csv": table, "b.csv": table}))
    monkeypatch.setattr(limits, "ROWS", 104_002)
    assert len(Source(both).sheets) == 2
    monkeypatch.setattr(limits, "ROWS", 104_001)
    with pytest.raises(InputError, match="more than the limit of 104,001 rows"):
        Source(both)
