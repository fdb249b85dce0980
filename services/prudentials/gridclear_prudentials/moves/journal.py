"""Keeps what each change to a position replaced, and tells a company when its past is revised.

A price that comes in order and on time writes nothing here.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import UTC, date, datetime, timedelta
from itertools import groupby
from typing import Any

from gridclear.messages.movement import MoveCause
from gridclear.money import ZERO, Twelfths, cents
from gridclear.nem.accounts import Account
from gridclear.nem.book import Book
from gridclear.nem.exposure import Exposure
from gridclear.nem.intervals import interval_end, market_day, periods
from gridclear.nem.movement import OldPrices, PastChange
from gridclear.nem.tape import Tape
from gridclear.nem.terms import DayPrices, MeterDay, PriceRun
from gridclear.reference import directory, market_data
from gridclear.runtime import Context, Table, key
from gridclear_prudentials.positions import alerts
from gridclear_prudentials.positions.book import elapsed, market_inputs

EVERY_COMPANY = "*"
LATE = timedelta(minutes=30)

SUPERSEDED = Table("superseded", PastChange, cached_rows=100)  # by company or EVERY_COMPANY, time and order


def _stamp(at: datetime) -> str:
    return at.astimezone(UTC).isoformat(timespec="microseconds")


def _keep(ctx: Context, company: str, cause: MoveCause | None, **replaced: Any) -> None:
    row = PastChange.trusted(
        at=ctx.now, elapsed=elapsed(ctx), order=ctx.next_number("superseded"), cause=cause, **replaced
    )
    ctx.put(SUPERSEDED, key(company, _stamp(row.at), row.order), row)


def after(ctx: Context, company: str, since: datetime) -> list[PastChange]:
    rows = (ctx.between(SUPERSEDED, key(name, _stamp(since)), key(name, "")) for name in (company, EVERY_COMPANY))
    return [row for found in rows for row in found.values() if row.at > since]


def kept_from(ctx: Context, account: Account) -> datetime | None:
    """When the journal begins, for an account that a release without one opened."""
    if account.journalled:
        return None
    return min((row.at for row in ctx.scan(SUPERSEDED, key(account.company, ""))), default=account.changed_at)


def note_account(ctx: Context, was: Account, now: Account) -> None:
    is_statement = now.billed_twelfths is not was.billed_twelfths  # even one that replaces no accrual
    rises: dict[MoveCause, Twelfths] = {
        "statements" if is_statement else "payments": 12 * (now.unpaid - was.unpaid)
        + now.billed_twelfths
        - was.billed_twelfths,
        "deposits": 12 * (was.deposits - now.deposits),
        "charges": 12 * (was.charges - now.charges),
        "credit_support": 12 * (now.credit_support - was.credit_support),
        "prudential_margin": 12 * (was.prudential_margin - now.prudential_margin),
    }
    for cause, twelfths in rises.items():
        if twelfths:
            _keep(ctx, now.company, cause, twelfths=twelfths)


def note_book(ctx: Context, was: Book, now: Book, first: date, last: date) -> None:
    """A change to days that are still to come needs no record."""
    if first > (today := market_day(elapsed(ctx))):
        return
    touched, before = (
        (max(first, min(was.first_day, now.first_day, today)), min(last, today)),
        {leg.id: leg for leg in was.legs},
    )
    if legs := {leg.id: before.get(leg.id) for leg in now.legs if before.get(leg.id) is not leg}:
        _keep(ctx, now.company, "reallocations", days=touched, legs=legs)
    kept = {id(point) for point in was.points} & {id(point) for point in now.points}
    if changed := {point.id for point in (*was.points, *now.points) if id(point) not in kept}:
        points = {name: tuple(point for point in was.points if point.id == name) for name in sorted(changed)}
        _keep(ctx, now.company, "connection_points", days=touched, points=points)


def note_readings(ctx: Context, companies: Iterable[Exposure], readings: Sequence[MeterDay]) -> set[str]:
    """Call this before they are stored. Returns the companies for which some replace earlier readings."""
    by_meter, revised = defaultdict(list), set()
    for reading in readings:
        by_meter[reading.meter].append(reading.day)
    for company in companies:
        meters = sorted({point.meter for point in company.book.points} & by_meter.keys())
        if old := [(day, meter, market_data.reading(ctx, day, meter)) for meter in meters for day in by_meter[meter]]:
            touched = min(day for day, _, _ in old), max(day for day, _, _ in old)
            _keep(ctx, company.company, "meter_data", days=touched, readings=tuple(old))
            revised |= {company.company} if any(reading for _, _, reading in old) else set()
    return revised


def note_rules(ctx: Context, company: Exposure, rise: Twelfths) -> None:
    if rise:
        _keep(ctx, company.company, None)
        tell(ctx, company, rise, "GST or a business day was changed")


def _split(run: PriceRun, known: DayPrices) -> Iterator[tuple[bool, PriceRun]]:
    """Its stretches that change a known value, and those that only add to what is known."""

    def revises(place: int) -> bool:
        rrp, demand = known.rrp[run.first_slot + place], known.demand[run.first_slot + place]
        new_demand = run.demand[place] if run.demand else None
        return rrp not in (None, run.rrp[place]) or (new_demand is not None and demand not in (None, new_demand))

    first = 0
    for is_revision, group in groupby(map(revises, range(len(run.rrp)))):
        part = slice(first, first := first + len(list(group)))
        demand = run.demand and run.demand[part]
        yield is_revision, run.but(first_slot=run.first_slot + part.start, rrp=run.rrp[part], demand=demand)


def _in_words(replaced: Sequence[OldPrices]) -> str:
    first = min(interval_end(old.day, old.first_slot) for old in replaced)
    last = max(interval_end(old.day, old.first_slot + len(old.rrp) - 1) for old in replaced)
    ending = f"{first:%Y-%m-%d %H:%M}" + (f" to {last:%Y-%m-%d %H:%M}" if last > first else "")
    return f"{', '.join(sorted({old.region for old in replaced}))}, ending {ending}"


def note_prices(ctx: Context, companies: Collection[Exposure], runs: Sequence[PriceRun]) -> None:
    """Call this before late or revised prices are stored."""
    if not companies or not (opened := ctx.get(directory.MARKETS, "NEM")):
        return
    found: dict[MoveCause, list[OldPrices]] = {"late_prices": [], "revised_prices": []}
    revised: dict[tuple[date, str], DayPrices] = {}
    for run in (run for run in runs if run.day >= market_day(opened.at)):
        known = market_data.prices(ctx, run.day, run.region)
        for is_revision, part in _split(run, known):
            slots = slice(part.first_slot, part.first_slot + len(part.rrp))
            old = OldPrices.trusted(
                day=run.day, region=run.region, first_slot=slots.start, rrp=known.rrp[slots], demand=known.demand[slots]
            )
            if is_revision:
                found["revised_prices"].append(old)
                revised[run.day, run.region] = revised.get((run.day, run.region), known).updated(part)
            elif max(elapsed(ctx), ctx.clock or opened.at) - interval_end(run.day, slots.start) >= LATE:
                found["late_prices"].append(old)
    for cause, replaced in found.items():
        if replaced:
            touched = min(old.day for old in replaced), max(old.day for old in replaced)
            _keep(ctx, EVERY_COMPANY, cause, days=touched, prices=tuple(replaced))
    if revised:
        _tell_of_prices(ctx, companies, revised, f"Prices were revised for {_in_words(found['revised_prices'])}")


def _tell_of_prices(
    ctx: Context, companies: Iterable[Exposure], revised: dict[tuple[date, str], DayPrices], what: str
) -> None:
    inputs, regions = market_inputs(ctx), {region for _, region in revised}

    def tape(day: date) -> Tape:
        return Tape(day, lambda region: revised.get((day, region)) or inputs.prices(day, region), inputs.elapsed)

    tapes = [(inputs.tape(day), tape(day)) for day in sorted({day for day, _ in revised})]
    for company in companies:
        if any(region in regions for region, _ in company.book.needs):
            plans = ((company.book.day_plan(inputs, old.day), old, new, periods(old.day)) for old, new in tapes)
            tell(
                ctx, company, sum((plan.value(old, n) - plan.value(new, n) for plan, old, new, n in plans), ZERO), what
            )


def tell(ctx: Context, company: Exposure, rise: Twelfths, what: str) -> None:
    alerts.announce_revision(ctx, company.company, what, cents(rise / 12), company.account.trading_limit, "NEM")
