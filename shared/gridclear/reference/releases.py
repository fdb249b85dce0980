"""Takes a release of security through the gate, and keeps the figures on which it passed for the audit."""

from datetime import datetime
from decimal import Decimal
from math import floor
from typing import Literal

from gridclear import gate
from gridclear.errors import Refusal
from gridclear.messages.controls import Fund
from gridclear.model import OPERATOR, Model, Money
from gridclear.money import CENT, ZERO, dollars
from gridclear.reference import directory
from gridclear.runtime import Context, Table, key


class Release(Model):
    company: str
    at: datetime
    amount: Money
    cost: Money  # to the trading margin
    free: Money  # of that margin, before
    complete: bool
    override: str | None = None


RELEASES = Table("releases", Release, append_only=True, cached_rows=100)


def require_good_standing(ctx: Context, company: str) -> None:
    standing = directory.standing(ctx, company)
    if standing.defaults:
        raise Refusal("in_default", f"{company} is in default, so its security is kept.")
    if standing.payouts_held:
        raise Refusal("payouts_held", f"The operator is holding all payments to {company}.")


def _use_approval(ctx: Context, company: str, fund: Fund, amount: Decimal) -> None:
    if (standing := directory.standing(ctx, company)).needs_approval:
        if amount > (left := standing.approved.get(fund, ZERO)):
            reason = f"{company}'s withdrawals need the operator's approval, and {dollars(left)} is approved."
            raise Refusal("approval_needed", reason)
        ctx.put(directory.STANDINGS, company, standing.but(approved=standing.approved | {fund: left - amount}))


def release(
    ctx: Context,
    cover: gate.Cover,
    what: Fund | Literal["credit_support"],
    amount: Decimal,
    clause: str = "",
    *,
    cost: Decimal | None = None,
    override: str | None = None,
    by: str | None = None,
) -> str:
    """Refuse, or return the release's name for its posting. `by` is who asked, if that is not the sender."""
    company, cost = cover.company, amount if cost is None else cost
    require_good_standing(ctx, company)
    gate.require(cover, cost, clause)
    if what != "credit_support" and (by or ctx.by) != OPERATOR:
        _use_approval(ctx, company, what, amount)
    name = f"{company}.{what}.{ctx.next_number(key('releases', company, what))}"
    figures = {"amount": amount, "cost": cost, "free": CENT * floor(100 * cover.free), "complete": not cover.missing}
    ctx.put(RELEASES, name, Release.trusted(company=company, at=ctx.now, override=override, **figures))
    return name
