"""Screened prices raise the alerts that a plain walk in fractions finds, even within a cent of a line."""

import random
from datetime import date, datetime, timedelta
from decimal import Decimal, localcontext
from fractions import Fraction
from itertools import accumulate

import pytest

from gridclear.calendars import AEST
from gridclear.messages.feeds import SetPrice
from gridclear.messages.prudentials import GetPosition, PayDeposit
from gridclear.messages.registry import AdvanceClock
from gridclear.money import EXACT
from gridclear.nem.exposure import Exposure
from gridclear.nem.screen import Screen
from gridclear.nem.tape import Plan, Tape
from gridclear.nem.terms import DayPrices
from gridclear.nem.valuation import FIXED, Series, Term
from gridclear.runtime.embedded import open_embedded
from gridclear.runtime.tables import NOTICES
from gridclear_market.services import all_services
from tests.nem.oracle import to_cents
from tests.support import books
from tests.support.market import play

START = datetime(2022, 6, 5, 22, tzinfo=AEST)
STEP, COUNT = timedelta(minutes=5), 48  # so that a day closes on the way
REGIONS = ("NSW1", "SA1")


def number(chance, low, high, places=2):
    return Decimal(chance.randint(low * 10**places, high * 10**places)).scaleb(-places)


@pytest.mark.parametrize("seed", range(40))
def test_a_company_that_can_just_reach_its_line_is_near(seed):
    chance, day = random.Random(seed), date(2022, 6, 5)
    first, known = sorted(chance.sample(range(289), 2))
    one_way = seed % 2  # every interval then adds to the debt, so the bound has nothing to spare
    columns = ([number(chance, 0 if one_way else -1000, 17500, 5) for _ in range(known)] for _ in "pd")
    prices = DayPrices(
        **{name: (*own, *[None] * (288 - known)) for name, own in zip(("rrp", "demand"), columns, strict=True)}
    )
    tape = Tape(day, lambda _: prices, datetime(2022, 6, 5, tzinfo=AEST) + known * STEP)
    series = [Series("rrp", "SA1"), Series("demand", "SA1"), FIXED]
    series += [] if one_way else [Series(kind, "SA1", (number(chance, -500, 30000),)) for kind in ("cap", "floor")]
    with localcontext(EXACT):
        for own in ([each] for each in series) if seed % 4 < 2 else [series]:
            sizes = [1 if one_way else chance.choice([1, 48, 288]) for _ in own]
            terms = [
                Term(s, [number(chance, 1, 900, 9) for _ in range(n)], (0, 288))
                for s, n in zip(own, sizes, strict=True)
            ]
            plan, screen = Plan(((Decimal("-1.1"), term) for term in terms), 288), Screen(day, ["AT", "FAR"])
            screen.note("AT", plan, first, max(map(abs, accumulate(plan.amounts(tape, (first, known))))))
            screen.note("FAR", plan, first, Decimal(10) ** 18)
            assert screen.near(tape) == ["AT"]


def made_up(chance):
    """Each limit is a cent under, exactly at, or a cent over what its company owes after some interval, or far off."""
    prices = [{region: number(chance, -900, 1200, 0) for region in REGIONS} for _ in range(COUNT)]
    loads, limits = {}, {}
    for name in (f"C{n}" for n in range(24)):
        loads[name] = {region: 12 * chance.randint(1, 9) for region in chance.sample(REGIONS, chance.randint(1, 2))}
        owed = list(accumulate(cost(loads[name], each) for each in prices))
        line = chance.choice([max(owed), chance.choice(owed), 10**8]) + Fraction(chance.choice([-1, 0, 1]), 100)
        limits[name] = max(line, 1)
    return prices, loads, limits


def cost(load, prices):
    return sum(Fraction(mw, 12) * Fraction(prices[region]) * Fraction(11, 10) for region, mw in load.items())


async def opened(market, loads, limits):
    participants = [
        books.participant(name, support=Decimal(int(100 * limits[name])).scaleb(-2))
        | {
            "connection_points": [
                {"id": f"{name}-{region}", "region": region, "mw": -mw} for region, mw in load.items()
            ]
        }
        for name, load in loads.items()
    ]
    await play(market, {"start": START, "end": START + timedelta(seconds=1), "participants": participants})


@pytest.mark.parametrize(("seed", "watched"), [(seed, seed % 2 == 0) for seed in range(6)])
async def test_alerts_and_positions_equal_a_plain_walk(tmp_path, monkeypatch, seed, watched):
    chance, taken, take = random.Random(seed), [], Exposure.take
    monkeypatch.setattr(Exposure, "take", lambda *given: taken.append(take(*given)))
    prices, loads, limits = made_up(chance)
    owed, over, expected = dict.fromkeys(loads, 0), dict.fromkeys(loads, False), []

    def move(name, amount, at):
        owed[name] += amount
        if (owed[name] > limits[name]) != over[name]:
            over[name] = not over[name]
            expected.append((name, "limit_breached" if over[name] else "limit_restored", at, to_cents(owed[name])))

    async with open_embedded(all_services(), tmp_path, partitions=2, keep_live=watched) as market:
        await opened(market, loads, limits)
        for index, both in enumerate(prices):
            at = START + (index + 1) * STEP
            if chance.random() < 0.3:
                await market.execute(AdvanceClock(to=at), at=at)
            for region in chance.sample(REGIONS, 2):
                await market.execute(SetPrice(region=region, end=at, rrp=both[region]), at=at)
            for name, load in loads.items():
                move(name, cost(load, both), at)
            if seed > 1 and chance.random() < 0.1:
                await market.execute(PayDeposit(amount=500), name := chance.choice(list(loads)), at=at)
                move(name, -500, at)
            if seed > 3 and chance.random() < 0.1:
                before, region, rise = chance.randint(0, index), chance.choice(REGIONS), chance.randint(-900, 3000)
                prices[before][region] += rise
                await market.execute(
                    SetPrice(region=region, end=START + (before + 1) * STEP, rrp=prices[before][region]), at=at
                )
                for name, load in loads.items():
                    move(name, cost(load, dict.fromkeys(REGIONS, 0) | {region: rise}), at)
        notices = [n for n in market.read("prudentials", NOTICES) if n.kind in ("limit_breached", "limit_restored")]
        answers = [await market.execute(GetPosition(), name, at=at) for name in loads]
    found = [(n.participant, n.kind, n.at, Decimal(n.details["outstandings"])) for n in notices]
    assert len(expected) > 5
    assert sorted(found) == sorted(expected)
    assert [Decimal(answer.result["outstandings"]) for answer in answers] == [to_cents(owed[name]) for name in loads]
    assert len(taken) < 0.75 * 2 * COUNT * len(loads), "the screen should spare some"
