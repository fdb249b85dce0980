"""Tells prudentials what each company's unbilled days come to, by the settlement calculation itself."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from fractions import Fraction

from gridclear.calendars import DAY, days
from gridclear.messages.wem import Estimate, InvoicedDays, Unbilled, WemExposureEstimated
from gridclear.money import cents
from gridclear.reference import directory, wem
from gridclear.runtime import Context
from gridclear.wem.periods import last_day, month_of, trading_day
from gridclear_settlement.rules import wem_statements
from gridclear_settlement.wem import inputs
from gridclear_settlement.wem.tables import INVOICED, Invoiced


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


def _month(ctx: Context, first: date, last: date) -> inputs.MonthEstimate:
    gst, has_price = wem.gst(ctx, first), wem.monthly_price(ctx, month_of(first)) is not None
    owed: defaultdict[str, Fraction] = defaultdict(Fraction)
    unpriced: defaultdict[str, set[date]] = defaultdict(set)
    for name, figures in inputs.figures(ctx, first, last).items():
        company = company_of(ctx, name)
        owed[company] -= wem_statements.before_allocations(figures, gst)
        unpriced[company].update(day for day, value in figures.days.items() if value.unpriced)
        if not has_price and any(figures.capacity.credits):
            unpriced[company].update(days(first, last))
    return {company: (amount, len(unpriced[company])) for company, amount in owed.items()}


def _non_stem(ctx: Context, since: date, last: date) -> tuple[dict[str, Fraction], Counter[str]]:
    """What each company owes, and the number of days for which it lacks a price."""
    owed: defaultdict[str, Fraction] = defaultdict(Fraction)
    unpriced, known = Counter[str](), inputs.month_estimates(ctx)
    while since <= last:
        month, end = month_of(since), min(last_day(month_of(since)), last)
        estimate = known.get(month) or _month(ctx, since, end)
        if end == last_day(month):
            known[month] = estimate
        for company, (amount, lacking) in estimate.items():
            owed[company] += amount
            unpriced[company] += lacking
        since = end + DAY
    return owed, unpriced


def announce(ctx: Context, billed: Mapping[str, InvoicedDays] | None = None) -> None:
    """At the start of a trading day, or with what a run has just `billed` each company."""
    yesterday, weekly, monthly = trading_day(ctx.now) - DAY, invoiced(ctx, "stem"), invoiced(ctx, "non_stem")
    stem, (non_stem, unpriced) = _stem(ctx, weekly.since, yesterday), _non_stem(ctx, monthly.since, yesterday)
    estimates = {
        name: Estimate(
            stem=Unbilled(since=weekly.since, calculated=cents(stem[name]), invoice=weekly.invoices.get(name)),
            non_stem=Unbilled(
                since=monthly.since, calculated=cents(non_stem[name]), invoice=monthly.invoices.get(name)
            ),
            unpriced_days=unpriced[name],
            billed=(billed or {}).get(name),
        )
        for name, company in ctx.items(directory.COMPANIES).items()
        if company.market == "WEM"
    }
    ctx.emit(WemExposureEstimated(day_began=billed is None, estimates=estimates))
