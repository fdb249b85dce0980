import csv
import json
from datetime import date, datetime, time, timedelta
from fractions import Fraction

import pytest
from typer.testing import CliRunner

from gridclear.errors import InputError
from gridclear_cli.futures import app
from tests.support.market import price_file
from tests.support.shared import shared

CASE = "lodgement_price: 100\ncontracts: 1\nmwh_per_contract: 10\n"


def calculate(*arguments):
    return json.loads(CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False).stdout)


@pytest.fixture
def margins(tmp_path):
    def run(text):
        (path := tmp_path / "case.yaml").write_text(text)
        return calculate("margins", path)

    return run


def months(region, *names):
    return [shared(f"data/prices/PRICE_AND_DEMAND_{name}_{region}.csv") for name in names]


def test_the_margins_case_gives_its_expected_file(gridclear):
    done = gridclear("futures", "margins", shared("cases/futures-margins.yaml"), "--json")
    expected = json.loads(shared("cases/futures-margins.expected.json").read_text())["days"]
    assert (done.returncode, done.stderr) == (0, "")
    assert [{name: day[name] for name in expected[0]} for day in json.loads(done.stdout)["days"]] == expected


def test_prices_are_taken_in_date_order_and_a_reset_never_goes_below_the_lodgement_price(margins):
    prices = "settlement_prices: {2022-05-05: 104, 2022-05-03: 90, 2022-05-02: 110, 2022-05-04: 99}\n"
    days = margins(CASE + prices + "withdrawals: [2022-05-03]")["days"]
    assert [day["payment"] for day in days] == ["100.00", "0.00", "0.00", "40.00"]
    assert days[1]["reset_to"] == "100.00"


def test_dates_and_numbers_may_be_written_as_a_spreadsheet_shows_them(margins):
    prices = "settlement_prices:\n  2/05/2022: $1,100.50\n  2022/05/03: '1000'\nwithdrawals: 3 May 2022"
    days = margins(CASE + prices)["days"]
    found = [(day["price_date"], day["payment"], day["withdrawn"]) for day in days]
    assert found == [("2022-05-02", "10005.00", "0.00"), ("2022-05-03", "0.00", "1005.00")]


def test_missing_and_unexpected_days_are_named_and_none_is_made_up(margins):
    result = margins(CASE + "settlement_prices: {2022-06-08: 101, 2022-06-10: 102, 2022-06-13: 103}\nwithdrawals:")
    assert [day["due"] for day in result["days"]] == ["2022-06-09", "2022-06-14", "2022-06-14"]
    assert "no settlement price for 2022-06-09;" in result["warnings"][0]
    assert "closed on 2022-06-13;" in result["warnings"][1]


def test_with_a_contract_a_rise_on_the_last_trading_day_is_a_top_up_at_cash_settlement(margins):
    prices = "settlement_prices: {2021-09-29: 101, 2021-09-30: 105}\n"
    days = margins(CASE + prices + "contract: BNU1\ncash_settlement_price: 106")["days"]
    expected = [("2021-09-30", "10.00", "0.00"), ("2021-10-06", "10.00", "40.00")]
    assert [(day["due"], day["payment"], day["top_up"]) for day in days] == expected


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (CASE + "settlement_prices: {2022-05-02: }", r"settlement_prices.2022-05-02.*3\.15\.11B\(b\)"),
        (CASE + "settlement_prices: {2022-02-30: 1}", r"settlement_prices.*2022-02-30.*3\.15\.11B\(b\)"),
        (CASE + "settlement_prices: {2022-05-02: 1, 2/5/2022: 2}", "2022-05-02 is given twice"),
        (CASE + "settlement_prices: {}", "settlement_prices"),
        (CASE + "settlement_prices: {2022-05-02: 1}\nwithdrawals: [2022-05-03]", r"withdrawals: 2022-05-03.*\(c\)"),
        (CASE + "settlement_prices: {2022-07-01: 1}\ncontract: BNM2022", "after BNM2022's last trading day"),
        (CASE.replace("contracts: 1", "contracts: 1.5") + "settlement_prices: {2022-05-02: 1}", r"contracts.*\(iv\)"),
        (CASE.replace("contracts: 1", "contracts: true") + "settlement_prices: {2022-05-02: 1}", r"contracts.*\(iv\)"),
        (CASE.replace(": 10\n", ": -10\n") + "settlement_prices: {2022-05-02: 1}", r"mwh_per_contract.*\(v\)"),
    ],
)
def test_a_bad_case_names_the_field_and_clause(margins, text, problem):
    with pytest.raises(InputError, match=problem):
        margins(text)


@pytest.mark.parametrize("code", ["BNU2021", "bnu1"])
def test_the_cash_price_is_the_one_that_the_exchange_published(code):
    result = calculate("cash-price", code, *months("NSW1", 202110, 202107, 202108, 202109))
    assert (result["price"], result["intervals"]) == ("78.00", 92 * 48)


@pytest.mark.parametrize(
    ("code", "region", "names", "holidays"),
    [
        ("PNU2021", "NSW1", (202107, 202108, 202109), []),
        ("PQM2022", "QLD1", (202204, 202205, 202206), [(4, 15), (4, 18), (4, 25), (5, 2)]),
    ],
)
def test_a_peak_price_is_the_mean_from_seven_to_ten_on_the_regions_working_weekdays(code, region, names, holidays):
    files, prices = months(region, *names), []
    for row in (row for file in files for row in csv.DictReader(file.read_text().splitlines())):
        end = datetime.strptime(row["SETTLEMENTDATE"], "%Y/%m/%d %H:%M:%S")
        if time(7) < end.time() <= time(22) and end.weekday() < 5 and (end.month, end.day) not in holidays:
            prices.append(Fraction(row["RRP"]))
    result = calculate("cash-price", code, *files)
    assert result["intervals"] == len(prices)
    assert Fraction(result["price"]) == round(sum(prices) / len(prices), 2)


def test_a_quarter_with_a_month_missing_is_refused_naming_the_intervals(gridclear):
    done = gridclear("futures", "cash-price", "BNU2021", *months("NSW1", 202107, 202109), "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert "1,488 intervals ending 2021-08-01 00:30 to 2021-09-01 00:00" in done.stderr


def test_only_the_contracts_own_intervals_are_needed(tmp_path):
    def price(end):
        if end in (datetime(2021, 7, 1, 7), datetime(2021, 10, 1)):
            return None
        return 1000 if (end - timedelta(minutes=1)).date() == date(2021, 8, 2) else 50

    (path := tmp_path / "prices.csv").write_bytes(price_file("2021-07-01", "2021-10-01", NSW1=price))
    assert calculate("cash-price", "PNU2021", path)["price"] == "64.39"  # (65 x 50 + 1,000) / 66
    assert calculate("cash-price", "PNU2021", path, "--holiday", "2021-08-02")["price"] == "50.00"
    with pytest.raises(InputError, match=r"(?s)2 of 4,416.*ending 2021-07-01 07:00.*ending 2021-10-01 00:00"):
        calculate("cash-price", "BNU2021", path)
    with pytest.raises(InputError, match="VIC1 has no price for the 4,416 intervals"):
        calculate("cash-price", "BVU2021", path)
