"""Seeded books, replayed through the services and compared with the naive twin."""

import random
from collections import Counter, defaultdict
from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction

import pytest

from gridclear_settlement.tables import POSTINGS
from tests.nem.oracle import USUAL_DEMAND, Oracle, minutes, to_cents
from tests.support import books
from tests.support.market import crossings, refusals

REGIONS = ["NSW1", "SA1"]


def number(chance, low, high, places):
    return Decimal(chance.randint(low * 10**places, high * 10**places)).scaleb(-places)


def profile(chance, low, high, sizes):
    size = chance.choice(sizes)
    return number(chance, low, high, 3) if size == 1 else [number(chance, low, high, 3) for _ in range(size)]


def made_up(seed):
    """Odd seeds span the change from 30-minute to 5-minute settlement."""
    chance = random.Random(seed)
    start = datetime(2021, 9, 26) if seed % 2 else datetime(2022, 7, 3)
    sizes, end, prices = [1, 48] if seed % 2 else [1, 48, 288], start, {}
    while end < start + timedelta(days=13):
        end += timedelta(minutes=minutes(end + timedelta(minutes=1)))
        spike = 9000 if chance.random() < 0.01 else 400
        prices[end] = {r: (number(chance, -330, spike, 5), number(chance, 900, 9000, 2)) for r in REGIONS}
    participants = []
    for name, sign in (("A", -1), ("A2", -1), ("B", -1), ("C", 1)):
        estimates = [{"mw": profile(chance, *sorted((0, sign * 30)), sizes)}, {"demand_share": Decimal("0.0013")}]
        points = [
            {"id": f"{name}-{n}", "region": chance.choice(REGIONS), "loss_factor": number(chance, 1, 2, 4)} | estimate
            for n, estimate in enumerate(estimates[: chance.randint(1, 2)])
        ]
        details = {
            "connection_points": points,
            "credit_support": number(chance, 10_000, 300_000 if name == "B" else 900_000, 2),
        }
        participants.append(books.participant(name) | details)
    participants[1] |= {"company": "A", "prudential_margin": None}
    steps = []
    for n, agreement in enumerate(["$", "MWh", "SWAP", "CAP", "FLOOR", "$"]):
        at = (start + timedelta(minutes=chance.randrange(11 * 1440))).isoformat()
        first = start.date() + timedelta(days=chance.randrange(8))
        credit, debit = chance.sample(["A", "B", "C"], 2)
        agreed = {"credit": credit, "debit": debit, "agreement": agreement, "region": chance.choice(REGIONS)}
        agreed |= {"start": str(first), "end": str(first + timedelta(days=chance.randrange(12)))}
        agreed |= {"day_type": chance.choice(["FLAT", "BUSINESS", "NON_BUSINESS"])}
        agreed |= {} if agreement in ("$", "MWh") else {"strike": profile(chance, 0, 300, sizes)}
        steps += books.registered(at, profile(chance, -3, 600 if agreement == "$" else 9, sizes), f"r{n}", **agreed)
        paid = (start + timedelta(minutes=chance.randrange(13 * 1440))).isoformat()
        steps.append(books.step(paid, "deposit.pay", chance.choice(["A2", "B"]), amount=number(chance, 1, 90_000, 2)))
    rows = (f"{r},{at:%Y/%m/%d %H:%M:%S},{d},{p},TRADE" for at, both in prices.items() for r, (p, d) in both.items())
    file = "\n".join(["REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE", *rows])
    scenario = {"start": start, "end": end, "files": ["prices"], "participants": participants, "steps": steps}
    scenario["parameters"] = {f"credit.demand_mw.{region}": USUAL_DEMAND for region in REGIONS}
    exact = {at: {r: tuple(map(Fraction, pair)) for r, pair in both.items()} for at, both in prices.items()}
    return scenario, {"prices": file}, Oracle(participants, exact).run(steps)


@pytest.mark.parametrize("seed", range(6))
async def test_positions_crossings_refusals_and_statements_equal_the_naive_twin(play, seed):
    scenario, files, oracle = made_up(seed)
    result = await play(scenario, files)
    assert oracle.requests, "the seed should register a request"
    assert oracle.crossings, "the seed should cross a limit"
    assert crossings(result) == sorted(oracle.crossings, key=lambda crossing: (crossing[2], crossing[0]))
    assert refusals(result) == dict.fromkeys(oracle.refused, "insufficient_margin")
    assert {name: books.owes(result, name) for name in "ABC"} == {n: to_cents(oracle.owing[n]) for n in "ABC"}
    assert len(result["statements"]) == 4
    for statement in result["statements"]:
        expected = oracle.statement(statement["participant"], scenario["start"], scenario["start"] + timedelta(days=7))
        assert {name: Fraction(statement[name]) for name in expected} == expected


@pytest.mark.parametrize("seed", [10, 11])
async def test_reallocations_sum_to_zero_and_the_ledger_balances(market, play, seed):
    scenario, files, _ = made_up(seed)
    result = await play(scenario | {"end": scenario["start"] + timedelta(days=36)}, files)
    finals = [statement for statement in result["statements"] if statement["run"] == "final"]
    lines = [line for statement in finals for line in statement["lines"] if line["kind"] == "reallocation"]
    assert set(Counter(line["subject"] for line in lines).values()) == {2}
    assert sum(Decimal(line["amount"]) for line in lines) == 0
    balances = defaultdict(Decimal)
    for posting in market.read("settlement", POSTINGS):
        balances[posting.source] -= posting.amount
        balances[posting.destination] += posting.amount
    assert balances == {account: Decimal(amount) for account, amount in result["ledger"].items()}
    assert balances["residue"] == -sum(Decimal(statement["energy"]) for statement in finals)
    assert [balances[f"participant:{name}"] for name in ("A", "A2", "B", "C")] == [0] * 4
    assert balances["reallocations"] == 0


@pytest.mark.parametrize("seed", [20, 21])
async def test_a_reversal_restores_both_parties(play, seed):
    scenario, files, _ = made_up(seed)
    participants = [participant | {"credit_support": 10**9} for participant in scenario["participants"]]
    steps, at = [s for s in scenario["steps"] if s["do"] != "deposit.pay"], scenario["start"] + timedelta(days=12)
    for original in steps[1::2]:
        mirror = {"credit": original["debit"], "debit": original["credit"], "ref": f"undo-{original['ref']}"}
        undo = {"ref": original["ref"], "new_ref": mirror["ref"], "contract_confirmed": True}
        steps += [books.step(at, "reallocation.reverse", original["credit"], **undo), original | mirror | {"at": at}]
    result = await play(scenario | {"participants": participants, "steps": steps}, files)
    untouched = Oracle(participants, made_up(seed)[2].prices).run([])
    assert result["refused"] == []
    assert {name: books.owes(result, name) for name in "ABC"} == {n: to_cents(untouched.owing[n]) for n in "ABC"}
    assert {statement["reallocations"] for statement in result["statements"]} == {"0.00"}
