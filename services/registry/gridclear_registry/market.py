"""The market clock, calendars and rule parameters."""

from gridclear.errors import Refusal
from gridclear.messages.base import ClockAdvanced
from gridclear.messages.registry import (
    AdvanceClock,
    BillingWeeksSet,
    BusinessDaySet,
    MarketOpened,
    OpenMarket,
    ParameterSet,
    SetBillingWeek,
    SetBusinessDay,
    SetParameter,
    StartClock,
)
from gridclear.nem.billing_calendar import BillingWeek
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear.runtime.clock import CLOCK_MODE, ClockMode
from gridclear_registry.tables import PARAMETERS

handlers = Handlers()


@handlers.command(OpenMarket)
def open_market(ctx: Context, command: OpenMarket) -> None:
    if opened := ctx.get(directory.MARKETS, command.market):
        raise Refusal("already_open", f"The {command.market} has been open since {opened.at:%Y-%m-%d %H:%M %z}.")
    if not ctx.get(CLOCK_MODE, "clock"):
        ctx.put(CLOCK_MODE, "clock", ClockMode(simulated=command.simulated))
    ctx.emit(ctx.put(directory.MARKETS, command.market, MarketOpened(market=command.market, at=ctx.now)))


@handlers.command(StartClock)
def start_clock(ctx: Context, _: StartClock) -> None:
    ctx.put(CLOCK_MODE, "clock", ClockMode(simulated=False))


@handlers.command(AdvanceClock)
def advance_clock(ctx: Context, command: AdvanceClock) -> None:
    if command.to > ctx.now:
        raise Refusal("clock_ahead", "The clock cannot be moved into the future.")
    ctx.emit(ClockAdvanced(to=command.to))


@handlers.command(SetParameter)
def set_parameter(ctx: Context, command: SetParameter) -> None:
    directory.rules(ctx).check(command.name, command.value)
    ctx.emit(ctx.put(PARAMETERS, key(command.name, command.start), ParameterSet(**dict(command))))


@handlers.command(SetBusinessDay)
def set_business_day(ctx: Context, command: SetBusinessDay) -> None:
    ctx.emit(BusinessDaySet(**dict(command)))


@handlers.command(SetBillingWeek)
def set_billing_week(ctx: Context, command: SetBillingWeek) -> None:
    ctx.emit(BillingWeeksSet(weeks=(BillingWeek(**dict(command)),)))
