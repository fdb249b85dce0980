"""One NEM company's running outstandings, and the alerts that follow from them.

Outstandings = unpaid bills + unbilled amounts - security deposits. Unbilled amounts are everything that has accrued,
less what statements replaced, so a late price for a billed week shows at once and is cleared by its revision.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple, Self

from gridclear import levels
from gridclear.calendars import DAY, days
from gridclear.messages.prudentials import Position
from gridclear.missing import Missing, joined
from gridclear.money import ZERO, Twelfths, cents
from gridclear.nem import gaps
from gridclear.nem.accounts import Account, Accrued, Mark
from gridclear.nem.book import Book
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import ended_by, interval_end, locate, market_day, periods
from gridclear.nem.tape import Plan, Tape
from gridclear.nem.valuation import TIME, Need, Span

News = dict[date, dict[Need, int]]  # for each day, the first slot at which each input changed


class LevelChange(NamedTuple):
    at: datetime
    was: levels.Level
    level: levels.Level
    shares: Sequence[Decimal]
    outstandings: Decimal
    limit: Decimal


def passing(was: datetime, to: datetime, news: News) -> datetime:
    """Add to `news` the intervals that pass between two times. Returns the end of the last that has passed."""
    day = market_day(to)
    if (reached := interval_end(day, ended_by(day, to) - 1)) > was:
        for each in days(market_day(was), locate(reached)[0]):
            news.setdefault(each, {})[TIME] = ended_by(each, was)
    return max(reached, was)


class Exposure:
    """What it finds is left in `closed`, `marks` and `crossings`, for its owner to keep and to announce."""

    def __init__(
        self, inputs: MarketInputs, book: Book, account: Account, accrued: Accrued, kept: Callable[[date], Twelfths]
    ) -> None:
        """`kept` gives each closed day as it was last kept."""
        self.company = book.company
        self.book = book
        self.account, self.accrued, self._kept = account, accrued, kept
        self.closed: dict[date, Twelfths] = {}
        self.marks: list[Mark] = []
        self.crossings: list[LevelChange] = []
        self.frontier, self.today = 0, ZERO  # the open day is assessed up to this slot, and is worth this much
        if day := self.accrued.open_day:
            self.frontier, self.today = self._assessed(inputs, day)
        self.unpublished = True
        self.missing: tuple[Missing, ...] | None = None  # as last reviewed
        self._gaps: dict[date, gaps.DayGaps] = {}  # of days that are wholly overdue
        self._muted = False
        self._marked: datetime | None = None
        self._band = (ZERO, ZERO)  # in which the level stays as it is; empty until the first interval is judged
        self._settle()

    def trial(self) -> Self:
        """A copy to try changes on."""
        made = copy(self)
        made.closed, made.marks, made.crossings, made._gaps = dict(self.closed), [], [], dict(self._gaps)
        return made

    def _settle(self) -> None:
        """Work out what stays the same from one price to the next."""
        account = self.account
        owed = account.unpaid - account.deposits - account.charges
        self._before_today = 12 * owed + account.billed_twelfths - self.accrued.closed_twelfths - account.known_twelfths

    def _assessed(self, inputs: MarketInputs, day: date) -> tuple[int, Decimal]:
        plan, prices = self.book.day_plan(inputs, day), inputs.tape(day)
        spans = prices.spans(plan.needs) if plan.terms else []
        return (spans[-1][1], plan.value(prices, periods(day))) if spans else (0, ZERO)

    @property
    def twelfths(self) -> Twelfths:
        """Outstandings, exactly."""
        return self._before_today - self.today

    @property
    def assessed_twelfths(self) -> Twelfths:
        """Outstandings without the intervals that lack an input."""
        return self.twelfths + self.account.known_twelfths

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

    @property
    def room(self) -> Twelfths:
        """How far outstandings can move with no change of level. It is 0 until the level is first judged."""
        return max(min(self.twelfths - self._band[0], self._band[1] - self.twelfths), ZERO)

    def position(self, held: Decimal) -> Position:
        assert self.missing is not None, "review it first"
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
            complete=not self.missing,
            missing=self.missing,
        )

    # What is missing

    def day_gaps(self, inputs: MarketInputs, among: Iterable[date]) -> dict[date, gaps.DayGaps]:
        found = {day: self._gaps.get(day) or gaps.of_day(inputs, self.book, day) for day in sorted(among)}
        settled = market_day(min(inputs.overdue, inputs.elapsed))
        self._gaps.update((day, each) for day, each in found.items() if day < settled)
        return {day: each for day, each in found.items() if any(each)}

    def is_whole(self, inputs: MarketInputs) -> bool:
        """Whether `review` would find nothing missing, as it last did."""
        was = self.missing == () == self.account.gap_days and not self.book.unestimated
        return was and not any(map(inputs.overdue_days, self.book.needs))

    def review(self, inputs: MarketInputs) -> None:
        """Find what is overdue. While anything is, the debt that is known of those intervals counts."""
        if self.account.gap_days is None:
            self.account = self.account.but(gap_days=())
            if not all(any(leg.values) for leg in self.book.legs):  # format 0001 left out days that these touched
                self.revalue(inputs, self.book)
        doubtful = gaps.doubtful_days(inputs, self.book)
        if found := doubtful and self.day_gaps(inputs, doubtful):
            found |= self.day_gaps(inputs, gaps.recent_days(inputs, self.book))
        missing = joined(span for day in found.values() for span in day.missing) if found else ()
        if missing != self.missing:
            self.missing, self.unpublished = missing, True
        if (gap_days := tuple(sorted(found))) != self.account.gap_days:
            self.account = self.account.but(gap_days=gap_days)
        if (known := gaps.known(found.values()) if found else ZERO) != self.account.known_twelfths:
            self.amend(inputs, known_twelfths=known)

    @contextmanager
    def _changing(self, inputs: MarketInputs, changed: Callable[[date], bool]) -> Iterator[None]:
        """Known debt that is about to be assessed would count twice on the way, so the level is judged at the end."""
        self._gaps = {day: each for day, each in self._gaps.items() if not changed(day)}
        gap_days = self.account.gap_days or ()
        self._muted = muted = bool(self.account.known_twelfths) and any(map(changed, gap_days))
        yield
        if gap_days:
            self.review(inputs)
        self._muted = False
        if muted:
            self._reassess(inputs, self.account)

    # New intervals

    def is_behind(self, day: date, slot: int) -> bool:
        """Whether a later interval has been assessed already, or this one."""
        open_day = self.accrued.open_day
        return open_day is not None and (day < open_day or (day == open_day and slot < self.frontier))

    def take(self, inputs: MarketInputs, news: Sequence[tuple[Tape, Mapping[Need, int]]]) -> None:
        """Take each day's new prices or newly passed intervals, in order of day."""
        if self.account.gap_days or self._gaps:
            with self._changing(inputs, {prices.day for prices, _ in news}.__contains__):
                self._take(inputs, news)
        else:
            self._take(inputs, news)

    def _take(self, inputs: MarketInputs, news: Sequence[tuple[Tape, Mapping[Need, int]]]) -> None:
        late, touched, book = [], [], self.book
        for prices, changed in news:
            if prices.day >= book.first_day:
                plan = book.day_plan(inputs, prices.day)
                if slots := [changed[need] for need in plan.needs if need in changed]:
                    touched.append((plan, prices))
                    if self.is_behind(prices.day, min(slots)):
                        late.append(prices.day)
        if late:
            self.restate(inputs, late)
        for plan, prices in touched:
            self.assess(inputs, plan, prices)

    def assess(self, inputs: MarketInputs, plan: Plan, prices: Tape) -> None:
        """Assess the day's newly priced intervals in order, finding every crossing."""
        day, open_day = prices.day, self.accrued.open_day
        if open_day and day < open_day:
            return
        for span in prices.spans(plan.needs, self.frontier if day == open_day else 0):
            if day != self.accrued.open_day:
                self._open(day)
            total, reach = plan.movement(prices, span)
            start, (low, high) = self._before_today - self.today, self._band
            if not low < start - reach or not start + reach < high:
                self._look_closely(inputs, plan, prices, span)
            self.frontier = span[1]
            self.today += total
            self.unpublished = True

    def _look_closely(self, inputs: MarketInputs, plan: Plan, prices: Tape, span: Span) -> None:
        """A crossing carries its interval's end, unless the price is late: the account or the clock has moved on."""
        day, twelfths, is_priced = prices.day, self.twelfths, TIME not in plan.needs
        overdue = inputs.clock and inputs.clock - inputs.grace if is_priced else None
        moved_on = [at for at in (self.account.changed_at, overdue) if at]
        for slot, amount in enumerate(plan.amounts(prices, span), span[0]):
            twelfths -= amount
            if not self._band[0] < twelfths < self._band[1]:
                end = interval_end(day, slot)
                self._judge(inputs, twelfths, inputs.now if any(end < at for at in moved_on) else end, day)

    def _open(self, day: date) -> None:
        if self.accrued.open_day:
            self.closed[self.accrued.open_day] = self.today
        self.accrued = Accrued.trusted(open_day=day, closed_twelfths=self.accrued.closed_twelfths + self.today)
        self.frontier, self.today = 0, ZERO
        self._settle()

    # Everything else

    def restate(self, inputs: MarketInputs, changed_days: Iterable[date]) -> None:
        """A late or revised price changed intervals that are behind the frontier."""
        self._mark()
        for day in changed_days:
            before = self.frontier if day == self.accrued.open_day else periods(day)
            self._restate(day, self.book.day_plan(inputs, day).value(inputs.tape(day), before))
        self._reassess(inputs, self.account)

    def revalue(self, inputs: MarketInputs, book: Book, first: date = date.min, last: date = date.max) -> None:
        """Take on a new book, or new meter data or rules, that may differ on the days from `first` to `last`."""
        self.missing = None
        with self._changing(inputs, lambda day: first <= day <= last):
            self._revalue(inputs, book, first, last)

    def _revalue(self, inputs: MarketInputs, book: Book, first: date, last: date) -> None:
        self._mark()
        first = max(first, min(self.book.first_day, book.first_day))
        self.book = book
        today = market_day(inputs.elapsed)
        for day in days(first, min(last, today if ended_by(today, inputs.elapsed) else today - DAY)):
            frontier, twelfths = self._assessed(inputs, day)
            if frontier and not self.is_behind(day, -1):
                self._open(day)
            if day == self.accrued.open_day:
                self.frontier = frontier
            if self.is_behind(day, -1):
                self._restate(day, twelfths)
        self._reassess(inputs, self.account)

    def amend(self, inputs: MarketInputs, **changes: object) -> None:
        """Change fields of the account."""
        self._mark()
        self._reassess(inputs, self.account.but(**changes))

    def _restate(self, day: date, twelfths: Twelfths) -> None:
        if day == self.accrued.open_day:
            self.today = twelfths
        elif difference := twelfths - (self.closed[day] if day in self.closed else self._kept(day)):
            self.closed[day] = twelfths
            self.accrued = self.accrued.but(closed_twelfths=self.accrued.closed_twelfths + difference)

    def _mark(self) -> None:
        if (at := self.assessed_to) and at != self._marked:
            self._marked, limit = at, self.account.trading_limit
            self.marks.append(
                Mark(assessed_to=at, outstandings=cents(self.assessed_twelfths / 12), trading_limit=limit)
            )

    def _reassess(self, inputs: MarketInputs, account: Account) -> None:
        self.account = account.but(changed_at=max(inputs.now, account.changed_at or inputs.now))
        self._settle()
        self._judge(inputs, self.twelfths, inputs.now, market_day(inputs.now))
        self.unpublished = True

    def _judge(self, inputs: MarketInputs, twelfths: Twelfths, at: datetime, day: date) -> None:
        if self._muted:
            return
        shares = self.account.warning_levels or inputs.rules.numbers("prudential.warning_levels", day)
        limit = self.account.trading_limit
        self._band = levels.quiet_band(twelfths, 12 * limit, shares)
        was, level = self.account.level, levels.level(twelfths, 12 * limit, shares)
        if level != was:
            self.account = self.account.but(level=level)
            self.crossings.append(LevelChange(at, was, level, shares, cents(twelfths / 12), limit))
