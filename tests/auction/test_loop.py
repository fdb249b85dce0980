"""The loop of New South Wales, Victoria and South Australia; loss shares by year; and flows that are not used."""

import csv
import random
from datetime import date
from decimal import Decimal
from fractions import Fraction

import pytest

from gridclear.nem.flows import DayFlows, FlowRun
from gridclear.parameters import shipped
from gridclear_auction.rules import residue
from tests.auction.book import assert_books_agree, lines, notices, scenario
from tests.auction.calculators import run
from tests.auction.test_money import NETWORKS, units
from tests.support.market import refusals
from tests.support.shared import shared

ALL_NETWORKS = NETWORKS + "- {do: auction.appoint_network, participant: NSWNET, region: NSW1}\n"


@pytest.fixture
def interval(file):
    def value(day, flows, *flags, **prices):
        at = f"{day} 12:05:00"
        rows = (f"{at},{link},{mwh * 12},0" for link, mwh in flows.items())
        flow_file = file("f.csv", "SETTLEMENTDATE,INTERCONNECTORID,METEREDMWFLOW,MWLOSSES", *rows)
        price_file = file("p.csv", "REGION,SETTLEMENTDATE,RRP", *(f"{name},{at},{p}" for name, p in prices.items()))
        return run("residue", flow_file, price_file, *flags)

    return value


def paid(found):
    return {row["category"]: Decimal(row["total"]) for row in found["directions"] if Decimal(row["total"])}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("loop-two-exporters", {"NSWSA": 3000, "VICSA": 1500}),
        ("loop-secondary-netting", {"VICSA": 3150}),
        ("loss-share-2025", {"VICNSW": 18_320}),
    ],
)
def test_the_worked_examples(name, expected):
    assert paid(run("residue", shared(f"faults/auction/{name}.csv"))) == expected


def test_october_values_each_arm_alone_unless_it_is_back_cast(interval):
    flows, prices = {"VIC1-NSW1": 50, "V-SA": 100, "NSW1-SA1": 200}, {"NSW1": 30, "VIC1": 40, "SA1": 50}
    assert paid(interval("2026/10/31", flows, **prices)) == {"VICNSW": -500, "VICSA": 1000, "NSWSA": 4000}
    assert paid(interval("2026/10/31", flows, "--loop", **prices)) == {"NSWSA": 3000, "VICSA": 1500}


def test_two_importers_share_by_what_each_imports(interval):
    found = interval("2026/11/01", {"VIC1-NSW1": 100, "V-SA": 20, "NSW1-SA1": 30}, NSW1=50, VIC1=40, SA1=70)
    assert paid(found) == {"VICNSW": 70 * 10, "VICSA": 50 * 30}


def test_a_negative_pool_falls_on_the_networks_and_an_idle_link_needs_no_price(interval):
    found = interval("2026/11/01", {"V-SA": 100}, VIC1=50, SA1=40)
    assert paid(found) == {}
    assert found["loop"] == {
        "total": "-1000.00",
        "to_networks": {"NSW1": "-550.00", "VIC1": "-350.00", "SA1": "-100.00"},
    }
    assert sum("counts as zero" in text for text in found["warnings"]) == 3
    assert any("V-SA uses its loss share of 2025-07-01" in text for text in found["warnings"])


def test_every_flow_that_is_not_used_is_named(interval):
    flows = {"V-SA": 1, "V-S-MNSP1": 1, "MARINUS": 5, "T-V-MNSP1": 5, "NSW1-SA1": 5}
    warnings = interval("2025/08/01", flows, VIC1=40, SA1=50)["warnings"]
    assert [text.split()[0] for text in warnings if "not used" in text] == ["MARINUS", "NSW1-SA1", "T-V-MNSP1"]
    assert len(warnings) == 3


def test_the_built_in_loss_shares_are_aemos():
    rows = list(csv.reader(shared("data/auction-2026/loss_shares_2019_2025.csv").read_text().splitlines()))[1:]
    assert len(rows) >= 30
    for link, start, share in rows:
        assert residue.loss_share(link, date.fromisoformat(start), [], shipped()) == Decimal(share)


def test_in_every_interval_the_payments_add_up_to_the_pool_and_no_unit_pays():
    chance, day, kinds = random.Random(386), date(2026, 11, 2), set()
    ends = {
        "VIC1-NSW1": ("VIC1", "NSW1"),
        "V-SA": ("VIC1", "SA1"),
        "V-S-MNSP1": ("VIC1", "SA1"),
        "NSW1-SA1": ("NSW1", "SA1"),
    }

    def series(*values):
        return tuple(Decimal(chance.choice(values)) + chance.choice([0, 0, Decimal("0.37")]) for _ in range(288))

    prices = {region: series(-1000, -40, 0, 35, 35, 90, 17_500) for region in ("NSW1", "VIC1", "SA1")}
    runs = {
        link: FlowRun(
            interconnector=link,
            day=day,
            first_slot=0,
            mw=series(-600, -9, 0, 0, 9, 600),
            losses_mw=series(0, 40),
            revenue_meter=True,
        )
        for link in ends
    }
    days = {(day, link): DayFlows.unknown(day).updated(flows) for link, flows in runs.items()}
    links, share = list(residue.STANDARD_LINKS.values()), Decimal("0.3")
    inputs = residue.Inputs(
        links, lambda _, r: prices[r], lambda *name: days.get(name), lambda *_: share, lambda _: True
    )
    for slot in range(288):
        pool = Fraction()
        for link, (source, sink) in ends.items():
            mw, lost = runs[link].mw[slot], runs[link].losses_mw[slot]
            pool += (
                Fraction(prices[sink][slot] * (mw - lost * (1 - share)) - prices[source][slot] * (mw + lost * share))
                / 12
            )
        found = residue.loop_tally([(day, [slot])], inputs)
        assert sum(found.directions.values()) + found.unshared[day] == pool
        assert all(amount >= 0 for amount in found.directions.values())
        in_cents = sum(found.to_networks(shipped()).values()) + sum(map(residue.cents, found.directions.values()))
        assert abs(Fraction(in_cents) - pool) <= Fraction(1, 200)
        kinds.add((pool > 0, len(found.directions)))
    assert {(False, 0), (True, 1), (True, 2)} <= kinds
    assert not any(count for positive, count in kinds if not positive)


def loop_week(steps, end="2026-12-05", through="VIC1-NSW1", mw=-200):
    """Six days from NSW at $30 through Victoria to SA at $60, and one on which SA is at $20."""
    week = "at: 2026-11-08, end: 2026-11-01T00:05, until: 2026-11-08T00:00"
    steps += "".join(
        f"- {{{week}, do: flow.set, interconnector: {n}, mw: {x}}}\n"
        for n, x in (("V-SA", 200), (through, mw), ("MARINUS", 1))
    )
    steps += "".join(
        f"- {{{week}, do: price.set, region: {n}, rrp: {x}}}\n" for n, x in (("NSW1", 30), ("VIC1", 35), ("SA1", 60))
    )
    steps += "- {do: price.set, region: SA1, rrp: 20, end: 2026-11-07T00:05, until: 2026-11-08T00:00}\n"
    steps += (
        "- {do: auction.back_cast, period_start: 2026-11-04}\n- {do: auction.back_cast, period_start: 2026-11-08}\n"
    )
    document = scenario("2026-11-01", end, steps)
    document["participants"].append({"id": "NSWNET", "kind": "transmission"})
    return document


async def test_the_service_pays_the_net_trade_and_bills_the_networks_for_a_negative_day(play, market):
    steps = ALL_NETWORKS + units("ANN", "2026Q4", 12, 1) + units("BOB", "2026Q4", 80, 1, 12, "NSWSA")
    report = await play(loop_week(steps))
    gain, loss = 200 * 144 * 30, 200 * 24 * 10
    assert (lines(report, "ANN", "distribution"), lines(report, "BOB", "distribution")) == ([], [gain / 10])
    assert sum(lines(report, "SANET", "residue")) == gain * 9 // 10 - loss // 10
    assert (lines(report, "NSWNET", "residue"), lines(report, "VICNET", "residue")) == ([-26_400], [-16_800])
    assert Decimal(report["ledger"]["residue"]) == loss - gain
    assert [notice["interconnector"] for notice in notices(report, "flow_unused")] == ["MARINUS"]
    (warning,) = notices(report, "residue_warning")
    assert all(text in warning["text"] for text in ("NSW1-SA1 has no flows", "NSWSA's 800 units", "MARINUS"))
    cast = {row["category"]: row for row in report["answers"][0]["result"]["categories"]}
    assert [Decimal(cast["VICSA"][n]) for n in ("by_arm", "by_loop", "change_per_unit")] == [200 * 144 * 25, 0, -6000]
    assert (Decimal(cast["NSWSA"]["by_loop"]), list(refusals(report).values())) == (gain, ["inputs_missing"])
    assert_books_agree(market)


async def test_the_operators_own_link_and_category_replace_the_built_in_ones(play):
    steps = """\
- {do: auction.define_link, id: PEC, from_region: SA1, to_region: NSW1}
- {do: loss_shares.publish, shares: [{interconnector: PEC, start: 2026-07-01, share: 0.4}]}
- {do: auction.define_category, id: WEST, interconnector: PEC, from_region: NSW1, to_region: SA1,
   maximum_units: {2026Q4: 100}}
"""
    report = await play(loop_week(steps + units("ANN", "2026Q4", 10, 1, category="WEST"), through="PEC", mw=-100))
    assert lines(report, "ANN", "distribution") == [100 * 144 * 30 / 10]
    on_link = {row["category"] for row in report["auction"]["residue"] if row["interconnector"] in ("PEC", "NSW1-SA1")}
    assert on_link == {"WEST", "SANSW"}


def test_the_loops_demand_weights_are_the_regions_shares_of_aemos_demand():
    demand = dict.fromkeys(("NSW1", "VIC1", "SA1"), 0)
    for region in demand:
        for path in shared("data/prices").glob(f"PRICE_AND_DEMAND_2022*_{region}.csv"):
            demand[region] += sum(float(row["TOTALDEMAND"]) for row in csv.DictReader(path.read_text().splitlines()))
    percentages = {region: round(100 * mw / sum(demand.values())) for region, mw in demand.items()}
    assert percentages == {name: shipped().number(f"auction.loop_demand.{name}", date(2026, 11, 1)) for name in demand}
