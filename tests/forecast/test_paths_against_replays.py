"""The arrays against the services, on the prices of single paths."""

from datetime import date, datetime, timedelta
from decimal import Decimal, localcontext

import pytest

from gridclear.calendars import AEST, Calendar
from gridclear.messages.risk import RiskTerms
from gridclear.money import EXACT
from gridclear.nem.futures import Contract
from gridclear.nem.risk.futures_margins import futures_moves
from gridclear.runtime import Context
from gridclear.runtime.addresses import Address
from gridclear.runtime.embedded import open_embedded
from gridclear.runtime.shard import Shard
from gridclear.runtime.store import FrozenStore, snapshot
from gridclear_market.services import all_services
from gridclear_prudentials.outlook.forecast import prospect
from gridclear_prudentials.outlook.risk import estimator
from gridclear_prudentials.positions.book import market_inputs
from tests.credit.books import CLEARER, answers, book, futures, party, reallocation
from tests.forecast.books import history
from tests.support.market import play, price_file, refusals

REGIONS = ("NSW1", "VIC1")
START, ASKED, END = "2026-11-01T00:00", "2026-11-17T09:07", "2026-12-09T00:00"
TODAY = datetime(2026, 11, 17)


def busy_book():
    """Two ids, on a cycle so short that days still to come are paid for; a new season, and a guarantee that ends."""
    profile = ", ".join(str(-5 - number % 7) for number in range(288))
    points = f"[{{id: P, region: NSW1, loss_factor: 1.0131, mw: [{profile}]}}, "
    points += "{id: S, region: VIC1, demand_share: 0.0007}]"
    everyone = [
        party("R", company="X", credit_support=2_500_000, connection_points=points),
        party("R2", 4, company="X"),
        party("G", 90, credit_support=90_000_000),
        CLEARER,
    ]
    steps = [
        """
        - {at: 2026-11-01T00:00, by: R, do: credit_support.lodge, amount: 300000, expiry: 2026-11-25}
        - {at: 2026-11-16T09:00, by: R, do: deposit.pay, amount: 150000, period_start: 2026-11-15}
        - {at: 2026-11-16T09:00, do: charge.add, participant: R, kind: fee, amount: -123.45}
        - {at: 2026-11-16T09:00, do: point.close, id: R2-1, end: 2026-11-27T06:05}
        """,
        futures("2026-11-13T10:00", "R", "BNZ2026", 2, 90, "2026-11-12", "2026-11-13", "2026-12-31"),
        "- {at: 2026-11-13T18:00, do: futures_price.set, day: 2026-11-13, contract: BNZ2026, price: 96}",
        "- {at: 2026-11-16T18:00, do: futures_price.set, day: 2026-11-16, contract: BNZ2026, price: 97}",
    ]
    for number, agreement in enumerate(("$", "MWh", "SWAP", "CAP", "FLOOR")):
        more = f"day_type: {['FLAT', 'BUSINESS'][number % 2]}" + (", strike: 90" if number > 1 else "")
        sides, end = ("G", "R") if number == 1 else ("R", "G"), f"2026-12-0{number + 1}"
        steps.append(reallocation("2026-11-02T09:00", *sides, "0.7", "2026-11-03", end, agreement, f"r{number}", more))
    return everyone, steps


async def replayed(folder, end, more_steps=(), more_files=None):
    everyone, steps = busy_book()
    files = {"history.csv": history("2026-10-05T00:00", ASKED, REGIONS, spike=16_000), **(more_files or {})}
    async with open_embedded(all_services(), folder, keep_live=False) as market:
        result = await play(market, *book(START, end, everyone, [*steps, *more_steps], None, files))
        assert refusals(result) == {}
        if more_steps:
            return result
        with snapshot(market.store) as connection, localcontext(EXACT):
            shard = Shard(market.catalogue, Address("prudentials", 0), FrozenStore(connection))
            ctx = Context(shard, datetime.fromisoformat(ASKED).replace(tzinfo=AEST))
            many = estimator(ctx, RiskTerms(paths=300))
            drawn = many.paths(REGIONS)
            moves = futures_moves(market_inputs(ctx), Contract.parse("BNZ2026"), drawn)
            return many.outcomes(prospect(ctx, "X")), drawn, moves


@pytest.mark.parametrize("which", ["dearest", "middle"])
async def test_a_paths_outstandings_are_those_of_a_replay_of_it_within_a_dollar(tmp_path, which):
    found, drawn, moves = await replayed(tmp_path / "before", ASKED)
    number = (
        drawn.regions["NSW1"]
        .rows.sum(1)[drawn.regions["NSW1"].chosen]
        .sum(0)
        .argsort()[-1 if which == "dearest" else 150]
    )
    prices = {region: paths.path(number).ravel() for region, paths in drawn.regions.items()}
    if which == "dearest":
        assert (prices["NSW1"] == 600).any(), "it should pass through administered pricing"

    def price(region):
        return lambda end: f"{prices[region][(end - TODAY) // timedelta(minutes=5) - 1]:.6f}"

    file = price_file("2026-11-17T09:05", END, **{region: price(region) for region in REGIONS})
    steps, days = [], [TODAY + timedelta(ahead) for ahead in range(22)]
    for ahead, day in enumerate(days):
        if Calendar("ASX").is_business_day(day.date()):
            fields = f"day: {day:%F}, contract: BNZ2026, price: {97 + moves[ahead, number]:.6f}"
            steps.append(f"- {{at: {day:%F}T18:00, do: futures_price.set, {fields}}}")
    # A step comes before a deadline at the same time, so each is asked for just after.
    times = [*(day + timedelta(1) for day in days), *(each.at.replace(tzinfo=None) for each in found.assessments)]
    steps += [f"- {{at: {at:%FT%H:%M}:01, by: R, do: position.get}}" for at in times]
    result = await replayed(tmp_path / "after", f"{END}:01", steps, {"path.csv": file})
    positions = answers(result)
    expected = [*found.outstandings[:, number], *(each.outstandings[number] for each in found.assessments)]
    assert [float(each["outstandings"]) for each in positions] == pytest.approx(expected, abs=1, rel=0)
    assert [Decimal(each["trading_limit"]) for each in positions[:22]] == found.limits
    assert len(set(found.limits)) > 2
    margins = [-float(each["trading_margin"]) for each in positions[22:]]
    assert margins == pytest.approx([each.shortfall[number] for each in found.assessments], abs=1, rel=0)
    breaches = [date.fromisoformat(each["at"][:10]) for each in result["alerts"] if each["at"] > ASKED]
    first = next((day.date() for day, flags in zip(days, found.breached, strict=True) if flags[number]), None)
    assert first == next(iter(breaches), None)
    assert first or which == "middle"
