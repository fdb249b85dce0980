"""Three retailers through the real prices of April to July 2022, checked against sums taken from AEMO's files."""

import csv
import json
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import cache
from itertools import accumulate
from pathlib import Path

import pytest

from gridclear.calendars import Calendar
from tests.credit.books import notices, times
from tests.support.shared import shared

START, SUSPENDED = datetime(2022, 4, 3), datetime(2022, 5, 25)
CENT = Decimal("0.01")


def price_files():
    return [shared(f"data/prices/PRICE_AND_DEMAND_20220{month}_NSW1.csv") for month in (4, 5, 6, 7)]


@cache
def prices():
    rows = (row for file in price_files() for row in csv.DictReader(file.read_text().splitlines()))
    return {datetime.strptime(row["SETTLEMENTDATE"], "%Y/%m/%d %H:%M:%S"): Decimal(row["RRP"]) for row in rows}


def energy(after, until):
    """10 MW at the spot price, before GST."""
    return sum(price for end, price in prices().items() if after < end <= until) * 10 / 12


def bill(week):
    line = energy(START + timedelta(weeks=week), min(START + timedelta(weeks=week + 1), SUSPENDED))
    return sum(amount.quantize(CENT, "ROUND_HALF_UP") for amount in (line, line.quantize(CENT, "ROUND_HALF_UP") / 10))


@pytest.fixture
def scenario(tmp_path):
    """The made-up futures price climbs by $2.50 a day, to about where the quarter settled."""
    quarter = (date(2022, 4, 1) + timedelta(days=n) for n in range(91))
    rows = [
        f"{day},BNM2022,{min(120 + Decimal('2.5') * n, 302)}\n"
        for n, day in enumerate(quarter)
        if Calendar("ASX").is_business_day(day)
    ]
    (tmp_path / "futures.csv").write_text("date,code,price\n" + "".join(rows))
    files = json.dumps(["futures.csv", *map(str, price_files())])
    (path := tmp_path / "winter.yaml").write_text(
        f"{Path(__file__).with_name('winter_2022.yaml').read_text()}files: {files}"
    )
    return path


def assert_calls(result):
    limit = 2_200_000 - 552_000
    ends = [end for end in prices() if end > START]
    owed = accumulate(prices()[end] * 11 / 12 for end in ends)
    breached = next(end for end, amount in zip(ends, owed, strict=True) if amount > limit)
    assert [(a["participant"], a["at"][:16]) for a in result["alerts"] if a["kind"] == "limit_breached"][:2] == [
        (name, f"{breached:%Y-%m-%dT%H:%M}") for name in ("FAILS", "MEETS")
    ]
    called = datetime(2022, 5, 4, 11, 30)
    typical = Decimal((called - START) // timedelta(minutes=30)) * 5 * Decimal("103.64")
    amount = (energy(START, called) - typical) * Decimal("1.1")
    fails, meets = result["calls"]
    for call in (fails, meets):
        assert abs(Decimal(call["amount"]) - amount) <= CENT
    assert (fails["status"], meets["status"], meets["closed"][:16]) == ("defaulted", "met", "2022-05-05T10:30")
    reallocated = energy(datetime(2022, 4, 28), datetime(2022, 5, 5, 10, 30)).quantize(CENT)
    assert {each["kind"]: Decimal(each["amount"]) for each in meets["responses"]} == {
        "reallocation": reallocated,
        "credit_support": 250_000,
        "deposit": 200_000,
    }
    assert reallocated + 250_000 < amount


def assert_carried(result):
    assert "CARRIED" not in {alert["participant"] for alert in result["alerts"]}
    cash_price = (energy(datetime(2022, 4, 1), datetime(2022, 7, 1)) / (91 * 240)).quantize(CENT)
    position = result["positions"]["CARRIED"]
    assert Decimal(position["deposits"]) == (max(cash_price, 302) - 120) * 10 * 2184
    assert Decimal(position["deposits"]) > Decimal(position["trading_margin"]) > 0


def assert_default(result):
    assert times(notices(result, "suspended")) == ["2022-05-25T00:00"]
    totals = accumulate(bill(week) for week in range(8))
    unpaid = [min(bill(week), total - 2_200_000) for week, total in enumerate(totals) if total > 2_200_000]
    assert [Decimal(day["unpaid"]) for day in result["shortfalls"]] == unpaid
    recovered = Decimal("500000.01")
    for day in result["shortfalls"]:
        owed = sum(Decimal(share["owed"]) for share in day["shares"])
        assert sum(Decimal(share["short"]) for share in day["shares"]) == Decimal(day["unpaid"])
        for share in day["shares"]:
            assert abs(Decimal(share["short"]) - Decimal(day["unpaid"]) * Decimal(share["owed"]) / owed) < CENT
    assert sum(Decimal(share["recovered"]) for day in result["shortfalls"] for share in day["shares"]) == recovered
    still_short = sum(Decimal(row["outstanding"]) for row in result["invoices"] if row["status"] == "short_paid")
    assert still_short == sum(unpaid) - recovered == -Decimal(result["ledger"]["participant:FAILS"])
    assert Decimal(result["positions"]["FAILS"]["outstandings"]) == still_short


def replayed(done):
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert (result["refused"], result["quarantined"]) == ([], [])
    return result


def test_one_retailer_meets_its_call_one_is_carried_by_futures_and_one_defaults(gridclear, scenario):
    result = replayed(gridclear("replay", scenario, "--json"))
    assert_calls(result)
    assert_carried(result)
    assert_default(result)


@pytest.mark.long
def test_the_same_winter_over_kafka_gives_the_same_report(gridclear, scenario, deployment):
    embedded = replayed(gridclear("replay", scenario, "--json"))
    deployment.serve_all()
    assert replayed(gridclear("replay", scenario, "--json", env=deployment.environment)) == embedded
