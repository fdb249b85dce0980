import json
from datetime import date, datetime

import pytest

from gridclear import exact_yaml
from gridclear.calendars import AEST, days
from gridclear.errors import InputError
from gridclear.messages.feeds import LoadFile
from gridclear.messages.futures import SetFuturesPrice
from gridclear.model import Attachment
from gridclear_futures.tables import PRICES
from tests.futures.book import (
    arrangement,
    confirm,
    deposit,
    invoices,
    notices,
    price_rows,
    registered,
    request,
    run,
    step,
    times,
    worth,
)
from tests.support import market as scenarios
from tests.support.market import price_file, refusals
from tests.support.shared import shared

RISE_AND_FALL = {"05-02": 160, "05-03": 152, "05-04": 158}


def set_price(at, day, price, contract="BNU2022"):
    return step(at, "futures_price.set", day=f"2022-{day}", contract=contract, price=price)


async def check_the_margins_case(play, withdrawal):
    case = exact_yaml.parse(shared("cases/futures-margins.yaml").read_text(), "case")
    expected = json.loads(shared("cases/futures-margins.expected.json").read_text())["days"]
    result = await run(play, [*registered(), withdrawal], case["settlement_prices"], end="05-10T12:00")
    rows = result["futures"]["invoices"]
    assert [{name: row[name] for name in expected[0]} for row in rows] == expected
    days = [f"2022-05-{day:02}" for day in (3, 4, 5, 6, 9, 10)]
    assert [(row["issued"], row["due"]) for row in rows] == [
        (f"{d}T09:00:00+10:00", f"{d}T11:00:00+10:00") for d in days
    ]
    assert {row["top_up"] for row in rows} == {"0.00"}
    assert deposit(result) == result["ledger"]["deposit:RETAILER"] == "176640.00"
    assert result["positions"]["RETAILER"]["outstandings"] == "-176640.00"
    assert [notice["highest_price"] for notice in notices(result, "futures_reset")] == ["152.50"]


@pytest.mark.parametrize(
    "withdrawal",
    [
        step("05-09T12:00", "futures.withdraw", "RETAILER"),
        step("05-09T12:00", "deposit.withdraw", "RETAILER", amount=165_600),
        step("05-06T18:00", "futures.instruct_withdrawal", "RETAILER"),
    ],
    ids=lambda withdrawal: withdrawal["do"],
)
async def test_the_margins_case_gives_the_same_invoices_on_the_right_days(play, withdrawal):
    await check_the_margins_case(play, withdrawal)


@pytest.mark.long
async def test_the_margins_case_gives_the_same_invoices_on_kafka(kafka_market):
    withdrawal = step("05-09T12:00", "futures.withdraw", "RETAILER")
    await check_the_margins_case(lambda *given: scenarios.play(kafka_market, *given), withdrawal)


async def test_the_deposit_cannot_be_withdrawn_below_the_minimum_until_the_term_is_over(play):
    steps = [
        *registered(end="2022-05-04"),
        step("05-03T12:00", "futures.withdraw", "RETAILER"),
        step("05-04T23:00", "deposit.withdraw", "RETAILER", amount=worth("8.01")),
        step("05-05T00:05", "deposit.withdraw", "RETAILER", amount=worth(10)),
    ]
    result = await run(play, steps, RISE_AND_FALL, end="05-06T12:00")
    assert [(row["step"], row["clause"]) for row in result["refused"]] == [(3, "NER 3.3.2C"), (4, "NER 3.3.2C")]
    assert invoices(result, "amount") == {"05-03": worth(10), "05-04": "0.00"}
    assert (arrangement(result)["status"], deposit(result)) == ("ended", "0.00")


async def test_a_withdrawal_that_stops_short_of_the_minimum_resets_nothing_and_is_topped_up(play):
    steps = [*registered(), step("05-04T12:00", "deposit.withdraw", "RETAILER", amount=worth(5))]
    result = await run(play, steps, RISE_AND_FALL, end="05-05T12:00")
    assert invoices(result, "highest_price", "payment", "top_up")["05-05"] == ("160.00", "0.00", worth(3))
    assert deposit(result) == worth(8)


async def test_an_agreed_minimum_replaces_the_formula(play):
    steps = [
        *registered(),
        step("05-03T12:00", "futures.agree_minimum", ref="a", amount=1000),
        step("05-03T12:05", "futures.withdraw", "RETAILER"),
        step("05-04T12:00", "futures.agree_minimum", ref="a"),
    ]
    result = await run(play, steps, RISE_AND_FALL, end="05-05T12:00")
    assert invoices(result, "top_up") == {"05-03": "0.00", "05-04": "0.00", "05-05": "175640.00"}
    assert deposit(result) == worth(8)


async def test_one_deposit_secures_two_arrangements_without_a_needless_top_up(play):
    steps = [*registered(), request(ref="b", contract="BVU2022"), confirm(ref="b")]
    steps.append(step("05-04T12:00", "futures.withdraw", "RETAILER"))
    victoria = price_rows({"04-29": 150, "05-02": 151, "05-03": 156, "05-04": 155}, "BVU2022")
    result = await run(play, steps, RISE_AND_FALL, rows=victoria, end="05-05T12:00")
    assert [row["amount"] for row in result["futures"]["invoices"]] == [worth(rise) for rise in (10, 1, 0, 5, 6, 0)]
    assert deposit(result) == worth(2 + 6 + 6)


async def test_a_starting_day_rolls_past_the_weekend_and_the_exchanges_own_holiday(play):
    steps = registered("06-10", start="2022-06-11")
    result = await run(play, steps, {"06-09": 150, "06-10": 190, "06-14": 152}, "06-15T12:00", "06-09T00:00")
    assert invoices(result, "kind", "price_date", "amount") == {"06-15": ("first", "2022-06-14", worth(2))}


async def test_invoices_keep_sydney_time_in_summer(play):
    steps = registered("11-02", contract="BNZ2022", end="2022-12-31")
    rows = price_rows({"11-01": 150, "11-02": 151}, "BNZ2022")
    result = await run(play, steps, rows=rows, start="11-01T00:00", end="11-03T12:00")
    assert invoices(result, "issued", "due") == {"11-03": ("2022-11-03T08:00:00+10:00", "2022-11-03T10:00:00+10:00")}


async def test_a_missing_price_alerts_and_later_days_wait_for_it(play):
    steps = [*registered(), set_price("05-05T10:30", "05-03", 156)]
    result = await run(play, steps, {"05-02": 151, "05-04": 158}, end="05-05T18:00")
    assert times(result, "futures_price_missing") == ["05-04T09:00", "05-05T09:00"]
    late = "2022-05-05T10:30:00+10:00", "2022-05-06T11:00:00+10:00"
    assert list(invoices(result, "amount", "issued", "due").values())[1:] == [(worth(5), *late), (worth(2), *late)]
    assert deposit(result) == worth(1)


async def test_a_day_declared_an_exchange_holiday_needs_no_price(play):
    steps = [*registered(), step("05-04T12:00", "calendar.set", calendar="ASX", day="2022-05-03", business_day=False)]
    result = await run(play, steps, {"05-02": 151, "05-04": 158}, end="05-05T12:00")
    assert invoices(result, "amount") == {"05-03": worth(1), "05-05": worth(7)}


async def test_a_corrected_price_replaces_an_invoice_and_keeps_what_was_paid_on_it(play):
    steps = [*registered(), set_price("05-03T09:30", "05-02", 155), set_price("05-03T12:00", "05-02", 157)]
    result = await run(play, steps, {"05-02": 1550, "05-03": 157}, end="05-04T12:00")
    found = [(row["status"], row["amount"]) for row in result["futures"]["invoices"]]
    assert found == [("replaced", worth(1400)), ("replaced", worth(5)), ("paid", worth(7)), ("nothing_due", "0.00")]
    assert (times(result, "futures_price_revised"), deposit(result)) == (["05-03T09:30", "05-03T12:00"], worth(7))


async def last_days(play, end, steps=(), prices=None, spot=None):
    """One BNU2021 contract, lodged at 70 two days before its last trading day."""
    details = {"contract": "BNU2021", "contracts": 1, "lodgement_price": 70, "start": "2021-09-28", "end": end}
    steps = [request("2021-09-28T10:00", **details), confirm("2021-09-28T10:10"), *steps]
    prices = {"2021-09-27": 70, "2021-09-28": 72, "2021-09-29": 71, "2021-09-30": 75} | (prices or {})
    rows = price_rows(prices, "BNU1")
    return await run(play, steps, None, "2021-10-07T12:00", "2021-09-27T00:00", rows, spot)


async def test_the_last_calculation_day_settles_on_spot_prices_and_tops_up_the_last_trading_days_rise(play):
    spot = {
        month: shared(f"data/prices/PRICE_AND_DEMAND_2021{month}_NSW1.csv").read_bytes() for month in ("07", "08", "09")
    }
    result = await last_days(play, "2021-10-06", spot=spot)
    assert invoices(result, "kind", "price", "previous_price", "payment", "top_up") == {
        "09-29": ("first", "72.00", "70.00", worth(2, 2208), "0.00"),
        "09-30": ("ordinary", "71.00", "72.00", "0.00", "0.00"),
        "10-06": ("last", "78.00", "75.00", worth(3, 2208), worth(3, 2208)),
    }
    assert deposit(result) == worth(8, 2208)


async def test_a_term_that_ends_on_the_last_trading_day_has_no_last_calculation_day(play):
    assert list(invoices(await last_days(play, "2021-09-30"), "kind")) == ["09-29", "09-30"]


async def test_a_term_that_ends_before_cash_settlement_still_pays_it_but_has_no_minimum(play):
    result = await last_days(play, "2021-10-01", prices={"2021-10-01": 80, "2021-10-05": 79})
    assert invoices(result, "payment", "top_up", "minimum_deposit")["10-06"] == (worth(4, 2208), "0.00", "0.00")


async def test_cash_settlement_waits_for_a_missing_spot_price_and_names_it(play):
    gap = "2021-08-10 12:30"
    spot = price_file("2021-07-01", "2021-10-01", NSW1=lambda end: None if f"{end:%F %R}" == gap else 76)
    late = step("2021-10-06T15:00", "price.set", region="NSW1", end=gap, rrp=76)
    result = await last_days(play, "2021-10-06", [late], spot={"spot.csv": spot})
    (alert,) = notices(result, "futures_price_missing")
    assert f"interval ending {gap}" in alert["text"]
    assert invoices(result, "price", "status")["10-06"] == ("76.00", "paid")


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("2022-05-03,BNU2022,", "row 3, column price: expected a number"),
        ("2022-05-03,BTU2022,150", "row 3, column code: expected a futures code"),
        ("2022-13-03,BNU2022,150", "row 3, column date: expected a date"),
        ("2022-05-02,BNU2,151", "row 3, column price: expected one price for BNU2022"),
        ("2022-05-03,BNU2021,150", "row 3, column code: expected a contract that had not been settled"),
    ],
)
async def test_a_bad_price_file_names_the_row_column_and_clause_and_loads_nothing(market, row, problem):
    file = Attachment(name="f.csv", content=f"date,code,price\n2022-05-02,BNU2022,150\n{row}\n".encode())
    reason = (await market.execute(LoadFile(file=file))).refusal.reason
    assert problem in reason
    assert "NER 3.15.11B(b)" in reason
    assert market.read("futures", PRICES) == []


async def test_a_price_file_may_come_from_a_spreadsheet_and_hold_other_products(market):
    text = "Settlements\r\n\r\nContract;Settlement Price;Trade Date\r\nbnu2;$150,25;2/05/2022\r\nGNU2;9;2/05/2022\r\n"
    loaded = (await market.execute(LoadFile(file=Attachment(name="f.csv", content=text.encode("utf-16"))))).result
    assert "GNU2" in loaded["warnings"][0]
    stored = [(str(row.day), row.contract, str(row.price)) for row in market.read("futures", PRICES)]
    assert stored == [("2022-05-02", "BNU2022", "150.25")]


async def test_loading_a_files_later_prices_does_not_undo_a_correction_to_its_earlier_ones(market):
    content = b"date,code,price\n2022-05-02,BNU2022,151\n2022-05-03,BNU2022,152\n"
    load, first = LoadFile(file=Attachment(name="f.csv", content=content)), datetime(2022, 5, 2, 9, tzinfo=AEST)
    await market.execute(load, at=first)
    await market.execute(SetFuturesPrice(day="2022-05-02", contract="BNU2022", price=140), at=first)
    await market.execute(load, at=first.replace(day=3))
    assert [row.price for row in market.read("futures", PRICES)] == [140, 152]


async def test_a_price_that_a_file_gives_too_early_is_taken_when_it_is_loaded_again(market):
    load = LoadFile(file=Attachment(name="f.csv", content=b"date,code,price\n2022-05-02,BNU2022,151\n"))
    for day, stored in ((1, 0), (2, 1)):
        await market.execute(load, at=datetime(2022, 5, day, 18, tzinfo=AEST))
        assert len(market.read("futures", PRICES)) == stored


async def test_a_bill_in_default_takes_only_what_is_above_the_minimum(play):
    steps = [
        *registered(),
        step("05-02T12:00", "charge.add", participant="RETAILER", kind="fee", amount=-500_000),
        step("05-02T12:00", "payment.withhold", "RETAILER"),
    ]
    flat = {str(day): 152 for day in days(date(2022, 5, 3), date(2022, 6, 3)) if day.weekday() < 5}
    result = await run(play, steps, {"05-02": 160} | flat, end="06-03T15:00")
    assert [notice["deposits"] for notice in notices(result, "security_drawn")] == [worth(8)]
    assert deposit(result) == worth(2)


async def test_a_price_cannot_be_set_ahead_of_its_day(play):
    result = await run(play, [set_price("05-02T10:00", "05-03", 150)], end="05-02T12:00")
    assert refusals(result) == {1: "not_known_yet"}


async def test_a_bad_price_file_stops_a_replay_before_it_starts(play):
    with pytest.raises(InputError, match="row 3, column price"):
        await run(play, registered(), {"05-02": "n/a"})
