"""A month's capacity credits, prices and IRCRs, as both sets of rules settle them."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from gridclear.calendars import DAY, days
from gridclear.errors import Refusal
from gridclear.messages.capacity import Allocated, CreditHolding, DailyAllocation
from gridclear.messages.wem_inputs import CapacityPrice
from gridclear.missing import MissingKind
from gridclear.money import ZERO, rounded
from gridclear.reference import directory, wem
from gridclear.runtime import Context
from gridclear.wem.credits import CreditLot
from gridclear.wem.periods import capacity_year, days_in, days_of, first_day, last_day, month_of
from gridclear.wem.terms import monthly_price, plain, transitional_price
from gridclear_settlement.rules import wem_capacity
from gridclear_settlement.rules.wem_capacity import CapacityDay, Handed, PricedCredits, SettledCapacity
from gridclear_settlement.rules.wem_energy import FINE
from gridclear_settlement.rules.wem_statements import Capacity
from gridclear_settlement.wem.tables import (
    CAPACITY_RATES,
    DAILY_ALLOCATIONS,
    HOLDINGS,
    MONTH_INPUTS,
    REQUIREMENTS,
    MonthInputs,
)

Lacks = tuple[tuple[MissingKind, str], ...]


class CapacityMonth(NamedTuple):
    lots: dict[date, list[CreditLot]]
    year: CapacityPrice | None
    ircr: dict[str, Decimal]
    allocated: dict[str, Allocated]
    without_ircr: frozenset[str]  # those with load, in a month that has a capacity price
    whole: bool  # whether the book's customers pay for all of the book's credits
    lone_notional: dict[str, str]  # by owner: a Notional Wholesale Meter in a book that is known to be partial
    partial: bool  # whether it is known to be
    unpriced: dict[date, set[str]]  # the owners of credits that have no price
    transitional: Decimal | None  # the year's transitional price
    settled: list[tuple[object, SettledCapacity]]  # with the inputs that it was for, which most days share

    def price(self, holding: CreditHolding) -> Fraction | None:
        """For the month: the credits' own price, the transitional one or the ordinary one (WEM Rules 4.29.1A)."""
        yearly = holding.price
        if yearly is None and self.year:
            yearly = self.transitional if holding.transitional else self.year.price
        return None if yearly is None else monthly_price(yearly)

    def lacks(self, name: str, first: date, last: date) -> Lacks:
        """What the participant's capacity amounts for these days wait for."""
        found: list[tuple[MissingKind, str]] = [("IRCR", name)] if name in self.without_ircr else []
        if name in self.lone_notional:
            found.append(("volume", self.lone_notional[name]))
        if self.year and not self.unpriced:
            return tuple(found)
        row = self.allocated.get(name)
        pays = bool(self.ircr.get(name) or (row and (row.made or row.received)))
        unpriced = {owner for day, owners in self.unpriced.items() if first <= day <= last for owner in owners}
        if name in unpriced or (pays and (self.year is None or (unpriced and self.whole))):
            found.append(("price", "transitional capacity" if self.year else "reserve capacity"))
        return tuple(found)


def _no_months(_: Context) -> dict[str, CapacityMonth]:
    return {}


def forget(ctx: Context) -> None:
    ctx.forget(_no_months)


def of_month(ctx: Context, month: str) -> CapacityMonth:
    known = ctx.memo(_no_months)
    if month not in known:
        known[month] = _of_month(ctx, month)
    return known[month]


def _of_month(ctx: Context, month: str) -> CapacityMonth:
    known, first, rules = ctx.get(MONTH_INPUTS, month) or MonthInputs(), first_day(month), directory.rules(ctx)
    lots = wem.lots(ctx, {row.participant: row.holdings for row in ctx.scan(HOLDINGS)}, month)
    ircr = {name: mw for name, mw in known.ircr.mw.items() if name not in known.ircr.unknown} if known.ircr else {}
    year = str(capacity_year(month))
    price, required = ctx.get(wem.CAPACITY_PRICES, year), ctx.get(REQUIREMENTS, year)
    loads = [
        version
        for history in ctx.scan(wem.FACILITIES)
        for version in history.versions
        if version.kind != "generator" and days_of(month, version.start, (version.end or last_day(month)) + DAY)
    ]
    credits, total = sum((lot.holding.credits for lot in lots[first]), ZERO), sum(ircr.values(), ZERO)
    adds_up = required is not None and total == min(required.requirement_mw, credits)
    whole = (adds_up or bool(known.ircr and known.ircr.whole)) and rules.flag("wem.balance_whole_market", first)
    partial = wem.is_partial(ctx, month, credits)
    whole = (whole or rules.flag("wem.share_surplus_capacity", first)) and not partial
    waiting = frozenset({load.participant for load in loads} - ircr.keys() if price else ())
    notional = {load.participant: load.id for load in loads if partial and load.kind == "notional_meter"}
    whole = whole and bool(total and credits)
    if (transitional := price.transitional_price if price else None) is None and price:
        limits = (rules.number(f"wem.transitional_{limit}", first) for limit in ("floor", "ceiling"))
        transitional = transitional_price(price.price, *limits)
    found = CapacityMonth(lots, price, ircr, known.allocated, waiting, whole, notional, partial, {}, transitional, [])
    for day, held in lots.items():
        if owners := {lot.owner for lot in held if lot.holding.credits and found.price(lot.holding) is None}:
            found.unpriced[day] = owners
    return found


def monthly(ctx: Context, first: date, last: date) -> defaultdict[str, Capacity]:
    """Under the monthly rules, for these days of one month. Without a capacity price, credits are worth nothing."""
    known, count = of_month(ctx, month_of(first)), (last - first).days + 1
    price, share = wem.monthly_price(ctx, month_of(first)) or Fraction(), Fraction(count, days_in(month_of(first)))
    held, premium = defaultdict[str, Decimal](Decimal), defaultdict[str, Fraction](Fraction)
    for owner, _, holding in (lot for day in days(first, last) for lot in known.lots[day]):
        held[owner] += holding.credits
        if (holding.transitional or holding.price is not None) and (own := known.price(holding)) is not None:
            premium[owner] += Fraction(holding.credits) * (own - price) / count
    surplus = Fraction()  # in credits at the ordinary price, for each MW of IRCR
    if known.whole and price:
        required = Fraction(sum(known.ircr.values(), ZERO))
        spare = max(Fraction(sum(held.values(), ZERO)) / count - required, Fraction())
        surplus = (spare + sum(premium.values()) / price) / required
    found = defaultdict[str, Capacity](lambda: Capacity(ZERO, ZERO, ZERO, ZERO, Fraction(), price, share))
    for name in {*held, *known.ircr, *known.allocated, *known.without_ircr}:
        made, received = (row.made, row.received) if (row := known.allocated.get(name)) else (ZERO, ZERO)
        mw, lacks = known.ircr.get(name, ZERO), known.lacks(name, first, last)
        credits = Fraction(held[name]) / count
        found[name] = Capacity(credits, made, received, mw, surplus * Fraction(mw), price, share, premium[name], lacks)
    return found


def _lots(known: CapacityMonth, day: date) -> list[PricedCredits]:
    count = days_in(month_of(day))
    return [
        PricedCredits(
            owner, facility, Fraction(held.credits), Fraction(held.tradeable), (known.price(held) or Fraction()) / count
        )
        for owner, facility, held in known.lots[day]
    ]


def _handed(known: CapacityMonth, made: Iterable[DailyAllocation]) -> list[Handed]:
    found = [Handed(row.generator, row.facility, row.customer, Fraction(row.credits)) for row in made]
    for name, row in known.allocated.items():
        sources = _senders(known, row) if row.sources is None else row.sources
        found += [Handed(sender, None, name, Fraction(mw)) for sender, mw in sources.items()]
    return found


def _made(ctx: Context, day: date) -> list[DailyAllocation]:
    return [row for row in ctx.scan(DAILY_ALLOCATIONS) if row.first <= day <= row.last]


def _ordinary_price(ctx: Context, day: date) -> Fraction:
    return (wem.monthly_price(ctx, month_of(day)) or Fraction()) / days_in(month_of(day))


def daily(ctx: Context, day: date) -> tuple[SettledCapacity, bool]:
    """Under the weekly rules; and whether the market's costs are known. If not, the ordinary price stands in."""
    known, made, rates = of_month(ctx, month := month_of(day)), _made(ctx, day), None
    if given := ctx.get(CAPACITY_RATES, str(day)):
        rates = given.targeted, given.shared
    elif not known.whole:
        rates = rounded(_ordinary_price(ctx, day), FINE), ZERO
    charges = (ctx.get(MONTH_INPUTS, month) or MonthInputs()).charges
    supplementary = sum((c.amount for c in charges if (c.kind, c.day) == ("supplementary_capacity", day)), ZERO)
    inputs = known.lots[day], made, rates, supplementary
    if not (known.settled and known.settled[0][0] == inputs):
        result = wem_capacity.settled(_lots(known, day), _handed(known, made), known.ircr, rates, supplementary)
        known.settled[:] = [(inputs, result)]
    return known.settled[0][1], bool(given or known.whole)


def if_allocated(ctx: Context, day: date, name: str, credits: Decimal) -> CapacityDay:
    """The participant's day, had it also received these credits from outside the book, or given up as many."""
    known, mw = of_month(ctx, month_of(day)), Fraction(abs(credits))
    if known.year is None:
        raise Refusal("price_missing", f"There is no reserve capacity price for {day}.")
    lots = [*_lots(known, day), PricedCredits("", None, mw, mw, _ordinary_price(ctx, day))]
    handed = _handed(known, _made(ctx, day))
    free = sum(lot.tradeable for lot in lots if lot.owner == name) - sum(
        h.credits for h in handed if h.generator == name
    )
    if credits < 0 and mw > free:
        reason = f"{name} has fewer than {plain(-credits)} tradeable credits left on {day}."
        raise Refusal("insufficient_credits", reason, "WEM Rules 4.30")
    handed.append(Handed("", None, name, mw) if credits > 0 else Handed(name, None, "", mw))
    found = wem_capacity.settled(lots, handed, known.ircr, daily(ctx, day)[0].rates)
    return found.participants.get(name, CapacityDay())


def _senders(known: CapacityMonth, row: Allocated) -> dict[str, Decimal]:
    """A stored total may not say whose credits it holds. Then it has a share of all that were allocated."""
    made = sum((each.made for each in known.allocated.values()), ZERO)
    return {name: row.received * each.made / made for name, each in known.allocated.items() if each.made}
