"""Paying the WEM's creditors when there is not enough (WEM Rules 9.24.3A, 9.24.4 and 9.24.8)."""

from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple, Self

from gridclear.model import Model, Money
from gridclear.money import ZERO, apportion, cents


class Claim(NamedTuple):
    """A creditor's net amount in its two tiers."""

    priority: Decimal
    nap: Decimal


def claim(net_owed: Decimal, priority: Decimal) -> Claim:
    """A priority claim is capped at the net amount that the party would have received. NAP is the rest."""
    net = max(net_owed, ZERO)
    first = min(max(priority, ZERO), net)
    return Claim(first, net - first)


def pro_rata(available: Decimal, owed: Mapping[str, Decimal]) -> dict[str, Decimal]:
    """Everything that is owed, or an equal part of it."""
    return apportion(min(available, sum(owed.values(), ZERO)), owed)


def first_payments(total_amount: Decimal, claims: Mapping[str, Claim]) -> dict[str, Claim]:
    """Priority claims first, pro rata if short; then AAP = NAP / TNAP x MAA (WEM Rules 9.24.3A)."""
    first = pro_rata(total_amount, {name: claim.priority for name, claim in claims.items()})
    maa = total_amount - sum(first.values(), ZERO)
    aap = pro_rata(maa, {name: claim.nap for name, claim in claims.items()})
    return {name: Claim(first[name], aap[name]) for name in claims}


def capped_shares(
    available: Decimal, weights: Mapping[str, Decimal], caps: Mapping[str, Decimal]
) -> dict[str, Decimal]:
    """Share by weight. What anyone would get beyond its cap goes to the others."""
    shares = dict.fromkeys(caps, ZERO)
    while available and (room := {name: weights[name] for name in caps if shares[name] < caps[name]}):
        for name, share in apportion(available, room).items():
            given = min(share, caps[name] - shares[name])
            shares[name] += given
            available -= given
    return shares


class Debt(Model):
    """Interest is simple: it is earned on the principal alone, and paid after it."""

    principal: Money = ZERO
    interest: Money = ZERO

    @property
    def total(self) -> Decimal:
        return self.principal + self.interest

    def less(self, amount: Decimal) -> Self:
        principal = min(amount, self.principal)
        return self.but(principal=self.principal - principal, interest=self.interest - (amount - principal))


def with_interest(debts: Mapping[str, Debt], rate: Fraction) -> dict[str, Debt]:
    """Add interest at `rate` for the whole time. It is rounded once, so that it matches what the debtor pays."""
    principals = {name: debt.principal for name, debt in debts.items()}
    shares = apportion(cents(Fraction(sum(principals.values(), ZERO)) * rate), principals)
    return {name: debt.but(interest=debt.interest + shares[name]) for name, debt in debts.items()}


class Creditor(Model):
    """What one creditor is still short, in each tier."""

    nap: Money  # as when the reduction was calculated
    priority: Debt
    rest: Debt

    @property
    def total(self) -> Decimal:
        return self.priority.total + self.rest.total

    @property
    def principal(self) -> Decimal:
        return self.priority.principal + self.rest.principal


def reduced(claims: Mapping[str, Claim], paid: Mapping[str, Claim]) -> dict[str, Creditor]:
    """The creditors that the first payments left short."""
    return {
        name: Creditor(
            nap=claim.nap,
            priority=Debt(principal=claim.priority - paid[name].priority),
            rest=Debt(principal=claim.nap - paid[name].nap),
        )
        for name, claim in claims.items()
        if claim != paid[name]
    }


def accrued(creditors: Mapping[str, Creditor], rate: Fraction) -> dict[str, Creditor]:
    tiers = {f"{name}|{tier}": getattr(row, tier) for name, row in creditors.items() for tier in ("priority", "rest")}
    grown = with_interest(tiers, rate)
    return {
        name: row.but(priority=grown[f"{name}|priority"], rest=grown[f"{name}|rest"]) for name, row in creditors.items()
    }


def passed_on(available: Decimal, creditors: Mapping[str, Creditor]) -> dict[str, Creditor]:
    """The creditors after a recovery or a levy: priority shortfalls with interest first, then by the original NAP."""
    first = pro_rata(available, {name: row.priority.total for name, row in creditors.items()})
    naps, caps = (
        {name: row.nap for name, row in creditors.items()},
        {n: row.rest.total for n, row in creditors.items()},
    )
    second = capped_shares(available - sum(first.values(), ZERO), naps, caps)
    return {
        name: row.but(priority=row.priority.less(first[name]), rest=row.rest.less(second[name]))
        for name, row in creditors.items()
    }
