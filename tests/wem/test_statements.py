"""STEM and non-STEM statements, and their adjustment."""

from datetime import datetime
from decimal import Decimal

from gridclear.messages.settlement import ExplainLine
from tests.support.market import refusals
from tests.support.shared import shared
from tests.wem.books import answers, assert_books_agree, customer, generator, lines, notices, scenario, statement, step

START = "2021-09-30T08:00"  # a Thursday, so the first month has one trading day
DAY = "2021-09-30"
BOOK = [generator("GEN", 20, support=10**6), customer("RET", 20, support=10**6)]


async def test_stem_is_billed_weekly_and_a_corrected_trade_is_adjusted_with_the_next_week(play):
    trade = {"ref": "T", "seller": "GEN", "buyer": "RET", "day": "2021-10-06", "until": "2021-10-07", "mwh": 2}
    steps = [step(START, "stem.trade", **trade, price="50.125"), step("2021-10-11", "stem.trade", **trade, price=60)]
    result = await play(scenario(START, "2021-10-20T08:00", BOOK, steps))
    first = statement(result, "RET.stem.20210930")
    assert [first[key] for key in ("period_end", "issued", "due")] == [
        "2021-10-06",
        "2021-10-08T18:00:00+08:00",
        "2021-10-12T10:00:00+08:00",
    ]
    assert lines(result, first["id"]) == [("stem", "-4812.00"), ("gst", "-481.20")]
    assert lines(result, "GEN.stem.20210930.adjustment1") == [
        ("stem", "948.00"),
        ("gst", "94.80"),
        ("interest", "0.73"),
    ]
    assert statement(result, "GEN.stem.20211007")["total"] == "6336.00"
    assert {row["status"] for row in result["wem"]["invoices"]} == {"paid"}
    assert_books_agree(result)


async def test_a_month_has_capacity_balancing_and_input_segments_and_revised_data_adjusts_it(play, market):
    steps = [
        step(START, "price.set", day=DAY, until="2021-10-31", price=[100] + [-10] * 47),
        step(START, "meter.set", day=DAY, mwh={"RET_L": [-30] + [None] * 47}),
        step(START, "contract.set", seller="GEN", buyer="RET", day=DAY, mwh=6),
        step(START, "stem.trade", buyer="RET", day=DAY, mwh=1, price=0),
        step(START, "capacity_price.set", year=2020, price=36_000),
        step(START, "credits.set", participant="GEN", credits=50),
        step(START, "ircr.set", participant="RET", month="2021-09", mw=10),
        step(START, "allocation.submit", "GEN", ref="A", customer="RET", month="2021-09", credits=12),
        step(START, "allocation.accept", "RET", ref="A"),
        step(START, "charge.add", participant="RET", kind="regulator_fee", amount=-70, gst=False),
        step(START, "charge.add", participant="RET", kind="regulator_fee", amount=71),
        step("2021-11-05", "month.adjust", month="2021-09"),
        step("2021-11-15", "meter.set", day=DAY, mwh={"RET_L": [-20] + [None] * 47}),
        step("2021-11-16", "month.adjust", month="2021-09"),
        step("2021-11-16", "day.explain", "RET", day=DAY),
    ]
    result = await play(scenario(START, "2021-11-19T08:00", BOOK, steps))
    assert refusals(result) == {11: "fee_not_negative", 12: "not_settled"}
    # 2 credits above its IRCR for 1/30 of a month at $3,000; (-30 + 7) x 100 + 47 x (-10 + 7) x -10.
    expected = [
        ("reserve_capacity", "200.00"),
        ("balancing", "-890.00"),
        ("regulator_fee", "-70.00"),
        ("gst", "-69.00"),
    ]
    assert lines(result, "RET.non_stem.202109") == expected
    assert lines(result, "GEN.non_stem.202109")[:2] == [("reserve_capacity", "3800.00"), ("balancing", "-1480.00")]
    assert statement(result, "RET.non_stem.202109")["due"] == "2021-11-10T10:00:00+08:00"
    assert lines(result, "RET.non_stem.202109.adjustment1") == [
        ("balancing", "1000.00"),
        ("gst", "100.00"),
        ("interest", "0.88"),
    ]
    assert [row["participant"] for row in result["statements"] if row["run"] == "adjusted"] == ["RET"]
    assert Decimal(answers(result)[0]["intervals"][0]["balancing"]) == -1300
    assert result["ledger"]["fees:regulator"] == "0.00"
    assert_books_agree(result)
    at = datetime.fromisoformat("2021-11-19T08:00+08:00")
    explained = await market.execute(ExplainLine(statement="RET.non_stem.202109", line=1), "RET", at=at)
    assert explained.result["method"].startswith("(12 credits received - an IRCR of 10 MW) x a monthly price of $3,000")


async def test_a_missing_price_holds_up_the_statement_and_missing_readings_are_reported(play):
    book = [generator("GEN", 20), {"id": "RET", "facilities": [{"id": "NEW", "kind": "load"}]}]
    steps = [
        step(START, "price.set", day=DAY, price=[None] + [10] * 47),
        step("2021-11-11T12:00", "price.set", day=DAY, price=[30] + [None] * 47),
    ]
    result = await play(scenario(START, "2021-11-13T08:00", book, steps))
    assert "the trading day 2021-09-30" in notices(result, "billing_waiting")[0]["text"]
    (late,) = result["statements"]
    assert (late["issued"][:16], late["due"][:16], late["total"]) == ("2021-11-12T08:00", "2021-11-16T10:00", "5500.00")
    assert "lack 48 readings" in notices(result, "meter_data_missing")[0]["text"]
    assert result["wem"]["risk_reports"]["GEN"]["unpriced_days"] == 43


async def test_surplus_credits_can_be_shared_by_ircr_so_that_capacity_balances(play):
    steps = [step(START, "capacity_price.set", year=2020, price=36_000)]
    steps += [step(START, "ircr.set", participant=name, month="2021-09", mw=mw) for name, mw in (("A", 30), ("B", 10))]
    book = [generator("GEN", credits=50), customer("A"), customer("B")]
    result = await play(scenario(START, "2021-11-09", book, steps, wem__share_surplus_capacity=True))
    assert [row["total"] for row in result["statements"]] == ["-4125.00", "-1375.00", "5500.00"]


async def test_nothing_is_taken_for_a_month_whose_year_of_adjustments_has_ended(play):
    late = "2021-12-09T10:00"
    steps = [
        step(late, "month.adjust", month="2021-09"),
        step(late, "charge.add", participant="A", month="2021-09", kind="reconciliation", amount=1),
        step(late, "stem.trade", seller="A", day=DAY, mwh=1, price=1),
        step(late, "charge.add", participant="A", month="2021-08", kind="reconciliation", amount=1),
    ]
    result = await play(scenario(START, late, [customer("A")], steps, wem__adjustment_months=[3]))
    assert refusals(result) == dict.fromkeys((1, 2, 3), "adjustments_ended") | {4: "before_opening"}


async def test_aemos_balancing_summary_and_capacity_prices_settle_a_day(play):
    path = shared("data/wem/balancing-summary-2022-01-01.csv")
    prices = [Decimal(row.split(",")[8]) for row in path.read_text().splitlines()[1:]]
    steps = [step("2022-01-01T08:00", "facility.close", id="GEN_G", end="2022-01-01")]
    book = scenario("2022-01-01T08:00", "2022-03-10", [generator("GEN", 20, credits=12)], steps)
    result = await play(book | {"files": [str(path), str(shared("data/wem/reserve-capacity-prices.csv"))]})
    assert lines(result, "GEN.non_stem.202201")[:2] == [
        ("reserve_capacity", "78573.33"),
        ("balancing", f"{10 * sum(prices):.2f}"),
    ]
