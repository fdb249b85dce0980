"""Determines a month's IRCRs. One that lacks an input waits for it."""

from datetime import timedelta
from decimal import Decimal
from fractions import Fraction

from gridclear.errors import Refusal
from gridclear.messages.base import Event
from gridclear.messages.capacity import DetermineIrcr, GetIrcr, IrcrDetermined, IrcrRun, SetIrcr, SetRequirement
from gridclear.messages.wem_inputs import (
    BalancingPricesPublished,
    CapacityPriceSet,
    FacilityChanged,
    MeteredSchedulesPublished,
)
from gridclear.model import Model
from gridclear.money import ZERO, rounded
from gridclear.reference import directory, wem
from gridclear.runtime import Context, Handlers, key
from gridclear.wem.periods import capacity_year, days_in, first_day, month_of, shifted
from gridclear.wem.terms import CREDIT_STEP, plain
from gridclear_capacity import book, loads
from gridclear_capacity.rules import ircr as rules
from gridclear_capacity.tables import (
    CUSTOMERS,
    GIVEN_IRCRS,
    HOLDINGS,
    IRCRS,
    MONTHS,
    REQUIREMENTS,
    Customers,
    GivenIrcr,
    Ircr,
    MeterPart,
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
    """RR: the lesser of the requirement and the credits, which are the published ones if the book has none."""
    holders = ctx.scan(HOLDINGS)
    if holders:
        credits = sum((book.holding(ctx, row.participant, month).credits for row in holders), ZERO)
    elif (published := ctx.get(wem.CAPACITY_PRICES, str(requirement.year))) and published.credits is not None:
        credits = published.credits
    else:
        raise Refusal("credits_missing", "No capacity credits are known. Give them with wem.credits.set.", CLAUSE)
    return min(requirement.requirement_mw, credits)


def _calculate(ctx: Context, month: TradingMonth, run: IrcrRun) -> list[Ircr]:
    name, number = month.month, month.ircr_runs + 1
    given = {row.participant: row.mw for row in ctx.scan(GIVEN_IRCRS, key(name, ""))}
    mw, rr, meters = given, sum(given.values(), ZERO), dict[str, tuple[MeterPart, ...]]()
    requirement = ctx.get(REQUIREMENTS, str(capacity_year(name)))
    if any(version.participant not in given for version, _ in loads.owned(ctx, name)) and (requirement or not given):
        if requirement is None:
            reason = f"The capacity year from October {capacity_year(name)} has no requirement (wem.requirement.set)."
            raise Refusal("requirement_missing", reason, CLAUSE)
        rr, measured, parameters = _market_mw(ctx, name, requirement), loads.measured(ctx, name), directory.rules(ctx)
        year = rules.Year(
            requirement.requirement_mw,
            requirement.forecast_peak_mw,
            parameters.number("wem.new_temperature_dependent_factor", first_day(name)),
            parameters.number("wem.new_other_factor", first_day(name)),
        )
        parts = rules.contributions(measured, days_in(name), year, rr)
        try:
            mw = rules.scaled(measured, parts, rr, given)
        except ValueError:
            raise Refusal("load_missing", "No load has any consumption at the peak intervals.", CLAUSE) from None
        calculated = [(load, part) for load, part in zip(measured, parts, strict=True) if load.participant not in given]
        scale = Fraction(sum(mw[p] for p in mw if p not in given)) / (sum(part for _, part in calculated) or 1)
        for (facility, participant, basis, days, peak_mw), part in calculated:
            share = rounded(part * scale, CREDIT_STEP)
            meter = MeterPart(facility=facility, basis=basis, days=days, peak_mw=peak_mw, mw=share)
            meters[participant] = (*meters.get(participant, ()), meter)
    before = ctx.get(CUSTOMERS, name) or Customers()  # one that no longer has a load is told that its IRCR is zero
    common = {"month": name, "run": run, "run_number": number, "at": ctx.now, "market_mw": rr}
    return [
        Ircr.model_validate(
            common | {"participant": p, "mw": mw.get(p, ZERO), "given": p in given, "meters": meters.get(p, ())}
        )
        for p in sorted({*mw, *before.participants})
    ]


def _determine(ctx: Context, month: TradingMonth, run: IrcrRun) -> list[Ircr]:
    found = _calculate(ctx, month, run)
    for ircr in found:
        ctx.put(IRCRS, key(ircr.month, ircr.participant, f"{ircr.run_number:04}"), ircr)
        text = f"{ircr.participant}'s {run} IRCR for {ircr.month} is {plain(ircr.mw)} MW."
        ctx.notify("ircr_determined", text, participant=ircr.participant, market="WEM", month=ircr.month, mw=ircr.mw)
    ctx.emit(IrcrDetermined(month=month.month, run=run, mw={ircr.participant: ircr.mw for ircr in found}))
    ctx.put(CUSTOMERS, month.month, Customers(participants=tuple(ircr.participant for ircr in found)))
    ctx.put(MONTHS, month.month, month.but(ircr_run=run, ircr_runs=month.ircr_runs + 1, waiting_for=""))
    return found


def determine(ctx: Context, month: TradingMonth, run: IrcrRun) -> None:
    try:
        _determine(ctx, month, run)
    except Refusal as lack:
        if lack.reason != month.waiting_for:
            text = f"The {run} IRCRs for {month.month} are waiting. {lack.reason}"
            ctx.notify("ircr_waiting", text, severity="warning", market="WEM", month=month.month)
        ctx.put(MONTHS, month.month, month.but(ircr_run=run, waiting_for=lack.reason))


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
    month = ctx.get(MONTHS, command.month)
    if month is None or month.ircr_run is None:
        due = wem.timetable(ctx).indicative_ircr(command.month)
        when = f"are first determined on {due:%Y-%m-%d}" if due >= ctx.now else "are before this market opened"
        raise Refusal("not_determined", f"The IRCRs for {command.month} {when}.", CLAUSE)
    return Ircrs(ircrs=_determine(ctx, month, month.run_by_hand))


@handlers.command(SetRequirement)
def set_requirement(ctx: Context, command: SetRequirement) -> Requirement:
    retry_soon(ctx)
    return ctx.put(REQUIREMENTS, str(command.year), Requirement(**dict(command)))


@handlers.command(SetIrcr)
def set_ircr(ctx: Context, command: SetIrcr) -> None:
    name, last = directory.participant(ctx, command.participant, "WEM").id, command.until or command.month
    months = [month for later in range(MOST_MONTHS + 1) if (month := shifted(command.month, later)) <= last]
    if not 0 < len(months) <= MOST_MONTHS:
        raise Refusal("bad_months", "The last month must be from the first to ten years after it.")
    for month in months:
        if command.mw is None:
            ctx.delete(GIVEN_IRCRS, key(month, name))
        else:
            ctx.put(GIVEN_IRCRS, key(month, name), GivenIrcr(participant=name, mw=command.mw))
        if (known := ctx.get(MONTHS, month)) and known.ircr_run:
            determine(ctx, known, known.run_by_hand)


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
    retry_soon(ctx)


@handlers.on(CapacityPriceSet)
def take_capacity_price(ctx: Context, event: CapacityPriceSet) -> None:
    ctx.put(wem.CAPACITY_PRICES, str(event.price.year), event.price)
    retry_soon(ctx)


@handlers.on(BalancingPricesPublished)
def take_demand(ctx: Context, event: BalancingPricesPublished) -> None:
    ctx.put(wem.PRICES, str(event.day), event)
    retry_soon(ctx, shifted(month_of(event.day), 3))  # no earlier month's IRCR depends on it


@handlers.on(MeteredSchedulesPublished)
def take_readings(ctx: Context, event: MeteredSchedulesPublished) -> None:
    wem.store_readings(ctx, event)
    retry_soon(ctx, shifted(month_of(event.day), 3))
