"""The example scenario: buy, resell at a loss with margin, pay, receive distributions, default, close out."""

import json
from decimal import Decimal

import pytest

from tests.auction.book import assert_books_agree, by_participant, holdings, lines, results
from tests.support.market import refusals
from tests.support.shared import ROOT

EXAMPLE = ROOT / "examples" / "auction.yaml"
JUNE_HOUR = 70 * (100 - Decimal("0.33") * 3) - 60 * (100 + Decimal("0.67") * 3)
HOURLY_RESIDUE = 70 * (100 - Decimal("0.18") * 3) - 60 * (100 + Decimal("0.82") * 3)  # from 1 July


def assert_lifecycle(report):
    assert refusals(report) == {7: "insufficient_margin"}
    assert results(report) == {
        ("C2025Q3T11", "VICSA"): (10, 10, "12000.00"),
        ("C2025Q4T10", "VICSA"): (10, 10, "12000.00"),
        ("C2025Q3T12", "VICSA"): (10, 14, "9500.00"),
        ("C2025Q4T11", "VICSA"): (10, 16, "7500.00"),
    }
    assert lines(report, "TRADER", "purchase", "cancellation") == [-120_000, 4 * 9_500, -120_000, 6 * 7_500]
    assert holdings(report) == {
        ("HEDGER", "2025Q3", "VICSA"): 16,
        ("HEDGER", "2025Q4", "VICSA"): 16,
        ("TRADER", "2025Q3", "VICSA"): 6,
    }
    assert sum(lines(report, "TRADER", "distribution")) == HOURLY_RESIDUE * 92 * 24 * 6 / 120
    assert lines(report, "TRADER", "fee") == [-(10 * 20 + 4 * 50), -(10 * 20 + 6 * 50)]
    (closed,) = report["auction"]["close_outs"]
    assert [closed[name] for name in ("total_loss", "security_applied", "debt")] == ["27000.00", "27000.00", "500.00"]
    assert closed["positions"][0]["units_forfeited"] == 4
    assert by_participant(report["auction"]["accounts"], "status")["TRADER"] == "closed_out"
    # The transmission business gets each primary sale, and is no worse off for the units that the defaulter resold.
    assert lines(report, "SAWIRES", "proceeds") == [2 * 7_000 + 10 * 12_000 + 10 * 9_500, 16 * 7_500, 6 * 4_500]
    ledger = {account: Decimal(amount) for account, amount in report["ledger"].items()}
    assert sum(ledger.values()) == 0
    assert ledger["auction:proceeds"] == ledger["auction:security:TRADER"] == 0
    assert ledger["residue"] == -24 * (2 * JUNE_HOUR + 96 * HOURLY_RESIDUE)
    assert {position["outstandings"] for position in report["positions"].values()} == {"0.00"}


async def test_the_whole_life_of_a_unit_balances_embedded(play, market):
    assert_lifecycle(await play(EXAMPLE.read_text()))
    assert_books_agree(market)


@pytest.mark.long
def test_the_whole_life_of_a_unit_balances_on_kafka(gridclear, deployment):
    deployment.serve_all()
    done = gridclear("replay", EXAMPLE, "--json", env=deployment.environment)
    assert done.returncode == 0, done.stderr
    assert_lifecycle(json.loads(done.stdout))
