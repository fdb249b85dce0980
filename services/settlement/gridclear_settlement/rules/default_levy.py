"""The WEM's default levy, its refund and its yearly reallocation (WEM Rules 9.24.5, 9.24.9 and 9.24.10)."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal
from typing import NamedTuple

from gridclear.money import ZERO, apportion
from gridclear_settlement.rules.waterfall import Debt, pro_rata


def absolute_mwh(metered_mwh: Iterable[Decimal]) -> Decimal:
    """Generation and consumption both count, and do not offset each other."""
    return sum(map(abs, metered_mwh), ZERO)


def liable(mwh: Mapping[str, Decimal], in_default: Collection[str]) -> dict[str, Decimal]:
    """Absolute MWh, leaving out everyone with an unrecovered default."""
    return {name: quantity for name, quantity in mwh.items() if name not in in_default}


def levies(shortfall_with_interest: Decimal, liable_mwh: Mapping[str, Decimal]) -> dict[str, Decimal]:
    """Each participant's levy (WEM Rules 9.24.5). Raises `ValueError` if there is a shortfall and no MWh."""
    return apportion(shortfall_with_interest, liable_mwh)


def refunded(recovered: Decimal, borne: Mapping[str, Debt]) -> dict[str, Debt]:
    """What the payers still bear after a refund in proportion: of the levies, and then of interest on them."""
    principal = pro_rata(recovered, {name: debt.principal for name, debt in borne.items()})
    left = recovered - sum(principal.values(), ZERO)
    interest = pro_rata(left, {name: debt.interest for name, debt in borne.items()})
    return {
        name: Debt(principal=debt.principal - principal[name], interest=debt.interest - interest[name])
        for name, debt in borne.items()
    }


class LevyReallocation(NamedTuple):
    pool: Decimal  # the year's levies, less refunds
    paid: dict[str, Decimal]  # less refunds
    due: dict[str, Decimal]  # what each should have paid
    borne: dict[str, dict[str, Decimal]]  # `due`, by levy: later refunds follow this

    def adjustment(self, participant: str) -> Decimal:
        """Positive when owed to the participant. The adjustments add up to zero."""
        return self.paid.get(participant, ZERO) - self.due.get(participant, ZERO)


def reallocated(net_paid: Mapping[str, Mapping[str, Decimal]], liable_mwh: Mapping[str, Decimal]) -> LevyReallocation:
    """Share a year's levies again on the year's MWh. `net_paid` is by levy and payer, and is net of refunds."""
    paid: defaultdict[str, Decimal] = defaultdict(Decimal)
    for payers in net_paid.values():
        for name, amount in payers.items():
            paid[name] += amount
    due = apportion(pool := sum(paid.values(), ZERO), liable_mwh)
    left, borne = due, {}
    for levy, payers in net_paid.items():
        borne[levy] = apportion(sum(payers.values(), ZERO), left)
        left = {name: amount - borne[levy][name] for name, amount in left.items()}
    return LevyReallocation(pool, dict(paid), due, borne)
