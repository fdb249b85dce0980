"""The released forms of calculations that took a `Context` and now take values. `gridclear.moved` leads here."""

from collections.abc import Callable
from datetime import date, datetime
from typing import Any

from gridclear.messages.outlook import PricePath
from gridclear.nem import book, cash_flows, checks, limit_basis, price_paths
from gridclear.runtime import Context
from gridclear_prudentials.outlook.cash_flows import billing_of
from gridclear_prudentials.positions.book import market_inputs
from gridclear_prudentials.rules import calls, proposals


def _loading(calculation: Any) -> Callable[..., Any]:
    return lambda ctx, *args, **kwargs: calculation(market_inputs(ctx), *args, **kwargs)


gst_rate, past_value, billing_weeks = map(_loading, (book.gst_rate, checks.past_value, cash_flows.billing_weeks))
method_of, typical_accrual = map(_loading, (limit_basis.method_of, limit_basis.typical_accrual))
changes_of_rule, reviews = map(_loading, (limit_basis.changes_of_rule, limit_basis.reviews))
worth_so_far, added_credit_support = map(_loading, (calls.worth_so_far, calls.added_credit_support))
proposed_leg, proposed_offset = map(_loading, (proposals.proposed_leg, proposals.proposed_offset))


class PricesInContext(price_paths.PathPrices):
    def __init__(self, ctx: Context, path: PricePath, since: datetime, until: datetime) -> None:
        super().__init__(market_inputs(ctx), path, since, until)


class CashFlowsInContext(cash_flows.CashFlows):
    def __init__(self, ctx: Context, book: book.Book, first_day: date, until: datetime) -> None:
        super().__init__(market_inputs(ctx), book, billing_of(ctx, book.company), first_day, until)
