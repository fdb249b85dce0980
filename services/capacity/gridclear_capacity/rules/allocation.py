"""Capacity credits and their allocation (WEM Rules 9.4, as amended by RC_2017_06)."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from decimal import Decimal

from gridclear.errors import Refusal
from gridclear.messages.capacity import CreditHolding
from gridclear.money import ZERO, apportion
from gridclear.wem.periods import shifted
from gridclear.wem.terms import CREDIT_STEP, plain

CLAUSE = "WEM Rules 9.4"


def with_holding(holdings: Sequence[CreditHolding], new: CreditHolding, until: str | None) -> tuple[CreditHolding, ...]:
    """A generator's holdings once `new` applies: for good, or to the month `until`, after which they are as before."""
    earlier = [holding for holding in holdings if holding.month < new.month or holding.facility != new.facility]
    holdings = [holding for holding in holdings if holding.facility == new.facility]
    if until is None:
        return (*earlier, new)
    resumed = CreditHolding.in_month(holdings, shifted(until, 1)).but(facility=new.facility)
    return (*earlier, new, resumed, *(holding for holding in holdings if holding.month > resumed.month))


def check_window(month: str, now: datetime, opens: datetime, closes: datetime) -> None:
    if now < opens:
        raise Refusal("window_not_open", f"Allocations for {month} open at {opens:%Y-%m-%d %H:%M} AWST.", CLAUSE)
    if now > closes:
        raise Refusal("window_closed", f"Allocations for {month} closed at {closes:%Y-%m-%d %H:%M} AWST.", CLAUSE)


def check_submission(credits: Decimal, tradeable: Decimal, committed: Decimal, month: str) -> None:
    """`committed` is what the generator has allocated for the month already, accepted or pending."""
    if credits > (free := max(tradeable - committed, ZERO)):
        reason = (
            f"{plain(credits)} credits are more than the {plain(free)} that are free for {month}: "
            f"{plain(tradeable)} are tradeable, and {plain(committed)} are allocated or pending."
        )
        raise Refusal("insufficient_credits", reason, CLAUSE)


def check_acceptance(credits: Decimal, tradeable: Decimal, accepted: Decimal, generator: str) -> None:
    """The generator's credits may have fallen since it submitted. The customer reads this, so it gives no figures."""
    if accepted + credits > tradeable:
        raise Refusal("insufficient_credits", f"{generator} no longer holds enough tradeable credits.", CLAUSE)


def amended(allocations: Mapping[str, Decimal], tradeable: Decimal) -> dict[str, Decimal]:
    """Scale a generator's allocations down to the credits it still holds (WEM Rules 9.4.17)."""
    return apportion(min(tradeable, sum(allocations.values(), ZERO)), allocations, CREDIT_STEP)
