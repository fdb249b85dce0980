"""Warns everyone as a region's cumulative price nears the threshold for administered pricing (NER 3.14.2)."""

from datetime import date, datetime
from decimal import Decimal
from typing import Literal

from gridclear.calendars import DAY, days
from gridclear.messages.base import EVERYONE
from gridclear.messages.feeds import PricesPublished
from gridclear.model import Model
from gridclear.money import ZERO, cents, dollars
from gridclear.nem.administered import SUMMED_DAYS, Running, running_sums
from gridclear.nem.intervals import interval_end, market_day
from gridclear.nem.terms import DayPrices
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, Table, key
from gridclear_feeds.tables import PRICE_DAYS

Stage = Literal["eased", "near", "passed"]

_EASED = Decimal("0.9")  # of the line that was crossed, so that a sum which hovers there is announced once


class CumulativeStage(Model):
    stage: Stage
    since: datetime


STAGES = Table("cumulative_stages", CumulativeStage, resident=True)  # by region

handlers = Handlers()


def _prices(ctx: Context, day: date, region: str) -> DayPrices:
    return ctx.get(PRICE_DAYS, key(day, region)) or DayPrices.unknown(day)


def _bounds(_: Context) -> dict[tuple[date, str], Decimal]:
    return {}


def _at_most(ctx: Context, day: date, region: str) -> Decimal:
    """The most that the day adds to any sum."""
    if (day, region) not in (known := ctx.memo(_bounds)):
        known[day, region] = sum(filter(ZERO.__lt__, filter(None, _prices(ctx, day, region).rrp)), ZERO)
    return known[day, region]


@handlers.on(PricesPublished)
def watch_cumulative_price(ctx: Context, event: PricesPublished) -> None:
    """History from before the market opened raises nothing."""
    for run in event.runs:
        ctx.memo(_bounds).pop((run.day, run.region), None)
    if not (market := ctx.get(directory.MARKETS, "NEM")):
        return
    for region in sorted({run.region for run in event.runs}):
        known = ctx.get(STAGES, region) or CumulativeStage(stage="eased", since=market.at)
        changed = [run.day for run in event.runs if run.region == region]
        first = max(min(changed), market_day(known.since))
        last = min(max(changed) + SUMMED_DAYS * DAY, max(market_day(ctx.now), *changed))
        if first <= last:
            _judge(ctx, region, known, first, last)


def _judge(ctx: Context, region: str, known: CumulativeStage, first: date, last: date) -> None:
    rules, span = directory.rules(ctx), list(days(first - SUMMED_DAYS * DAY, last))
    share = rules.number("forecast.cumulative_price_warning", last)
    lowest = share * min(rules.number("nem.cumulative_price_threshold", day) for day in (first, last))
    if known.stage == "eased":
        bounds = [_at_most(ctx, day, region) for day in span]
        if all(sum(bounds[at : at + SUMMED_DAYS + 1]) < lowest for at in range(len(span) - SUMMED_DAYS)):
            return
    for now in running_sums(((day, _prices(ctx, day, region).rrp) for day in span), rules, first):
        stage = _stage(known.stage, now, share) if now.is_priced else known.stage
        if stage != known.stage and (end := interval_end(now.day, now.slot)) > known.since:
            _announce(ctx, region, known.stage, stage, now, end)
            known = ctx.put(STAGES, region, CumulativeStage(stage=stage, since=end))


def _stage(was: Stage, now: Running, share: Decimal) -> Stage:
    """A sum that lacks prices may be too low, so it never eases a warning."""
    if not now.threshold:
        return was
    if now.is_above or (was == "passed" and (now.unknown or now.total > _EASED * now.threshold)):
        return "passed"
    line = share * now.threshold
    return "near" if now.total >= line or (was != "eased" and (now.unknown or now.total > _EASED * line)) else "eased"


def _announce(ctx: Context, region: str, was: Stage, stage: Stage, now: Running, end: datetime) -> None:
    if (was, stage) == ("passed", "near"):
        return
    cap = dollars(directory.rules(ctx).number("nem.administered_price_cap", now.day))
    meaning = {
        "near": f"Above it, prices are held within {cap}/MWh of zero.",
        "passed": f"Prices are now held within {cap}/MWh of zero, at least until 04:00.",
        "eased": "It is no longer near.",
    }
    ctx.notify(
        f"cumulative_price_{stage}",
        f"{region}'s last seven days of prices add up to {dollars(now.total)}, {100 * now.total // now.threshold}% of "
        f"the cumulative price threshold of {dollars(now.threshold)}. {meaning[stage]}",
        also=[EVERYONE],
        severity="info" if stage == "eased" else "warning",
        at=end,
        region=region,
        total=cents(now.total),
        threshold=now.threshold,
    )
