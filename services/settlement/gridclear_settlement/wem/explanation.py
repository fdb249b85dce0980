"""Explains a WEM company's exposure, a trading day and a statement line, down to their intervals."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction

from gridclear.calendars import DAY, days
from gridclear.messages.settlement import Line, Statement
from gridclear.messages.wem import ExplainBalancing
from gridclear.messages.wem_outlook import ExplainWemPosition
from gridclear.model import Figure, Model, Money
from gridclear.money import ZERO, cents, percent, rounded
from gridclear.nem.workings import SHOWN_TO, Working
from gridclear.reference import directory, wem
from gridclear.runtime import Context, Handlers
from gridclear.wem import series
from gridclear.wem.periods import interval_start, last_day, month_of, trading_day
from gridclear_settlement.rules import wem_energy, wem_statements, wem_weekly
from gridclear_settlement.rules.wem_energy import DayValue, Quantities
from gridclear_settlement.tables import STATEMENTS
from gridclear_settlement.wem import estimates, inputs, weekly
from gridclear_settlement.wem.tables import CARRIED, DEFAULTS, INVOICES, Carried, WemInvoice

_ENERGY = {"energy", "balancing"}  # the kind of line, under each set of rules

handlers = Handlers()


class IntervalExplained(Model):
    start: datetime
    metered_mwh: Figure
    contracted_mwh: Figure
    price: Figure | None
    balancing: Figure | None


class DayExplained(Model):
    participant: str
    day: date
    totals: DayValue
    intervals: list[IntervalExplained]


class UnbilledPart(Model):
    """A participant's trading day; or under the monthly rules, its capacity and charges for days of a month."""

    participant: str
    first: date
    last: date
    parts: dict[str, Figure]  # by kind of line, with GST, and positive when it owes them
    owed: Figure


class ExposureExplained(Model):
    """The days add up to the `daily` estimate, before any allocations of the monthly rules."""

    company: str
    invoices: list[WemInvoice]  # those with anything outstanding
    carried: list[Carried]
    interest: Money  # charged so far on those that are overdue
    days: list[UnbilledPart]
    unbilled: Money
    estimated_percent: int | None = None  # of the value of its facilities' energy on those days
    intervals: list[Working]


def _explained(ctx: Context, name: str, day: date) -> DayExplained:
    own, prices = inputs.quantities(ctx, day).get(name) or Quantities(), inputs.prices(ctx, day)
    intervals = [
        IntervalExplained(
            start=interval_start(day, slot),
            metered_mwh=metered,
            contracted_mwh=contracted,
            price=price,
            balancing=None if price is None else (metered - contracted) * price,
        )
        for slot, (metered, contracted, price) in enumerate(zip(own.metered, own.contracted, prices, strict=True))
    ]
    totals = wem_energy.valued(own, prices, inputs.nets_facilities(ctx, day))
    return DayExplained(participant=name, day=day, totals=totals, intervals=intervals)


@handlers.command(ExplainBalancing)
def explain_day(ctx: Context, question: ExplainBalancing) -> DayExplained:
    return _explained(ctx, directory.acting_for(ctx, question.participant, "WEM").id, question.day)


def _workings(
    name: str, basis: str, day: date, mwh: Iterable[Decimal], prices: Iterable[Decimal | None]
) -> Iterator[Working]:
    for slot, (quantity, price) in enumerate(zip(mwh, prices, strict=True)):
        if quantity and price is not None:
            figures = {"quantity": quantity, "rrp": price, "rate": price, "factor": 1, "amount": quantity * price}
            yield Working(interval_end=interval_start(day, slot + 1), subject=name, basis=basis, **figures)


def _energy(ctx: Context, name: str, day: date) -> Iterator[Working]:
    intervals = _explained(ctx, name, day).intervals
    net, prices = (each.metered_mwh - each.contracted_mwh for each in intervals), (each.price for each in intervals)
    return _workings(name, "(metered - contracted MWh) x price", day, net, prices)


def _stem(ctx: Context, name: str, day: date) -> Iterator[Working]:
    for side in inputs.trade_sides(ctx, day):
        if side.participant == name and side.price:
            mwh = (each if side.sold else -each for each in series.numbers(side.mwh))
            yield from _workings(name, "MWh sold x STEM price", day, mwh, series.unpacked(side.price))


def intervals_of(ctx: Context, statement: Statement, line: Line) -> dict[str, object]:
    """More fields for a line's explanation. Old inputs are not kept, so its intervals show only while they stand."""
    if line.kind not in ("energy", "balancing", "stem"):
        return {}
    work, name = _stem if line.kind == "stem" else _energy, statement.participant
    found = [each for day in days(statement.period_start, statement.period_end) for each in work(ctx, name, day)]
    exact, first_id = sum((each.amount for each in found), ZERO), statement.id.partition(".adjustment")[0]
    earlier = (each for each in ctx.scan(STATEMENTS, first_id) if each.id.partition(".adjustment")[0] == first_id)
    before = sum((each.subtotal(line.kind) for each in earlier if each.run_number < statement.run_number), ZERO)
    if cents(exact) != before + line.amount:
        return {"method": f"{line.workings} Its inputs have been revised since; wem.day.explain gives the latest."}
    found.sort(key=lambda each: each.interval_end)
    return {"intervals": found, "exact": exact, "billed_before": before if statement.run == "adjusted" else None}


_Amount = tuple[str, date, date, str, Decimal | Fraction]  # participant, days, kind, and what is owed to it


def _monthly(ctx: Context, last: date) -> Iterator[_Amount]:
    since = estimates.invoiced(ctx, "stem").since
    for name, values in inputs.by_participant(ctx, since, last).items():
        yield from ((name, day, day, "stem", v.stem * (1 + wem.gst(ctx, since))) for day, v in values.items())
    first = estimates.invoiced(ctx, "non_stem").since
    while first <= last:
        end, gst = min(last_day(month_of(first)), last), wem.gst(ctx, first)
        for name, own in inputs.figures(ctx, first, end).items():
            yield from ((name, day, day, "balancing", v.balancing * (1 + gst)) for day, v in own.days.items())
            yield from ((name, first, end, charge.kind, charge.taxed(gst)) for charge in own.charges)
            credits = wem_statements.before_allocations(own._replace(days={}, charges=()), gst)
            yield name, first, end, "reserve_capacity", credits
        first = end + DAY


def _weekly(ctx: Context, last: date) -> Iterator[_Amount]:
    for day in days(estimates.invoiced(ctx, "weekly").since, last):
        gst = wem.gst(ctx, day)
        for name, own in weekly.unbilled(ctx, day).participants.items():
            yield from ((name, day, day, *part) for part in wem_weekly.with_tax(own, gst))
        for name, charges in weekly.charges(ctx, day, day).items():
            yield from ((name, day, day, charge.kind, charge.taxed(gst)) for charge in charges)


def _estimated_percent(ctx: Context, names: Collection[str], among: Iterable[date]) -> int | None:
    """A notional meter is left out, since it is never read."""
    estimated = whole = ZERO
    for day in among:
        readings, prices = wem.readings(ctx, day), inputs.prices(ctx, day)
        own = (x for x in wem.facilities_on(ctx, day) if x.participant in names and x.kind != "notional_meter")
        for facility, schedule, _ in wem_energy.schedules(own, readings):
            read = series.unpacked(readings.get(facility.id) or series.UNKNOWN)
            for mwh, reading, price in zip(series.numbers(schedule), read, prices, strict=True):
                whole += (value := abs(mwh * price) if price else ZERO)
                estimated += value if reading is None else ZERO
    return percent(estimated, whole)


@handlers.command(ExplainWemPosition)
def explain_position(ctx: Context, question: ExplainWemPosition) -> ExposureExplained:
    """What lies behind the outstanding amount (WEM Rules 2.40.1)."""
    company = ctx.need(directory.COMPANIES, directory.acting_for_company(ctx, question.participant, "WEM").company)
    yesterday = trading_day(ctx.now) - DAY
    names, owed = company.participants, defaultdict[tuple[date, date, str], dict[str, Fraction]](dict)
    monthly = _monthly(ctx, min(yesterday, inputs.weekly_from(ctx) - DAY))
    for name, first, last, kind, amount in (*monthly, *_weekly(ctx, yesterday)):
        if name in names and amount:
            parts = owed[last, first, name]
            parts[kind] = parts.get(kind, Fraction()) - Fraction(amount)
    rows = [
        UnbilledPart(
            participant=name,
            first=first,
            last=last,
            parts={kind: rounded(amount, SHOWN_TO) for kind, amount in parts.items()},
            owed=rounded(sum(parts.values()), SHOWN_TO),
        )
        for (last, first, name), parts in sorted(owed.items())
    ]
    day = question.day
    intervals = [each for name in names for work in (_energy, _stem) for each in work(ctx, name, day)] if day else []
    own = (row for name in names for row in ctx.scan(INVOICES, f"{name}.") if row.participant == name)
    return ExposureExplained(
        company=company.id,
        invoices=sorted((row for row in own if row.status != "paid"), key=lambda row: (row.due, row.statement)),
        carried=[row for row in ctx.scan(CARRIED) if row.company == company.id],
        interest=sum((row.owing.interest for row in ctx.scan(DEFAULTS) if row.company == company.id), ZERO),
        days=rows,
        unbilled=cents(sum(sum(parts.values()) for parts in owed.values())),
        estimated_percent=_estimated_percent(ctx, names, {row.last for row in rows if row.parts.keys() & _ENERGY}),
        intervals=sorted(intervals, key=lambda each: each.interval_end),
    )
