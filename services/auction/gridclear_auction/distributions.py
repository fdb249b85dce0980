"""A week's residue, shared among unit holders and transmission businesses. A later run bills the differences."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction

from gridclear.calendars import Region
from gridclear.messages.settlement import Line
from gridclear.money import ZERO, cents, dollars
from gridclear.nem.billing_calendar import TO_SATURDAY, payment_time
from gridclear.nem.intervals import ended_by, market_day, periods
from gridclear.nem.units import Category
from gridclear.reference import directory, market_data
from gridclear.runtime import Context, key
from gridclear_auction import accounts, categories, fees, invoices, networks, register
from gridclear_auction.rules import distribution, doubts, loop, products, residue, timetable
from gridclear_auction.rules.distribution import Earnings
from gridclear_auction.tables import (
    EARNINGS,
    FLOWS,
    HOLDINGS,
    LOOP_RESIDUES,
    LOSS_SHARES,
    RESIDUES,
    SETTLED,
    LoopResidue,
    Residue,
)


def opened_at(ctx: Context) -> datetime:
    market = ctx.get(directory.MARKETS, "NEM")
    return market.at if market else ctx.now


def inputs(ctx: Context) -> residue.Inputs:
    shares, rules = ctx.scan(LOSS_SHARES), directory.rules(ctx)
    return residue.Inputs(
        categories.links(ctx),
        prices=lambda day, region: market_data.prices(ctx, day, region).rrp,
        flows=lambda day, link: ctx.get(FLOWS, key(day, link)),
        loss_share=lambda day, link: residue.loss_share(link, day, shares, rules),
        pooled=lambda day: rules.flag("auction.loop_netting", day),
        settled=lambda day, link: ctx.get(SETTLED, key(day, link)),
    )


def distribute(ctx: Context, week: date, revising: bool) -> str:
    """Bill each category whose inputs are complete, and say what the others are waiting for."""
    return billed(ctx, week, revising)[0]


def billed(ctx: Context, week: date, revising: bool) -> tuple[str, list[str]]:
    """What `distribute` gives, and the warnings. Unless `revising`, categories that have been billed are left alone."""
    run, opened = _Run(ctx, week, revising), opened_at(ctx)
    for quarter, days in timetable.quarters_of(week).items():
        if slots := [(day, found) for day in days if (found := range(ended_by(day, opened), periods(day)))]:
            run.value(quarter, slots)
    run.bill()
    return "; ".join(dict.fromkeys(run.gaps)), list(dict.fromkeys(run.warnings))


class _Run:
    def __init__(self, ctx: Context, week: date, revising: bool) -> None:
        self._ctx = ctx
        self._week = week
        self._revising = revising
        self._rules = directory.rules(ctx)
        self._inputs = inputs(ctx)
        self._categories = categories.known(ctx)
        self._to_holders: defaultdict[str, list[Line]] = defaultdict(list)
        self._to_networks: defaultdict[Region, list[Line]] = defaultdict(list)
        self._topped_up: defaultdict[tuple[str, str], Decimal] = defaultdict(Decimal)
        self.gaps: list[str] = []
        self.warnings: list[str] = []

    def value(self, quarter: str, slots: residue.Slots) -> None:
        ctx, known = self._ctx, self._categories.values()
        pooled = [day for day, _ in slots if self._inputs.pooled(day)]
        flowing = any(self._inputs.has(d, link.id) for d in pooled for link in self._inputs.links if loop.within(link))
        with_units = [category for category in known if products.maximum_units(category, quarter, self._rules)]
        # The loop is one pool, so its parts are billed and revised together.
        loop_is_due = self._revising or not ctx.get(LOOP_RESIDUES, key(quarter, self._week))
        pool = residue.loop_tally(slots, self._inputs) if flowing and loop_is_due else None
        earned: defaultdict[str, dict[str, tuple[Residue, Decimal]]] = defaultdict(dict)
        for category in known:
            in_pool = pool is not None and loop.within(category)
            is_due = self._revising or not ctx.get(RESIDUES, key(quarter, category.id, self._week))
            if in_pool or (is_due and category in with_units):
                for holder, share in self._value(quarter, category, slots, pool if in_pool else None).items():
                    earned[holder][category.id] = share
        if pool and not pool.missing:
            self._share_loop(quarter, pool)
        elif self._revising and not pooled and ctx.get(LOOP_RESIDUES, key(quarter, self._week)):
            self._share_loop(quarter, residue.LoopTally())
        for holder in sorted(earned):
            self._credit(holder, quarter, earned[holder])
        for day, _ in slots:
            for name in (*ctx.items(FLOWS, key(day, "")), *ctx.items(SETTLED, key(day, ""))):
                link = name.removeprefix(key(day, ""))
                self.warnings += doubts.of_flow(link, day, self._inputs.links, with_units, day in pooled)
            for settled in ctx.scan(SETTLED, key(day, "")):
                self.warnings += doubts.of_settled(settled, self._inputs.links)

    def _value(
        self, quarter: str, category: Category, slots: residue.Slots, pool: residue.LoopTally | None
    ) -> dict[str, tuple[Residue, Decimal]]:
        """Returns the share of each who holds the product, or has earned on it before."""
        ctx, name = self._ctx, key(quarter, category.id, self._week)
        held = {row.participant: row.units_in(self._week) for row in ctx.scan(HOLDINGS, key(quarter, category.id, ""))}
        before, arm = ctx.get(RESIDUES, name), residue.links_of(category, self._inputs.links)
        if not (held or pool or before or any(self._inputs.has(day, link.id) for day, _ in slots for link in arm)):
            return {}
        if pool and not any(self._inputs.has(day, link.id) for day, _ in slots for link in arm):
            slots = [(day, chosen) for day, chosen in slots if held or self._inputs.pooled(day)]
        found = residue.tally(category, slots, self._inputs, pool)
        if found.missing:
            if held or networks.network(ctx, category.to_region).participant:
                self.gaps += found.gaps()
            return {}
        self.warnings += doubts.of_tally(found, ctx.scan(LOSS_SHARES), self._rules)
        self.warnings += doubts.of_category(category, quarter, self._rules) if held else ()
        maximum = products.maximum_units(category, quarter, self._rules)
        shares = distribution.shares(cents(found.distributable), held, maximum)
        to_holders = sum(shares.values(), ZERO)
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
            settled_intervals=found.settled,
        )
        if before != row:
            ctx.put(RESIDUES, name, row)
        workings = f"{dollars(row.total)} of residue, less {dollars(to_holders)} to unit holders."
        self._to_networks[category.to_region] += self._line(
            (quarter, category.id),
            "residue",
            "Remaining residue",
            row.to_network,
            before.to_network if before else ZERO,
            workings,
        )
        earners = {found.participant for found in ctx.scan(EARNINGS, key(quarter, category.id, ""))}
        return {holder: (row, shares.get(holder, ZERO)) for holder in earners | shares.keys()}

    def _share_loop(self, quarter: str, pool: residue.LoopTally) -> None:
        """What the categories do not get goes to the three regions' transmission businesses, by demand."""
        before = self._ctx.get(LOOP_RESIDUES, name := key(quarter, self._week))
        amounts = pool.to_networks(self._rules)
        row = LoopResidue(period_start=self._week, quarter=quarter, total=cents(pool.total), to_networks=amounts)
        if row != before:
            self._ctx.put(LOOP_RESIDUES, name, row)
        how = f"{dollars(sum(amounts.values(), ZERO))} that no category gets, shared by regional demand."
        for region, amount in amounts.items():
            was = before.to_networks[region] if before else ZERO
            self._to_networks[region] += self._line((quarter, region), "residue", "Loop residue", amount, was, how)

    def _credit(self, name: str, quarter: str, shares: dict[str, tuple[Residue, Decimal]]) -> None:
        """One holder's distributions, with the fees of all its units of the quarter taken off them together."""
        ctx, account = self._ctx, accounts.account(self._ctx, name)
        holdings = {category: register.holding(ctx, name, quarter, category) for category in self._categories}
        before = {c: found for c in holdings if (found := ctx.get(EARNINGS, key(quarter, c, name)))}
        before |= {c: Earnings(participant=name, quarter=quarter, category=c) for c in shares.keys() - before.keys()}
        credited = {c: before[c].but(weeks=before[c].weeks | {self._week: share}) for c, (_, share) in shares.items()}
        weeks = timetable.weeks_of(quarter, market_day(opened_at(ctx)))
        floor = self._rules.number("auction.minimum_per_unit", products.first_day(quarter))
        minimums = {
            category: cents(Fraction(sum(map(holding.units_in, weeks)) * floor) / len(weeks))
            if all(ctx.get(RESIDUES, key(quarter, category, week)) for week in reversed(weeks))
            else None
            for category, holding in holdings.items()
            if holding.allocated or holding.moved or category in before
        }
        owed = fees.on_units(ctx, holdings.values())
        after, carried = distribution.pooled(before | credited, owed, account.fees_carried, minimums)
        accounts.save(ctx, account.but(fees_carried=carried))
        of_fees = (
            f"Its part of {dollars(owed)} on all the holder's units of {quarter}, and of "
            f"{dollars(max(ZERO, sum(row.fees_moved for row in after.values())))} brought forward, as far as the "
            f"quarter's {dollars(sum(row.gross for row in after.values()))} of distributions covers them."
        )
        for category, now in sorted(after.items()):
            was, product, units = before[category], (quarter, category), holdings[category].units_in(self._week)
            if now != was:
                ctx.put(EARNINGS, key(quarter, category, name), now)
            lines = self._to_holders[name]
            if category in shares:
                (row, share), paid = shares[category], was.weeks.get(self._week, ZERO)
                how = f"{units:,} of {row.maximum_units:,} units x {dollars(row.distributable)} of residue."
                lines += self._line(product, "distribution", "Distribution", share, paid, how)
            how = f"Up to {dollars(floor)} for each of {units:,} units, over the quarter and net of fees."
            lines += self._line(product, "fee", "Auction fees", -now.fees_taken, -was.fees_taken, of_fees)
            lines += self._line(product, "top_up", "Top-up", now.top_up, was.top_up, how)
            self._topped_up[product] += now.top_up - was.top_up

    def _line(
        self, product: tuple[str, str], kind: str, title: str, amount: Decimal, billed: Decimal, how: str
    ) -> Iterator[Line]:
        quarter, category = product
        if amount != billed:
            yield Line(
                kind=kind,
                subject=f"{quarter} {category}",
                description=f"{title}, {category} {quarter}, week of {self._week}",
                amount=amount - billed,
                clause="NER 3.6.5" if kind == "residue" else "NER 3.18.4",
                workings=f"{how} Less {dollars(billed)} billed before." if billed else how,
            )

    def bill(self) -> None:
        ctx, period = self._ctx, (self._week, self._week + TO_SATURDAY)
        due = payment_time(directory.billing_week(ctx, self._week).payment, directory.rules(ctx))
        due = due if due > ctx.now else invoices.soonest_due(ctx)
        for product, amount in sorted(self._topped_up.items()):
            self._to_networks[self._categories[product[1]].to_region] += self._line(
                product, "top_up", "Top-up of units", -amount, ZERO, "What holders got to reach the minimum."
            )
        for name, lines in sorted(self._to_holders.items()):
            if lines:
                invoices.bill(ctx, name, "distribution", period, lines, due)
        networks.bill(ctx, self._to_networks, "distribution", period, due)
