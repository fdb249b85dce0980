"""Loads what a NEM company's checks count beside its exposure. Nothing here writes."""

from gridclear.gate import Cover
from gridclear.nem import checks
from gridclear.reference import directory
from gridclear.runtime import Context, key
from gridclear_prudentials.positions.accruals import trial
from gridclear_prudentials.positions.holds import held
from gridclear_prudentials.tables import BILLS, CREDIT_SUPPORT


def backing(ctx: Context, company: str) -> checks.Backing:
    support, bills = ctx.scan(CREDIT_SUPPORT, key(company, "")), ctx.scan(BILLS, key(company, ""))
    return checks.Backing(held(ctx, company), support, bills, bool(directory.standing(ctx, company).defaults))


def cover(ctx: Context, company: str) -> Cover:
    return checks.cover(*trial(ctx, company), backing(ctx, company))
