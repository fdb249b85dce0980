"""Trading days under the weekly rules, and the inputs that only those rules have."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import Any

from gridclear.calendars import days
from gridclear.errors import Refusal
from gridclear.messages.capacity import DailyAllocationChanged
from gridclear.messages.wem_inputs import (
    CapacityRates,
    GetMarketRates,
    SetCapacityRates,
    SetUplift,
    TradingDays,
    Uplift,
)
from gridclear.model import Figure, Model
from gridclear.money import ZERO
from gridclear.reference import directory, wem
from gridclear.runtime import Context, Handlers
from gridclear.wem import series
from gridclear.wem.periods import month_of
from gridclear_settlement.rules import wem_energy, wem_weekly
from gridclear_settlement.rules.wem_capacity import CapacityDay
from gridclear_settlement.rules.wem_energy import DayValue
from gridclear_settlement.rules.wem_statements import WemCharge
from gridclear_settlement.rules.wem_weekly import FeeRates, WeeklyDay
from gridclear_settlement.wem import capacity, inputs
from gridclear_settlement.wem.tables import CAPACITY_RATES, DAILY_ALLOCATIONS, UPLIFT

handlers = Handlers()


def fee_rates(ctx: Context, day: date) -> FeeRates:
    return FeeRates(*(directory.rules(ctx).number(f"wem.{name}_fee_rate", day) for name in FeeRates._fields))


class MarketRates(Model):
    """The fields of `wem.capacity_rates.set`, and the `rate` of `wem.uplift.set` on a day that has any."""

    day: date
    targeted: Figure
    shared: Figure
    uplift: list[Figure] | None


def _uplift_rates(ctx: Context, day: date, given: Uplift) -> tuple[list[Decimal], bool]:
    """And whether they are known. Only a whole market shares out what it paid."""
    if given.rate:
        return series.numbers(given.rate), True
    metered, month = inputs.metered(ctx, day), capacity.of_month(ctx, month_of(day))
    notional = any(facility.kind == "notional_meter" for facility, _, _ in metered)
    return wem_energy.uplift_rates(metered, given.paid.values()), month.whole or (notional and not month.partial)


def _uplift(ctx: Context, day: date) -> tuple[dict[str, Decimal], dict[str, Decimal], bool]:
    """Paid and recovered, and whether the second is known."""
    if (given := ctx.get(UPLIFT, str(day))) is None:
        return {}, {}, True
    paid = {name: sum(series.numbers(amounts), ZERO) for name, amounts in given.paid.items()}
    rates, known = _uplift_rates(ctx, day, given)
    return paid, wem_energy.uplift_recovered(inputs.metered(ctx, day), rates), known


def of_day(ctx: Context, day: date, energy: Mapping[str, DayValue]) -> dict[str, WeeklyDay]:
    month, rates = capacity.of_month(ctx, month_of(day)), fee_rates(ctx, day)
    (credits, _), costs_known = capacity.daily(ctx, day)
    paid, recovered, uplift_known = _uplift(ctx, day)
    found, no_energy, no_credits = {}, DayValue(), CapacityDay()
    for name in sorted({*energy, *credits, *paid}):
        own, share = credits.get(name, no_credits), recovered.get(name, ZERO)
        waits = month.lacks(name, day, day)
        left_out: capacity.Lacks = ()
        if not costs_known and own.ircr_mw and not waits:
            left_out += (("rate", "capacity cost"),)
        if not uplift_known and share:
            left_out += (("rate", "uplift"),)
        found[name] = WeeklyDay(
            energy.get(name, no_energy),
            own,
            rates,
            paid.get(name, ZERO),
            share if uplift_known else ZERO,
            waits,
            left_out,
        )
    return found


def unbilled(ctx: Context, day: date) -> inputs.UnbilledDay:
    if day not in (known := inputs.weekly_days(ctx)):
        found, gst = of_day(ctx, day, inputs.valued(ctx, day)), wem.gst(ctx, day)
        owed: defaultdict[str, Decimal] = defaultdict(Decimal)
        for name, own in found.items():
            owed[ctx.need(directory.PARTICIPANTS, name).company] -= wem_weekly.total(own, gst)
        known[day] = inputs.UnbilledDay(found, dict(owed), [name for name, own in found.items() if not own.complete])
    return known[day]


def by_participant(ctx: Context, first: date, last: date) -> dict[str, dict[date, WeeklyDay]]:
    found: dict[str, dict[date, WeeklyDay]] = {}
    for day in days(first, last):
        known = inputs.weekly_days(ctx).get(day)
        for name, value in (known.participants if known else of_day(ctx, day, inputs.valued(ctx, day))).items():
            found.setdefault(name, {})[day] = value
    return found


def charges(ctx: Context, first: date, last: date) -> dict[str, list[WemCharge]]:
    found: dict[str, list[WemCharge]] = {}
    for month in sorted({month_of(day) for day in days(first, last)}):
        for charge in inputs.month_inputs(ctx, month).charges:
            if charge.day and first <= charge.day <= last:
                found.setdefault(charge.participant, []).append(charge)
    return found


def require_weekly(ctx: Context, day: date) -> None:
    if day < inputs.weekly_from(ctx):
        raise Refusal("monthly_rules", f"{day} is not a trading day that this market settles weekly.")


@handlers.command(GetMarketRates)
def get_rates(ctx: Context, question: GetMarketRates) -> MarketRates:
    """What the market publishes for its customers to work out their own charges with."""
    require_weekly(ctx, day := question.day)
    (settled, known), given = capacity.daily(ctx, day), ctx.get(UPLIFT, str(day))
    uplift, uplift_known = _uplift_rates(ctx, day, given) if given else (None, True)
    month = capacity.of_month(ctx, month_of(day))
    if not (known and uplift_known) or (month.whole and (month.without_ircr or day in month.unpriced)):
        reason = f"The rates for {day} were not given, and this book is not a whole market with IRCRs and prices."
        raise Refusal("rates_unknown", reason, "WEM Rules 9.8.4")
    return MarketRates(day=day, targeted=settled.rates[0], shared=settled.rates[1], uplift=uplift)


def _changed(ctx: Context, command: TradingDays) -> None:
    require_weekly(ctx, command.last)
    inputs.check_still_open(ctx, command.last)
    inputs.estimate_again(ctx, command.day, command.last)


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
    if (row := event.allocation).first <= row.last and row.first < (cutover := inputs.weekly_from(ctx)):
        text = f"Allocation {row.id} counts only from {cutover}, since this market bills earlier days by the month."
        about: dict[str, Any] = {"participant": row.generator, "also": (row.customer,), "market": "WEM"}
        ctx.notify("allocation_not_counted", text, severity="warning", **about)
