"""Defaults through the running services. There is no GST, and interest is $1 a day on $10,000.

September's invoices fall due on Wednesday 10 November, so day 5 is the 17th, day 6 the 18th and day 8 the 22nd.
"""

import random
from datetime import date, timedelta
from decimal import Decimal

import pytest

from gridclear_settlement.tables import BALANCES
from tests.support.market import refusals
from tests.wem.books import amounts, assert_books_agree, customer, generator, notices, scenario, step

START = "2021-09-30T08:00"


def charge(name, kind, amount):
    return step(START, "charge.add", participant=name, month="2021-09", kind=kind, amount=amount)


def september(*steps, end, support=0, **parameters):
    """X owes $400,000 and Y $600,000, to two generators and the operator. A, B and Y are levied 5:3:2."""
    book = [generator("A", 50), generator("B", 30), customer("X", 60, support), customer("Y", 20)]
    inputs = [
        step(START, "price.set", day="2021-09-30", until="2022-01-31", price=0),
        charge("X", "reconciliation", -400_000),
        charge("Y", "reconciliation", -550_000),
        charge("Y", "operator_fee", -50_000),
        charge("A", "reconciliation", 600_000),
        charge("A", "ancillary_service_contract", 150_000),
        charge("B", "reconciliation", 200_000),
    ]
    return scenario(START, end, book, [*steps, *inputs], gst=0, **parameters)


WITHHOLD = step(START, "payment.withhold", "X")


def pay(at, name, amount=None):
    return step(at, "payment.pay", name, amount=amount)


async def test_credit_support_is_drawn_first_and_money_by_the_payout_counts_in_the_total_amount(play):
    result = await play(september(WITHHOLD, pay("2021-11-10T13:00", "X", 100_000), end="2021-11-11", support=300_000))
    assert amounts(result, "security_drawn", "credit_support") == [("2021-11-10T10:00", "X", "300000.00")]
    assert (result["wem"]["shortfalls"], result["wem"]["defaults"][0]["status"]) == ([], "recovered")
    assert result["ledger"]["bank"] == "0.00"
    assert_books_agree(result)


async def test_recoveries_meet_priority_shortfalls_with_interest_and_then_follow_nap(play):
    steps = [WITHHOLD, step(START, "payment.withhold", "Y", pays=100_000), pay("2021-11-12T09:00", "X", 180_020)]
    result = await play(september(*steps, pay("2021-11-17T23:00", "X"), pay("2021-11-17T23:00", "Y"), end="2021-11-25"))
    # $100,000 met half of the priority claims of $200,000.
    assert [row[1:] for row in amounts(result, "payment_short", "short")] == [
        (None, "25000.00"),
        ("A", "675000.00"),
        ("B", "200000.00"),
    ]
    assert amounts(result, "shortfall_recovered", "paid")[:3] == [
        ("2021-11-12T09:00", None, "25005.00"),
        ("2021-11-12T09:00", "A", "135015.00"),  # 75,015 and three quarters of the other 80,000
        ("2021-11-12T09:00", "B", "20000.00"),
    ]
    (account,) = result["wem"]["shortfalls"]
    # X: 400,000 for 2 days and 219,980 for 5. Y: 500,000 for 7.
    assert (account["status"], account["levies"], account["passed_on"]) == ("closed", [], "900539.99")
    assert {row["status"] for row in result["wem"]["invoices"]} == {"paid"}
    assert_books_agree(result)


async def test_the_levy_is_notified_on_day_6_and_paid_out_on_day_8_and_a_late_one_is_passed_on(play):
    steps = [WITHHOLD, step(START, "payment.withhold", "Y", segment="levy"), pay("2021-11-29T16:00", "Y")]
    result = await play(september(*steps, end="2021-12-03"))
    levied = [("A", "200240.00"), ("B", "120144.00"), ("Y", "80096.00")]  # 400,000 and 12 days' interest
    assert amounts(result, "levy_raised") == [("2021-11-18T09:00", *row) for row in levied]
    assert {notice["due"] for notice in notices(result, "levy_raised")} == {"2021-11-22T10:00:00+08:00"}
    assert amounts(result, "payment_missed")[1] == ("2021-11-22T10:00", "Y", "80096.00")
    assert amounts(result, "shortfall_recovered", "paid") == [
        ("2021-11-22T14:00", "A", "240288.00"),
        ("2021-11-22T14:00", "B", "80096.00"),
        ("2021-11-29T16:00", "A", "60113.80"),  # 60,072, and 7 days on the 59,712 of it that is not interest
        ("2021-11-29T16:00", "B", "20037.93"),
    ]
    assert_books_agree(result)


async def test_a_holiday_moves_the_levy_and_money_recovered_while_it_is_collected_is_refunded(play):
    holiday = step("2021-11-11", "calendar.set", calendar="WEM", day="2021-11-15", business_day=False)
    result = await play(september(WITHHOLD, holiday, pay("2021-11-22T09:00", "X", 100_000), end="2021-11-24"))
    assert {row[0] for row in amounts(result, "levy_raised")} == {"2021-11-19T09:00"}
    refunds = [("A", "50000.00"), ("B", "30000.00"), ("Y", "20000.00")]
    assert amounts(result, "levy_refunded") == [("2021-11-23T14:00", *row) for row in refunds]
    assert_books_agree(result)


async def test_a_participants_money_and_new_credit_support_go_to_its_oldest_default(play):
    steps = [
        WITHHOLD,
        step("2021-11-01", "stem.trade", seller="A", buyer="X", day="2021-11-04", mwh=10, price=100),  # due on the 16th
        step("2021-11-15", "credit_support.lodge", "X", amount=100_000),
        pay("2021-11-17T11:00", "X", 300_000),
        step("2021-11-17T12:00", "prepayment.pay", "X", amount=1_270),
        step("2021-11-17T12:00", "default.draw", participant="X"),
        pay("2021-11-17T13:00", "X", 50_000),
        step("2021-11-17T13:00", "default.draw", participant="Y"),
    ]
    result = await play(september(*steps, end="2021-11-18T08:00"))
    assert refusals(result) == {7: "overpayment", 8: "not_in_default"}
    assert [
        (row["statement"], row["interest_charged"], row["owing"]["principal"]) for row in result["wem"]["defaults"]
    ] == [
        ("X.non_stem.202109", "270.00", "0.00"),  # 400,000 for 6 days and 300,000 for 1
        ("X.stem.20211104", "9.50", "47000.00"),  # 48,000 for a day and 47,000 for another
    ]
    assert [(row["id"], row["passed_on"]) for row in result["wem"]["shortfalls"]] == [
        ("non_stem.202109", "400270.00"),
        ("stem.20211104", "1000.00"),
    ]
    assert_books_agree(result)


async def test_a_levy_waits_until_someone_who_is_not_in_default_has_mwh(play):
    book = [customer("X", 10), customer("Y", 10), generator("G")]
    steps = [step(START, "stem.trade", seller="G", buyer=name, day="2021-09-30", mwh=1, price=100) for name in "XY"]
    result = await play(
        scenario(START, "2021-10-26", book, [*steps, pay("2021-10-22T12:00", "Y")], auto_pay=False, gst=0)
    )
    assert [notice["at"][:16] for notice in notices(result, "levy_blocked")] == ["2021-10-20T09:00"]
    assert amounts(result, "levy_raised") == [("2021-10-25T09:00", "Y", "4807.20")]  # 12 to 26 October


@pytest.mark.parametrize("seed", range(6))
async def test_whatever_is_missed_and_paid_no_more_goes_out_than_came_in_and_all_ends_square(play, market, seed):
    rng, names, first = random.Random(seed), "ABCDEF", date(2021, 9, 30)
    book = [generator(name, rng.randint(1, 99), support=rng.choice((0, 0, 5_000))) for name in names]
    steps = [step(START, "payment.withhold", name, pays=rng.choice((0, 999))) for name in rng.sample(names, 3)]
    for _ in range(15):
        (seller, buyer), day = rng.sample(names, 2), first + timedelta(days=rng.randrange(14))
        steps.append(
            step(START, "stem.trade", seller=seller, buyer=buyer, day=str(day), mwh=rng.randint(1, 20), price="51.25")
        )
    for _ in range(30):
        at = f"{first + timedelta(days=rng.randrange(10, 37))}T{rng.choice(('08:30', '12:00', '16:00'))}"
        steps.append(pay(at, rng.choice(names), rng.choice((None, Decimal(rng.randint(1, 10**6)) / 100, 777, 5_000))))
    steps += [pay("2021-11-06T12:00", name) for name in names]
    lowest = []

    async def watch(_):
        balances = {row.account: row.amount for row in market.read("settlement", BALANCES)}
        lowest.append(-balances.get("bank", 0))

    result = await play(scenario(START, "2021-11-11", book, steps, gst=0), None, watch)
    assert result["wem"]["shortfalls"] and min(lowest) >= 0, "the market paid out money that it did not have"
    assert {row["status"] for row in result["wem"]["shortfalls"]} == {"closed"}
    assert {position["unpaid"] for position in result["positions"].values()} == {"0.00"}
    assert_books_agree(result)
    for account in result["wem"]["shortfalls"]:
        for levy in account["levies"]:
            assert sum(map(Decimal, levy["paid"].values())) == Decimal(levy["amount"])
            assert levy["refunded"] == levy["paid"]
