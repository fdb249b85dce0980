"""Made-up NEM books of any size."""

import random
from datetime import date, datetime, timedelta
from typing import Any

from gridclear.calendars import REGIONS


def participants(count: int) -> list[dict[str, Any]]:
    """Retailers with a daily profile and flat generators, one in three with a point in a second region."""
    chance, made = random.Random(1), []
    for number in range(count):
        points = []
        for extra in range(1 + (number % 3 == 0)):
            size = chance.randint(5, 150)
            mw = size if number % 2 else [f"{-size * chance.randint(700, 1300) / 1000:.3f}" for _ in range(48)]
            factor = f"{chance.randint(9500, 10500) / 10000:.4f}"
            points.append(
                {"id": f"P{number}-{extra}", "region": REGIONS[(number + extra) % 5], "loss_factor": factor, "mw": mw}
            )
        letters = ["energy_and_dollar", "swap_and_option"]
        limits = {"credit_support": 10**9 if number % 10 else 10**7, "prudential_margin": 10**6}
        made.append({"id": f"P{number}", "agreements": letters, "connection_points": points} | limits)
    return made


def reallocations(count: int, parties: int, start: datetime, end: date, spread_days: int) -> list[dict[str, Any]]:
    """Steps for all five types, a third of them shaped. Half are lodged at the start.

    The rest come on the hour, in office hours, over `spread_days`, and reach two days back, so they are checked.
    """
    chance, steps = random.Random(2), []
    roomy = [number for number in range(parties) if number % 10]
    for number in range(count):
        at = start
        if number % 2 and spread_days:
            at += timedelta(days=chance.randint(2, spread_days), hours=chance.randint(9, 16))
        credit = chance.randrange(parties)
        debit = chance.choice([other for other in chance.sample(roomy, 2) if other != credit])
        agreement = ("$", "MWh", "SWAP", "CAP", "FLOOR")[number % 5]
        if agreement == "SWAP" and credit % 10 == 0:  # a swap can cost its credit party, which must have the room
            credit = chance.choice([other for other in chance.sample(roomy, 2) if other != debit])
        values = [chance.randint(1, 4) for _ in range(48)] if number % 3 == 0 else chance.randint(1, 4)
        keyed = {
            "ref": f"r{number}",
            "credit": f"P{credit}",
            "debit": f"P{debit}",
            "region": REGIONS[credit % 5],
            "agreement": agreement,
            "day_type": chance.choice(["FLAT", "FLAT", "BUSINESS", "NON_BUSINESS"]),
            "start": str(max(start, at - timedelta(days=2)).date()),
            "end": str(end),
            "contract_confirmed": True,
        }
        strike = {"SWAP": chance.randint(60, 250), "CAP": 300, "FLOOR": chance.choice([0, 20, 50])}.get(agreement)
        terms = {"values": values} | ({} if strike is None else {"strike": strike})
        total = sum(values) if isinstance(values, list) else 48 * values
        steps.append({"at": at.isoformat(), "by": keyed["credit"], "do": "reallocation.submit"} | keyed | terms)
        steps.append(
            {"at": at.isoformat(), "by": keyed["debit"], "do": "reallocation.authorise", "total": total} | keyed
        )
    return steps


def registered(steps: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The same deals, as a book lists those that are registered already."""
    lodging = ("at", "by", "do", "ref", "contract_confirmed")
    return [{"id": step["ref"]} | {name: step[name] for name in step if name not in lodging} for step in steps[::2]]
