"""Peak intervals and IRCR."""

import random
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import get_args

import pytest

from gridclear_capacity.rules import ircr, peaks
from gridclear_capacity.rules.ircr import Basis, Load, Year
from tests.support.market import refusals
from tests.wem.books import answers, generator, lines, notices, scenario, step


def demand(**days):
    return {
        date(2021, 1, int(day[1:])): [None if mw is None else Decimal(mw) for mw in values]
        for day, values in days.items()
    }


def test_the_12_peaks_are_three_from_each_of_four_days_and_not_the_12_highest():
    known = demand(d1=[90, 99, 98, 97], d2=[1, 2, 3, 50], d3=[40, 40, 40, 40], d4=[9, None, 60, 8], d5=[39] * 4)
    found = [(peak.day.day, peak.slot) for peak in peaks.hot_season_peaks(known)]
    assert found == [(1, 1), (1, 2), (1, 3), (2, 1), (2, 2), (2, 3), (3, 0), (3, 1), (3, 2), (4, 0), (4, 2), (4, 3)]
    assert {peak.day.day for peak in peaks.hot_season_peaks(known, by_total=True)} == {1, 3, 4, 5}
    assert [peak.demand_mw for peak in peaks.month_peaks(known)] == [90, 99, 98, 97]
    assert peaks.hot_season_peaks(demand(d1=[1, 2, 3])) == peaks.month_peaks(demand(d1=[1, 2, 3])) == []


def test_a_meter_counts_twice_its_median_consumption():
    assert ircr.peak_mw([Decimal(mwh) for mwh in (-1, -100, -2, 7)]) == 3


@pytest.mark.parametrize("seed", range(100))
def test_ircrs_sum_to_the_requirement_or_to_the_credits_if_fewer(seed):
    rng = random.Random(seed)
    requirement, credits, peak = (Decimal(rng.randint(1_000_000, 5_000_000)) / 1000 for _ in range(3))
    loads = [Load("F", "P0", "new_temperature_dependent", 1, Decimal(1))] + [
        Load(
            "F",
            f"P{rng.randrange(8)}",
            rng.choice(get_args(Basis)),
            rng.randint(1, 31),
            Decimal(rng.randint(0, 9**6)) / 1000,
        )
        for _ in range(rng.randrange(40))
    ]
    rr = min(requirement, credits)
    parts = ircr.contributions(loads, 31, Year(requirement, peak, Decimal("1.3"), Decimal("1.1")), rr)
    found = ircr.scaled(loads, parts, rr, {})
    assert sum(found.values()) == rr
    for name, mw in found.items():
        own = sum(part for load, part in zip(loads, parts, strict=True) if load.participant == name)
        assert mw >= 0 and abs(Fraction(mw) - own / sum(parts) * Fraction(rr)) < Fraction(1, 1000)


START = "2021-11-01T08:00"
PEAK_DAYS = ("2020-12-24", "2021-01-08", "2021-02-02", "2021-03-31")


def evening(usual, peak):
    return [usual] * 20 + [peak] * 3 + [usual] * 25


def november(*steps, end):
    def load(name, **details):
        return {"id": name, "kind": "load", "mw": -1} | details

    book = [
        generator("GEN", credits=240),
        {"id": "A", "facilities": [load("HOMES"), load("MILL", temperature_dependent=False)]},
        {"id": "B", "facilities": [load("SHOPS"), load("MINE", kind="intermittent_load", nominated_mw=160)]},
        {
            "id": "C",
            "facilities": [
                load("MALL", start="2021-05-01"),
                load("PUMP", start="2021-01-09", temperature_dependent=False),
            ],
        },
    ]
    history = [
        step(START, "price.set", day="2020-12-01", until="2022-04-30", price=0, demand=100),
        step(START, "price.set", day="2021-04-01", demand=999),  # after the hot season
        *(step(START, "price.set", day=day, demand=evening(100, 300)) for day in PEAK_DAYS),
        *(
            step(START, "meter.set", day=d, mwh={"HOMES": evening(0, -30), "MILL": -24, "SHOPS": -10})
            for d in PEAK_DAYS
        ),
        step(START, "price.set", day="2021-08-10", demand=[100] * 44 + [200] * 4),
        step(START, "meter.set", day="2021-08-10", mwh={"MALL": [0] * 44 + [-1, -9, -11, -50], "PUMP": "-15"}),
        step(START, "capacity_price.set", year=2021, price=12_000),
        step(START, "facility.register", id="SHOPS", participant="C", kind="load", start="2021-11-21"),
    ]
    return scenario(START, end, book, [*steps, *history])


REQUIREMENT = step(START, "requirement.set", year=2021, requirement_mw=300, forecast_peak_mw=240)


def ircrs(result, run):
    found = (row for row in result["wem"]["ircrs"] if (row["month"], row["run"]) == ("2021-11", run))
    return {row["participant"]: (row["at"][:10], row["mw"]) for row in found}


async def test_ircrs_follow_the_method_and_the_timetable_and_are_settled_and_adjusted(play):
    """RR = 240 and FL = 192. MINE counts 160 x 0.25 = 40, so NRR = 200. MILL is 48 x 200/192 = 50.

    HOMES (60) and SHOPS (20) fill the other 150: 112.5, and 37.5 of which B had 20 days and C 10. MALL is new, at
    20 x 1.3 = 26, and so is PUMP, at 30 x 1.1 = 33. So A, B and C have 162.5, 65 and 71.5 of 299, scaled to 240.
    Once MALL's readings are revised to nothing, C has 45.5 of 273.
    """
    revision = step("2022-02-01T10:00", "meter.set", day="2021-08-10", mwh={"MALL": 0})
    result = await play(
        november(REQUIREMENT, revision, step("2022-01-05", "ircr.get", "C", month="2021-11"), end="2022-04-09")
    )
    first = {"A": "130.435", "B": "52.174", "C": "57.391"}
    assert ircrs(result, "indicative") == {name: ("2021-11-01", mw) for name, mw in first.items()}
    assert ircrs(result, "initial") == {name: ("2021-12-23", mw) for name, mw in first.items()}  # closes on 4 January
    assert ircrs(result, "adjusted") == {
        "A": ("2022-04-01", "142.857"),
        "B": ("2022-04-01", "57.143"),
        "C": ("2022-04-01", "40.000"),
    }
    december = next(row for row in result["wem"]["ircrs"] if row["month"] == "2021-12")
    assert (december["run"], december["at"][:10]) == ("indicative", "2021-11-17")
    assert [(m["facility"], m["days"], Decimal(m["peak_mw"])) for m in answers(result)[0]["meters"]] == [
        ("MALL", 30, 20),
        ("PUMP", 30, 30),
        ("SHOPS", 10, 20),
    ]
    assert lines(result, "C.non_stem.202111")[0] == ("reserve_capacity", "-57391.00")
    # 89 days from 13 January to 12 April, on $19,130.10.
    adjustment = [("reserve_capacity", "17391.00"), ("gst", "1739.10"), ("interest", "170.26")]
    assert lines(result, "C.non_stem.202111.adjustment1") == adjustment
    season = next(row for row in result["wem"]["peak_intervals"] if row["period"] == "2020-12_2021-03")
    assert [peak["start"] for peak in season["intervals"][::3]] == [f"{day}T18:00:00+08:00" for day in PEAK_DAYS]


async def test_an_ircr_waits_for_its_inputs_and_a_given_one_comes_off_the_requirement(play):
    steps = [
        step("2021-11-01T12:00", "ircr.get", "A", month="2021-11"),
        step("2021-11-01T12:00", "ircr.determine", month="2021-11"),
        REQUIREMENT | {"at": "2021-11-02T10:00"},
        step("2021-11-02T11:00", "ircr.set", participant="A", month="2021-11", mw="103.5"),
    ]
    result = await play(november(*steps, end="2021-11-03"))
    assert refusals(result) == {1: "not_determined", 2: "requirement_missing"}
    assert "wem.requirement.set" in notices(result, "ircr_waiting")[0]["text"]
    assert [row["mw"] for row in result["wem"]["ircrs"]] == [
        "130.435",
        "103.500",
        "52.174",
        "65.000",
        "57.391",
        "71.500",
    ]


async def test_a_given_ircr_applies_while_the_others_wait_and_can_be_taken_back(play):
    given = step("2021-11-02", "ircr.set", participant="A", month="2021-11", until="2021-12", mw=7)
    result = await play(november(given, given | {"at": "2021-11-03", "mw": None}, end="2021-11-04"))
    assert [(row["participant"], Decimal(row["mw"])) for row in result["wem"]["ircrs"]] == [("A", 7), ("A", 0)]
    assert len(notices(result, "ircr_waiting")) == 1
