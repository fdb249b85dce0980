"""Sharing residue among units, and the fees that come off it (NER 3.18.4)."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from fractions import Fraction

from gridclear.errors import Refusal
from gridclear.model import Model, Money
from gridclear.money import ZERO, apportion, cents

_UNHELD = "~"  # sorts after every participant id, so a tied cent goes to a holder


class Earnings(Model):
    """What one participant's units of a product have been credited and charged so far."""

    participant: str
    quarter: str
    category: str
    weeks: dict[date, Money] = {}  # noqa: RUF012
    fees_taken: Money = ZERO
    fees_moved: Money = ZERO  # brought forward from earlier quarters, less carried forward to later ones
    top_up: Money = ZERO

    @property
    def gross(self) -> Decimal:
        return sum(self.weeks.values(), ZERO)

    @property
    def net(self) -> Decimal:
        return self.gross - self.fees_taken + self.top_up


def fee_per_unit(budget: Decimal, share: Decimal, expected_units: int, name: str) -> Decimal:
    """A fee recovers its share of the budget from the units expected to bear it (NER 3.18.4(c))."""
    if budget * share and not expected_units:
        reason = f"The {name} fee must recover part of the budget, but no units are expected to bear it."
        raise Refusal("no_volume", reason, "NER 3.18.4(c)")
    return cents(Fraction(budget * share) / (expected_units or 1))


def shares(distributable: Decimal, held: Mapping[str, int], maximum_units: int) -> dict[str, Decimal]:
    """Each unit earns 1/maximum of the positive residue. What no holder earns is left out."""
    unheld = max(0, maximum_units - sum(held.values()))
    if not unheld and not any(held.values()):
        return {}
    shared = apportion(distributable, {**held, _UNHELD: unheld})
    return {name: shared[name] for name in held}


def charged(
    earnings: Earnings, own_fees: Decimal, carried: Decimal, minimum: Decimal | None
) -> tuple[Earnings, Decimal]:
    """The earnings after fees, and the fees that the participant then carries forward.

    Fees come off the quarter's distributions, never taking them below zero: the units' own first, then any `carried`.
    `minimum` is given once the quarter is over. Fees still unpaid then carry forward, and the net is topped up to it.
    """
    due = own_fees + earnings.fees_moved
    moved = min(carried, max(ZERO, earnings.gross - due))
    taken = max(ZERO, min(due + moved, earnings.gross))
    top_up = ZERO
    if minimum is not None:
        moved = min(carried, taken - due)
        top_up = max(ZERO, minimum - (earnings.gross - taken))
    return earnings.but(fees_taken=taken, fees_moved=earnings.fees_moved + moved, top_up=top_up), carried - moved


def pooled(
    earnings: Mapping[str, Earnings], own_fees: Decimal, carried: Decimal, minimums: Mapping[str, Decimal | None]
) -> tuple[dict[str, Earnings], Decimal]:
    """`charged`, over all of a holder's categories in a quarter. Each bears fees in proportion to what it has left.

    `minimums` has every category that it holds or has earned on, with None until that one's quarter is over.
    """
    rows, first = earnings.values(), min(earnings)
    moved = sum((row.fees_moved for row in rows), ZERO)
    whole = earnings[first].but(weeks={date.min: sum((row.gross for row in rows), ZERO)}, fees_moved=moved)
    whole, carried = charged(whole, own_fees, carried, None if None in minimums.values() else ZERO)
    taken = {name: min(row.fees_taken, row.gross) for name, row in earnings.items()}
    change = whole.fees_taken - sum(taken.values())
    more = apportion(change, {name: row.gross - taken[name] for name, row in earnings.items()} if change > 0 else taken)
    after = {}
    for name, row in earnings.items():
        fees, minimum = taken[name] + more[name], minimums[name]
        after[name] = row.but(
            fees_taken=fees,
            fees_moved=row.fees_moved + (whole.fees_moved - moved if name == first else ZERO),
            top_up=ZERO if minimum is None else max(ZERO, minimum - (row.gross - fees)),
        )
    return after, carried
