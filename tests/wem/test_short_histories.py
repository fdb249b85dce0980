"""What is not known yet is not zero, under either set of rules. A 10 MW load at $50 owes $13,200 a day."""

from datetime import date, timedelta

import pytest

from tests.support.market import refusals
from tests.wem.books import customer, generator, notices, scenario, statement, step

MONTHLY, WEEKLY = date(2021, 11, 1), date(2026, 11, 1)
BOTH = pytest.mark.parametrize(("first", "limit"), [(MONTHLY, "924000.00"), (WEEKLY, "462000.00")])  # 70 and 35 days


def book(first, days, participants, steps=(), priced=100, **parameters):
    start = f"{first}T08:00"
    prices = step(start, "price.set", day=first, until=first + timedelta(priced - 1), price=50)
    return scenario(start, f"{first + timedelta(days)}T08:00", participants, [prices, *steps], **parameters)


@BOTH
async def test_days_without_a_price_do_not_lower_an_estimated_credit_limit(play, first, limit):
    result = await play(book(first, 3, [customer("A", 10)], priced=1))
    assert result["wem"]["risk_reports"]["A"]["credit_limit"] == limit


@BOTH
async def test_a_company_that_joins_later_has_a_credit_limit_on_its_first_day(play, first, limit):
    at = f"{first + timedelta(2)}T09:00"
    steps = [
        {"at": at, "do": "participant.register", "id": "NEW", "market": "WEM"},
        step(at, "credit_support.lodge", participant="NEW", amount=400_000),
        step(at, "facility.register", id="L", participant="NEW", kind="load", mw=-10, start=first + timedelta(2)),
        step(at.replace("T09", "T10"), "credit_support.return", participant="NEW", ref="CS1"),
    ]
    result = await play(book(first, 3, [generator("G", 10)], steps, priced=2))
    assert refusals(result) == {5: "below_credit_limit"}
    assert limit in result["refused"][0]["reason"].replace(",", "")


@pytest.mark.parametrize(("first", "days", "limit"), [(date(2021, 11, 28), 46, "924000.00"), (WEEKLY, 32, "462000.00")])
async def test_a_short_first_invoice_does_not_lower_the_credit_limit(play, first, days, limit):
    result = await play(book(first, days, [customer("A", 10, 10**6)]))
    assert (len(result["statements"]), result["wem"]["risk_reports"]["A"]["credit_limit"]) == (1, limit)


@pytest.mark.parametrize(
    ("first", "days", "name"), [(date(2021, 11, 28), 46, "A.non_stem.202111"), (WEEKLY, 32, "A.weekly.20261101")]
)
async def test_a_statement_says_that_it_was_billed_without_readings(play, first, days, name):
    unread = {"id": "A", "facilities": [{"id": "A_L", "kind": "load"}]}
    charge = step(
        f"{first}T09:00", "charge.add", participant="A", month=f"{first:%Y-%m}", kind="non_compliance", amount=-10
    )
    result = await play(book(first, days, [unread, customer("B", 10)], [charge], wem__wait_for_readings=False))
    last = statement(result, name)["lines"][-1]
    assert (last["description"], last["amount"]) == ("Incomplete: billed without readings", "0.00")
    assert [line["kind"] for line in statement(result, name.replace("A", "B"))["lines"]][-1] == "gst"


@pytest.mark.parametrize("first", [MONTHLY, WEEKLY])
@pytest.mark.parametrize(("required", "warnings"), [(4500, 1), (32, 0)])
async def test_a_book_with_far_fewer_credits_than_the_requirement_is_warned_of(play, first, required, warnings):
    start, year = f"{first}T08:00", first.year
    steps = [
        step(start, "price.set", day=f"{year - 1}-12-01", until=f"{year - 1}-12-04", demand=100),
        step(start, "requirement.set", year=year, requirement_mw=required, forecast_peak_mw=30),
    ]
    result = await play(book(first, 1, [generator("G", 20, 30), customer("A", 10)], steps))
    assert len(notices(result, "book_may_be_partial")) == warnings


@pytest.mark.parametrize("first", [MONTHLY, WEEKLY])
async def test_a_determination_takes_a_reading_at_the_peaks_that_was_revised_since_the_last(play, first):
    start, later, season = (
        f"{first}T08:00",
        f"{first}T12:00",
        {"day": f"{first.year - 1}-12-01", "until": f"{first.year - 1}-12-04"},
    )
    steps = [
        step(start, "price.set", **season, demand=100),
        step(start, "requirement.set", year=first.year, requirement_mw=30, forecast_peak_mw=25),
        step(later, "meter.set", **season, mwh={"B_L": -10}),
        step(later, "ircr.determine", month=f"{first:%Y-%m}"),
    ]
    result = await play(book(first, 1, [generator("G", 20, 30), customer("A", 10), customer("B", 10)], steps))
    assert [row["mw"] for row in result["wem"]["ircrs"] if row["participant"] == "B"] == ["15.000", "20.000"]
