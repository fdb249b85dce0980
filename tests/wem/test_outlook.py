"""Explaining a WEM position, and looking ahead. With GST, 10 MW costs $264 a day for each $1/MWh.

The week from 1 November 2026 is paid on 3 December, and the next on the 10th.
"""

import json
from decimal import Decimal

import pytest

from tests.support.market import refusals
from tests.wem.books import answers, customer, generator, scenario, step
from tests.wem.test_weekly import EVE, HOLDERS, START, capacity_market, prices

NOW = "2026-11-11T08:00"  # ten days in
RETAILER = [customer("R", 10, 500_000)]  # with a trading limit of $435,000


async def asked(play, *steps, book=RETAILER, end=NOW):
    result = await play(scenario(START, end, book, [*steps, prices()]))
    assert refusals(result) == {}
    return answers(result)


async def test_a_forecast_gives_the_breach_the_payments_and_the_price_that_it_can_bear(play):
    """It owes $132,000. Before its first payment, 22 more days may cost $303,000: just under $52.17/MWh."""
    held, dear = await asked(play, *(step(NOW, "position.forecast", "R", **path) for path in ({}, {"price": 100})))
    assert (held["start"]["outstandings"], held["lowest"]["trading_margin"]) == ("132000.00", "12600.00")
    assert [(row["at"][:16], row["amount"]) for row in held["payments"]] == [
        ("2026-12-03T10:00", "92400.00"),
        ("2026-12-10T10:00", "92400.00"),
    ]
    assert (held["first_breach"], held["complete"], held["breach_price_below"]) == (None, True, None)
    # After that payment, 29 days may cost $395,400, which is less for each.
    assert held["breach_price"] == dear["breach_price"] == "51.65"
    assert dear["first_breach"][:16] == "2026-11-23T08:00"


async def test_a_forecast_on_the_prices_that_come_is_what_happens(play):
    shape = [40 + 3 * slot for slot in range(48)]
    steps = [
        *capacity_market(),
        step(START, "price.set", day="2026-11-01", until="2026-12-31", price=shape),
        step(START, "facility.register", id="Y_L", participant="Y", kind="load", mw=[-slot for slot in range(48)]),
        step(START, "stem.trade", day="2026-11-05", until="2026-11-25", buyer="Y", mwh=2, price=33),
        step(START, "charge.add", participant="Y", kind="reconciliation", amount=-999, day="2026-11-28"),
        step(START, "prepayment.pay", "Y", amount=900_000),
        step(START, "credit_support.lodge", "Y", amount=10**6, expiry="2026-12-05"),
        step("2026-11-20T13:00", "position.forecast", "Y", replay_from="2026-11-20", until="2026-12-11T09:00"),
    ]
    result = await play(scenario(EVE, "2026-12-11T09:00", HOLDERS, steps, wem__market_fee_rate=2))
    (forecast,), position = answers(result), result["positions"]["Y"]
    assert abs(Decimal(forecast["end"]["outstandings"]) - Decimal(position["outstandings"])) <= Decimal("0.05")
    assert (forecast["start"]["trading_limit"], forecast["end"]["trading_limit"]) == ("870000.00", "0.00")


async def test_a_facility_without_an_estimate_repeats_its_readings_and_without_any_it_is_missing(play):
    book = [{"id": name, "facilities": [{"id": f"{name}_L", "kind": "load"}]} for name in "RS"]
    read = step(START, "meter.set", day="2026-11-01", until="2026-11-10", mwh={"R_L": -5})
    ahead = [step(NOW, "position.forecast", name, until="2026-12-01T08:00") for name in "RS"]
    known, unknown = await asked(play, read, *ahead, book=book)
    assert (known["end"]["outstandings"], known["complete"], unknown["complete"]) == ("396000.00", True, False)


@pytest.mark.parametrize(
    ("change", "now", "later"),
    [
        ({"prepayment": 1000}, 1000, 1000),
        ({"guarantee": {"amount": 1000, "start": "2026-11-20"}}, 0, 870),
        ({"trade": {"day": "2026-11-12", "until": "2026-11-13", "mwh": 5}}, 0, 2 * 13_200),
        ({"trade": {"day": "2026-11-12", "mwh": -5, "price": 60}}, 0, 264 * 10),
        ({"allocation": {"day": "2026-11-12", "credits": 4}}, 0, 4 * 550),
    ],
)
async def test_a_what_if_changes_the_margin_by_its_worth_and_nothing_in_the_market(play, change, now, later):
    capacity = [
        step(START, "capacity_price.set", year=2026, price=216_000, credits=5000),
        step(START, "capacity_rates.set", day="2026-11-01", until="2026-11-30", targeted=500, shared=0),
        step(START, "ircr.set", participant="R", month="2026-11", mw=10),
    ]
    path = {"until": "2026-12-02T08:00"}
    steps = [step(NOW, "position.what_if", "R", **change, forecast=path), step(NOW, "position.forecast", "R", **path)]
    effect, plain = await asked(play, *capacity, *steps)
    before, after = (Decimal(effect[f"forecast_{which}"]["end"]["trading_margin"]) for which in ("before", "after"))
    assert (Decimal(effect["margin_change"]), after - before) == (now, later)
    assert (before, plain) == (435_000 - 31 * (13_200 + 5_500), effect["forecast_before"])


async def test_what_cannot_be_looked_into_is_refused(play):
    steps = [
        step(NOW, "position.forecast", "R", participant="G"),
        step(NOW, "position.forecast", "R", until="2027-11-01"),
        step(NOW, "position.forecast", "R", replay_from="2026-12-25"),
        step(NOW, "position.what_if", "R", trade={"day": "2026-11-11", "mwh": 1}),
        step(NOW, "position.what_if", "G", allocation={"day": "2026-11-12", "credits": -6}),
        step(START, "capacity_price.set", year=2026, price=1),
    ]
    result = await play(scenario(START, NOW, [*RETAILER, generator("G", credits=5)], [*steps, prices()]))
    codes = ["not_permitted", "bad_horizon", "price_missing", "window_closed", "insufficient_credits"]
    assert refusals(result) == dict(enumerate(codes, 1))


async def test_a_position_across_both_sets_of_rules_is_explained_by_its_days(play):
    start, now, days = "2023-09-29T08:00", "2023-10-03T09:00", {"day": "2023-09-29", "until": "2023-10-31"}
    steps = [step(start, "price.set", **days, price=50), step(start, "stem.trade", **days, buyer="R", mwh=1, price=100)]
    steps += [step(now, "position.explain", "R", day="2023-10-01"), step(now, "position.forecast", "R")]
    result = await play(scenario(start, now, RETAILER, steps))
    (found,) = answers(result)
    assert [(row["first"], Decimal(row["owed"])) for row in found["days"]] == [
        (day, 15_840) for day in ("2023-09-29", "2023-09-30", "2023-10-01", "2023-10-02")
    ]
    assert found["unbilled"] == result["positions"]["R"]["unbilled"] == "63360.00"
    assert sum(Decimal(row["amount"]) for row in found["intervals"]) == -14_400
    assert refusals(result) == {4: "monthly_rules"}


async def test_a_line_shows_its_intervals_while_they_are_those_that_were_billed(play):
    def explain(day, name=""):
        return step(f"2026-12-{day}", "statement.explain", "R", statement=f"R.weekly.20261101{name}", line=1)

    revised = step("2026-12-03", "meter.set", day="2026-11-02", mwh={"R_L": -6})
    steps = [explain("02"), revised, explain("04"), step("2026-12-05", "month.adjust", month="2026-11")]
    first, outdated, adjusted = await asked(play, *steps, explain("06", ".adjustment1"), end="2026-12-06")
    assert (len(first["intervals"]), Decimal(first["exact"])) == (7 * 48, -84_000)
    assert outdated["intervals"] == [] and "revised since" in outdated["method"]
    assert (Decimal(adjusted["exact"]), adjusted["billed_before"]) == (-86_400, "-84000.00")


def test_the_command_line_explains_a_wem_position(gridclear, tmp_path):
    (tmp_path / "book.yaml").write_text(json.dumps(scenario(START, NOW, RETAILER, [prices()])))
    assert gridclear("replay", "book.yaml", "--data-dir", "kept").returncode == 0
    shown = gridclear("explain", "position", "R", "--day", "2026-11-02", "--data-dir", "kept").stdout
    assert (shown.count("132,000.00") > 1, shown.count("13,200.00")) == (True, 20)
    assert shown.count("-250") == 48
