"""`gridclear reconcile` on AEMO's auction files."""

import json
from decimal import Decimal

import pytest
from typer.testing import CliRunner

import gridclear
from gridclear.errors import InputError
from gridclear_cli.main import app
from tests.auction.test_desk import RESULTS
from tests.support.shared import shared

BOOK = "start: 2025-06-01", "end: 2025-06-09", "participants: [{id: ANN}]"


def test_aemos_bids_and_flows_give_its_prices_and_nearly_its_distributions(file):
    folder = shared("data/auction")
    book = file("b.yaml", *BOOK, f"files: [{shared('data/nemweb/PUBLIC_TRADINGIS_20250601_20250607.zip')}]")
    found = gridclear.reconcile(book, [*folder.glob("PUBLIC_SR*"), folder / "AUCUNITS_20250601.R013"])
    compared = [row for row in found.auction() if row["difference"] is not None]
    assert [row["difference"] for row in compared if row["period"][0] == "C"] == [0] * 33
    shares = [abs(row["difference"] / row["aemo"]) for row in compared if row["figure"] == "distributable"]
    assert (len(shares), max(shares) < Decimal("0.025"), found.agrees()) == (6, True, False)


@pytest.mark.parametrize(
    ("result", "code"), [("T12,1,V-SA,VIC1,9,9,55", 0), ("T12,1,V-SA,VIC1,9,8,50", 1), ("T11,1,V-SA,VIC1,9,9,50", 1)]
)
def test_the_tolerance_excuses_dollars_but_not_units_or_what_cannot_be_compared(file, result, code):
    files = [file("b.yaml", *BOOK), file("r.csv", RESULTS, f"C2025Q3{result}")]
    for name, row in (("SRBID", "20,50"), ("SROFFER", "9,0")):
        files.append(file(f"PUBLIC_{name}.csv", "contract,category,units,price", f"C2025Q3T12,VICSA,{row}"))
    done = CliRunner().invoke(app, ["reconcile", *map(str, files), "--tolerance", "5", "--json"])
    assert (done.exit_code, json.loads(done.stdout)["auction"][0]["figure"]) == (code, "price")
    with pytest.raises(InputError, match="give both"):
        gridclear.reconcile(files[0], files[1:3])
