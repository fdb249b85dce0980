"""`gridclear.value` against the replay, which the naive twin in tests/nem checks in turn."""

import random
import subprocess
import sys
from datetime import datetime, timedelta
from decimal import Decimal

import pytest

import gridclear
from gridclear.results import InputWarning
from tests.nem.oracle import minutes
from tests.support.books import START, book, participant
from tests.support.market import price_file
from tests.support.shared import shared

REGIONS = ["NSW1", "SA1"]
FIGURES = ("energy", "gst", "reallocations", "total")


def made_up(seed, folder):
    """Odd seeds span the change to five-minute settlement. From seed 4, products are near or beyond 64 bits."""
    chance, scale = random.Random(seed), {4: 10**2, 5: 10**3, 6: 10**4, 7: 10**9}.get(seed, 1)
    start = (datetime(2021, 9, 19) if seed % 2 else datetime(2027, 6, 6)) + timedelta(hours=chance.choice([0, 61]))
    end, sizes = (
        start + timedelta(days=chance.randint(18, 36), minutes=chance.randrange(1440)),
        [1, 48] if seed % 2 else [1, 48, 288],
    )

    def number(low, high, places=3):
        return Decimal(chance.randint(low * 10**places, high * 10**places)).scaleb(-places)

    def profile(low, high):
        return [number(low, high) for _ in range(chance.choice(sizes))]

    at, prices, readings = start, ["REGION,SETTLEMENTDATE,TOTALDEMAND,RRP"], ["meter,interval_end,mwh,minutes"]
    while (at := at + timedelta(minutes=minutes(at + timedelta(minutes=1)))) <= end + timedelta(days=1):
        prices += [f"{name},{at:%Y/%m/%d %H:%M:%S},{number(900, 9000, 2)},{number(-900, 1000, 5)}" for name in REGIONS]
        if at.day % 5 == 0 and at.minute % 30 == 0 and chance.random() < 0.9:
            readings.append(f"A-0,{at:%Y-%m-%d %H:%M},{number(-9 * scale, 9)},30")
    (folder / "prices.csv").write_text("\n".join(prices))
    (folder / "meter.csv").write_text("\n".join(readings))
    participants = []
    for name in ("A", "A2", "B", "C"):
        estimates = [{"mw": profile(-30 * scale, 20 * scale)}, {"demand_share": Decimal("0.0013")}]
        points = [
            {"id": f"{name}-{n}", "region": chance.choice(REGIONS), "loss_factor": number(1, 2, 4)} | each
            for n, each in enumerate(estimates)
        ]
        participants.append(
            {"id": name, "company": name[0], "connection_points": points, "credit_support": number(0, 10**6, 2)}
        )
    participants[2]["prudential_margin"] = 1000
    deals = []
    for n, agreement in enumerate(["$", "MWh", "SWAP", "CAP", "FLOOR"] * 2):
        first, (credit, debit) = (
            start.date() + timedelta(days=chance.randrange(-3, 12)),
            chance.sample(["A", "B", "C", "OUTSIDER"], 2),
        )
        deal = {
            "id": f"R{n}",
            "credit": credit,
            "debit": debit,
            "agreement": agreement,
            "region": chance.choice(REGIONS),
        }
        deal |= {"start": first, "end": first + timedelta(days=chance.randrange(60)), "values": profile(-3, 9 * scale)}
        deal |= {"day_type": chance.choice(["FLAT", "BUSINESS", "NON_BUSINESS"])}
        deals.append(deal | ({} if agreement in ("$", "MWh") else {"strike": profile(-50, 300)}))
    files = [folder / "prices.csv", folder / "meter.csv"]
    return {
        "start": start,
        "end": end,
        "files": files,
        "participants": participants,
        "reallocations": deals,
        "holidays": [start.date() + timedelta(days=9)],
    }


def by_week(rows):
    return {(row["participant"], row["period_start"]): [row[name] for name in FIGURES] for row in rows}


@pytest.mark.filterwarnings("ignore::gridclear.results.InputWarning")
@pytest.mark.parametrize("seed", range(8))
def test_statements_and_positions_equal_the_replays_to_the_cent(tmp_path, seed):
    made = made_up(seed, tmp_path)
    market, valued = gridclear.Market.replay(made), gridclear.value(made)
    billed, weeks = by_week(market.statements()), by_week(valued.statements())
    assert len(billed) >= 4
    assert {name: weeks[name] for name in billed} == billed
    assert list(valued.positions()) == list(market.positions())
    assert valued.forecast("A", price=300) == market.do("position.forecast", by="A", price=300)


@pytest.fixture
def week(tmp_path):
    (prices := tmp_path / "prices.csv").write_bytes(price_file(START, "2022-06-13T00:00", NSW1=100))
    return book("2022-06-13T00:00") | {"files": [prices]}


def test_aemos_own_prices_give_the_replays_totals():
    """These files are large enough to stay packed in arrays."""
    files = [shared(f"data/prices/PRICE_AND_DEMAND_20220{month}_{name}.csv") for name in REGIONS for month in "456"]
    share = {"id": "S", "region": "SA1", "demand_share": "0.0123"}
    made = book(
        "2022-05-14T00:00", start="2022-04-27T10:00", others=[participant("S", connection_points=[share])], files=files
    )
    billed, weeks = by_week(gridclear.Market.replay(made).statements()), by_week(gridclear.value(made).statements())
    assert billed == weeks != {}


def test_a_week_that_lacks_a_price_has_no_row_and_is_warned_of(week):
    week["participants"].append(participant("LOST", -1, region="SA1"))
    with pytest.warns(InputWarning, match="LOST in the week of 2022-06-05"):
        rows = gridclear.value(week).statements()
    assert {row["participant"]: row["total"] for row in rows} == {"GEN": 221_760, "RETAIL": -221_760}


def test_a_book_with_steps_is_refused(week):
    with pytest.raises(gridclear.InputError, match="cannot play steps"):
        gridclear.value(week | {"steps": [{"at": START, "do": "ledger.balances"}]})


def test_it_loads_no_service_and_leaves_the_collector_alone(week):
    week["files"] = [str(week["files"][0])]
    script = f"import gc, sys, gridclear; was = gc.get_threshold(); gridclear.value({week!r}).positions()\n"
    script += "assert not [name for name in sys.modules if name.startswith(('gridclear_', 'gridclear.runtime'))]\n"
    script += f"gridclear.Market.replay({week!r}); assert gc.get_threshold() == was and gc.isenabled()"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_prices_are_read_exactly_with_their_gaps(tmp_path):
    (file := tmp_path / "p.csv").write_bytes(
        price_file(START, "2022-06-05T00:15", SA1=lambda at: None if at.minute == 10 else "0.1")
    )
    prices = gridclear.read_prices(file)
    assert prices.to_frame()["rrp"].sum() == Decimal("0.2")
    assert prices.warnings == ["SA1 has no price for the interval ending 2022-06-05 00:10"]
