"""Determines a month's IRCRs. One that lacks an input waits for it."""

from datetime import timedelta
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from gridclear.calendars import AWST
from gridclear.errors import Refusal
from gridclear.messages.base import Event
from gridclear.messages.capacity import (
    AccumulationMeters,
    DetermineIrcr,
    GetIrcr,
    IrcrDetermined,
    IrcrRatios,
    IrcrRun,
    RequirementSet,
    SetAccumulationMeters,
    SetIrcr,
    SetIrcrRatios,
    SetPeaks,
    SetRequirement,
)
from gridclear.messages.wem_inputs import (
    BalancingPricesPublished,
    CapacityPriceSet,
    CreditsListed,
    FacilityChanged,
    MeteredSchedulesPublished,
)
from gridclear.model import Model
from gridclear.money import ZERO, rounded
from gridclear.reference import directory, wem
from gridclear.runtime import Context, Handlers, key
from gridclear.wem.periods import capacity_year, days_in, first_day, month_of, shifted
from gridclear.wem.terms import CREDIT_STEP, plain
from gridclear_capacity import book, loads, peaks
from gridclear_capacity.rules import ircr as rules
from gridclear_capacity.tables import (
    GIVEN_IRCRS,
    HOLDINGS,
    IRCRS,
    LATEST,
    METER_COUNTS,
    MONTHS,
    RATIOS,
    REQUIREMENTS,
    GivenIrcr,
    Ircr,
    Latest,
    MeterPart,
    Peaks,
    Requirement,
    TradingMonth,
)

CLAUSE = "WEM Rules Appendix 5"
MOST_MONTHS = 120
PAUSE = timedelta(minutes=5)  # for a new market's book, or a file's days, to arrive whole before it is used

handlers = Handlers()


class IrcrRetryDue(Event):
    """A timer."""


class Ircrs(Model):
    ircrs: list[Ircr]


def _market_mw(ctx: Context, month: str, requirement: Requirement) -> Decimal:
    """RR: the lesser of the requirement and the credits. Only a whole market can share it out."""
    credits = sum((lot.holding.credits for lot in book.lots(ctx, month)[first_day(month)]), ZERO)
    if wem.is_partial(ctx, month, credits):
        reason = (
            f"This book is only part of the market: its participants hold {plain(credits)} of the published credits. "
            "Give the published ratios with wem.ratios.set, or each IRCR with wem.ircr.set."
        )
        raise Refusal("partial_book", reason, CLAUSE)
    if not (credits or ctx.scan(HOLDINGS)):
        if (published := ctx.get(wem.CAPACITY_PRICES, str(requirement.year))) is None or published.credits is None:
            raise Refusal("credits_missing", "No capacity credits are known. Give them with wem.credits.set.", CLAUSE)
        credits = published.credits
    return min(requirement.requirement_mw, credits)


def _warn_if_small(ctx: Context, month: str, rr: Decimal) -> None:
    """Without the published total of credits, one company's book looks like a market that is short of capacity."""
    required = _requirement(ctx, month).requirement_mw
    if rr < required * directory.rules(ctx).number("wem.whole_market_share", first_day(month)):
        text = (
            f"The IRCRs for {month} share out only {plain(rr)} credits, against a requirement of {plain(required)} MW. "
            "If the market is larger than this book they are wrong: give its `credits` with wem.capacity_price.set."
        )
        ctx.notify("book_may_be_partial", text, also=wem.participants(ctx), severity="warning", market="WEM")


class _Result(NamedTuple):
    mw: dict[str, Decimal]
    rr: Decimal
    meters: dict[str, tuple[MeterPart, ...]]
    ratios: IrcrRatios | None = None
    whole: bool = False
    unknown: tuple[str, ...] = ()


def _given(ctx: Context, month: str) -> dict[str, Decimal]:
    return {row.participant: row.mw for row in ctx.scan(GIVEN_IRCRS, key(month, ""))}


def _requirement(ctx: Context, month: str) -> Requirement:
    if (requirement := ctx.get(REQUIREMENTS, str(capacity_year(month)))) is None:
        reason = f"The capacity year from October {capacity_year(month)} has no requirement (wem.requirement.set)."
        raise Refusal("requirement_missing", reason, CLAUSE)
    return requirement


def _year(ctx: Context, month: str, requirement: Requirement | None) -> rules.Year:
    """Without a requirement it has no reserve margin, so it does not serve for intermittent loads."""
    parameters = directory.rules(ctx)
    return rules.Year(
        requirement.requirement_mw if requirement else Decimal(1),
        requirement.forecast_peak_mw if requirement else Decimal(1),
        parameters.number("wem.new_temperature_dependent_factor", first_day(month)),
        parameters.number("wem.new_other_factor", first_day(month)),
    )


def _meters(calculated: list[tuple[rules.Load, Fraction]], scale: Fraction) -> dict[str, tuple[MeterPart, ...]]:
    found: dict[str, tuple[MeterPart, ...]] = {}
    for (facility, name, basis, days, peak_mw, *_), part in calculated:
        mw = rounded(part * scale, CREDIT_STEP)
        found[name] = (
            *found.get(name, ()),
            MeterPart(facility=facility, basis=basis, days=days, peak_mw=peak_mw, mw=mw),
        )
    return found


def _from_ratios(ctx: Context, month: str, ratios: IrcrRatios, given: dict[str, Decimal]) -> _Result:
    """Existing load x its ratio, plus new meters, x the total ratio (step 11). No other meters are needed."""
    measured = loads.measured(ctx, month, given)
    intermittent = any(load.basis == "intermittent" and load.participant not in given for load in measured)
    year = _year(ctx, month, _requirement(ctx, month) if intermittent else None)
    own = [load for load in rules.net_of_new_meters(measured, days_in(month), year) if load.participant not in given]
    parts = rules.weighted_by(own, days_in(month), rules.factors_of(year, Fraction(ratios.ntdl), Fraction(ratios.tdl)))
    mw = rules.at_ratio(rules.by_participant(own, parts), ratios.total) | given
    meters = _meters(list(zip(own, parts, strict=True)), Fraction(ratios.total))
    return _Result(mw, sum(mw.values(), ZERO), meters, ratios)


def _of_whole_market(ctx: Context, month: str, given: dict[str, Decimal]) -> _Result:
    """Under the weekly rules the IRCRs follow from the ratios as published, so that each customer can find its own."""
    requirement, weekly = _requirement(ctx, month), first_day(month) >= wem.timetable(ctx).weekly_from()
    rr, year = _market_mw(ctx, month, requirement), _year(ctx, month, requirement)
    return _shared_out(tuple(loads.measured(ctx, month, given)), days_in(month), year, rr, tuple(given.items()), weekly)


@lru_cache(maxsize=16)  # an adjustment seldom finds anything changed
def _shared_out(
    market: tuple[rules.Load, ...],
    days: int,
    year: rules.Year,
    rr: Decimal,
    given_mw: tuple[tuple[str, Decimal], ...],
    weekly: bool,
) -> _Result:
    measured, given = rules.net_of_new_meters(market, days, year), dict(given_mw)
    factors = rules.market_factors(measured, days, year, rr)
    ntdl, tdl = (rounded(factors[b], rules.RATIO_STEP) for b in ("non_temperature_dependent", "temperature_dependent"))
    own, rest = [load for load in measured if load.participant not in given], max(rr - sum(given.values()), ZERO)
    factors = rules.factors_of(year, Fraction(ntdl), Fraction(tdl)) if weekly else factors
    weights = rules.by_participant(own, parts := rules.weighted_by(own, days, factors))
    try:
        mw = rules.scaled(own, parts, rr, given)
    except ValueError:
        raise Refusal("load_missing", "No load has any consumption at the peak intervals.", CLAUSE) from None
    scale = Fraction(rest) / (sum(parts) or 1)
    if total := rules.publishable_ratio(weights, rest) if weekly else None:
        mw = rules.at_ratio(weights, total) | given
    ratios = IrcrRatios.trusted(ntdl=ntdl, tdl=tdl, total=total or rounded(scale, rules.RATIO_STEP))
    return _Result(mw, rr, _meters(list(zip(own, parts, strict=True)), scale), ratios, whole=True)


def _calculate(ctx: Context, month: str) -> _Result:
    """Raises `Refusal` if an input is missing."""
    given, ratios = _given(ctx, month), ctx.get(RATIOS, month)
    owned = [*loads.owned(ctx, month), *(loads.possible_consumers(ctx, month) if ratios else ())]
    if all(version.participant in given for version, _ in owned):
        return _Result(given, sum(given.values(), ZERO), {})
    return _from_ratios(ctx, month, ratios, given) if ratios else _of_whole_market(ctx, month, given)


def _publish(ctx: Context, month: TradingMonth, result: _Result, only_changes: bool) -> list[Ircr]:
    """A participant that no longer has an IRCR is told that it is zero."""
    before, given, found = ctx.get(LATEST, month.month) or Latest(), _given(ctx, month.month), []
    mw, run = dict.fromkeys(before.mw, ZERO) | result.mw, month.ircr_run or "indicative"
    if result.whole and not before.whole:
        _warn_if_small(ctx, month.month, result.rr)
    for name in sorted(name for name in mw if not (only_changes and mw[name] == before.mw.get(name))):
        ircr = Ircr(
            month=month.month,
            participant=name,
            run=run,
            run_number=month.ircr_runs + 1,
            at=ctx.now.astimezone(AWST),
            mw=mw[name],
            given=name in given,
            market_mw=result.rr,
            meters=result.meters.get(name, ()),
            ratios=None if name in given else result.ratios,
        )
        found.append(ctx.put(IRCRS, key(ircr.month, name, f"{ircr.run_number:04}"), ircr))
        text = f"{name}'s {run} IRCR for {ircr.month} is {plain(ircr.mw)} MW."
        ctx.notify("ircr_determined", text, participant=name, market="WEM", month=ircr.month, mw=ircr.mw)
    if found or (result.unknown, result.whole) != (before.unknown, before.whole):
        ctx.emit(IrcrDetermined(month=month.month, run=run, mw=mw, unknown=result.unknown, whole=result.whole))
        ctx.put(LATEST, month.month, Latest(mw=mw, given=tuple(given), unknown=result.unknown, whole=result.whole))
    ctx.put(MONTHS, month.month, month.but(ircr_runs=month.ircr_runs + bool(found)))
    return found


def determine(ctx: Context, month: TradingMonth, run: IrcrRun, only_changes: bool = False) -> None:
    """While it waits, given IRCRs apply, and any that were calculated before stand."""
    try:
        result, lack = _calculate(ctx, month.month), ""
    except Refusal as refusal:
        before = ctx.get(LATEST, month.month) or Latest()
        gone = {*before.given, *before.unknown}
        mw = {name: mw for name, mw in before.mw.items() if name not in gone} | _given(ctx, month.month)
        unknown = tuple(sorted(gone - mw.keys()))
        result, lack = _Result(mw, sum(mw.values(), ZERO), {}, None, before.whole, unknown), refusal.reason
        if lack != month.waiting_for:
            text = f"The {run} IRCRs for {month.month} are waiting. {lack}"
            ctx.notify("ircr_waiting", text, severity="warning", market="WEM", month=month.month)
    only_changes = bool(lack) or (only_changes and not month.waiting_for)
    _publish(ctx, month.but(ircr_run=run, waiting_for=lack), result, only_changes)


def retry_soon(ctx: Context, from_month: str = "") -> None:
    if any(month.waiting_for and month.month >= from_month for month in ctx.scan(MONTHS)):
        ctx.schedule("ircr_retry", ctx.now + PAUSE, IrcrRetryDue())


@handlers.on(IrcrRetryDue)
def retry(ctx: Context, _: IrcrRetryDue) -> None:
    for month in ctx.scan(MONTHS):
        if month.waiting_for and month.ircr_run:
            determine(ctx, month, month.ircr_run)


@handlers.command(DetermineIrcr)
def determine_now(ctx: Context, command: DetermineIrcr) -> Ircrs:
    """Shares the capacity requirement among customers (WEM Rules Appendix 5)."""
    month, due = ctx.get(MONTHS, command.month), wem.timetable(ctx).indicative_ircr(command.month)
    if month is None or (month.ircr_run is None and ctx.now < due):
        when = f"are first determined on {due:%Y-%m-%d}" if due >= ctx.now else "are before this market opened"
        raise Refusal("not_determined", f"The IRCRs for {command.month} {when}.", CLAUSE)
    month = month.but(ircr_run=month.run_by_hand, waiting_for="")
    return Ircrs(ircrs=_publish(ctx, month, _calculate(ctx, month.month), only_changes=False))


@handlers.command(SetRequirement)
def set_requirement(ctx: Context, command: SetRequirement) -> Requirement:
    retry_soon(ctx)
    ctx.emit(RequirementSet(year=command.year, requirement_mw=command.requirement_mw))
    return ctx.put(REQUIREMENTS, str(command.year), Requirement(**dict(command)))


def _months(first: str, last: str | None) -> list[str]:
    months = [month for later in range(MOST_MONTHS + 1) if (month := shifted(first, later)) <= (last or first)]
    if not 0 < len(months) <= MOST_MONTHS:
        raise Refusal("bad_months", "The last month must be from the first to ten years after it.")
    return months


def _determine_again(ctx: Context, month: str) -> None:
    if (known := ctx.get(MONTHS, month)) and known.ircr_run:
        determine(ctx, known, known.run_by_hand, only_changes=True)


@handlers.command(SetIrcrRatios)
def set_ratios(ctx: Context, command: SetIrcrRatios) -> None:
    """The published ratios give a participant its IRCR from its own meters (WEM Rules 4.28.13)."""
    for month in _months(command.month, command.until):
        ctx.put(RATIOS, month, IrcrRatios(ntdl=command.ntdl, tdl=command.tdl, total=command.total))
        _determine_again(ctx, month)


@handlers.command(SetAccumulationMeters)
def set_meter_counts(ctx: Context, command: SetAccumulationMeters) -> None:
    """The Notional Wholesale Meter grows with its meters (WEM Rules Appendix 5, step 5A)."""
    for month in _months(command.month, command.until):
        ctx.put(METER_COUNTS, month, AccumulationMeters(total=command.total, net_new=command.net_new))
        _determine_again(ctx, month)


@handlers.command(SetPeaks)
def set_peaks(ctx: Context, command: SetPeaks) -> Peaks:
    """They replace any that were found from demand (WEM Rules 4.1.23A, 4.1.23B)."""
    retry_soon(ctx)
    return peaks.publish(ctx, peaks.given(command))


@handlers.command(SetIrcr)
def set_ircr(ctx: Context, command: SetIrcr) -> None:
    name = directory.participant(ctx, command.participant, "WEM").id
    for month in _months(command.month, command.until):
        if command.mw is None:
            ctx.delete(GIVEN_IRCRS, key(month, name))
        else:
            ctx.put(GIVEN_IRCRS, key(month, name), GivenIrcr(participant=name, mw=command.mw))
        _determine_again(ctx, month)


@handlers.command(GetIrcr)
def get_ircr(ctx: Context, question: GetIrcr) -> Ircr:
    name = directory.acting_for(ctx, question.participant, "WEM").id
    if not (found := ctx.scan(IRCRS, key(question.month, name, ""))):
        lack = month.waiting_for if (month := ctx.get(MONTHS, question.month)) else ""
        raise Refusal("not_determined", f"{name} has no IRCR for {question.month}. {lack}".strip(), CLAUSE)
    return found[-1]


@handlers.on(FacilityChanged)
def take_facility(ctx: Context, event: FacilityChanged) -> None:
    ctx.put(wem.FACILITIES, event.id, event)
    loads.forget(ctx)
    book.forget_lots(ctx)
    for month in ctx.scan(MONTHS):
        if month.ircr_run and not month.waiting_for and month.month >= month_of(event.since):
            known = (ctx.get(LATEST, month.month) or Latest()).mw
            if any(each.id == event.id and each.participant not in known for each, _ in loads.owned(ctx, month.month)):
                ctx.put(MONTHS, month.month, month.but(waiting_for=f"{event.id} has a new owner."))
    retry_soon(ctx)


@handlers.on(CapacityPriceSet)
def take_capacity_price(ctx: Context, event: CapacityPriceSet) -> None:
    ctx.put(wem.CAPACITY_PRICES, str(event.price.year), event.price)
    retry_soon(ctx)


@handlers.on(CreditsListed)
def take_listed_credits(ctx: Context, event: CreditsListed) -> None:
    ctx.put(wem.LISTED_CREDITS, str(event.year), event)
    book.forget_lots(ctx)
    retry_soon(ctx)


@handlers.on(BalancingPricesPublished)
def take_demand(ctx: Context, event: BalancingPricesPublished) -> None:
    ctx.put(wem.PRICES, str(event.day), event)
    retry_soon(ctx, shifted(month_of(event.day), 3))  # no earlier month's IRCR depends on it


@handlers.on(MeteredSchedulesPublished)
def take_readings(ctx: Context, event: MeteredSchedulesPublished) -> None:
    wem.store_readings(ctx, event)
    loads.forget(ctx, event.day)
    retry_soon(ctx, shifted(month_of(event.day), 3))
