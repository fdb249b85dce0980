import os
import random
from datetime import datetime, timedelta
from decimal import Decimal

import pytest

from tests.credit.books import CLEARER, answers, book, futures, party, reallocation
from tests.support.market import crossings, price_file, refusals

RETAILER = party("R", -10, credit_support=100_000, prudential_margin=0)
GENERATOR = party("G", 10, credit_support=50_000, prudential_margin=0)
FIGURES = ("outstandings", "trading_limit", "trading_margin")


def ask(fields, by="R", at="2019-03-04T00:00"):
    return f"- {{at: {at}, by: {by}, do: position.forecast, {fields}}}"


def monday(*steps, participants=(RETAILER, GENERATOR), **more):
    """R owes $26,400 by then."""
    return book("2019-03-03T00:00", "2019-03-04T00:00", participants, steps, **more)


def figures(row):
    return [row[name] for name in FIGURES]


async def test_a_flat_price_gives_the_time_of_breach_and_the_price_that_brings_one(play):
    result = await play(*monday(ask("price: 200, until: 2019-03-06T00:00"), ask("until: 2019-03-06T00:00", "G")))
    retailer, generator = answers(result)
    assert retailer["first_breach"] == "2019-03-05T09:30:00+10:00"  # $73,600 lasts 33.45 hours at $2,200
    assert retailer["breach_price"] == "139.40"  # $73,600 over 528 MWh with GST is $139.394
    assert [day["outstandings"] for day in retailer["days"]] == ["79200.00", "132000.00"]
    assert (generator["path"], generator["first_breach"]) == ("$100.00/MWh in NSW1", None)
    assert (generator["breach_price"], generator["breach_price_below"]) == (None, "-144.70")


async def test_hours_at_the_cap_lie_on_top_of_the_path(play):
    path = "price: 0, cap_hours: 1.5, cap_from: 2019-03-04T23:00, until: 2019-03-06T00:00"
    (found,) = answers(await play(*monday(ask(path))))
    assert Decimal(found["end"]["outstandings"]) == 26_400 + 15 * 14_500 * Decimal("1.1")
    assert found["first_breach"] == "2019-03-04T23:30:00+10:00"


async def test_a_cap_that_covers_the_load_moves_the_breach_price_beyond_its_strike(play):
    cap = reallocation(
        "2019-03-03T09:00", "R", "G", 5, "2019-03-04", agreement="CAP", more="day_type: FLAT, strike: 200"
    )
    (found,) = answers(await play(*monday(cap, ask("until: 2019-03-05T00:00"))))
    assert found["breach_price"] == "1066.67"  # only GST is left above $200: 264 p - 240 (p - 200) = 73,600


async def test_a_past_period_is_replayed_across_interval_lengths_and_never_guessed(play):
    history = price_file("2019-01-24T00:00", "2019-01-25T00:00", NSW1=lambda end: 1000 if end.hour == 18 else 0)
    steps = [
        ask(f"replay_from: 2019-01-24, until: {until}", at="2022-06-06T00:00")
        for until in ("2022-06-07T00:00", "2022-06-07T01:00")
    ]
    result = await play(*book("2022-06-05T00:00", "2022-06-06T00:00", [RETAILER], steps, files={"old.csv": history}))
    assert answers(result)[0]["end"]["outstandings"] == "37400.00"
    assert "NSW1 has no price loaded for the interval ending 2019-01-25 00:05" in result["refused"][0]["reason"]


async def test_by_default_it_runs_over_the_next_two_payments(play):
    rich = party("R", -10, credit_support=1_000_000, prudential_margin=0)
    retailer, generator = answers(await play(*monday(ask(""), ask("", "G"), participants=[rich, GENERATOR])))
    # Friday 5 April at 10:30 is still daylight saving time; a week later it is not.
    assert [(each["at"][5:16], each["amount"]) for each in retailer["payments"]] == [
        ("04-05T09:30", "184800.00"),
        ("04-12T10:30", "184800.00"),
    ]
    assert [(each["at"][5:16], each["amount"]) for each in generator["payments"]][-1] == ("04-12T14:00", "-184800.00")
    assert retailer["lowest"]["at"][5:16] == "04-12T10:30"
    assert Decimal(retailer["lowest"]["trading_margin"]) == 1_000_000 - (33 * 24 + Decimal("10.5")) * 1100


async def test_a_companys_statements_for_one_day_are_netted_before_it_pays(play):
    everyone = [party("R", -10, company="X", credit_support=9_000_000), party("G", 4, company="X")]
    steps = "- {at: 2019-03-04T00:00, by: R, do: position.forecast, payments: 1}"
    (found,) = answers(await play(*book("2019-03-03T00:00", "2019-03-04T00:00", everyone, steps)))
    assert [(each["at"][5:16], each["amount"]) for each in found["payments"]] == [("04-05T09:30", "110880.00")]


async def test_a_breach_that_no_price_avoids_is_said_to_be_so(play):
    expiring = "- {at: 2019-03-03T00:00, by: P, do: credit_support.lodge, amount: 500000, expiry: 2019-03-04}"
    needy = party("P", -1, prudential_margin=400_000)
    (found,) = answers(await play(*monday(expiring, ask("until: 2019-03-06T00:00", "P"), participants=[needy])))
    assert (found["first_breach"][:16], found["breaches_at_any_price"]) == ("2019-03-05T00:00", True)


async def test_a_path_or_horizon_that_makes_no_sense_is_refused(play):
    wrong = ["until: 2019-03-04T00:00", "until: 2019-09-01", "price: 1, replay_from: 2019-01-01", "participant: G"]
    result = await play(*monday(*map(ask, [*wrong, "cap_hours: 1, cap_from: 2019-03-01"])))
    assert refusals(result) == {1: "bad_horizon", 2: "bad_horizon", 3: "invalid", 4: "not_permitted", 5: "bad_horizon"}


def random_book(chance):
    """Two ids with a calculated margin, through statements, payments, a new season and an expiry."""
    profile = [-Decimal(chance.randrange(9000)) / 1000 for _ in range(48)]
    points = f"[{{id: P, region: NSW1, loss_factor: 1.0131, mw: [{', '.join(map(str, profile))}]}}, "
    points += "{id: S, region: VIC1, demand_share: 0.0007}]"
    everyone = [
        party("R", company="X", credit_support=chance.randrange(900_000, 2_500_000), connection_points=points),
        party("R2", Decimal(chance.randrange(1, 3000)) / 1000, company="X"),
        party("G", 90, credit_support=9_000_000),
        CLEARER,
    ]
    last_day, deposit = chance.randrange(1, 9), chance.randrange(1, 400_000)
    steps = [
        f"""
        - {{at: 2019-02-19T00:00, by: R, do: credit_support.lodge, amount: 300000, expiry: 2019-04-0{last_day}}}
        - {{at: 2019-02-25T09:00, by: R, do: deposit.pay, amount: {deposit}, period_start: 2019-02-24}}
        - {{at: 2019-02-26T09:00, do: charge.add, participant: R, kind: fee, amount: -123.45}}
        - {{at: 2019-03-01T09:00, do: point.close, id: R2-1, end: 2019-04-02T06:00}}
        """,
        futures("2019-03-01T10:00", "R", "BNM2019", 2, 90, "2019-02-28", "2019-03-29", "2019-04-03"),
    ]
    for number, agreement in enumerate(("$", "MWh", "SWAP", "CAP", "FLOOR")):
        more = f"day_type: {chance.choice(['FLAT', 'BUSINESS'])}" + (", strike: 90" if number > 1 else "")
        sides, end = chance.sample(["R", "G"], 2), f"2019-04-{chance.randrange(1, 20):02}"
        values = Decimal(chance.randrange(1, 999)) / 1000
        steps.append(reallocation("2019-02-20T09:00", *sides, values, "2019-02-21", end, agreement, f"r{number}", more))
    return everyone, steps


@pytest.mark.parametrize("seed", range(int(os.environ.get("GRIDCLEAR_TEST_SEEDS", 3))))
async def test_a_forecast_given_the_prices_that_then_arrive_equals_the_later_position(play, seed):
    chance, start = random.Random(seed), datetime(2019, 2, 19)
    asked = datetime(2019, 3, 21) + timedelta(minutes=chance.randrange(8 * 1440))
    until = datetime(2019, 4, 3) + timedelta(minutes=30 * chance.randrange(10 * 48))
    ends = [start + timedelta(minutes=30 * n) for n in range(1, 56 * 48 + 1)]
    prices = {
        region: {end: Decimal(chance.randrange(-5000, 60_000 if end > asked else 20_000)) / 100 for end in ends}
        for region in ("NSW1", "VIC1")
    }
    runs = [
        {
            "region": region,
            "day": f"{ends[first]:%Y-%m-%d}",
            "first_slot": 0,
            "rrp": list(series.values())[first : first + 48],
        }
        for region, series in prices.items()
        for first in range(0, len(ends), 48)
    ]
    everyone, steps = random_book(chance)
    scenario, files = book(start.isoformat(), until.isoformat(), everyone, steps, {r: p.get for r, p in prices.items()})
    question = {"at": asked.isoformat(), "by": "R", "do": "position.forecast", "runs": runs, "until": until.isoformat()}
    result = await play(scenario | {"steps": [*scenario["steps"], question]}, files)
    (found,) = answers(result)
    assert refusals(result) == {}
    assert figures(found["end"]) == figures(result["positions"]["X"])
    if Decimal(found["start"]["trading_margin"]) >= 0:
        later = (at for name, kind, at in crossings(result) if (name, kind) == ("X", "limit_breached"))
        assert (found["first_breach"] or "")[:16] == next((at for at in later if at > asked.isoformat()), "")


@pytest.mark.parametrize(("less", "breaches"), [("0", True), ("0.01", False)])
async def test_the_breach_price_breaches_and_a_cent_less_does_not(play, less, breaches):
    """On 29 March R owes 33 days, and pays for seven. The most that it owes after that is on 5 April at 09:30."""
    price = Decimal("129.89") - Decimal(less)  # $940,000 = 26 days x $26,400 + 177.5 hours x 11 x $129.885
    rich = party("R", -10, credit_support=940_000, prudential_margin=0)
    arriving = {"NSW1": lambda end: price if end > datetime(2019, 3, 29) else 100}
    question = ask("until: 2019-04-06T00:00", at="2019-03-29T00:00")
    result = await play(*book("2019-02-24T00:00", "2019-04-06T00:00", [rich], question, arriving))
    assert answers(result)[0]["breach_price"] == "129.89"
    assert bool(result["alerts"]) == breaches
