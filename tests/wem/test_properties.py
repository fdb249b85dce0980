"""Seeded markets under the weekly rules, and across the change to them."""

import random
from datetime import date, timedelta
from decimal import Decimal

import pytest

from gridclear import Market
from gridclear.calendars import days
from gridclear.wem import series
from gridclear.wem.terms import Facility
from gridclear_settlement.rules import wem_arrays, wem_energy
from tests.wem.books import scenario, step
from tests.wem.test_weekly import START, WEEK
from tests.wem.test_weekly_capacity import AUGUST, PEAKS

EVE, STATED = "2026-10-31T09:00", "2026-12-02T08:00"  # the first whole trading day is 1 November


def some(rng, low, high):
    return [Decimal(rng.randint(1000 * low, 1000 * high)) / 1000 for _ in range(48)]


def whole_market(rng):
    """Its participants, the steps that are public, and each of its other steps with the participants that know it."""

    def facility(name, kind, low, high, **more):
        return {"id": name, "kind": kind, "mw": some(rng, low, high), **more}

    book = {
        "A": [facility("A_G", "generator", 150, 300)],
        "B": [facility("B_G", "generator", 20, 90), facility("B_BATTERY", "generator", -30, 5)],
        "X": [facility("X_1", "load", -40, -5), facility("X_2", "load", -9, 2, temperature_dependent=False)],
        "Y": [
            facility("Y_1", "load", -20, -1, start="2026-07-01", from_notional_meter=True),
            facility("Y_2", "intermittent_load", -3, 0, nominated_mw=rng.randint(1, 9)),
        ],
        "S": [{"id": "NWM", "kind": "notional_meter"}],
    }
    public = [
        step(EVE, "price.set", day="2026-10-31", until="2026-12-02", price=some(rng, -50, 700)),
        step(EVE, "price.set", **WEEK, stem_price=some(rng, 0, 90)),
        step(EVE, "capacity_price.set", year=2026, price="216091.78", credits=400),
        step(EVE, "requirement.set", year=2026, requirement_mw=rng.randint(340, 440), forecast_peak_mw=320),
        *(step(EVE, "peaks.set", intervals=intervals) for intervals in (PEAKS, AUGUST)),
    ]
    allocation = {"facility": "B_G", "customer": "X", "credits": rng.randint(1, 100), **WEEK}
    private = [
        ("A", step(EVE, "credits.set", participant="A", facility="A_G", credits=300)),
        ("B", step(EVE, "credits.set", participant="B", facility="B_G", credits=100, transitional=True)),
        ("B", step(EVE, "allocation.make", "B", **allocation)),
        ("S", step(EVE, "meter_counts.set", month="2026-11", total=1000, net_new=rng.randint(-9, 30))),
        ("X", step(START, "meter.set", **WEEK, mwh={"X_1": some(rng, -30, 0)})),
        ("X", step(START, "stem.trade", **WEEK, buyer="X", mwh=(traded := some(rng, 0, 9)))),
        ("A", step(START, "stem.trade", **WEEK, seller="A", mwh=traded)),
        ("A", step(START, "uplift.set", **WEEK, paid={"A": some(rng, 0, 500)})),
        ("A", step(START, "charge.add", participant="A", kind="supplementary_capacity", amount=777, day="2026-11-04")),
    ]
    return book, public, private


def played(book, steps):
    listed = [{"id": name, "facilities": facilities} for name, facilities in book.items()]
    market = Market.replay(scenario(EVE, STATED, listed, steps, wem__market_fee_rate="1.37"))
    assert not market.refused()
    return market


def week(market, name):
    (found,) = (row for row in market.report["statements"] if row["id"] == f"{name}.weekly.20261101")
    return [(line["kind"], line["subject"], line["amount"]) for line in found["lines"]]


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.long) for n in range(1, 10))])
def test_a_whole_week_sums_to_zero_and_part_of_it_gets_the_same_cents_from_what_was_published(seed):
    book, public, private = whole_market(random.Random(seed))
    whole = played(book, [*public, *(each for _, each in private)])
    for kinds in (["energy"], ["stem"], ["uplift"], ["reserve_capacity", "supplementary_capacity"]):
        parts = [amount for name in book for kind, _, amount in week(whole, name) if kind in kinds]
        assert max(parts) > 1000 and abs(sum(parts)) <= Decimal("0.005") * len(parts)
    published = [
        step(EVE, "ratios.set", month="2026-11", **whole.do("wem.ircr.get", by="X", month="2026-11")["ratios"])
    ]
    for day in days(date(2026, 11, 1), date(2026, 11, 7)):
        rates = whole.do("wem.rates.get", by="X", day=day)
        published.append(step(EVE, "capacity_rates.set", day=day, targeted=rates["targeted"], shared=rates["shared"]))
        published.append(step(EVE, "uplift.set", day=day, rate=rates["uplift"]))
    for names in ("Y", "BX"):
        own = [each for name, each in private if name in names]
        part = played({name: book[name] for name in names}, [*public, *published, *own])
        assert [week(part, name) for name in names] == [week(whole, name) for name in names]


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.long) for n in range(1, 10))])
async def test_a_book_that_spans_1_october_2023_bills_each_interval_once(play, seed):
    rng = random.Random(seed)
    first, steps, energy, stem = date(2023, 9, rng.randint(18, 30)), [], 0, 0
    start, last = f"{first}T08:00", date(2023, 10, 1) + timedelta(days=rng.randint(0, 13))
    for day in days(first, last):
        price, mwh, bought, paid = some(rng, -50, 700), some(rng, -9, 1), some(rng, 0, 3), some(rng, 0, 90)
        steps.append(step(start, "price.set", day=day, price=price))
        steps.append(step(start, "meter.set", day=day, mwh={"R_L": mwh}))
        steps.append(step(start, "stem.trade", day=day, buyer="R", mwh=bought, price=paid))
        energy += sum((a + b) * p for a, b, p in zip(mwh, bought, price, strict=True))
        stem -= sum(b * p for b, p in zip(bought, paid, strict=True))
    steps.append(step(start, "facility.close", id="R_L", end=last))
    book = [{"id": "R", "facilities": [{"id": "R_L", "kind": "load"}]}]
    result = await play(scenario(start, "2023-11-18T08:00", book, steps, gst=0))
    for kinds, expected in ((("energy", "balancing"), energy), (("stem",), stem)):
        billed = [Decimal(x["amount"]) for row in result["statements"] for x in row["lines"] if x["kind"] in kinds]
        assert len(billed) > 1 and abs(sum(billed) - expected) <= Decimal("0.005") * len(billed)
    assert result["positions"]["R"]["outstandings"] == "0.00"


@pytest.mark.parametrize("seed", range(5))
def test_a_large_market_is_valued_as_each_of_its_participants_is_alone(seed):
    rng = random.Random(seed)

    def values(gaps=0):
        digits = (Decimal(rng.randint(-9999, 9999)).scaleb(-rng.randint(0, 6)) for _ in range(48))
        return [None if rng.random() < gaps else value for value in digits]

    facilities = [
        Facility(
            id=f"F{n}", kind="load", participant=f"P{rng.randrange(30)}", start=date(2026, 11, 1), mw=n % 3 or None
        )
        for n in range(120)
    ]
    readings = {each.id: series.packed(values(gaps=0.02)) for each in facilities[5:]}
    legs = [wem_energy.TradeSide(f"P{n}", n % 2 == 0, series.packed(values()), None) for n in range(20, 35)]
    prices, netted = values(gaps=seed % 2 / 10), seed > 2
    for extra in ({}, {"F0": series.packed([Decimal(10**14)] * 48)}):  # which is too large for the arrays
        alone = wem_energy.quantities(facilities, readings | extra, legs)
        expected = {name: wem_energy.valued(own, prices, netted) for name, own in alone.items()}
        assert wem_energy.market_day(facilities, readings | extra, legs, prices, netted) == expected


def test_the_arrays_decline_what_could_overflow():
    mwh, nothing = series.packed([Decimal("999999.99999")] * 48), series.packed([Decimal(0)] * 48)
    (sums,) = wem_arrays.summed([[mwh]], [nothing], [Decimal("1000.01")] * 48)
    assert sums.balancing == 48 * Decimal("999999.99999") * Decimal("1000.01")
    assert wem_arrays.summed([[mwh]], [nothing], [Decimal("1000.0001")] * 48) is None
