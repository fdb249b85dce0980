"""Seeded markets in which anything may happen in any order. Units and money must still add up."""

import random
from collections import Counter
from datetime import datetime, timedelta
from decimal import Decimal

import pytest

from tests.auction.book import assert_books_agree, scenario

START, END = datetime(2025, 6, 1), datetime(2025, 12, 20)
QUARTERS, CATEGORIES = ["2025Q4", "2026Q1"], ["VICSA", "SAVIC"]


def random_step(chance):
    who = chance.choice(["ANN", "BOB"])

    def leg():
        return {
            "quarter": chance.choice(QUARTERS),
            "category": chance.choice(CATEGORIES),
            "units": chance.randint(1, 9),
        }

    def price():
        return chance.choice(["0", "10.005", "40", "77.77", "900"])

    bids = [{"price": price(), "legs": [leg() for _ in range(chance.randint(1, 2))]} for _ in range(6)]
    return chance.choice(
        [
            *[{"by": who, "do": "auction.bid", "bids": bids}] * 5,
            *[{"by": who, "do": "auction.offer", "offers": [leg() | {"price": price()}]}] * 5,
            *[{"by": who, "do": "auction.lodge_security", "amount": chance.randint(1, 3000)}] * 2,
            {"by": who, "do": "auction.withdraw_security", "amount": chance.randint(1, 3000)},
            {"by": who, "do": "auction.withhold", "pays": chance.randint(0, 500)},
            {"by": who, "do": "auction.pay", "amount": chance.choice([None, 50])},
            {"do": "auction.default", "participant": who, "reason": "Made up"},
            *[{"do": "auction.close_out", "participant": who}] * 2,
            *[{"do": "auction.reinstate", "participant": who}] * 4,
        ]
    )


def random_market(seed):
    chance = random.Random(seed)
    setup = """
    - {do: auction.schedule, auction: A202506, following: 2}
    - {do: auction.appoint_network, participant: SANET, region: SA1}
    - {do: auction.appoint_network, participant: VICNET, region: VIC1}
    - {do: auction.set_fees, quarter: 2025Q3, budget: 999, cancellation_share: 0.3, expected_allocated: 70,
       expected_cancelled: 7}
    - {do: auction.register_units, participant: ANN, quarter: 2025Q4, category: VICSA, tranche: 1, units: 9, price: 50}
    - {do: auction.register_units, participant: BOB, quarter: 2026Q1, category: SAVIC, tranche: 1, units: 9, price: 50}
    """
    document = scenario(START.date(), END.date(), setup)
    document["steps"] += (random_step(chance) | {"at": START + timedelta(days=day)} for day in range(0, 200, 2))
    for day in (17, 30, 50):  # the quarter's first week, and two revisions of it
        when = {"at": datetime(2025, 10, 1) + timedelta(days=day), "end": "2025-09-28T00:05", "until": "2025-10-05"}
        document["steps"] += [
            when | {"do": "flow.set", "interconnector": "V-SA", "mw": chance.randint(-9, 9), "losses_mw": "0.1"},
            *(when | {"do": "price.set", "region": name, "rrp": chance.randint(1, 9)} for name in ("VIC1", "SA1")),
            {"at": when["at"], "do": "auction.revise", "period_start": "2025-09-28"},
        ]
    return document


def total(rows, field):
    return sum(Decimal(row[field]) for row in rows)


@pytest.mark.parametrize("seed", range(2))
async def test_units_and_money_add_up_whatever_happens(play, market, seed):
    report = await play(random_market(seed))
    assert_books_agree(market)
    auction = report["auction"]
    traded = Counter()
    for row in auction["awards"]:
        for award in row["awards"]:
            traded[row["auction"], award["quarter"], award["category"], award["side"]] += award["units"]
    assert auction["results"]
    for row in auction["results"]:
        bought, sold = (traded[row["auction"], row["quarter"], row["category"], side] for side in ("bid", "offer"))
        assert (bought, sold) == (row["units_sold"], row["units_cancelled"])
        assert 0 <= bought - sold <= row["primary_units"]
    ledger = {account: Decimal(amount) for account, amount in report["ledger"].items()}
    assert ledger.get("residue", 0) == -total(auction["residue"], "total")
    assert ledger.get("auction:fees", 0) == total(auction["earnings"], "fees_taken") + total(
        auction["close_outs"], "fees"
    )
    # What is billed and not passed on to transmission businesses is either collected for later, or still owed.
    held = total(auction["proceeds"], "collected") - total(auction["proceeds"], "passed_on")
    owing = [row for row in auction["invoices"] if row["lines"] and Decimal(row["outstanding"]) < 0]
    assert held <= ledger.get("auction:proceeds", 0) <= held - total(owing, "amount")
