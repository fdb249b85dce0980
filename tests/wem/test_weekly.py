"""The weekly rules. November 2026 begins on a Sunday, and its first week is stated on 1 December."""

from datetime import date
from decimal import Decimal

from gridclear.calendars import Calendar
from gridclear.parameters import shipped
from gridclear.wem.timetable import Timetable
from tests.controls.books import findings
from tests.support.market import refusals
from tests.wem.books import amounts, customer, generator, lines, notices, scenario, statement, step

EVE, START, END = "2026-10-31T08:00", "2026-11-01T08:00", "2026-12-04T08:00"
WEEK = {"day": "2026-11-01", "until": "2026-11-07"}
TIMETABLE = Timetable(shipped(), Calendar("WEM"))


def prices(price=50, at=START):
    return step(at, "price.set", day="2026-10-31", until="2026-12-31", price=price)


def week(result, name):
    return {
        (x["kind"], x["subject"]): Decimal(x["amount"]) for x in statement(result, f"{name}.weekly.20261101")["lines"]
    }


def test_the_first_week_is_stated_on_31_october_and_paid_on_2_november():
    assert f"{TIMETABLE.weekly_meter_deadline(date(2023, 10, 1)):%F %R}" == "2023-10-25 17:00"
    assert [f"{moment:%F %R}" for moment in TIMETABLE.weekly(date(2023, 10, 1))] == [
        "2023-10-31 18:00",
        "2023-11-02 10:00",
    ]


def test_payment_moves_off_a_sydney_public_or_bank_holiday():
    assert TIMETABLE.non_stem("2022-04").due.date() == date(2022, 6, 14)
    assert TIMETABLE.due_after(date(2022, 7, 28)).date() == date(2022, 8, 2)


async def test_a_book_that_spans_the_change_bills_each_day_once(play, market):
    """A day is 240 MWh: 48 from STEM at $100 and 192 at $50, so $15,840 with GST."""
    start = "2023-09-27T08:00"
    days = {"day": "2023-09-27", "until": "2023-11-30"}
    steps = [step(start, "price.set", **days, price=50), step(start, "stem.trade", **days, buyer="R", mwh=1, price=100)]
    result = await play(scenario(start, "2023-11-11T08:00", [customer("R", 10, 10**7)], steps))
    assert {row["id"]: row["total"] for row in result["statements"]} == {
        "R.stem.20230927": "-5280.00",
        "R.stem.20230928": "-15840.00",
        "R.non_stem.202309": "-42240.00",
        "R.weekly.20231001": "-110880.00",
        "R.weekly.20231008": "-110880.00",
    }
    assert set(result["wem"]["risk_reports"]["R"]["estimates"].values()) == {f"{27 * 15840}.00"}
    assert result["wem"]["risk_reports"]["R"]["rules"] == "weekly"
    assert findings(market) == []


async def test_the_monthly_rules_can_be_kept(play):
    result = await play(scenario(START, END, [customer("R", 10)], [prices()], wem__rules="monthly"))
    assert (result["statements"], result["positions"]["R"]["outstandings"]) == ([], f"{33 * 13200}.00")


def capacity_market():
    """A holds 60 credits at $600 a day. B holds 50 at $400, and allocates 40 to Y."""
    return [
        prices(0, EVE),
        step(EVE, "capacity_price.set", year=2026, price=216_000, transitional_price=144_000),
        step(EVE, "requirement.set", year=2026, requirement_mw=100, forecast_peak_mw=90),
        step(EVE, "credits.set", participant="A", facility="A_G", credits=60),
        step(EVE, "credits.set", participant="B", facility="B_G", credits=50, transitional=True),
        *(
            step(EVE, "ircr.set", participant=n, month="2026-10", until="2026-12", mw=mw)
            for n, mw in (("X", 70), ("Y", 30))
        ),
        step("2026-10-31T17:00", "allocation.make", "B", facility="B_G", customer="Y", credits=40, **WEEK),
    ]


HOLDERS = [generator("A", 0), generator("B", 0), customer("X"), customer("Y")]


async def test_targeted_and_shared_costs_come_to_the_worked_figures(play, market):
    late = [
        step("2026-10-31T17:01", "allocation.make", "A", facility="A_G", customer="X", credits=1, **WEEK),
        step("2026-11-01T09:00", "allocation.make", "B", facility="B_G", customer="X", credits=11, day="2026-11-07"),
        step("2026-11-01T09:00", "allocation.make", "B", facility="A_G", customer="X", credits=1, day="2026-11-07"),
        step("2026-11-01T09:00", "allocation.cancel", "Y", id="CCD000001"),
        step("2026-11-06T17:01", "allocation.cancel", "B", id="CCD000001"),
    ]
    result = await play(scenario(EVE, END, HOLDERS, [*late, *capacity_market()], gst=0))
    codes = ["window_closed", "insufficient_credits", "insufficient_credits", "unknown_allocation", "window_closed"]
    assert refusals(result) == dict(enumerate(codes, 1))
    assert [sum(week(result, name).values()) / 7 for name in "ABXY"] == [36_000, 4_000, -42_800, 2_800]
    assert week(result, "X")["reserve_capacity", "targeted"] == -7 * 40_000
    assert all(position["complete"] for position in result["positions"].values())
    assert findings(market) == []


async def test_a_cancelled_allocation_keeps_its_closed_days(play):
    cancel = step("2026-11-02T18:00", "allocation.cancel", "B", id="CCD000001")
    result = await play(scenario(EVE, END, HOLDERS, [cancel, *capacity_market()], gst=0))
    assert sum(week(result, "B").values()) == 3 * 4_000 + 4 * 20_000


async def test_a_partial_book_is_incomplete_until_it_has_the_rates_and_is_then_adjusted(play):
    steps = [
        prices(0),
        step(START, "capacity_price.set", year=2026, price=216_000, credits=110),
        step(START, "ircr.set", participant="X", month="2026-11", until="2026-12", mw=70),
        step("2026-12-02T09:00", "position.get", "X"),
        step(
            "2026-12-02T10:00",
            "capacity_rates.set",
            day="2026-11-01",
            until="2026-12-31",
            targeted="571.4285714",
            shared=40,
        ),
        step("2026-12-02T11:00", "month.adjust", month="2026-11"),
    ]
    result = await play(scenario(START, END, [customer("X")], steps, gst=0, wem__bank_bill_rate=0))
    assert [span["subject"] for span in result["answers"][0]["result"]["position"]["missing"]] == ["capacity cost"]
    assert [Decimal(row["total"]) for row in result["statements"]] == [-7 * 42_000, -7 * 800]
    assert result["positions"]["X"]["complete"]


async def test_fees_charges_and_the_eighth_weeks_adjustment(play, market):
    steps = [
        prices(),
        step(START, "charge.add", participant="R", kind="essential_system_services", amount=-100, day="2026-11-03"),
        step("2026-12-10", "meter.set", day="2026-11-02", mwh={"R_L": -6}),
        step(START, "price.set", day="2027-01-01", until="2027-01-31", price=50),
    ]
    rates = {"wem__market_fee_rate": 2, "wem__regulator_fee_rate": "0.5"}
    result = await play(scenario(START, "2027-01-30T08:00", [customer("R", 10, 10**7)], steps, **rates))
    assert lines(result, "R.weekly.20261101") == [
        ("energy", "-84000.00"),
        ("operator_fee", "-3360.00"),
        ("regulator_fee", "-840.00"),
        ("essential_system_services", "-100.00"),
        ("gst", "-8746.00"),
    ]
    # 48 MWh more comes to $2,769.60, which was due 57 days earlier.
    adjusted = statement(result, "R.weekly.20261101.adjustment1")
    assert (adjusted["issued"][:10], adjusted["due"][:10], adjusted["total"]) == (
        "2027-01-27",
        "2027-01-29",
        "-2785.39",
    )
    assert result["ledger"]["fees:regulator"] == "0.00"
    assert findings(market) == []


async def test_the_notional_meter_takes_what_is_left_and_consumers_pay_the_uplift(play):
    book = [
        generator("G", 200),
        customer("C", 70),
        {"id": "S", "facilities": [{"id": "NWM", "kind": "notional_meter"}]},
    ]
    second = step(START, "facility.register", id="TWO", kind="notional_meter", participant="C")
    steps = [second, prices(1), step(START, "uplift.set", day="2026-11-01", paid={"G": 10})]
    result = await play(scenario(START, "2026-12-02T08:00", book, steps))
    assert refusals(result) == {1: "notional_meter_exists"}
    assert week(result, "S")["energy", ""] == -65 * 48 * 7
    assert [week(result, name)["uplift", "recovered"] for name in "CS"] == [-168, -312]


async def test_a_week_waits_for_a_price(play):
    steps = [step(START, "price.set", day="2026-11-02", until="2026-12-31", price=50)]
    result = await play(scenario(START, END, [customer("R", 10)], steps))
    assert (result["statements"], result["positions"]["R"]["complete"]) == ([], False)
    assert "energy prices for the trading day 2026-11-01" in notices(result, "billing_waiting")[0]["text"]


async def test_a_weekly_default_pays_fees_first_and_is_levied_on_the_last_stated_week(play, market):
    """R's 1,680 MWh and $1,680 of fees go unpaid. G, owed $84,000 less its own $1,680, gets nothing."""
    steps = [prices(), step(START, "payment.withhold", "R", day="2026-11-01", pays=3360)]
    book = [generator("G", 10), customer("R", 10)]
    result = await play(
        scenario(START, "2026-12-12T08:00", book, steps, gst=0, wem__market_fee_rate=1, wem__bank_bill_rate=0)
    )
    assert amounts(result, "payment_short", "short") == [("2026-12-03T14:00", "G", "82320.00")]
    assert "from 2026-11-08 to 2026-11-14" in notices(result, "levy_raised")[0]["text"]
    assert [statement(result, f"{name}.weekly.20261108")["lines"][-1]["description"] for name in "GR"] == [
        "G.weekly.20261101 was paid $82,320.00 short",
        "$82,320.00 is overdue on R.weekly.20261101",
    ]
    assert findings(market) == []


async def test_a_partial_book_is_not_levied_for_the_whole_shortfall_and_a_week_of_late_2027_warns(play):
    start = "2027-10-02T08:00"
    steps = [
        step(start, "capacity_price.set", year=2027, price=216_000, credits=4600),
        step(start, "price.set", day="2027-10-02", price=0),
        step(start, "stem.trade", seller="G", buyer="R", day="2027-10-02", mwh=1, price=10),
        step(start, "facility.close", id="G_G", end="2027-10-02"),
        step(start, "payment.withhold", "R"),
    ]
    result = await play(scenario(start, "2027-11-06T08:00", [generator("G", 1), customer("R")], steps))
    assert "only part of the market" in notices(result, "levy_blocked")[0]["text"]
    assert (notices(result, "levy_raised"), len(notices(result, "rules_outdated"))) == ([], 1)
