"""A week's residue, shared among unit holders and transmission businesses. A later run bills the differences."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, datetime
from decimal import Decimal

from gridclear.calendars import Region
from gridclear.messages.settlement import Line
from gridclear.money import ZERO, cents, dollars
from gridclear.nem.billing_calendar import TO_SATURDAY, payment_time
from gridclear.nem.intervals import ended_by, market_day, periods
from gridclear.nem.units import Category
from gridclear.reference import directory, market_data
from gridclear.runtime import Context, key
from gridclear_auction import accounts, categories, fees, invoices, networks, register
from gridclear_auction.rules import distribution, products, residue, timetable
from gridclear_auction.rules.distribution import Earnings
from gridclear_auction.rules.margin import volume
from gridclear_auction.tables import EARNINGS, FLOWS, HOLDINGS, LOSS_SHARES, RESIDUES, Residue


def opened_at(ctx: Context) -> datetime:
    market = ctx.get(directory.MARKETS, "NEM")
    return market.at if market else ctx.now


def distribute(ctx: Context, week: date, revising: bool) -> str:
    """Bill each category whose inputs are complete, and say what the others are waiting for.

    Unless `revising`, those that have been billed are left alone.
    """
    run = _Run(ctx, week)
    opened, rules = opened_at(ctx), directory.rules(ctx)
    for quarter, days in timetable.quarters_of(week).items():
        slots = [(day, found) for day in days if (found := range(ended_by(day, opened), periods(day)))]
        for category in categories.known(ctx).values() if slots else ():
            maximum = products.maximum_units(category, quarter, rules)
            if maximum and (revising or not ctx.get(RESIDUES, key(quarter, category.id, week))):
                run.value(quarter, category, maximum, slots)
    run.bill()
    return "; ".join(dict.fromkeys(run.gaps))


class _Run:
    def __init__(self, ctx: Context, week: date) -> None:
        self._ctx = ctx
        self._week = week
        self._to_holders: defaultdict[str, list[Line]] = defaultdict(list)
        self._to_networks: defaultdict[Region, list[Line]] = defaultdict(list)
        self.gaps: list[str] = []
        shares = ctx.scan(LOSS_SHARES)
        self._inputs = residue.Inputs(
            categories.links(ctx),
            prices=lambda day, region: market_data.prices(ctx, day, region).rrp,
            flows=lambda day, link: ctx.get(FLOWS, key(day, link)),
            loss_share=lambda day, link: residue.loss_share(link, day, shares, directory.rules(ctx)),
        )

    def value(self, quarter: str, category: Category, maximum: int, slots: Sequence[tuple[date, range]]) -> None:
        ctx = self._ctx
        held = {row.participant: row.units for row in ctx.scan(HOLDINGS, key(quarter, category.id, ""))}
        if not held and not any(self._inputs.flows(day, category.interconnector) for day, _ in slots):
            return
        found = residue.tally(category, slots, self._inputs)
        if found.missing:
            if held or networks.network(ctx, category.to_region).participant:
                self.gaps += found.gaps()
            return
        shares = distribution.shares(cents(found.distributable), held, maximum)
        to_holders, name = sum(shares.values(), ZERO), key(quarter, category.id, self._week)
        row = Residue(
            period_start=self._week,
            quarter=quarter,
            category=category.id,
            interconnector=category.interconnector,
            from_region=category.from_region,
            total=cents(found.total),
            distributable=cents(found.distributable),
            maximum_units=maximum,
            units_held=sum(held.values()),
            to_holders=to_holders,
            to_network=cents(found.total) - to_holders,
        )
        if (before := ctx.get(RESIDUES, name)) != row:
            ctx.put(RESIDUES, name, row)
        topped_up = self._credit_holders(row, shares)
        workings = f"{dollars(row.total)} of residue, less {dollars(to_holders)} to unit holders."
        self._to_networks[category.to_region] += [
            *self._line(
                row, "residue", "Remaining residue", row.to_network, before.to_network if before else ZERO, workings
            ),
            *self._line(row, "top_up", "Top-up of units", -topped_up, ZERO, "What holders got to reach the minimum."),
        ]

    def _credit_holders(self, row: Residue, shares: dict[str, Decimal]) -> Decimal:
        """Returns what was added to top-ups."""
        ctx, quarter, category, topped_up = self._ctx, row.quarter, row.category, ZERO
        earned = {found.participant: found for found in ctx.scan(EARNINGS, key(quarter, category, ""))}
        weeks = timetable.weeks_of(quarter, market_day(opened_at(ctx)))
        over = all(ctx.get(RESIDUES, key(quarter, category, week)) for week in reversed(weeks))
        floor = directory.rules(ctx).number("auction.minimum_per_unit", products.first_day(quarter))
        rates = fees.in_force(ctx, quarter, category)
        for name in sorted(earned.keys() | shares.keys()):
            before = earned.get(name) or Earnings(participant=name, quarter=quarter, category=category)
            holding, account = register.holding(ctx, name, quarter, category), accounts.account(ctx, name)
            bought, sold, share = volume(holding.allocated), volume(holding.cancelled), shares.get(name, ZERO)
            after, carried = distribution.charged(
                before.but(weeks=before.weeks | {self._week: share}),
                bought * rates.allocation + sold * rates.cancellation,
                account.fees_carried,
                cents(holding.units * floor) if over else None,
            )
            if after != before:
                ctx.put(EARNINGS, key(quarter, category, name), after)
            accounts.save(ctx, account.but(fees_carried=carried))
            topped_up += after.top_up - before.top_up
            of_residue = f"{holding.units:,} of {row.maximum_units:,} units x {dollars(row.distributable)} of residue."
            of_fees = (
                f"{bought:,} allocated x {dollars(rates.allocation)} + {sold:,} cancelled x "
                f"{dollars(rates.cancellation)}, and {dollars(max(ZERO, after.fees_moved))} brought forward, "
                f"as far as the quarter's {dollars(after.gross)} of distributions covers them."
            )
            of_top_up = f"Up to {dollars(floor)} for each of {holding.units:,} units, over the quarter and net of fees."
            self._to_holders[name] += [
                *self._line(row, "distribution", "Distribution", share, before.weeks.get(self._week, ZERO), of_residue),
                *self._line(row, "fee", "Auction fees", -after.fees_taken, -before.fees_taken, of_fees),
                *self._line(row, "top_up", "Top-up", after.top_up, before.top_up, of_top_up),
            ]
        return topped_up

    def _line(self, row: Residue, kind: str, title: str, amount: Decimal, billed: Decimal, how: str) -> Iterator[Line]:
        if amount != billed:
            yield Line(
                kind=kind,
                subject=f"{row.quarter} {row.category}",
                description=f"{title}, {row.category} {row.quarter}, week of {self._week}",
                amount=amount - billed,
                clause="NER 3.6.5" if kind == "residue" else "NER 3.18.4",
                workings=f"{how} Less {dollars(billed)} billed before." if billed else how,
            )

    def bill(self) -> None:
        ctx, period = self._ctx, (self._week, self._week + TO_SATURDAY)
        due = payment_time(directory.billing_week(ctx, self._week).payment, directory.rules(ctx))
        due = due if due > ctx.now else invoices.soonest_due(ctx)
        for name, lines in sorted(self._to_holders.items()):
            if lines:
                invoices.bill(ctx, name, "distribution", period, lines, due)
        networks.bill(ctx, self._to_networks, "distribution", period, due)
