"""Weekly invoices: netting, published dates, minimum payments, clawbacks, and the faults of money in a default.

At $50/MWh and with no GST, 10 MW costs $12,000 a day and $84,000 a week. Interest is $1 a day on $10,000.
"""

from decimal import Decimal

import pytest

from tests.controls.books import findings
from tests.support.market import refusals
from tests.wem.books import amounts, answers, customer, generator, lines, notices, scenario, statement, step

START = "2026-11-01T08:00"
PRICES = step(START, "price.set", day="2026-11-01", until="2027-03-31", price=50)
PAIR = [generator("G", 10), customer("R", 10)]


def weeks(end, book, *steps, **parameters):
    return scenario(START, end, book, [*steps, PRICES], gst=0, **parameters)


def invoices(result, name):
    return {row["statement"]: row for row in result["wem"]["invoices"] if row["participant"] == name}


def only_the_first_week(*facilities):
    return [step(START, "facility.close", id=name, end="2026-11-07") for name in facilities]


async def test_an_adjustment_is_netted_with_that_days_statement(play, market):
    """R used nothing on one day after all. With 57 days' interest, $12,068.40 comes off its ninth week's $84,000."""
    revised = step("2026-12-10", "meter.set", day="2026-11-02", mwh={"R_L": 0, "G_G": 0})
    short = step("2027-01-27T20:00", "payment.withhold", "R", pays="71931.60")
    result = await play(weeks("2027-01-30", PAIR, revised, short))
    netted = invoices(result, "R")["R.weekly.20261227"]
    assert (netted["amount"], netted["netted"]) == ("-71931.60", ["R.weekly.20261101.adjustment1"])
    assert (len(invoices(result, "R")), result["wem"]["defaults"]) == (9, [])
    assert [position["unpaid"] for position in result["positions"].values()] == ["0.00", "0.00"]
    assert findings(market) == []


async def test_published_dates_move_the_statement_its_payment_and_the_ircr(play):
    def dates(at, statement, payment):
        return step(at, "dates.set", day="2026-11-04", statement=statement, payment=payment)

    steps = [dates(START, "2026-11-08", "2026-11-08"), dates(START, "2026-11-07", "2026-11-30")]
    steps += [dates("2026-11-02", "2026-11-26", "2026-11-30"), dates("2026-11-27", "2026-12-01", "2026-12-03")]
    steps += [step(START, "ircr.set", participant="R", month="2026-11", mw=0)]
    result = await play(weeks("2026-12-02", PAIR, *steps))
    first = statement(result, "R.weekly.20261101")
    assert (first["issued"][:16], first["due"][:16]) == ("2026-11-26T18:00", "2026-11-30T10:00")
    assert refusals(result) == {1: "bad_dates", 2: "bad_dates", 4: "too_late"}
    assert [row["at"][:10] for row in result["wem"]["ircrs"] if row["run"] == "initial"] == ["2026-11-26"]


async def test_an_amount_within_the_minimum_waits_for_the_next_invoice(play, market):
    charges = [
        step(START, "charge.add", participant="S", kind="reconciliation", amount=amount, day=day)
        for amount, day in ((-10, "2026-11-03"), ("-0.01", "2026-11-10"), (5, "2026-11-17"))
    ]
    result = await play(weeks("2026-12-19", [customer("S")], *charges, wem__minimum_payment=10))
    assert [(row["amount"], row["status"]) for row in invoices(result, "S").values()] == [("-10.01", "paid")]
    assert [amount for _, _, amount in amounts(result, "invoice_carried")] == ["-10.00", "5.00"]
    assert (result["positions"]["S"]["unpaid"], findings(market)) == ("-5.00", [])


async def test_a_clawback_comes_from_credit_support_and_then_a_levy_due_in_eight_business_days(play, market):
    def claw(amount):
        return step("2026-12-04T11:00", "clawback.record", participant="R", amount=amount, reason="A preference")

    book = [generator("G", 20), customer("R", 10, 30_000), customer("C", 10, 10**7)]
    steps = [claw("84000.01"), claw(80_000), claw("4000.01"), *only_the_first_week("R_L")]
    result = await play(weeks("2026-12-25", book, *steps, wem__bank_bill_rate=0))
    assert refusals(result) == {1: "more_than_paid", 3: "more_than_paid"}
    assert amounts(result, "security_drawn", "credit_support") == [("2026-12-04T11:00", "R", "30000.00")]
    assert [(n["at"][:10], n["participant"], n["amount"], n["due"][:10]) for n in notices(result, "levy_raised")] == [
        ("2026-12-14", "C", "16666.67", "2026-12-24"),
        ("2026-12-14", "G", "33333.33", "2026-12-24"),
    ]
    assert (result["ledger"]["clawback:liquidators"], result["positions"]["R"]["unpaid"]) == ("0.00", "50000.00")
    assert findings(market) == []


@pytest.mark.parametrize("waits", [True, False])
async def test_a_week_waits_for_a_facility_with_no_reading_or_estimate(play, waits):
    book = [{"id": "R", "credit_support": 10**7, "facilities": [{"id": "R_L", "kind": "load"}]}]
    read = step(START, "meter.set", day="2026-11-01", until="2026-11-06", mwh={"R_L": -5})
    late = step("2026-12-02T12:00", "meter.set", day="2026-11-07", mwh={"R_L": -5})
    result = await play(weeks("2026-12-04", book, read, late, **({} if waits else {"wem__wait_for_readings": False})))
    assert [(row["issued"][:10], row["total"]) for row in result["statements"]] == [
        ("2026-12-03", "-84000.00") if waits else ("2026-12-01", "-72000.00")
    ]
    assert ["R_L, from the trading day 2026-11-07" in n["text"] for n in notices(result, "billing_waiting")] == [
        True
    ] * waits


@pytest.mark.parametrize("withholds", [False, True])
async def test_a_creditors_share_of_a_default_does_not_depend_on_how_another_companys_ids_pay(play, withholds):
    """$84,000 is missed, and the two creditors are owed the same. MIX's retail id cannot dodge by withholding."""
    mixed = [row | {"company": "MIX"} for row in (generator("M1", 10), customer("M2", 10, 10**6))]
    steps = [step(START, "payment.withhold", name) for name in ("R", "M2")[: 1 + withholds]]
    result = await play(weeks("2026-12-04", [*PAIR, *mixed], *steps))
    assert [(who, short) for _, who, short in amounts(result, "payment_short", "short")] == [
        ("G", "42000.00"),
        ("M1", "42000.00"),
    ]
    assert ("M2" in [row["participant"] for row in result["wem"]["defaults"]]) == withholds


async def test_credit_that_was_paid_short_frees_no_prepayment(play):
    """G is owed $84,000 that R has not paid, and owes $10,000 itself against a prepayment of as much."""
    steps = [
        step("2026-12-04T09:00", "prepayment.withdraw", "G", amount=1),
        step("2026-12-04T10:00", "payment.pay", "R"),
        step("2026-12-04T11:00", "charge.add", participant="G", kind="reconciliation", amount=1, day="2026-11-30"),
        step("2026-12-04T12:00", "prepayment.withdraw", "G", amount=1),
        step(START, "charge.add", participant="G", kind="reconciliation", amount=-10_000, day="2026-11-30"),
        step(START, "prepayment.pay", "G", amount=10_000),
        step(START, "payment.withhold", "R"),
    ]
    result = await play(weeks("2026-12-05", PAIR, *steps, *only_the_first_week("G_G", "R_L")))
    assert refusals(result) == {1: "insufficient_margin"}
    assert "$84,000.00 of credit that is due and unpaid" in result["refused"][0]["reason"]


async def test_a_defaulter_gains_no_interest_from_a_revision_of_a_week_that_it_never_paid(play, market):
    """Its $84,000 becomes $42,000, so after 57 days it owes just that, with 57 days' interest on it."""
    halved = step("2026-12-10", "meter.set", day="2026-11-01", until="2026-11-07", mwh={"R_L": "-2.5", "G_G": "2.5"})
    steps = [halved, step(START, "payment.withhold", "R"), step("2027-01-29T15:00", "default.list", "R")]
    result = await play(weeks("2027-01-29T16:00", PAIR, *steps, *only_the_first_week("R_L")))
    (default,) = answers(result)[0]["defaults"]
    assert sum(map(Decimal, default["owing"].values())) == Decimal("42239.40")
    assert lines(result, "R.weekly.20261101.adjustment1") == [("energy", "42000.00"), ("interest", "239.40")]
    assert (result["positions"]["R"]["deposits"], findings(market)) == ("0.00", [])
