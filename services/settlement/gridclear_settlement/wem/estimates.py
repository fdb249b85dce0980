"""Tells prudentials what each company's unbilled days come to, by the settlement calculation itself."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction

from gridclear.calendars import DAY, days
from gridclear.messages.wem import Estimate, InvoicedDays, Unbilled, WemExposureEstimated
from gridclear.missing import Missing, MissingKind, joined
from gridclear.money import cents
from gridclear.reference import directory, wem
from gridclear.runtime import Context, Handlers
from gridclear.wem.periods import interval_start, last_day, month_of, trading_day
from gridclear_settlement.rules import wem_statements
from gridclear_settlement.rules.wem_statements import Figures
from gridclear_settlement.wem import inputs
from gridclear_settlement.wem.tables import ESTIMATED, GAPS, INVOICED, EstimatedTo, Invoiced

handlers = Handlers()


def invoiced(ctx: Context, segment: str) -> Invoiced:
    return ctx.get(INVOICED, segment) or Invoiced(since=wem.first_trading_day(ctx))


def company_of(ctx: Context, participant: str) -> str:
    return ctx.need(directory.PARTICIPANTS, participant).company


def _stem(ctx: Context, since: date, last: date) -> dict[str, Decimal]:
    owed: defaultdict[str, Decimal] = defaultdict(Decimal)
    with_gst = 1 + wem.gst(ctx, since)
    for name, values in inputs.by_participant(ctx, since, last).items():
        owed[company_of(ctx, name)] -= with_gst * sum(day.stem for day in values.values())
    return owed


def gaps(ctx: Context, figures: Mapping[str, Figures], no_price: Sequence[date] = ()) -> dict[str, tuple[Missing, ...]]:
    """By company, and to the trading day. `no_price` are the days without a reserve capacity price."""
    found: defaultdict[str, dict[tuple[MissingKind, str, date], int]] = defaultdict(dict)
    for name, own in figures.items():
        counts = found[company_of(ctx, name)]
        for day, value in own.days.items():
            if value.unpriced:
                counts["price", "balancing", day] = value.unpriced
            if value.unmetered:
                counts["volume", name, day] = value.unmetered
        if no_price and any(own.capacity.credits):
            counts.update({("price", "reserve capacity", day): 48 for day in no_price})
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
    gst, has_price = wem.gst(ctx, first), wem.monthly_price(ctx, month_of(first)) is not None
    owed: defaultdict[str, Fraction] = defaultdict(Fraction)
    unpriced: defaultdict[str, set[date]] = defaultdict(set)
    for name, figures in (everyone := inputs.figures(ctx, first, last)).items():
        company = company_of(ctx, name)
        owed[company] -= wem_statements.before_allocations(figures, gst)
        unpriced[company].update(day for day, value in figures.days.items() if value.unpriced)
        if not has_price and any(figures.capacity.credits):
            unpriced[company].update(days(first, last))
    missing = gaps(ctx, everyone, () if has_price else list(days(first, last)))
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


def announce(ctx: Context, billed: Mapping[str, InvoicedDays] | None = None) -> None:
    """At the start of a trading day, or with what a run has just `billed` each company."""
    yesterday, weekly, monthly = trading_day(ctx.now) - DAY, invoiced(ctx, "stem"), invoiced(ctx, "non_stem")
    stem, (non_stem, unpriced, missing) = _stem(ctx, weekly.since, yesterday), _non_stem(ctx, monthly.since, yesterday)
    estimates = {
        name: Estimate(
            stem=Unbilled(since=weekly.since, calculated=cents(stem[name]), invoice=weekly.invoices.get(name)),
            non_stem=Unbilled(
                since=monthly.since, calculated=cents(non_stem[name]), invoice=monthly.invoices.get(name)
            ),
            unpriced_days=unpriced[name],
            missing=joined(missing[name]),
            billed=(billed or {}).get(name),
        )
        for name, company in ctx.items(directory.COMPANIES).items()
        if company.market == "WEM"
    }
    ctx.emit(WemExposureEstimated(day_began=billed is None, estimates=estimates))
    ctx.put(ESTIMATED, "WEM", EstimatedTo(day=yesterday))
    ctx.unschedule("wem_estimates")


@handlers.on(inputs.EstimatesOutdated)
def announce_again(ctx: Context, _: inputs.EstimatesOutdated) -> None:
    """A late price or reading corrects the outstanding amount (WEM Rules 2.40.1) at once."""
    announce(ctx, {})
