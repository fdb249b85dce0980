"""Capacity and IRCRs under the weekly rules. A yearly price of $216,000 is $600 a day in November."""

from datetime import date
from decimal import Decimal

import pytest

from gridclear.parameters import shipped
from gridclear.wem.terms import transitional_price
from tests.controls.books import findings
from tests.support.market import refusals
from tests.support.shared import shared
from tests.wem.books import answers, customer, generator, notices, scenario, step
from tests.wem.test_weekly import END, EVE, HOLDERS, START, capacity_market, prices, week

PEAKS = [f"2026-02-0{day}T{hour}:00" for day in range(2, 6) for hour in (16, 17, 18)]
AUGUST = [f"2026-08-03T{hour}:00" for hour in range(16, 20)]


def monthly(*steps):
    """The worked market, without its allocation."""
    return scenario(EVE, END, HOLDERS, [*steps, *capacity_market()[:-1]], gst=0)


def submit(at, credits=40, month="2026-11", ref="a"):
    return step(at, "allocation.submit", "B", customer="Y", month=month, credits=credits, ref=ref)


@pytest.mark.parametrize("accepted", [False, True])
async def test_a_monthly_submission_binds_at_once_and_acceptance_changes_nothing(play, market, accepted):
    acceptance = [step("2026-12-02", "allocation.accept", "Y", ref="a")] * accepted
    result = await play(monthly(submit("2026-10-31T17:00"), *acceptance))
    assert [sum(week(result, name).values()) / 7 for name in "ABXY"] == [36_000, 4_000, -42_800, 2_800]
    assert (refusals(result), findings(market)) == ({}, [])


@pytest.mark.parametrize("how", [[("withdraw", "B")], [("reverse", "Y"), ("reverse", "B")]])
async def test_a_month_means_its_days_that_are_still_open(play, market, how):
    """It is made too late for 2 November and undone too late for the 5th, so B gives up 40 credits for three days."""
    refused = [
        submit("2026-10-31T17:01", month="2026-10", ref="b"),
        submit("2026-11-02", credits=11, ref="b"),
        step("2026-11-02", "allocation.make", "B", facility="B_G", customer="X", credits=11, day="2026-11-30"),
        step("2026-11-02", "allocation.reject", "Y", ref="a"),
        step("2026-11-02", "allocation.withdraw", "Y", ref="a"),
    ]
    undone = [step("2026-11-04T17:01", f"allocation.{do}", by, ref="a") for do, by in how]
    result = await play(monthly(*refused, submit("2026-11-01T17:01"), *undone))
    codes = ["window_closed", "insufficient_credits", "insufficient_credits", "wrong_status", "not_permitted"]
    assert refusals(result) == dict(enumerate(codes, 1))
    assert sum(week(result, "B").values()) == 3 * 4_000 + 4 * 20_000
    assert [row["reason"] for row in result["wem"]["allocations"]] == ["Its days from 2026-11-03 to 2026-11-05 stand."]
    assert findings(market) == []


async def test_supplementary_capacity_is_shared_by_ircr(play):
    paid = step(START, "charge.add", participant="A", kind="supplementary_capacity", amount=1000, day="2026-11-03")
    rates = [step("2026-11-05", "rates.get", "X", day=day) for day in ("2026-11-02", "2026-11-03")]
    result = await play(scenario(EVE, END, HOLDERS, [paid, *rates, *capacity_market()], gst=0))
    assert [week(result, name)["reserve_capacity", "shared"] for name in "XY"] == [-7 * 2_800 - 700, -7 * 1_200 - 300]
    assert [Decimal(found["shared"]) for found in answers(result)] == [40, 50]


def test_the_limits_give_every_published_transitional_price():
    rows = [line.split(",") for line in shared("data/wem/reserve-capacity-prices.csv").read_text().splitlines()[1:]]
    for year, _, ordinary, published in [*rows, ("2027", "", "200000", "")]:
        limits = (shipped().number(f"wem.transitional_{end}", date(int(year), 10, 1)) for end in ("floor", "ceiling"))
        assert transitional_price(Decimal(ordinary), *limits) == (Decimal(published) if published else None)


async def test_a_credit_earns_the_published_daily_prices_of_november_2026(play):
    steps = [prices(0), step(START, "capacity_price.set", year=2026, price="216091.78", credits=5952)]
    steps += [step(START, "credits.set", participant=name, credits=1, transitional=name == "B") for name in "AB"]
    result = await play(scenario(START, "2026-11-02T09:00", HOLDERS[:2], steps, gst=0))
    assert [row["outstandings"] for row in result["positions"].values()] == ["-600.25", "-445.53"]


async def ircrs(play, book, *steps):
    """Of a market that needs 130 MW."""
    year = [step(START, "capacity_price.set", year=2026, price=216_000)]
    year += [step(START, "requirement.set", year=2026, requirement_mw=130, forecast_peak_mw=100)]
    year += [step(START, "peaks.set", intervals=intervals) for intervals in (PEAKS, AUGUST)]
    result = await play(scenario(START, "2026-11-02", book, [*year, *steps]))
    assert (refusals(result), notices(result, "ircr_waiting")) == ({}, [])
    return {row["participant"]: str(row["mw"]) for row in result["wem"]["ircrs"]}


async def test_a_battery_that_charged_at_the_peaks_has_an_ircr(play):
    charging = step(START, "meter.set", day="2026-02-02", until="2026-02-05", mwh={"B_G": -5})
    book = [generator("G", 100, credits=130), generator("B", 10), customer("R", 90)]
    assert await ircrs(play, book, charging) == {"B": "13.000", "R": "117.000"}


def with_notional(**new_meter):
    """Of 100 MW, R took 40 in the hot season and the Notional Wholesale Meter 60. In August N takes 10 of those."""
    new = {"id": "N", "facilities": [{"id": "N_L", "kind": "load", "mw": -10, "start": "2026-06-01", **new_meter}]}
    notional = {"id": "S", "facilities": [{"id": "NWM", "kind": "notional_meter"}]}
    return [generator("G", 100, credits=130), customer("R", 40), new, notional]


async def test_the_notional_meter_gives_up_the_requirement_of_a_meter_that_it_covered(play):
    """N needs 13, so S has 47. R and S share 130 as 40 to 47, and then all are scaled by 130 / 143."""
    assert await ircrs(play, with_notional(from_notional_meter=True)) == {"N": "11.818", "R": "54.337", "S": "63.845"}


async def test_the_notional_meter_grows_with_its_accumulation_meters(play):
    """1.3 x 50 MW x 20 / 100 is 13. So R has 52, S 78 + 13 and N 13, and all are scaled by 130 / 156."""
    counts = step(START, "meter_counts.set", month="2026-11", total=100, net_new=20)
    found = await ircrs(play, with_notional(), counts)
    assert {name: mw[:5] for name, mw in found.items()} == {"N": "10.83", "R": "43.33", "S": "75.83"}
    assert sum(map(Decimal, found.values())) == 130
