"""Trading days under the weekly rules, and the inputs that only those rules have."""

from datetime import date
from decimal import Decimal

from gridclear.calendars import days
from gridclear.errors import Refusal
from gridclear.messages.capacity import DailyAllocationChanged
from gridclear.messages.wem_inputs import CapacityRates, SetCapacityRates, SetUplift, TradingDays, Uplift
from gridclear.money import ZERO
from gridclear.reference import directory, wem
from gridclear.runtime import Context, Handlers
from gridclear.wem import series
from gridclear.wem.periods import month_of
from gridclear_settlement.rules import wem_energy
from gridclear_settlement.rules.wem_capacity import CapacityDay
from gridclear_settlement.rules.wem_energy import DayValue
from gridclear_settlement.rules.wem_statements import WemCharge
from gridclear_settlement.rules.wem_weekly import FeeRates, WeeklyDay
from gridclear_settlement.wem import capacity, inputs
from gridclear_settlement.wem.tables import CAPACITY_RATES, DAILY_ALLOCATIONS, UPLIFT

handlers = Handlers()


def fee_rates(ctx: Context, day: date) -> FeeRates:
    return FeeRates(*(directory.rules(ctx).number(f"wem.{name}_fee_rate", day) for name in FeeRates._fields))


def _uplift(ctx: Context, day: date, whole: bool) -> tuple[dict[str, Decimal], dict[str, Decimal], bool]:
    """Paid and recovered, and whether the second is known. Only a whole market shares out what it paid."""
    if (given := ctx.get(UPLIFT, str(day))) is None:
        return {}, {}, True
    facilities = inputs.facilities_on(ctx, day)
    metered = wem_energy.schedules(facilities, wem.readings(ctx, day))
    paid = {name: sum(series.numbers(amounts), ZERO) for name, amounts in given.paid.items()}
    known = bool(given.rate or whole or any(each.kind == "notional_meter" for each in facilities))
    return paid, wem_energy.uplift_recovered(metered, given.paid.values(), given.rate), known


def of_day(ctx: Context, day: date) -> dict[str, WeeklyDay]:
    month, energy, rates = capacity.of_month(ctx, month_of(day)), inputs.day_values(ctx, day), fee_rates(ctx, day)
    credits, costs_known = capacity.daily(ctx, day)
    paid, recovered, uplift_known = _uplift(ctx, day, month.whole)
    found, no_energy = {}, DayValue()
    for name in sorted({*energy, *credits, *paid}):
        own, share = credits.get(name, CapacityDay()), recovered.get(name, ZERO)
        waits = month.lacks(name, day, day)
        unknown = {"capacity cost": own.ircr_mw and not costs_known and not waits, "uplift": share and not uplift_known}
        found[name] = WeeklyDay(
            energy.get(name, no_energy),
            own,
            rates,
            paid.get(name, ZERO),
            share if uplift_known else ZERO,
            waits,
            tuple(("rate", what) for what, lacking in unknown.items() if lacking),
        )
    return found


def by_participant(ctx: Context, first: date, last: date) -> dict[str, dict[date, WeeklyDay]]:
    found: dict[str, dict[date, WeeklyDay]] = {}
    for day in days(first, last):
        for name, value in of_day(ctx, day).items():
            found.setdefault(name, {})[day] = value
    return found


def charges(ctx: Context, first: date, last: date) -> dict[str, list[WemCharge]]:
    found: dict[str, list[WemCharge]] = {}
    for month in sorted({month_of(day) for day in days(first, last)}):
        for charge in inputs.month_inputs(ctx, month).charges:
            if charge.day and first <= charge.day <= last:
                found.setdefault(charge.participant, []).append(charge)
    return found


def _changed(ctx: Context, command: TradingDays) -> None:
    if command.last < inputs.weekly_from(ctx):
        raise Refusal("monthly_rules", f"{command.last} is not a trading day that this market settles weekly.")
    inputs.check_still_open(ctx, command.last)
    inputs.estimate_again(ctx, command.day)


@handlers.command(SetCapacityRates)
def set_capacity_rates(ctx: Context, command: SetCapacityRates) -> None:
    """They stand for the targeted and shared costs (WEM Rules 9.8.4)."""
    _changed(ctx, command)
    for day in command.each_day():
        ctx.put(CAPACITY_RATES, str(day), CapacityRates(targeted=command.targeted, shared=command.shared))


@handlers.command(SetUplift)
def set_uplift(ctx: Context, command: SetUplift) -> None:
    """Uplift is recovered by share of consumption (WEM Rules 9.9.15)."""
    for name in command.paid:
        directory.participant(ctx, name, "WEM")
    _changed(ctx, command)
    for day in command.each_day():
        ctx.put(UPLIFT, str(day), Uplift(paid=command.paid, rate=command.rate))


@handlers.on(DailyAllocationChanged)
def take_allocation(ctx: Context, event: DailyAllocationChanged) -> None:
    ctx.need(directory.PARTICIPANTS, event.allocation.customer)
    ctx.put(DAILY_ALLOCATIONS, event.allocation.id, event.allocation)
    inputs.estimate_again(ctx, event.allocation.first)
