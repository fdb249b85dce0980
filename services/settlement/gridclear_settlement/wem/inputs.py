"""Keeps what WEM statements are calculated from, and each trading day's value until an input to it changes."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from fractions import Fraction
from itertools import count
from typing import NamedTuple

from gridclear.calendars import DAY, days
from gridclear.errors import Refusal
from gridclear.messages.base import Event
from gridclear.messages.capacity import (
    AllocationsChanged,
    CreditsChanged,
    IrcrDetermined,
    RequirementSet,
)
from gridclear.messages.registry import ParameterSet
from gridclear.messages.wem_inputs import (
    AddWemCharge,
    BalancingPricesPublished,
    CapacityPriceSet,
    CreditsListed,
    FacilityChanged,
    MeteredSchedulesPublished,
    RecordStemTrade,
    SetContract,
)
from gridclear.missing import Missing
from gridclear.money import ZERO
from gridclear.reference import directory, wem
from gridclear.runtime import Context, Handlers, key
from gridclear.wem import series
from gridclear.wem.periods import first_day, last_day, month_of, trading_day
from gridclear.wem.terms import Facility
from gridclear_settlement.rules import wem_energy
from gridclear_settlement.rules.wem_energy import DayValue, Quantities, TradeSide
from gridclear_settlement.rules.wem_statements import FEE_PAYEES, Figures, WemCharge
from gridclear_settlement.rules.wem_weekly import WeeklyDay
from gridclear_settlement.wem import capacity
from gridclear_settlement.wem.tables import (
    DAY_VALUES,
    ESTIMATED,
    HOLDINGS,
    MONTH_INPUTS,
    PERIODS,
    REQUIREMENTS,
    TRADES,
    TRADES_BY_WEEK,
    DayValues,
    MonthInputs,
    RecordedTrade,
)

handlers = Handlers()

MonthEstimate = dict[str, tuple[Fraction, int, tuple[Missing, ...]]]  # by company: debt, unpriced days, and gaps


class EstimatesOutdated(Event):
    """A timer: an input has changed for a day that is already in the estimates."""


class UnbilledDay(NamedTuple):
    """A trading day under the weekly rules."""

    participants: dict[str, WeeklyDay]
    owed: dict[str, Decimal]  # by company, with GST
    lacking: list[str]  # the participants that lack an input


def _no_estimates(_: Context) -> dict[str, MonthEstimate]:
    return {}


def month_estimates(ctx: Context) -> dict[str, MonthEstimate]:
    """Of months that have ended. Each is kept until an input to it changes."""
    return ctx.memo(_no_estimates)


def _no_days(_: Context) -> dict[date, UnbilledDay]:
    return {}


def weekly_days(ctx: Context) -> dict[date, UnbilledDay]:
    """Each is kept until an input to them changes."""
    return ctx.memo(_no_days)


def weekly_from(ctx: Context) -> date:
    """The first day that is settled weekly. A period that has begun under one set of rules ends under it."""
    if begun := ctx.scan(PERIODS, "weekly."):
        return begun[0].first
    ends = (period.last + DAY for period in ctx.scan(PERIODS))
    return max(wem.timetable(ctx).weekly_from(), wem.first_trading_day(ctx), *ends)


def _week_number(day: date) -> int:
    return day.toordinal() // 7


def trade_sides(ctx: Context, day: date) -> list[TradeSide]:
    """There are no STEM trades while the STEM is suspended (WEM Rules 9.7.3)."""
    known = ctx.get(wem.PRICES, str(day))
    cleared, suspended = (known.stem_price, known.stem_suspended) if known else (series.UNKNOWN, False)
    return [
        TradeSide(party, party == trade.seller, trade.mwh, cleared if trade.price == series.UNKNOWN else trade.price)
        for trade in ctx.scan(TRADES_BY_WEEK, key(_week_number(day), ""))
        if trade.first <= day <= trade.last and not (suspended and trade.price)
        for party in (trade.seller, trade.buyer)
        if party
    ]


def quantities(ctx: Context, day: date) -> dict[str, Quantities]:
    return wem_energy.quantities(wem.facilities_on(ctx, day), wem.readings(ctx, day), trade_sides(ctx, day))


def metered(ctx: Context, day: date) -> list[tuple[Facility, str, int]]:
    return wem_energy.schedules(wem.facilities_on(ctx, day), wem.readings(ctx, day))


def prices(ctx: Context, day: date) -> list[Decimal | None]:
    known = ctx.get(wem.PRICES, str(day))
    return series.unpacked(known.price if known else series.UNKNOWN)


def nets_facilities(ctx: Context, day: date) -> bool:
    return directory.rules(ctx).choice("wem.levy_netting", day) == "participant"


def valued(ctx: Context, day: date) -> dict[str, DayValue]:
    given = wem.facilities_on(ctx, day), wem.readings(ctx, day), trade_sides(ctx, day), prices(ctx, day)
    return wem_energy.market_day(*given, nets_facilities(ctx, day))


def day_values(ctx: Context, day: date) -> dict[str, DayValue]:
    """The same, and stored, for the monthly rules and the levies, which go back to it often."""
    if (known := ctx.get(DAY_VALUES, str(day))) is None:
        known = ctx.put(DAY_VALUES, str(day), DayValues.trusted(participants=valued(ctx, day)))
    return known.participants


def by_participant(ctx: Context, first: date, last: date) -> dict[str, dict[date, DayValue]]:
    found: dict[str, dict[date, DayValue]] = {}
    for day in days(first, last):
        for name, value in day_values(ctx, day).items():
            found.setdefault(name, {})[day] = value
    return found


def absolute_mwh(ctx: Context, first: date, last: date) -> dict[str, Decimal]:
    values = by_participant(ctx, max(first, wem.first_trading_day(ctx)), last)
    return {name: sum((day.absolute_mwh for day in values[name].values()), ZERO) for name in sorted(values)}


def month_inputs(ctx: Context, month: str) -> MonthInputs:
    return ctx.get(MONTH_INPUTS, month) or MonthInputs()


def _save_month(ctx: Context, month: str, inputs: MonthInputs) -> None:
    ctx.put(MONTH_INPUTS, month, inputs)
    month_estimates(ctx).pop(month, None)
    capacity.forget(ctx)


def figures(ctx: Context, first: date, last: date) -> dict[str, Figures]:
    """Each participant's figures for these days of one month. Without a capacity price, credits are worth nothing."""
    energy, credits = by_participant(ctx, first, last), capacity.monthly(ctx, first, last)
    charges: dict[str, list[WemCharge]] = {}
    for charge in month_inputs(ctx, month_of(first)).charges:
        if charge.day is None:
            charges.setdefault(charge.participant, []).append(charge)
    names = sorted({*energy, *credits, *charges})
    return {name: Figures(energy.get(name, {}), credits[name], charges.get(name, [])) for name in names}


def estimate_again(ctx: Context, first: date = date.min, last: date = date.max) -> None:
    """An input to these days has changed."""
    for day in [day for day in weekly_days(ctx) if first <= day <= last]:
        del weekly_days(ctx)[day]
    for period in ctx.scan(PERIODS, "weekly."):
        if period.unchanged and period.first <= last and first <= period.last:
            ctx.put(PERIODS, period.id, period.but(unchanged=False))
    announce_soon(ctx, first)


def announce_soon(ctx: Context, first: date = date.min) -> None:
    if (estimated := ctx.get(ESTIMATED, "WEM")) and first <= max(estimated.day, wem.first_trading_day(ctx)):
        ctx.schedule("wem_estimates", ctx.now, EstimatesOutdated())


def _revalue(ctx: Context, first: date, last: date = date.max) -> None:
    if ctx.get(directory.MARKETS, "WEM"):
        estimate_again(ctx, first, last)
        for day in days(
            max(first, wem.first_trading_day(ctx)), min(last, trading_day(max(ctx.now, ctx.clock or ctx.now)))
        ):
            ctx.delete(DAY_VALUES, str(day))
            month_estimates(ctx).pop(month_of(day), None)


def check_still_open(ctx: Context, day: date) -> None:
    if day < (first := wem.first_trading_day(ctx)):
        raise Refusal("before_opening", f"{day} is before this market's first trading day, {first}.")
    if ctx.now > (until := wem.timetable(ctx).last_adjustment(day)):
        reason = f"Adjustments for {day if day >= weekly_from(ctx) else month_of(day)} ended on {until:%Y-%m-%d}."
        raise Refusal("adjustments_ended", reason, "WEM Rules 9.16.3")


def _weeks(trade: RecordedTrade) -> Iterable[int]:
    return range(_week_number(trade.first), _week_number(trade.last) + 1)


def _record(ctx: Context, command: SetContract | RecordStemTrade, price: str | None) -> RecordedTrade:
    for party in filter(None, (command.seller, command.buyer)):
        directory.participant(ctx, party, "WEM")
    check_still_open(ctx, command.last)
    old = ctx.get(TRADES, command.ref) if command.ref else None
    if old and (old.price is None) != (price is None):
        raise Refusal("ref_in_use", f"{old.ref} is a {'STEM trade' if old.price else 'bilateral contract'}.")
    ref = command.ref or next(name for _ in count() if not ctx.get(TRADES, name := f"T{ctx.next_number('wem_trades')}"))
    terms = command.model_dump(include={"seller", "buyer", "mwh"})
    trade = ctx.put(TRADES, ref, RecordedTrade(**terms, ref=ref, first=command.day, last=command.last, price=price))
    for week in _weeks(old) if old else ():
        ctx.delete(TRADES_BY_WEEK, key(week, ref))
    for week in _weeks(trade):
        ctx.put(TRADES_BY_WEEK, key(week, ref), trade)
    for changed in filter(None, (old, trade)):
        _revalue(ctx, changed.first, changed.last)
        for period in ctx.scan(PERIODS, "stem.") if price and changed.first < trading_day(ctx.now) else ():
            overlaps = period.first <= changed.last and changed.first <= period.last
            if period.runs and overlaps and ctx.now <= wem.timetable(ctx).adjustable_until(month_of(period.last)):
                ctx.put(PERIODS, period.id, period.but(wanted=True))  # it is adjusted with the next week's run
    return trade


@handlers.command(SetContract)
def set_contract(ctx: Context, command: SetContract) -> RecordedTrade:
    return _record(ctx, command, None)


@handlers.command(RecordStemTrade)
def record_stem_trade(ctx: Context, command: RecordStemTrade) -> RecordedTrade:
    if command.price is None and command.day < weekly_from(ctx):
        raise Refusal("monthly_rules", f"price: {command.day} is settled monthly, so its STEM trades need a price.")
    return _record(ctx, command, command.price or series.UNKNOWN)


@handlers.command(AddWemCharge)
def add_charge(ctx: Context, command: AddWemCharge) -> WemCharge:
    directory.participant(ctx, command.participant, "WEM")
    today, cutover = max(trading_day(ctx.now), wem.first_trading_day(ctx)), weekly_from(ctx)
    month = command.month or month_of(command.day or today)
    day = command.day or min(max(today, first_day(month)), last_day(month))
    check_still_open(ctx, day if day >= cutover else last_day(month))
    terms = command.model_dump(exclude={"month", "day"})
    known, charge = month_inputs(ctx, month), WemCharge(**terms, day=day if day >= cutover else None)
    if charge.kind in FEE_PAYEES:
        fees = (c.amount for c in known.charges if (c.participant, c.kind) == (charge.participant, charge.kind))
        if charge.amount + sum(fees, ZERO) > 0:
            raise Refusal("fee_not_negative", "A fee is owed by the participant, so its amount is negative.")
    _save_month(ctx, month, known.but(charges=(*known.charges, charge)))
    estimate_again(ctx, first_day(month), last_day(month))
    return charge


@handlers.on(FacilityChanged)
def take_facility(ctx: Context, event: FacilityChanged) -> None:
    for version in event.versions:
        ctx.need(directory.PARTICIPANTS, version.participant)
    ctx.put(wem.FACILITIES, event.id, event)
    forget_estimates(ctx, event)
    _revalue(ctx, event.since)
    estimate_again(ctx)  # whose credits it has, and whether the book is whole, may change for earlier days


def _note_revision(ctx: Context, what: str, day: date, old_and_new: Iterable[tuple[str, str]]) -> None:
    """Prudentials tells each company of it, with the next estimates."""
    known = ctx.get(ESTIMATED, "WEM")
    if known and day <= known.day and any(series.revises(old, new) for old, new in old_and_new):
        first, last = known.revised.get(what, (day, day))
        ctx.put(ESTIMATED, "WEM", known.but(revised=known.revised | {what: (min(first, day), max(last, day))}))


@handlers.on(BalancingPricesPublished)
def take_prices(ctx: Context, event: BalancingPricesPublished) -> None:
    if old := ctx.get(wem.PRICES, str(event.day)):
        _note_revision(ctx, "Prices were", event.day, [(old.price, event.price), (old.stem_price, event.stem_price)])
    ctx.put(wem.PRICES, str(event.day), event)
    _revalue(ctx, event.day, event.day)


@handlers.on(MeteredSchedulesPublished)
def take_readings(ctx: Context, event: MeteredSchedulesPublished) -> None:
    old = wem.readings(ctx, event.day)
    wem.store_readings(ctx, event)
    if old:
        new = wem.readings(ctx, event.day)
        _note_revision(ctx, "Meter data was", event.day, ((old[name], new.get(name, series.UNKNOWN)) for name in old))
    _revalue(ctx, event.day, event.day)


@handlers.on_any(ParameterSet, CapacityPriceSet, CreditsChanged)
def forget_estimates(ctx: Context, _: Event) -> None:
    ctx.forget(_no_estimates)
    capacity.forget(ctx)


@handlers.on(ParameterSet)
def take_parameter(ctx: Context, event: ParameterSet) -> None:
    if event.name == "wem.levy_netting":
        _revalue(ctx, event.start)
    elif (event.name == "gst" or event.name.startswith("wem.")) and ctx.scan(PERIODS, "weekly."):
        estimate_again(ctx)


@handlers.on(CapacityPriceSet)
def take_capacity_price(ctx: Context, event: CapacityPriceSet) -> None:
    ctx.put(wem.CAPACITY_PRICES, str(event.price.year), event.price)
    estimate_again(ctx)


@handlers.on(CreditsChanged)
def take_credits(ctx: Context, event: CreditsChanged) -> None:
    ctx.need(directory.PARTICIPANTS, event.participant)
    ctx.put(HOLDINGS, event.participant, event)
    estimate_again(ctx)


@handlers.on(CreditsListed)
def take_listed_credits(ctx: Context, event: CreditsListed) -> None:
    ctx.put(wem.LISTED_CREDITS, str(event.year), event)
    forget_estimates(ctx, event)
    estimate_again(ctx)


@handlers.on(RequirementSet)
def take_requirement(ctx: Context, event: RequirementSet) -> None:
    ctx.put(REQUIREMENTS, str(event.year), event)
    forget_estimates(ctx, event)
    estimate_again(ctx)


@handlers.on(AllocationsChanged)
def take_allocations(ctx: Context, event: AllocationsChanged) -> None:
    known = month_inputs(ctx, event.month)
    totals = {total.participant: total for total in event.totals}
    _save_month(ctx, event.month, known.but(allocated=known.allocated | totals))
    if last_day(event.month) >= weekly_from(ctx):
        estimate_again(ctx, first_day(event.month))


@handlers.on(IrcrDetermined)
def take_ircr(ctx: Context, event: IrcrDetermined) -> None:
    known = month_inputs(ctx, event.month)
    if known.ircr is None or known.ircr.but(run=event.run) != event:
        _save_month(ctx, event.month, known.but(ircr=event))
        estimate_again(ctx, first_day(event.month), last_day(event.month))
