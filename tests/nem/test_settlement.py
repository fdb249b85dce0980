from datetime import datetime
from decimal import Decimal

import pytest

from tests.support.books import START, book, flat_prices, owes, participant, registered, statement, step
from tests.support.market import refusals

WEEK = 201_600  # of energy, before GST
BILL = 221_760
FIRST_WEEK_ONLY = flat_prices("2022-06-12T00:00")
FINAL, PAID = "2022-07-06T18:00", "2022-07-09T00:00"


def first_week(result, name="RETAIL"):
    return [s for s in result["statements"] if (s["period_start"], s["participant"]) == ("2022-06-05", name)]


def lines(found):
    return [(line["kind"], Decimal(line["amount"])) for line in found["lines"]]


async def test_a_week_is_billed_twice_then_paid(play):
    result = await play(book(PAID), FIRST_WEEK_ONLY)
    assert [(s["run"], s["issued"][:16], s["due"], Decimal(s["total"])) for s in first_week(result)] == [
        ("preliminary", "2022-06-17T18:00", None, -BILL),
        ("final", FINAL, "2022-07-08T10:30:00+10:00", -BILL),
    ]
    assert (owes(result), owes(result, "GEN"), Decimal(result["ledger"]["bank"])) == (0, 0, 0)


async def test_a_final_statement_moves_an_amount_from_unbilled_to_unpaid(play):
    position = (await play(book(FINAL), FIRST_WEEK_ONLY))["positions"]["RETAIL"]
    assert [Decimal(position[name]) for name in ("outstandings", "unpaid", "unbilled")] == [BILL, BILL, 0]


async def test_a_statement_lists_every_kind_of_line_and_a_deposit_counts_once(play):
    steps = [
        *registered(START),
        step(START, "charge.add", participant="RETAIL", kind="fee", amount=-30),
        step(START, "charge.add", participant="RETAIL", kind="ancillary_services", amount=7),
        step(START, "deposit.pay", "RETAIL", amount=1000, period_start="2022-06-05"),
        step(START, "deposit.pay", "RETAIL", amount=50),
    ]
    result = await play(book(FINAL, *steps), FIRST_WEEK_ONLY)
    assert lines(statement(result, "RETAIL.20220605.final")) == [
        *(("energy", -WEEK), ("gst", -20_160), ("reallocation", 480)),
        *(("ancillary_services", 7), ("fee", -30), ("deposit", 1000)),
    ]
    assert owes(result) == BILL - 480 - 7 + 30 - 1050
    assert result["positions"]["RETAIL"]["deposits"] == result["ledger"]["deposit:RETAIL"] == "50.00"


async def test_a_deposit_beyond_its_weeks_bill_is_set_free(play):
    pay = step(START, "deposit.pay", "RETAIL", amount=BILL + 5, period_start="2022-06-05")
    then_free = flat_prices(PAID, NSW1=lambda at: 100 if str(at) <= "2022-06-12 00:00:00" else 0)
    result = await play(book(PAID, pay, step(PAID, "deposit.withdraw", "RETAIL", amount=5)), then_free)
    assert (statement(result, "RETAIL.20220605.final")["total"], result["refused"], owes(result)) == ("0.00", [], 0)


async def test_a_run_with_a_missing_price_alerts_once_and_waits_for_it(play):
    gap = flat_prices("2022-06-12T00:00", NSW1=lambda at: None if at == datetime(2022, 6, 7, 9) else 100)
    late = step("2022-07-11T09:00", "price.set", region="NSW1", end="2022-06-07T09:00", rrp=100)
    result = await play(book("2022-07-12T00:00", late), gap)
    waits = [n for n in result["notices"] if n["kind"] == "billing_waiting" and n["period_start"] == "2022-06-05"]
    assert [("2022-06-07 09:00" in notice["text"], notice["at"][:16]) for notice in waits] == [
        (True, "2022-06-17T18:00")
    ]
    assert [(s["issued"][:16], Decimal(s["total"])) for s in first_week(result)] == [("2022-07-11T09:00", -BILL)] * 2
    assert statement(result, "RETAIL.20220605.final")["due"] == "2022-07-13T10:30:00+10:00"


REVISION = step("2022-07-20T09:00", "price.set", region="NSW1", end="2022-06-07T09:00", rrp=10_100)


async def test_a_revised_price_shows_in_the_position_before_it_is_billed(play):
    assert owes(await play(book("2022-07-21T00:00", REVISION), FIRST_WEEK_ONLY)) == 11_000


async def test_a_revision_bills_the_difference_with_interest_and_leaves_the_final_alone(play):
    result = await play(book("2023-01-20T00:00", REVISION), FIRST_WEEK_ONLY)
    _, final, revised = first_week(result)  # nothing changed before the second revision
    assert Decimal(final["total"]) == -BILL
    # From 8 July to 11 November is 126 days: 11,000 x 4% x 126 / 365 = 151.890. Sydney is on daylight time.
    assert lines(revised) == [("energy", -10_000), ("gst", -1000), ("interest", Decimal("-151.89"))]
    assert (revised["issued"][:10], revised["due"]) == ("2022-10-25", "2022-11-11T09:30:00+10:00")
    assert (owes(result), owes(result, "GEN")) == (0, 0)


@pytest.mark.parametrize(("name", "price", "before"), [("final", 100, None), ("revised3", 10_100, "-201600.00")])
async def test_a_line_is_explained_from_the_prices_that_its_run_used(play, name, price, before):
    now = "2022-07-22T09:00"
    steps = [
        REVISION,
        step("2022-07-21T09:00", "billing.revise", period_start="2022-06-05"),
        REVISION | {"at": now, "rrp": 7},
        step(now, "statement.explain", "RETAIL", statement=f"RETAIL.20220605.{name}", line=1),
        step(now, "statement.explain", "GEN", statement=f"RETAIL.20220605.{name}", line=1),
    ]
    result = await play(book(now, *steps), FIRST_WEEK_ONLY)
    explained = result["answers"][0]["result"]
    rates = {working["interval_end"][:16]: Decimal(working["rrp"]) for working in explained["intervals"]}
    assert (len(rates), rates["2022-06-07T09:00"], explained["billed_before"]) == (2016, price, before)
    assert Decimal(explained["exact"]) == 100 - price - WEEK
    assert refusals(result) == {5: "unknown_statement"}


async def test_meter_data_replaces_the_estimate_in_the_next_run(play):
    day = ",".join(["3000"] * 48)  # kWh each half hour, or 6 MW
    head = "100,NEM12,202206200900,MDP,FRMP\n200,NMI0000001,E1,E1,E1,N1,M1,kWh,30,\n"
    nem12 = f"{head}300,20220606,{day},A,,,20220620090000,\n900\n"
    scenario = book(FINAL, step("2022-06-20T09:00", "file.load", file="meter"))
    scenario["participants"][0]["connection_points"][0]["nmi"] = "NMI0000001"
    result = await play(scenario, FIRST_WEEK_ONLY | {"meter": nem12})
    assert [Decimal(s["energy"]) for s in first_week(result)] == [-WEEK, 14_400 - WEEK]
    assert owes(result) == BILL - 15_840


async def test_a_billing_week_can_be_given_its_own_dates(play):
    dates = {"preliminary": "2022-06-13", "final": "2022-06-14", "payment": "2022-06-15"}
    result = await play(
        book("2022-06-16T00:00", step(START, "billing.set_week", start="2022-06-05", **dates)), FIRST_WEEK_ONLY
    )
    assert ([s["issued"][:10] for s in first_week(result)], owes(result)) == (["2022-06-13", "2022-06-14"], 0)


async def test_a_posting_is_corrected_once_by_its_opposite(play):
    reverse = step(START, "ledger.reverse", posting=1, reason="Keyed twice")
    steps = [step(START, "deposit.pay", "RETAIL", amount=5), reverse, reverse, step(START, "ledger.postings")]
    result = await play(book("2022-06-06T00:00", *steps), FIRST_WEEK_ONLY)
    postings = result["answers"][0]["result"]["postings"]
    assert [(p["source"], p["reverses"]) for p in postings] == [("bank", None), ("deposit:RETAIL", 1)]
    assert (refusals(result), set(result["ledger"].values())) == ({3: "already_reversed"}, {"0.00"})


async def test_only_the_statement_that_lacks_a_price_waits_and_it_follows_once_that_is_not_needed(play):
    lost = participant("LOST", -1)
    lost["connection_points"].append({"id": "SA", "region": "SA1", "mw": -1})
    closed = step("2022-06-20T09:00", "point.close", id="SA", end=START)
    result = await play(book("2022-06-21T00:00", closed, others=[lost]), FIRST_WEEK_ONLY)
    issued = {row["participant"]: row["issued"][:16] for row in result["statements"]}
    assert issued == {"GEN": "2022-06-17T18:00", "RETAIL": "2022-06-17T18:00", "LOST": "2022-06-20T09:00"}
    assert statement(result, "LOST.20220605.preliminary")["total"] == "-18480.00"


async def test_a_change_of_gst_in_mid_week_leaves_nothing_owing_once_the_week_is_paid(play):
    change = step(START, "parameter.set", name="gst", value="0.15", start="2022-06-08")
    assert owes(await play(book(PAID, change), FIRST_WEEK_ONLY)) == 0


async def test_a_revised_gst_line_is_explained_from_the_whole_weeks_energy(play):
    at = REVISION["at"]
    asked = step(at, "statement.explain", statement="RETAIL.20220605.revised3", line=2)
    result = await play(
        book(at, REVISION, step(at, "billing.revise", period_start="2022-06-05"), asked), FIRST_WEEK_ONLY
    )
    explained = result["answers"][0]["result"]
    figures = (explained["from_lines"][0]["amount"], explained["exact"], explained["billed_before"])
    assert list(map(Decimal, figures)) == [-211_600, -21_160, -20_160]
