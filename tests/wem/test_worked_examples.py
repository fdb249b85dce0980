"""AEMO's three examples of 20 September 2018, in the rules and through the services, and the calculators' cases."""

import json
from datetime import date
from decimal import Decimal
from fractions import Fraction

import pytest

from gridclear.messages.wem import LastInvoice, Unbilled
from gridclear_capacity.rules.allocation import amended
from gridclear_prudentials.rules import outstanding_amount as rules
from gridclear_prudentials.rules.outstanding_amount import MonthCredits
from tests.support.market import refusals
from tests.support.shared import shared
from tests.wem.books import answers, customer, generator, notices, scenario, statement, step

GST = Decimal("0.1")


def test_30_and_90_against_100_become_25_and_75():
    assert amended({"1": Decimal(30), "2": Decimal(90)}, Decimal(100)) == {"1": 25, "2": 75}


def test_100_credits_on_16_june_add_550_000():
    credits = MonthCredits("2019-06", Decimal(100), Fraction(10_000))
    assert rules.change_in_outstanding_amount(credits, date(2019, 6, 16), GST) == 550_000


def test_exposure_on_2_november_is_643_560():
    today, since = date(2019, 11, 2), date(2019, 9, 1)
    months = [("2019-09", 10, 10_000), ("2019-10", 5, 12_000), ("2019-11", 1, 12_000)]
    allocated = rules.allocated((MonthCredits(m, Decimal(n), Fraction(p)) for m, n, p in months), since, today, GST)
    invoice = LastInvoice(days=31, amount=300_000, net_credits=10, yearly_price=120_000, month="2019-08")
    found = rules.estimated_exposure(
        Unbilled(since=today), Unbilled(since=since, invoice=invoice), allocated, today, GST
    )
    assert (found["proposed"], found["current"]) == (643_560, 600_000)


def allocation(at, ref, to, month, credits):
    return [
        step(at, "allocation.submit", "GEN", ref=ref, customer=to, month=month, credits=credits),
        step(at, "allocation.accept", to, ref=ref),
    ]


async def test_the_services_scale_30_and_90_to_25_and_75_after_two_business_days(play):
    steps = [
        step("2019-05-20T08:00", "capacity_price.set", year=2018, price=120_000),
        *allocation("2019-05-21T10:00", "A", "C1", "2019-06", 30),
        *allocation("2019-05-21T10:00", "B", "C2", "2019-06", 90),
        step("2019-05-30T10:00", "credits.set", participant="GEN", month="2019-06", credits=100),
    ]
    book = [generator("GEN", credits=120), customer("C1"), customer("C2")]
    result = await play(scenario("2019-05-20T08:00", "2019-06-06T08:00", book, steps))
    assert [row["credits"] for row in result["wem"]["allocations"]] == ["25.000", "75.000"]
    # Thursday, then Friday and, after the Western Australia Day holiday on Monday, Tuesday.
    assert [notice["at"] for notice in notices(result, "allocation_amended")] == ["2019-06-04T17:00:00+08:00"] * 2


@pytest.mark.parametrize(
    ("prepaid", "refused"), [("550000", {}), ("549999.99", {6: "insufficient_margin", 7: "unknown_allocation"})]
)
async def test_the_services_need_a_margin_of_550_000_and_move_both_parties_by_it(play, prepaid, refused):
    now = "2019-06-16T12:00"
    steps = [
        step("2019-06-01T08:00", "capacity_price.set", year=2018, price=120_000),
        # It owes as much as its credits have earned, so its margin is exactly what it prepays.
        step("2019-06-01T08:00", "charge.add", participant="GEN", kind="non_compliance", amount=-500_000),
        step(now, "prepayment.pay", "GEN", amount=prepaid),
        step(now, "position.get", "GEN"),
        step(now, "position.get", "CUST"),
        *allocation(now, "A", "CUST", "2019-06", 100),
    ]
    result = await play(scenario("2019-06-01T08:00", now, [generator("GEN", credits=100), customer("CUST")], steps))
    assert refusals(result) == refused
    before = {report["company"]: Decimal(report["position"]["outstandings"]) for report in answers(result)}
    change = {name: Decimal(position["outstandings"]) - before[name] for name, position in result["positions"].items()}
    assert change == ({"GEN": 0, "CUST": 0} if refused else {"GEN": 550_000, "CUST": -550_000})
    assert result["positions"]["GEN"]["held"] == "0.00"


async def test_the_services_give_643_560_on_2_november(play):
    start = "2019-08-01T08:00"
    steps = [
        step(start, "capacity_price.set", year=2018, price=120_000),
        step(start, "capacity_price.set", year=2019, price=144_000),
        step(start, "ircr.set", participant="MP", month="2019-08", mw=10),
        step(start, "charge.add", participant="MP", kind="ancillary_services", amount="-272727.27"),
        *allocation("2019-08-01T10:00", "AUG", "MP", "2019-08", 10),
        *allocation("2019-09-01T10:00", "SEP", "MP", "2019-09", 10),
        *allocation("2019-10-01T10:00", "OCT", "MP", "2019-10", 5),
        *allocation("2019-11-01T10:00", "NOV", "MP", "2019-11", 1),
        step("2019-11-01T10:00", "prepayment.pay", "MP", amount=50_000),
    ]
    book = [generator("GEN", credits=10), customer("MP", support=1_000_000)]
    result = await play(scenario(start, "2019-11-02T12:00", book, steps))
    assert statement(result, "MP.non_stem.201908")["total"] == "-300000.00"
    expected, position = json.loads(shared("cases/wem-exposure.expected.json").read_text()), result["positions"]["MP"]
    assert position["unbilled"] == expected["estimated_exposure"] == "643560.00"
    assert (position["outstandings"], position["trading_margin"]) == (
        expected["outstanding_amount"],
        expected["trading_margin"],
    )
    assert result["wem"]["risk_reports"]["MP"]["estimates"]["current"] == "600000.00"


@pytest.mark.parametrize("name", ["exposure", "shortfall"])
def test_a_calculator_gives_its_expected_file(gridclear, name):
    done = gridclear("wem", name, shared(f"cases/wem-{name}.yaml"), "--json")
    assert done.returncode == 0, done.stderr
    expected = json.loads(shared(f"cases/wem-{name}.expected.json").read_text())
    assert {key: json.loads(done.stdout)[key] for key in expected} == expected
