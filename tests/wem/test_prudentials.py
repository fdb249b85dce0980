"""Positions, prepayments, margin calls and the credit limit. RET buys $5,280 of STEM a day, with GST."""

import json
import random
from datetime import date
from decimal import Decimal

import pytest

from gridclear.runtime.tables import TIMERS
from gridclear_prudentials.rules import wem_credit_limit
from gridclear_prudentials.wem.tables import RISK_REPORTS
from gridclear_settlement.wem.tables import PERIODS
from tests.support.market import crossings, refusals
from tests.wem.books import amounts, answers, assert_books_agree, customer, notices, scenario, step

START = "2021-09-30T08:00"


def buying(*steps, end, support=20_000, until="2021-10-30", **parameters):
    inputs = [
        step(START, "stem.trade", buyer="RET", day="2021-09-30", until=until, mwh=1, price=100),
        step(START, "price.set", day="2021-09-30", until="2021-10-30", price=0),
    ]
    return scenario(START, end, [customer("RET", support=support)], [*steps, *inputs], **parameters)


async def test_a_breach_is_called_on_a_business_day_and_met_by_a_prepayment_and_credit_support(play, market):
    steps = [
        step("2021-10-04T12:00", "prepayment.pay", "RET", amount=2850),
        step("2021-10-04T12:30", "prepayment.withdraw", "RET", amount=1),
        step("2021-10-04T13:00", "credit_support.lodge", "RET", amount=1000),
        step("2021-10-04T14:00", "margin_call.issue", participant="RET"),
    ]
    result = await play(buying(*steps, end="2021-10-04T15:00", auto_calls=True))
    assert amounts(result, "margin_call") == [("2021-10-04T08:00", "RET", "3720.00")]  # 4 x 5,280 - 0.87 x 20,000
    assert crossings(result) == [
        ("RET", "limit_breached", "2021-10-04T08:00"),
        ("RET", "limit_restored", "2021-10-04T13:00"),
    ]
    assert [(row["at"][:10], row["level"]) for row in result["warnings"]] == [
        ("2021-10-03", "0.8"),
        ("2021-10-04", "0.95"),
    ]
    assert refusals(result) == {2: "insufficient_margin", 4: "margin_not_negative"}
    assert [(call["due"], call["status"]) for call in result["wem"]["margin_calls"]] == [
        ("2021-10-05T08:00:00+08:00", "met")
    ]
    reports = market.read("prudentials", RISK_REPORTS)
    assert [report.position.outstandings for report in reports] == [0, 5280, 10560, 15840, 21120]
    assert json.loads(await market.live.get("positions", "RET")) == result["positions"]["RET"]


async def test_a_call_is_for_a_fixed_amount_and_missing_it_is_a_default_until_it_is_met(play):
    steps = [
        step("2021-10-01T15:00", "margin_call.issue", participant="RET"),  # on a Friday
        step("2021-10-04T10:00", "prepayment.pay", "RET", amount=5279),
        step("2021-10-04T16:00", "prepayment.withdraw", "RET", amount=1),
        step("2021-10-05T10:00", "prepayment.pay", "RET", amount=1),
        step("2021-10-05T10:00", "prepayment.withdraw", "RET", amount=1),
    ]
    result = await play(buying(*steps, end="2021-10-05T12:00", support=0))
    assert [notice["at"][:16] for notice in notices(result, "margin_call_missed")] == ["2021-10-04T15:00"]
    assert refusals(result) == {3: "in_default", 5: "insufficient_margin"}
    assert result["wem"]["margin_calls"][0]["met_at"] == "2021-10-05T10:00:00+08:00"


@pytest.mark.parametrize(("method", "exposure"), [("proposed", "10560.00"), ("daily", "0.00")])
async def test_an_invoice_replaces_its_days_and_a_prepayment_that_pays_it_counts_once(play, method, exposure):
    steps = [
        step("2021-10-09T12:00", "prepayment.pay", "RET", amount=40_000),
        step("2021-10-09T12:00", "position.get", "RET"),
    ]
    book = buying(*steps, end="2021-10-12T12:00", until="2021-10-06", auto_pay=False, wem__exposure_method=method)
    result = await play(book)
    (before,), after = answers(result), result["wem"]["risk_reports"]["RET"]
    assert (before["position"]["unpaid"], before["position"]["unbilled"]) == ("36960.00", exposure)
    assert (after["position"]["unpaid"], after["position"]["deposits"]) == ("0.00", "3040.00")
    assert after["estimates"] == {"current": "26400.00", "proposed": "26400.00", "daily": "0.00"}
    assert (after["credit_limit"], result["wem"]["defaults"]) == ("36960.00", [])
    assert_books_agree(result)


async def test_credit_support_is_kept_while_the_margin_or_the_credit_limit_needs_it(play):
    steps = [
        step("2021-10-02", "credit_support.return", participant="RET", ref="CS1"),
        step("2021-10-13", "prepayment.pay", "RET", amount=10**6),
        step("2021-10-13", "credit_support.return", participant="RET", ref="CS1"),
        step("2021-10-13", "payment.pay", "RET") | {"do": "payment.pay"},
    ]
    result = await play(buying(*steps, end="2021-10-14", support=50_000))
    assert refusals(result) == {1: "insufficient_margin", 3: "below_credit_limit", 4: "wrong_market"}
    assert "wem.payment.pay" in result["refused"][2]["reason"]


@pytest.mark.parametrize("seed", range(20))
def test_the_credit_limit_is_the_highest_sum_over_70_days(seed):
    rng, owed, total = random.Random(seed), (), 0
    for _ in range(30):
        total += (amount := rng.randint(-(10**8), 10**8))
        owed = wem_credit_limit.with_invoice(owed, rng.randrange(300), rng.choice((7, 31)), Decimal(amount) / 100)
    assert sum(owed) == total
    highest = max(sum(owed[max(end - 70, 0) : end]) for end in range(len(owed) + 1))
    assert wem_credit_limit.credit_limit(owed, 70) == Decimal(highest) / 100


async def test_the_credit_limit_forgets_what_is_older_than_its_look_back(play):
    assert wem_credit_limit.look_back_start(date(2024, 2, 29), 24) == date(2022, 2, 28)
    result = await play(buying(end="2021-11-04T09:00", until="2021-10-06", wem__credit_limit_months=1))
    assert result["wem"]["risk_reports"]["RET"]["credit_limit"] == "15840.00"  # 4 to 6 October


async def test_a_nem_market_has_no_wem_timetable_or_report(play, market):
    result = await play("{start: 2022-06-01, end: 2022-06-03, participants: [{id: A}]}")
    assert "wem" not in result and market.read("settlement", PERIODS) == []
    timers = [timer.tag for name in ("settlement", "capacity") for timer in market.read(name, TIMERS)]
    assert not {"TradingDayBegan", "WemRunDue", "MilestoneDue"} & {*timers}


async def test_the_daily_estimate_follows_each_late_input_to_a_month_that_has_ended(play, market):
    """September has one trading day, on which RET uses 48 MWh."""
    steps = [
        step(START, "price.set", day="2021-09-30", until="2021-10-30", price=[0] * 47 + [None]),
        step(START, "facility.close", id="RET_L", end="2021-09-30"),
        step("2021-10-02T12:00", "price.set", day="2021-09-30", price=10),
        step("2021-10-03T12:00", "meter.set", day="2021-09-30", mwh={"RET_L": -2}),
        step("2021-10-04T12:00", "charge.add", participant="RET", month="2021-09", kind="reconciliation", amount=-40),
        step("2021-10-04T12:00", "ircr.set", participant="RET", month="2021-09", mw=1),
        step("2021-10-05T12:00", "capacity_price.set", year=2020, price=36_000),
        step("2021-10-06T12:00", "parameter.set", name="gst", value=0),
    ]
    await play(scenario(START, "2021-10-07T08:00", [customer("RET", 2)], steps))
    found = [(report.estimates["daily"], report.unpriced_days) for report in market.read("prudentials", RISK_REPORTS)]
    assert found == [(0, 0), (0, 1), (0, 1), (528, 0), (1056, 0), (1100, 1), (1210, 0), (1100, 0)]
