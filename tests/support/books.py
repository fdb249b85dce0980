"""A small made-up NEM book whose figures can be worked out by hand.

At $100/MWh, RETAIL's 12 MW costs $100 an interval, $110 with GST, and $31,680 a day. GEN earns the same.
"""

from decimal import Decimal

from tests.support.market import price_file

LETTERS = ["energy_and_dollar", "swap_and_option"]
START = "2022-06-05T00:00"  # a Sunday


def participant(name, mw=None, support=0, region="NSW1", **more):
    points = [] if mw is None else [{"id": f"{name}-1", "region": region, "mw": mw}]
    details = {"credit_support": support, "prudential_margin": 0, "agreements": LETTERS, "connection_points": points}
    return {"id": name} | details | more


def book(end, *steps, support=10_000_000, others=(), start=START, **more):
    participants = [participant("RETAIL", -12, support), participant("GEN", 12), *others]
    return {"start": start, "end": end, "files": ["prices"], "participants": participants, "steps": list(steps)} | more


def flat_prices(end, start=START, **regions):
    return {"prices": price_file(start, end, **(regions or {"NSW1": 100}))}


def step(at, do, by="operator", **fields):
    return {"at": at, "by": by, "do": do} | fields


def terms(**changes):
    usual = {"credit": "RETAIL", "debit": "GEN", "region": "NSW1", "agreement": "$", "day_type": "FLAT"}
    return usual | {"start": "2022-06-05", "end": "2022-06-05", "contract_confirmed": True} | changes


def submit(at, values=10, ref="r", by=None, **changes):
    agreed = terms(**changes)
    return step(at, "reallocation.submit", by or agreed["credit"], ref=ref, values=values, **agreed)


def authorise(at, total=480, ref="r", by=None, **changes):
    agreed = terms(**changes)
    return step(at, "reallocation.authorise", by or agreed["debit"], ref=ref, total=total, **agreed)


def registered(at, values=10, ref="r", **changes):
    total = sum(values) if isinstance(values, list) else 48 * values
    return [submit(at, values, ref, **changes), authorise(at, total, ref, **changes)]


def owes(result, company="RETAIL"):
    return Decimal(result["positions"][company]["outstandings"])


def statement(result, name):
    return next(found for found in result["statements"] if found["id"] == name)
