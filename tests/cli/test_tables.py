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
