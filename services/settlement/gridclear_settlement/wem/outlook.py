"""Forecasts and what-ifs under the weekly rules, by the settlement calculation itself on the days to come."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import count, islice
from typing import NamedTuple

from gridclear.calendars import AWST, DAY, days
from gridclear.errors import Refusal
from gridclear.messages.outlook import LONGEST_FORECAST_DAYS, Forecast
from gridclear.messages.registry import Company
from gridclear.messages.wem import SupportSpan, WemSecurityChanged
from gridclear.messages.wem_outlook import ForecastWemPosition, WemEffect, WemPricePath, WemWhatIf
from gridclear.missing import Missing, joined
from gridclear.money import ZERO, cents, dollars
from gridclear.reference import directory, wem
from gridclear.runtime import Context, Handlers
from gridclear.wem import series
from gridclear.wem.periods import INTERVALS, at, calendar_day, interval_start, month_of, trading_day
from gridclear.wem.terms import Facility
from gridclear_settlement import ledger
from gridclear_settlement.rules import wem_energy, wem_forecast, wem_weekly
from gridclear_settlement.rules.wem_energy import Quantities, TradeSide
from gridclear_settlement.rules.wem_forecast import DayAhead, WemProspect
from gridclear_settlement.rules.wem_weekly import WeeklyDay
from gridclear_settlement.wem import capacity, estimates, inputs, invoices, weekly
from gridclear_settlement.wem.tables import GAPS, INVOICES, SECURITY, UNSETTLED

WEEK = timedelta(weeks=1)
WEEKS_BACK = 8  # for readings, which can be more than three weeks behind
_FREE = [ZERO] * INTERVALS

handlers = Handlers()


@handlers.on(WemSecurityChanged)
def take_security(ctx: Context, event: WemSecurityChanged) -> None:
    ctx.put(SECURITY, event.company, event)


class _Asked(NamedTuple):
    company: Company
    participant: str
    path: WemPricePath
    flat: Decimal | None
    end: datetime

    def in_words(self) -> str:
        if self.flat is None:
            return f"the prices from {self.path.replay_from}"
        return f"{dollars(self.flat)}/MWh" + (", the last week's mean price" if self.path.price is None else "")


def _mean_price(ctx: Context, today: date) -> Decimal:
    """Of the last seven days that ended; or in a market that has none, of today."""
    for span in (days(today - WEEK, today - DAY), [today]):
        if known := [price for day in span for price in inputs.prices(ctx, day) if price is not None]:
            return cents(sum(known, ZERO) / len(known))
    raise Refusal("price_missing", "There are no prices for the last week. Give a `price` or `replay_from`.")


def _due(ctx: Context, day: date) -> datetime:
    """A run that is late is taken to be made today."""
    timetable = wem.timetable(ctx)
    run = timetable.weekly(day)
    return run.due if run.issue > ctx.now else timetable.due_after(calendar_day(ctx.now))


def _asked(ctx: Context, named: str | None, path: WemPricePath) -> _Asked:
    who = directory.acting_for_company(ctx, named, "WEM")
    company, today, cutover = ctx.need(directory.COMPANIES, who.company), trading_day(ctx.now), inputs.weekly_from(ctx)
    if any(estimates.invoiced(ctx, segment).since < cutover for segment in ("stem", "non_stem")):
        reason = "Looking ahead needs the weekly rules, and days under the monthly ones have yet to be billed."
        raise Refusal("monthly_rules", reason)
    if path.until and not ctx.now < path.until <= ctx.now + timedelta(days=LONGEST_FORECAST_DAYS):
        raise Refusal("bad_horizon", f"until: expected a time in the next {LONGEST_FORECAST_DAYS} days.")
    since = estimates.invoiced(ctx, "weekly").since
    coming = {_due(ctx, since + week * WEEK) for week in range(path.payments + max((today - since).days // 7, 0))}
    coming |= {cycle.due for cycle in ctx.scan(UNSETTLED) if cycle.due > ctx.now and not cycle.shortfall}
    flat = None if path.replay_from else _mean_price(ctx, today) if path.price is None else path.price
    return _Asked(company, who.id, path, flat, path.until or sorted(coming)[: path.payments][-1])


def _expected(ctx: Context, facility: Facility, day: date, today: date) -> str:
    """Its readings; then its estimate, or without one its latest readings for that day of the week."""
    found = wem.reading(ctx, day, facility) or series.UNKNOWN
    earlier = (past for weeks in count(1) if (past := day - weeks * WEEK) < today)
    for past in () if facility.mw or facility.kind == "notional_meter" else islice(earlier, WEEKS_BACK):
        if series.gaps(found):
            found = series.overlaid(wem.reading(ctx, past, facility) or series.UNKNOWN, found)
    return found


def _proposed_sides(name: str, day: date, change: WemWhatIf | None) -> list[TradeSide]:
    trade = change and change.trade
    return [TradeSide(name, False, trade.mwh, trade.price)] if trade and trade.day <= day <= trade.last else []


def _path_prices(ctx: Context, asked: _Asked, day: date, today: date) -> list[Decimal]:
    if asked.flat is not None:
        return [asked.flat] * INTERVALS
    source = (asked.path.replay_from or today) + (day - today)
    if len(known := [price for price in inputs.prices(ctx, source) if price is not None]) < INTERVALS:
        raise Refusal("price_missing", f"replay_from: the trading day {source} lacks prices. Give an earlier `until`.")
    return known


def _days(
    ctx: Context, asked: _Asked, change: WemWhatIf | None
) -> Iterator[tuple[date, dict[str, Quantities], dict[str, WeeklyDay]]]:
    """From today, with energy at no price. Where a day's capacity cost is not known yet, the last that is stands in."""
    today, names = max(trading_day(ctx.now), wem.first_trading_day(ctx)), asked.company.participants
    known = weekly.unbilled(ctx, today - DAY).participants if today > inputs.weekly_from(ctx) else {}
    last = {name: (today - DAY, own.capacity) for name, own in known.items() if not (own.waits_for or own.leaves_out)}
    for day in days(today, trading_day(asked.end) - DAY):
        facilities = wem.facilities_on(ctx, day)
        if not any(each.kind == "notional_meter" and each.participant in names for each in facilities):
            facilities = [each for each in facilities if each.participant in names]
        sides = [*inputs.trade_sides(ctx, day), *_proposed_sides(asked.participant, day, change)]
        readings = {each.id: _expected(ctx, each, day, today) for each in facilities}
        mwh = wem_energy.quantities(facilities, readings, (side for side in sides if side.participant in names))
        energy = {name: wem_energy.valued(mwh.get(name, Quantities()), _FREE).but(stem_unpriced=0) for name in names}
        found = {name: own for name, own in weekly.of_day(ctx, day, energy).items() if name in names}
        priced = wem.monthly_price(ctx, month_of(day)) is not None
        for name, own in found.items():
            if priced and not (own.waits_for or own.leaves_out):
                last[name] = day, own.capacity
            elif name in last:
                found[name] = own._replace(capacity=last[name][1], waits_for=(), leaves_out=())
        if change and (credits := change.allocation) and credits.day <= day <= credits.last:
            basis = last[name][0] if (name := asked.participant) in last else day
            found[name] = found[name]._replace(capacity=capacity.if_allocated(ctx, basis, name, credits.credits))
        yield day, mwh, found


def _prospect(ctx: Context, asked: _Asked, change: WemWhatIf | None = None) -> WemProspect:
    company, names, today = asked.company.id, asked.company.participants, trading_day(ctx.now)
    if (security := ctx.get(SECURITY, company)) is None:
        raise Refusal("not_assessed", f"{company} has yet to be assessed. Ask again when the next trading day starts.")
    owed, payable = (
        -sum(ledger.balance(ctx, invoices.account_of(n)) for n in names),
        defaultdict[datetime, Decimal](Decimal),
    )
    for invoice in (ctx.need(INVOICES, name) for cycle in ctx.scan(UNSETTLED) for name in cycle.invoices):
        if invoice.company == company and invoice.status == "open":
            payable[max(invoice.due, ctx.now)] -= invoice.outstanding
    since = estimates.invoiced(ctx, "weekly").since
    for day in days(since, today - DAY):
        payable[_due(ctx, day)] += (
            amount := weekly.unbilled(ctx, day).owed.get(company, ZERO) + _charged(ctx, day, names)
        )
        owed += amount
    missing: list[Missing] = [span for billed in ctx.scan(GAPS) for span in billed.missing.get(company, ())]
    missing += estimates.weekly_part(ctx, since, today - DAY)[2].get(company, ())
    ahead, lacking = [], list[tuple[str, date, WeeklyDay]]()
    for day, mwh, found in _days(ctx, asked, change):
        gst, own = wem.gst(ctx, day), [mwh[name] for name in names if name in mwh]
        fixed = _charged(ctx, day, names) - sum(wem_weekly.total(each, gst) for each in found.values())
        exposed = [
            (1 + gst) * sum(q.contracted[slot] - q.metered[slot] - q.stem_unpriced[slot] for q in own)
            for slot in range(INTERVALS)
        ]
        for slot, price in enumerate(inputs.prices(ctx, day)):
            if price is not None and interval_start(day, slot + 1) <= ctx.now:
                fixed, exposed[slot] = fixed + exposed[slot] * price, ZERO
        prices = _path_prices(ctx, asked, day, today)
        ahead.append(DayAhead(interval_start(day + DAY), _due(ctx, day), fixed, exposed, prices))
        lacking += ((name, day, each) for name, each in found.items())
    missing += estimates.weekly_gaps(ctx, lacking).get(company, ())
    return WemProspect(
        company,
        ctx.now.astimezone(AWST),
        asked.end,
        Decimal(owed),
        payable,
        ahead,
        security.prepayments + (change.prepayment or ZERO if change else ZERO),
        (*security.support, *_proposed_support(ctx, change)),
        directory.rules(ctx).number("wem.prudential_factor", today),
        joined(missing),
    )


def _charged(ctx: Context, day: date, names: tuple[str, ...]) -> Decimal:
    charges = (charge for name, own in weekly.charges(ctx, day, day).items() if name in names for charge in own)
    return -sum((charge.taxed(wem.gst(ctx, day)) for charge in charges), ZERO)


def _proposed_support(ctx: Context, change: WemWhatIf | None) -> list[SupportSpan]:
    if not (change and (new := change.guarantee)):
        return []
    start, expiry = max(at(new.start, time()), ctx.now) if new.start else ctx.now, new.expiry
    if expiry and at(expiry + DAY, time()) <= start:
        raise Refusal("already_expired", f"A guarantee that expires on {expiry} would never be in force.")
    return [SupportSpan(amount=new.amount, start=start, expiry=expiry and at(expiry + DAY, time()))]


@handlers.command(ForecastWemPosition)
def forecast(ctx: Context, question: ForecastWemPosition) -> Forecast:
    asked = _asked(ctx, question.participant, question)
    return wem_forecast.forecast(_prospect(ctx, asked), asked.in_words())


@handlers.command(WemWhatIf)
def what_if(ctx: Context, question: WemWhatIf) -> WemEffect:
    asked, today = _asked(ctx, question.participant, question.forecast or WemPricePath()), trading_day(ctx.now)
    for name, proposed in (("trade", question.trade), ("allocation", question.allocation)):
        if proposed and proposed.day <= today:
            raise Refusal("window_closed", f"{name}: expected a trading day after {today}, which is under way.")
    before, after = (wem_forecast.forecast(_prospect(ctx, asked, each), asked.in_words()) for each in (None, question))
    return WemEffect(
        before=before.start,
        after=after.start,
        margin_change=after.start.trading_margin - before.start.trading_margin,
        forecast_before=before,
        forecast_after=after,
    )
