"""Loads what a company's credit limit rests on. Nothing here writes."""

from datetime import datetime
from fractions import Fraction

from gridclear.messages.credit import CreditLimit
from gridclear.nem import limit_basis
from gridclear.nem.accounts import Assumptions
from gridclear.nem.limit_basis import Holdings
from gridclear.runtime import Context, key
from gridclear_prudentials.positions.accruals import exposure
from gridclear_prudentials.positions.book import market_inputs
from gridclear_prudentials.tables import ASSUMPTIONS, OFFSETS


def holdings(ctx: Context, name: str) -> Holdings:
    company, given = exposure(ctx, name), ctx.get(ASSUMPTIONS, name) or Assumptions()
    offsets = tuple(ctx.scan(OFFSETS, key(name, "")))
    return Holdings(name, company.book.points, company.book.legs, offsets, given, company.account.credit_support)


def calculate(ctx: Context, held: Holdings, at: datetime, reason: str = "") -> CreditLimit:
    return limit_basis.calculate(market_inputs(ctx), held, at, reason)


def margin_without(ctx: Context, name: str, arrangement: str) -> Fraction:
    """The company's trading margin if the arrangement ended now (NER 3.3.2D(d))."""
    company = exposure(ctx, name)
    if company.account.given_margin is not None:
        return company.margin
    needed = calculate(ctx, holdings(ctx, name).without([arrangement]), ctx.now).prudential_margin
    return company.margin - Fraction(needed - company.account.prudential_margin)
