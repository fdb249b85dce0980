from datetime import datetime
from decimal import Decimal

import pytest

from gridclear_cli import output


@pytest.mark.parametrize("width", [60, 80, 200])
def test_a_narrow_terminal_breaks_no_id_date_or_amount(monkeypatch, capsys, width):
    monkeypatch.setattr(output, "_PIPED_WIDTH", width)
    amounts = [Decimal(-12_345_678 - number) for number in range(6)]
    row = ["BRIGHTSIDE.20300602.preliminary", datetime(2030, 6, 14, 18), *amounts, "A sentence may wrap. " * 5]
    output.print_table("Statements", ["Statement", "Issued", *"ABCDEF", "Note"], [row])
    shown = capsys.readouterr().out
    assert [text for text in (row[0], "2030-06-14 18:00", *(f"{x:,}" for x in amounts)) if text not in shown] == []
    assert max(map(len, shown.splitlines())) <= width
    assert shown.count("wrap.") == 5


def printed(monkeypatch, capsys, headings, rows):
    monkeypatch.setenv("COLUMNS", "50")
    output.print_table("Title", headings, rows)
    return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]


def test_each_part_of_a_wide_table_tells_its_rows_apart_and_what_all_share_is_said_once(monkeypatch, capsys):
    rows = [("ACME", day, "NSW1", *(Decimal(10**9 * day + n) for n in range(3))) for day in range(1, 5)]
    lines = printed(monkeypatch, capsys, ["Company", "Day", "Region", *"ABC"], rows)
    assert {"In every row, Region: NSW1", "ACME 4 4,000,000,000 4,000,000,001", "ACME 4 4,000,000,002"} <= set(lines)


def test_a_sentence_never_breaks_inside_a_time(monkeypatch, capsys):
    rows = [(f"{'x ' * count}2030-06-14 18:00 and then some more words",) for count in range(25)]
    assert sum("2030-06-14 18:00" in line for line in printed(monkeypatch, capsys, ["Detail"], rows)) == 25
