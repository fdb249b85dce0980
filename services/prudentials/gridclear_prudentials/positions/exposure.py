"""Keeps a NEM company's exposure in the tables, and announces its crossings."""

from collections.abc import Callable, Iterable
from datetime import date, datetime

from gridclear.money import ZERO, Twelfths
from gridclear.nem.accounts import Accrued
from gridclear.nem.exposure import Exposure
from gridclear.nem.tape import Plan, Tape
from gridclear.runtime import Context, key
from gridclear_prudentials.moves import journal
from gridclear_prudentials.positions import alerts
from gridclear_prudentials.positions.book import StoredBook, market_inputs
from gridclear_prudentials.tables import ACCOUNTS, ACCRUALS, ACCRUED, MARKS, Accrual


class StoredExposure(Exposure):
    """Held in memory, and rebuilt from the tables when lost. Each method calculates, then saves."""

    book: StoredBook

    def __init__(self, ctx: Context, book: StoredBook, moved: Callable[[str], None] = lambda _: None) -> None:
        """`moved` is given the company's name whenever a change is saved."""

        def kept(day: date) -> Twelfths:
            return row.twelfths if (row := ctx.get(ACCRUALS, key(book.company, day))) else ZERO

        self._saved = ctx.need(ACCOUNTS, book.company), ctx.get(ACCRUED, book.company) or Accrued()
        self._last_mark: datetime | None = None
        self._moved = moved
        super().__init__(market_inputs(ctx), book, *self._saved, kept)

    def save(self, ctx: Context) -> None:
        name, (account, accrued) = self.company, self._saved
        if self.account is account and self.accrued is accrued:
            return
        self._moved(name)
        if self.account is not account:
            ctx.put(ACCOUNTS, name, self.account)
            journal.note_account(ctx, account, self.account)
        if self.accrued is not accrued:
            ctx.put(ACCRUED, name, self.accrued)
        for day, twelfths in self.closed.items():
            ctx.put(ACCRUALS, key(name, day), Accrual(twelfths=twelfths))
        for mark in self.marks:  # the first at each time stands
            at, place = mark.assessed_to, key(name, mark.assessed_to.isoformat())
            if (self._last_mark and at > self._last_mark) or not ctx.get(MARKS, place):
                ctx.put(MARKS, place, mark)
            self._last_mark = at
        for at, was, level, shares, owed, limit in self.crossings:
            alerts.announce(ctx, name, was, level, shares=shares, outstandings=owed, limit=limit, market="NEM", at=at)
        self._saved, self.closed, self.marks, self.crossings = (self.account, self.accrued), {}, [], []

    def walk(self, ctx: Context, plan: Plan, prices: Tape) -> None:
        self.assess(market_inputs(ctx), plan, prices)
        self.save(ctx)

    def correct(self, ctx: Context, changed_days: Iterable[date]) -> None:
        self.restate(market_inputs(ctx), changed_days)
        self.save(ctx)

    def rebook(self, ctx: Context, book: StoredBook, first: date = date.min, last: date = date.max) -> None:
        journal.note_book(ctx, self.book, book, first, last)
        self.revalue(market_inputs(ctx), book, first, last)
        self.save(ctx)

    def change(self, ctx: Context, **changes: object) -> None:
        self.amend(market_inputs(ctx), **changes)
        self.save(ctx)
