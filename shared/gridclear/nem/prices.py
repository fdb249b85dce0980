"""Which price stands when an interval has two, and which intervals have none."""

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from functools import reduce
from itertools import pairwise
from typing import Literal, NamedTuple

from gridclear.calendars import Region
from gridclear.messages.feeds import Gap
from gridclear.money import EXACT, cents, dollars
from gridclear.nem.intervals import interval_end
from gridclear.nem.numbering import Span, end_of
from gridclear.nem.terms import PriceRun
from gridclear.rulebook import Rulebook

Verdict = Literal["loaded", "revised", "repeated", "ignored"]


class Price(NamedTuple):
    rrp: Decimal
    demand: Decimal | None = None
    firm: bool = True
    changed: datetime | None = None  # AEMO's LASTCHANGED


def standing(known: Price | None, new: Price) -> tuple[Verdict, Price]:
    """The later price stands, unless it is less firm or AEMO changed it earlier. Known demand is never lost."""
    if known is None:
        return "loaded", new
    older = new.changed is not None and known.changed is not None and new.changed < known.changed
    if known.firm > new.firm or (older and known.firm == new.firm):
        kept = known._replace(demand=new.demand if known.demand is None else known.demand)
        return "repeated" if new.rrp == known.rrp else "ignored", kept
    changed = new.changed or known.changed
    if changed and not new.changed and new.rrp != known.rrp:
        changed += timedelta(seconds=1)  # so that another copy of what it corrects does not undo it
    result = Price(new.rrp, known.demand if new.demand is None else new.demand, new.firm, changed)
    revised = new.rrp != known.rrp or known.demand not in (None, result.demand)
    return "revised" if revised else "repeated", result


def trading_price(dispatch_prices: Sequence[Decimal]) -> Decimal:
    """Before five-minute settlement, a half hour's price was the mean of its six dispatch prices, to the cent."""
    return cents(EXACT.divide(reduce(EXACT.add, dispatch_prices), len(dispatch_prices)))


def gaps(region: Region, priced: Iterable[Span]) -> list[Gap]:
    return [
        Gap(region=region, first=end_of(before + 1), last=end_of(after - 1), intervals=after - before - 1)
        for (_, before), (after, _) in pairwise(priced)
    ]


def outside_limits(rules: Rulebook, runs: Iterable[PriceRun]) -> list[str]:
    """A sentence for each region with prices above the market price cap or below the floor. They still stand."""
    first: dict[Region, str] = {}
    counts: Counter[Region] = Counter()
    for run in runs:
        floor, cap = rules.number("nem.price_floor", run.day), rules.number("nem.price_cap", run.day)
        if min(run.rrp) >= floor and max(run.rrp) <= cap:
            continue
        for slot, rrp in enumerate(run.rrp, run.first_slot):
            if not floor <= rrp <= cap:
                counts[run.region] += 1
                limit = f"above the cap of {dollars(cap)}" if rrp > cap else f"below the floor of {dollars(floor)}"
                end = interval_end(run.day, slot)
                first.setdefault(
                    run.region, f"{run.region}'s price of {dollars(rrp)} at {end:%Y-%m-%d %H:%M} is {limit}"
                )
    return [
        text if counts[region] == 1 else f"{text}, and {counts[region] - 1:,} more are outside the limits"
        for region, text in first.items()
    ]
