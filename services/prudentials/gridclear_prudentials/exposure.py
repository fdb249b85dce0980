"""One NEM company's running outstandings, and the alerts that follow from them.

Outstandings = unpaid bills + unbilled amounts - security deposits. Unbilled amounts are everything that has accrued,
less what statements replaced, so a late price for a billed week shows at once and is cleared by its revision.
"""

from collections.abc import Iterable
from datetime import date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction

from gridclear.calendars import REGIONS, days
from gridclear.messages.prudentials import Position
from gridclear.money import ZERO, cents
from gridclear.nem.intervals import ended_by, interval_end, market_day, periods
from gridclear.nem.tape import Plan, Tape
from gridclear.nem.terms import DayPrices
from gridclear.nem.valuation import TIME, Span
from gridclear.reference import directory, market_data
from gridclear.runtime import Context, key
from gridclear_prudentials import alerts
from gridclear_prudentials.book import Book
from gridclear_prudentials.rules import levels
from gridclear_prudentials.tables import (
    ACCOUNTS,
    ACCRUALS,
    ACCRUED,
    ELAPSED,
    MARKS,
    Account,
    Accrual,
    Accrued,
    Mark,
)

_TAPES_KEPT = 8


def elapsed(ctx: Context) -> datetime:
    row = ctx.get(ELAPSED, "NEM")
    return row.to if row else directory.opened_at(ctx)


def _tapes(_: Context) -> dict[date, Tape]:
    return {}


def tape(ctx: Context, day: date) -> Tape:
    """Shared while the day's prices and elapsed intervals stay the same, since companies ask for the same sums."""
    kept, now = ctx.memo(_tapes), elapsed(ctx)
    prices: dict[str, DayPrices] = {region: market_data.prices(ctx, day, region) for region in REGIONS}
    passed, before = ended_by(day, now), kept.pop(day, None)
    if before and before.elapsed == passed and all(before.prices(name) is row for name, row in prices.items()):
        kept[day] = before
    else:
        kept[day] = Tape(day, prices.__getitem__, now)
    if len(kept) > _TAPES_KEPT:
        del kept[next(iter(kept))]
    return kept[day]


class Exposure:
    """Held in memory, and rebuilt from the tables when lost. Figures are in twelfths of a dollar."""

    def __init__(self, ctx: Context, book: Book) -> None:
        self.company = book.company
        self.book = book
        self.account = ctx.need(ACCOUNTS, self.company)
        self.accrued = ctx.get(ACCRUED, self.company) or Accrued()
        self.frontier, self.today = 0, ZERO  # the open day is assessed up to this slot, and is worth this much
        if day := self.accrued.open_day:
            self.frontier, self.today = self._assessed(ctx, day)
        self.unpublished = True
        self._marked: datetime | None = None
        self._band = (ZERO, ZERO)  # in which the level stays as it is; empty until the first interval is judged
        self._settle()

    def _settle(self) -> None:
        """Work out what stays the same from one price to the next."""
        account = self.account
        owed = account.unpaid - account.deposits - account.charges
        self._before_today = 12 * owed + account.billed_twelfths - self.accrued.closed_twelfths

    def _assessed(self, ctx: Context, day: date) -> tuple[int, Decimal]:
        plan, prices = self.book.plan(ctx, day), tape(ctx, day)
        spans = prices.spans(plan.needs) if plan.terms else []
        return (spans[-1][1], plan.value(prices, periods(day))) if spans else (0, ZERO)

    @property
    def twelfths(self) -> Decimal:
        """Outstandings, exactly."""
        return self._before_today - self.today

    @property
    def outstandings(self) -> Decimal:
        return cents(self.twelfths / 12)

    @property
    def margin(self) -> Fraction:
        """The trading margin in dollars, exactly."""
        return Fraction(12 * self.account.trading_limit - self.twelfths) / 12

    @property
    def assessed_to(self) -> datetime | None:
        return interval_end(self.accrued.open_day, self.frontier - 1) if self.accrued.open_day else None

    def position(self, held: Decimal) -> Position:
        account, outstandings = self.account, self.outstandings
        return Position.trusted(
            company=self.company,
            assessed_to=self.assessed_to,
            status=account.level.status,
            outstandings=outstandings,
            trading_limit=account.trading_limit,
            trading_margin=account.trading_limit - outstandings,
            unpaid=account.unpaid,
            unbilled=outstandings - account.unpaid + account.deposits,
            deposits=account.deposits,
            credit_support=account.credit_support,
            prudential_margin=account.prudential_margin,
            held=held,
        )

    # New intervals

    def is_behind(self, day: date, slot: int) -> bool:
        """Whether a later interval has been assessed already, or this one."""
        open_day = self.accrued.open_day
        return open_day is not None and (day < open_day or (day == open_day and slot < self.frontier))

    def walk(self, ctx: Context, plan: Plan, prices: Tape) -> None:
        """Assess the day's newly priced intervals in order, finding every crossing."""
        day, open_day = prices.day, self.accrued.open_day
        if open_day and day < open_day:
            return
        for span in prices.spans(plan.needs, self.frontier if day == open_day else 0):
            if day != self.accrued.open_day:
                self._open(ctx, day)
            total, reach = plan.movement(prices, span)
            start, (low, high) = self._before_today - self.today, self._band
            if not low < start - reach or not start + reach < high:
                self._look_closely(ctx, plan, prices, span)
            self.frontier = span[1]
            self.today += total
            self.unpublished = True

    def _look_closely(self, ctx: Context, plan: Plan, prices: Tape, span: Span) -> None:
        """A crossing carries its interval's end, unless the price is late: the account or the clock has moved on."""
        day, twelfths, is_priced = prices.day, self.twelfths, TIME not in plan.needs
        grace = timedelta(minutes=directory.rules(ctx).integer("prudential.price_grace_minutes", day))
        moved_on = [
            at for at in (self.account.changed_at, ctx.clock and ctx.clock - grace if is_priced else None) if at
        ]
        for slot, amount in enumerate(plan.amounts(prices, span), span[0]):
            twelfths -= amount
            if not self._band[0] < twelfths < self._band[1]:
                end = interval_end(day, slot)
                self._judge(ctx, twelfths, ctx.now if any(end < at for at in moved_on) else end, day)

    def _open(self, ctx: Context, day: date) -> None:
        closed = self.accrued.closed_twelfths + self.today
        if self.accrued.open_day:
            ctx.put(ACCRUALS, key(self.company, self.accrued.open_day), Accrual(twelfths=self.today))
        self.accrued = ctx.put(ACCRUED, self.company, Accrued(open_day=day, closed_twelfths=closed))
        self.frontier, self.today = 0, ZERO
        self._settle()

    # Everything else

    def correct(self, ctx: Context, changed_days: Iterable[date]) -> None:
        """A late or revised price changed intervals that are behind the frontier."""
        self._mark(ctx)
        for day in changed_days:
            before = self.frontier if day == self.accrued.open_day else periods(day)
            self._restate(ctx, day, self.book.plan(ctx, day).value(tape(ctx, day), before))
        self._reassess(ctx, self.account)

    def rebook(self, ctx: Context, book: Book, first: date = date.min, last: date = date.max) -> None:
        """Take on a new book, or new meter data or rules, that may differ on the days from `first` to `last`."""
        self._mark(ctx)
        first = max(first, min(self.book.first_day, book.first_day))
        self.book = book
        for day in days(first, min(last, market_day(elapsed(ctx)))):
            frontier, twelfths = self._assessed(ctx, day)
            if frontier and not self.is_behind(day, -1):
                self._open(ctx, day)
            if day == self.accrued.open_day:
                self.frontier = frontier
            if self.is_behind(day, -1):
                self._restate(ctx, day, twelfths)
        self._reassess(ctx, self.account)

    def change(self, ctx: Context, **changes: object) -> None:
        """Change fields of the account."""
        self._mark(ctx)
        self._reassess(ctx, self.account.but(**changes))

    def _restate(self, ctx: Context, day: date, twelfths: Decimal) -> None:
        if day == self.accrued.open_day:
            self.today = twelfths
            return
        row = ctx.get(ACCRUALS, key(self.company, day))
        if difference := twelfths - (row.twelfths if row else ZERO):
            ctx.put(ACCRUALS, key(self.company, day), Accrual(twelfths=twelfths))
            closed = self.accrued.closed_twelfths + difference
            self.accrued = ctx.put(ACCRUED, self.company, self.accrued.but(closed_twelfths=closed))

    def _mark(self, ctx: Context) -> None:
        if (at := self.assessed_to) and at != self._marked:
            is_new, self._marked = self._marked is not None and at > self._marked, at
            name = key(self.company, at.isoformat())
            if is_new or not ctx.get(MARKS, name):
                limit = self.account.trading_limit
                ctx.put(MARKS, name, Mark(assessed_to=at, outstandings=self.outstandings, trading_limit=limit))

    def _reassess(self, ctx: Context, account: Account) -> None:
        self._save(ctx, account.but(changed_at=max(ctx.now, account.changed_at or ctx.now)))
        self._settle()
        self._judge(ctx, self.twelfths, ctx.now, market_day(ctx.now))
        self.unpublished = True

    def _save(self, ctx: Context, account: Account) -> None:
        self.account = ctx.put(ACCOUNTS, self.company, account)

    def _judge(self, ctx: Context, twelfths: Decimal, at: datetime, day: date) -> None:
        shares, limit = directory.rules(ctx).numbers("prudential.warning_levels", day), self.account.trading_limit
        self._band = levels.quiet_band(twelfths, 12 * limit, shares)
        was, level = self.account.level, levels.level(twelfths, 12 * limit, shares)
        if level != was:
            self._save(ctx, self.account.but(level=level))
            owed = cents(twelfths / 12)
            alerts.announce(
                ctx, self.company, was, level, shares=shares, outstandings=owed, limit=limit, market="NEM", at=at
            )
