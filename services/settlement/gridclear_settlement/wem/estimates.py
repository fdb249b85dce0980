"""Tells prudentials what each company's unbilled days come to, by the settlement calculation itself."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from datetime import date
from decimal import Decimal
from fractions import Fraction

from gridclear.calendars import DAY, days
from gridclear.messages.wem import Estimate, InvoicedDays, Unbilled, WemExposureEstimated
from gridclear.missing import Missing, MissingKind, joined
from gridclear.money import ZERO, cents
from gridclear.reference import directory, wem
from gridclear.runtime import Context, Handlers
from gridclear.wem.periods import interval_start, last_day, month_of, trading_day
from gridclear_settlement.rules import wem_energy, wem_statements
from gridclear_settlement.rules.wem_energy import DayValue
from gridclear_settlement.rules.wem_statements import Figures
from gridclear_settlement.rules.wem_weekly import WeeklyDay
from gridclear_settlement.wem import inputs, weekly
from gridclear_settlement.wem.tables import ESTIMATED, GAPS, INVOICED, EstimatedTo, Invoiced

handlers = Handlers()

_Counts = dict[tuple[MissingKind, str, date], int]  # intervals that lack an input


def invoiced(ctx: Context, segment: str) -> Invoiced:
    if known := ctx.get(INVOICED, segment):
        return known
    return Invoiced(since=inputs.weekly_from(ctx) if segment == "weekly" else wem.first_trading_day(ctx))


def company_of(ctx: Context, participant: str) -> str:
    return ctx.need(directory.PARTICIPANTS, participant).company


def _stem(ctx: Context, since: date, last: date) -> dict[str, Decimal]:
    owed: defaultdict[str, Decimal] = defaultdict(Decimal)
    with_gst = 1 + wem.gst(ctx, since)
    for name, values in inputs.by_participant(ctx, since, last).items():
        owed[company_of(ctx, name)] -= with_gst * sum(day.stem for day in values.values())
    return owed


def gaps(ctx: Context, figures: Mapping[str, Figures], span: Sequence[date] = ()) -> dict[str, tuple[Missing, ...]]:
    """By company, and to the trading day. `span` are the days that the figures are for."""
    found: defaultdict[str, _Counts] = defaultdict(dict)
    for name, own in figures.items():
        counts = found[company_of(ctx, name)]
        for day, value in own.days.items():
            _count(counts, name, day, value, "balancing")
        counts.update({(kind, what, day): 48 for kind, what in own.capacity.lacks for day in span})
    return _spans(found)


def weekly_gaps(ctx: Context, values: Iterable[tuple[str, date, WeeklyDay]]) -> dict[str, tuple[Missing, ...]]:
    found: defaultdict[str, _Counts] = defaultdict(dict)
    for name, day, value in values:
        if not value.complete:
            _count(counts := found[company_of(ctx, name)], name, day, value.energy, "energy")
            counts.update({(kind, what, day): 48 for kind, what in (*value.waits_for, *value.leaves_out)})
    return _spans(found)


def _count(counts: _Counts, name: str, day: date, value: DayValue, price: str) -> None:
    if value.unpriced:
        counts["price", price, day] = value.unpriced
    if value.stem_unpriced:
        counts["price", "STEM", day] = value.stem_unpriced
    if value.unmetered:
        counts["volume", name, day] = value.unmetered


def _spans(found: Mapping[str, _Counts]) -> dict[str, tuple[Missing, ...]]:
    return {
        company: joined(
            Missing(
                kind=kind, subject=what, first=interval_start(day, 1), last=interval_start(day + DAY), intervals=count
            )
            for (kind, what, day), count in counts.items()
        )
        for company, counts in found.items()
        if counts
    }


def _month(ctx: Context, first: date, last: date) -> inputs.MonthEstimate:
    gst = wem.gst(ctx, first)
    owed: defaultdict[str, Fraction] = defaultdict(Fraction)
    unpriced: defaultdict[str, set[date]] = defaultdict(set)
    for name, figures in (everyone := inputs.figures(ctx, first, last)).items():
        company = company_of(ctx, name)
        owed[company] -= wem_statements.before_allocations(figures, gst)
        unpriced[company].update(day for day, value in figures.days.items() if value.unpriced)
        if any(kind == "price" for kind, _ in figures.capacity.lacks):
            unpriced[company].update(days(first, last))
    missing = gaps(ctx, everyone, list(days(first, last)))
    return {company: (amount, len(unpriced[company]), missing.get(company, ())) for company, amount in owed.items()}


def _non_stem(
    ctx: Context, since: date, last: date
) -> tuple[dict[str, Fraction], Counter[str], dict[str, list[Missing]]]:
    """What each company owes, the number of days for which it lacks a price, and its gaps, billed or not."""
    missing = defaultdict[str, list[Missing]](list)
    for company, spans in (pair for billed in ctx.scan(GAPS) for pair in billed.missing.items()):
        missing[company] += spans
    owed: defaultdict[str, Fraction] = defaultdict(Fraction)
    unpriced, known = Counter[str](), inputs.month_estimates(ctx)
    while since <= last:
        month, end = month_of(since), min(last_day(month_of(since)), last)
        estimate = known.get(month) or _month(ctx, since, end)
        if end == last_day(month):
            known[month] = estimate
        for company, (amount, lacking, spans) in estimate.items():
            missing[company] += spans
            owed[company] += amount
            unpriced[company] += lacking
        since = end + DAY
    return owed, unpriced, missing


def weekly_part(
    ctx: Context, since: date, last: date
) -> tuple[dict[str, Decimal], Counter[str], dict[str, tuple[Missing, ...]]]:
    """The same, for the days that are settled weekly."""
    known, owed = inputs.weekly_days(ctx), defaultdict[str, Decimal](Decimal)
    lacking: list[tuple[str, date, WeeklyDay]] = []
    for day in [day for day in known if day < since]:
        del known[day]
    for day in days(since, last):
        found = weekly.unbilled(ctx, day)
        for company, amount in found.owed.items():
            owed[company] += amount
        lacking += [(name, day, found.participants[name]) for name in found.lacking]
    for name, charges in weekly.charges(ctx, since, last).items():
        owed[company_of(ctx, name)] -= sum(charge.taxed(wem.gst(ctx, charge.day or since)) for charge in charges)
    unpriced = {(company_of(ctx, name), day) for name, day, own in lacking if own.lacks_a_price}
    return owed, Counter(company for company, _ in unpriced), weekly_gaps(ctx, lacking)


def _expected(ctx: Context, today: date, companies: Set[str]) -> dict[str, Decimal]:
    """What these would owe for today, having no complete day yet. Yesterday's prices stand in for those to come."""
    facilities = wem.facilities_on(ctx, today) if companies else []
    sides = inputs.trade_sides(ctx, today) if companies else []
    names = {each.participant for each in facilities} | {each.participant for each in sides}
    owed: defaultdict[str, Decimal] = defaultdict(Decimal)
    if names := {name for name in names if company_of(ctx, name) in companies}:
        both = zip(inputs.prices(ctx, today), inputs.prices(ctx, today - DAY), strict=True)
        prices = [before if price is None else price for price, before in both]
        values = wem_energy.market_day(facilities, wem.readings(ctx, today), sides, prices)
        for name in names:
            owed[company_of(ctx, name)] -= (values[name].balancing + values[name].stem) * (1 + wem.gst(ctx, today))
    return owed


def _unbilled(
    segment: Invoiced, owed: Mapping[str, Decimal | Fraction], before: date | None = None
) -> Callable[[str], Unbilled]:
    """By company. Those with nothing in the segment, as all have once its rules have ended, share one value."""
    nothing = Unbilled.trusted(since=segment.since, calculated=cents(ZERO), before=before)

    def of_company(name: str) -> Unbilled:
        if name not in owed and name not in segment.invoices:
            return nothing
        return nothing.but(calculated=cents(owed.get(name, ZERO)), invoice=segment.invoices.get(name))

    return of_company


def _none_sent(_: Context) -> dict[str, Estimate]:
    return {}


def announce(ctx: Context, billed: Mapping[str, Sequence[InvoicedDays]] | None = None) -> None:
    """At the start of a trading day, or with what a run has just `billed` each company."""
    yesterday, cutover = trading_day(ctx.now) - DAY, inputs.weekly_from(ctx)
    traded, monthly, current = (invoiced(ctx, segment) for segment in ("stem", "non_stem", "weekly"))
    last, before = min(yesterday, cutover - DAY), cutover if cutover <= yesterday + DAY else None
    stem, (non_stem, unpriced, missing) = _stem(ctx, traded.since, last), _non_stem(ctx, monthly.since, last)
    owed, unpriced_since, missing_since = weekly_part(ctx, current.since, yesterday)
    companies = [name for name, company in ctx.items(directory.COMPANIES).items() if company.market == "WEM"]
    newcomers = set(companies).difference(stem, non_stem, owed)
    first_day = _expected(ctx, max(yesterday + DAY, wem.first_trading_day(ctx)), newcomers)
    of_stem, of_non_stem = _unbilled(traded, stem, before), _unbilled(monthly, non_stem, before)
    of_weekly, estimates = _unbilled(current, owed), {}
    for name in companies:
        own, spans = (billed or {}).get(name, ()), [*missing.get(name, ()), *missing_since.get(name, ())]
        estimates[name] = Estimate.trusted(
            stem=of_stem(name),
            non_stem=of_non_stem(name),
            weekly=before and of_weekly(name),
            unpriced_days=unpriced.get(name, 0) + unpriced_since.get(name, 0),
            missing=joined(spans) if spans else (),
            first_day=cents(first_day.get(name, ZERO)),
            billed=own[0] if own else None,
            also_billed=tuple(own[1:]),
        )
    sent = ctx.memo(_none_sent)
    if news := {name: new for name, new in estimates.items() if billed is None or new.billed or new != sent.get(name)}:
        spans_revised = known.revised.items() if (known := ctx.get(ESTIMATED, "WEM")) else ()
        revised = ". ".join(f"{what} revised for {first} to {last}" for what, (first, last) in spans_revised)
        ctx.emit(WemExposureEstimated.trusted(day_began=billed is None, estimates=news, revised=revised))
    sent |= estimates
    ctx.put(ESTIMATED, "WEM", EstimatedTo(day=yesterday))
    ctx.unschedule("wem_estimates")


@handlers.on(inputs.EstimatesOutdated)
def announce_again(ctx: Context, _: inputs.EstimatesOutdated) -> None:
    """A late price or reading corrects the outstanding amount (WEM Rules 2.40.1) at once."""
    announce(ctx, {})
