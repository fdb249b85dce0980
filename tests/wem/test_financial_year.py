"""examples/wem.yaml, with one more recovery at the end of August. The figures are derived from its steps."""

import json
from decimal import Decimal

import pytest

from tests.support.shared import ROOT
from tests.wem.books import amounts, assert_books_agree, statement

LATE_RECOVERY = "  - {at: 2022-08-29T11:00, by: THINRETAIL, do: wem.payment.pay, amount: 166368}\n"
YEAR_MWH = {
    "BIGRETAIL": 24 * (60 * 365 + 10 * 181),
    "COALCO": 24 * (70 * 365 + 10 * 181),
    "SMELTER": 24 * 20 * 365,
    "WINDCO": 24 * 30 * 365,
}


def close(found, expected):
    return abs(Decimal(found) - expected) <= Decimal("0.01")


def assert_the_year(result):
    assert [row["code"] for row in result["refused"]] == ["insufficient_credits"]
    assert [row["credits"] for row in result["wem"]["allocations"]] == ["25.000", "75.000"]
    # THINRETAIL: 1.1 x (20 MW x 720 h x $50 + 31.25 MW x $10,000). SMELTER: 1.1 x 10 MWh x 336 x $60.
    assert amounts(result, "payment_missed") == [
        ("2021-11-10T10:00", "THINRETAIL", "1135750.00"),
        ("2021-11-16T10:00", "SMELTER", "221760.00"),
        ("2021-11-22T10:00", "WINDCO", "119357.42"),
    ]
    monthly, weekly = result["wem"]["shortfalls"]
    # After $200,000 of credit support and $300,000 on day 2: 935,750 for 2 days and 635,750 for 10.
    assert monthly["levies"][0]["amount"] == "636572.90"
    # Shared 60:70:30 without the two defaulters. SMELTER's 121,760 for 10 days is shared 60:70, without WINDCO too.
    assert amounts(result, "levy_raised")[:5] == [
        ("2021-11-18T09:00", "BIGRETAIL", "238714.84"),
        ("2021-11-18T09:00", "COALCO", "278500.64"),
        ("2021-11-18T09:00", "WINDCO", "119357.42"),
        ("2021-11-24T09:00", "BIGRETAIL", "56253.12"),
        ("2021-11-24T09:00", "COALCO", "65628.64"),
    ]
    assert monthly["levies"][1]["amount"] == "119475.95"  # WINDCO's, and 10 days on all of it but 822.90 of interest
    assert all(row["outstanding"] == "0.00" for row in result["wem"]["invoices"] if Decimal(row["amount"]) > 0)
    assert (weekly["status"], weekly["levies"][0]["refunded"]) == ("closed", weekly["levies"][0]["paid"])
    assert monthly["levies"][1]["refunded"] == monthly["levies"][1]["paid"]
    refunds = amounts(result, "levy_refunded")
    assert [row[1:] for row in refunds if row[0] == "2022-03-15T11:00"] == [
        ("BIGRETAIL", "37500.00"),
        ("COALCO", "43750.00"),
        ("WINDCO", "18750.00"),
    ]

    # The first levy, less March's refund and 28 cents: WINDCO paid 120,025.82 after 56 days, and the second levy's
    # payers were owed 120,025.54 after 46.
    pool, all_mwh = Decimal("536572.62"), sum(YEAR_MWH.values())
    paid = {"BIGRETAIL": pool * 60 / 160, "COALCO": pool * 70 / 160, "SMELTER": 0, "WINDCO": pool * 30 / 160}
    found = {name: statement(result, f"{name}.non_stem.202206") for name in paid}
    assert {row["issued"][:10] for row in found.values()} == {"2022-08-08"}
    assert sum(Decimal(row["lines"][-1]["amount"]) for row in found.values()) == 0
    for name, row in found.items():
        line = row["lines"][-1]
        assert close(line["amount"], paid[name] - pool * YEAR_MWH[name] / all_mwh)
        assert f"$536,572.62 x {YEAR_MWH[name]:,} / 1,663,680 absolute MWh" in line["workings"]
    # A refund after the reallocation follows the new shares: 10 cents for each MWh.
    late = {name: Decimal(amount) for at, name, amount in refunds if at == "2022-08-29T11:00"}
    assert late.keys() == YEAR_MWH.keys() and all(
        close(late[name], Decimal(mwh) / 10) for name, mwh in YEAR_MWH.items()
    )
    assert_books_agree(result)


@pytest.fixture
def year(tmp_path):
    (path := tmp_path / "year.yaml").write_text((ROOT / "examples/wem.yaml").read_text() + LATE_RECOVERY)
    return path


def test_a_year_of_defaults_embedded(gridclear, year):
    done = gridclear("replay", year, "--json", "--data-dir", "market")
    assert done.returncode == 0, done.stderr
    assert_the_year(json.loads(done.stdout))
    report = gridclear("wem", "risk", "SMELTER", "--day", "2021-07-02", "--data-dir", "market", "--json")
    # A day of STEM at $28,800 and of a 25 MW IRCR at $10,000 a month, with GST.
    assert json.loads(report.stdout)["estimates"]["daily"] == "40550.97"


@pytest.mark.long
def test_a_year_of_defaults_on_kafka(gridclear, year, deployment):
    deployment.serve_all()
    done = gridclear("replay", year, "--json", env=deployment.environment)
    assert done.returncode == 0, done.stderr
    assert_the_year(json.loads(done.stdout))
