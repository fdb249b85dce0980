"""A partition's NEM companies. New prices are assessed at once only for those that they could take to a line.

The rest catch up when they are next read, which for a live price is after its alerts have gone.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable
from decimal import Decimal
from itertools import repeat
from operator import is_not
from typing import TYPE_CHECKING

from gridclear.calendars import REGIONS
from gridclear.money import ZERO
from gridclear.nem.exposure import News
from gridclear.nem.intervals import interval_end, market_day, periods
from gridclear.nem.tape import Plan
from gridclear.nem.terms import PriceRun
from gridclear.nem.valuation import TIME
from gridclear.reference import market_data
from gridclear.runtime import Context
from gridclear_prudentials.moves import journal
from gridclear_prudentials.positions.book import StoredBook, market_inputs
from gridclear_prudentials.positions.exposure import StoredExposure
from gridclear_prudentials.tables import ACCOUNTS, LEGS, POINTS

if TYPE_CHECKING:
    from gridclear.nem.screen import Screen

_EVERY_NEED = (TIME, *((region, "rrp") for region in REGIONS))
_UNBOUNDED = Decimal("Infinity")


class Companies:
    def __init__(self, ctx: Context) -> None:
        points, legs = defaultdict(list), defaultdict(list)
        for version in (version for history in ctx.scan(POINTS) for version in history.versions):
            points[version.company].append(version)
        for name, leg in ctx.items(LEGS).items():
            legs[name.partition("|")[0]].append(leg)
        self.all: dict[str, StoredExposure] = {}  # some may be behind, until they `catch_up`
        self._screen: Screen | None = None
        self._plans: dict[str, Plan] = {}  # for the screen's day, as the screen has them
        self._moved: set[str] = set()  # since the screen noted them
        self._behind: set[str] = set()
        self._revised = False
        for company in ctx.items(ACCOUNTS):
            self.add(ctx, StoredBook(company, points[company], legs[company]))

    def add(self, ctx: Context, book: StoredBook) -> None:
        self.catch_up(ctx)
        self.all[book.company], self._screen = StoredExposure(ctx, book, self._moved.add), None

    def catch_up(self, ctx: Context, names: Collection[str] | None = None) -> None:
        """The screen has shown that these intervals cross no line, so nothing is written."""
        if self._screen and (behind := set(self._behind) if names is None else self._behind.intersection(names)):
            inputs = market_inputs(ctx)
            prices = inputs.tape(self._screen.day)
            for name in behind:
                if (plan := self._plans[name]).terms:
                    self.all[name].assess(inputs, plan, prices)
            self._behind -= behind

    def expect(self, ctx: Context, runs: Iterable[PriceRun]) -> None:
        """Call this before prices are stored. One that is late or revised is for everybody, on top of the old ones."""
        late = []
        for run in runs:
            later = market_data.prices(ctx, run.day, run.region).rrp[run.first_slot :]
            if any(map(is_not, later, repeat(None))) or (self._screen and run.day < self._screen.day):
                self.catch_up(ctx)
                self._revised = True
                late.append(run)
            elif ctx.clock and ctx.clock - interval_end(run.day, run.first_slot) >= journal.LATE:
                late.append(run)
        if late:
            journal.note_prices(ctx, self.all.values(), late)

    def take(self, ctx: Context, news: News) -> None:
        inputs, screen, last, near = market_inputs(ctx), self._screen, max(news), list(self.all)
        is_recent = last >= market_day(min(inputs.overdue, inputs.elapsed))
        if screen and list(news) == [screen.day] and is_recent and not self._revised:
            self.prepare(ctx)
            near = screen.near(inputs.tape(last))
        elif is_recent and not (screen and screen.day >= last):
            from gridclear.nem.screen import Screen  # numpy is slow to load, and most commands need no price

            self._screen = Screen(last, near)
        if screen and self._behind:  # whatever the news, they take the rest of that day
            news[screen.day] = dict.fromkeys(_EVERY_NEED, periods(screen.day)) | news.get(screen.day, {})
        self._behind, self._revised = set(self.all).difference(near), False
        self._moved.update(near)
        by_day = [(inputs.tape(day), news[day]) for day in sorted(news)]
        for company in map(self.all.__getitem__, near):
            company.take(inputs, by_day)
            company.save(ctx)

    def prepare(self, ctx: Context) -> None:
        """Bring the screen up to date, so that the next price need not."""
        if (screen := self._screen) and self._moved:
            inputs = market_inputs(ctx)
            for name in self._moved:
                company = self.all[name]
                plan = self._plans[name] = company.book.day_plan(inputs, screen.day)
                is_open = company.accrued.open_day == screen.day
                must_write = company.account.gap_days or (plan.terms and not is_open)
                room = ZERO if must_write else company.room if plan.terms else _UNBOUNDED
                screen.note(name, plan, company.frontier if is_open else periods(screen.day), room)
            self._moved.clear()


def companies(ctx: Context) -> Companies:
    """Fetch them before writing anything that they are built from."""
    return ctx.memo(Companies)
