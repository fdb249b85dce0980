"""Exact arithmetic for money: one way to round and one way to share."""

from collections.abc import Mapping
from decimal import ROUND_HALF_UP, Context, Decimal
from fractions import Fraction
from math import ceil
from typing import TypeVar

ZERO = Decimal(0)
CENT = Decimal("0.01")
_NO_CENTS = Decimal("0.00")

# Inputs are bounded (see `gridclear.model.Number`) so that sums of their products fit in this many digits.
# Handlers run under this context, where addition and multiplication are therefore exact.
EXACT = Context(prec=160, rounding=ROUND_HALF_UP)

# Dollars times 12. An interval is a twelfth of an hour, so amounts stay exact in these until a figure is rounded.
Twelfths = Decimal

Key = TypeVar("Key", str, int, tuple[str, ...])


def rounded(amount: Decimal | Fraction | int, step: Decimal) -> Decimal:
    """The nearest multiple of `step`, halves away from zero."""
    (top, bottom), (size, unit) = amount.as_integer_ratio(), step.as_integer_ratio()
    whole = (2 * abs(top) * unit + bottom * size) // (2 * bottom * size)
    return EXACT.multiply(-whole if top < 0 else whole, step)


def cents(amount: Decimal | Fraction | int) -> Decimal:
    """Round to the cent, halves away from zero."""
    if isinstance(amount, Decimal):
        return EXACT.quantize(amount, CENT) or _NO_CENTS  # never -0.00
    return rounded(amount, CENT)


def cents_text(amount: Decimal) -> str:
    """Money as it is written on the wire, with two decimals."""
    return str(EXACT.quantize(amount, CENT) or _NO_CENTS) if amount else "0.00"


def apportion(
    total: Decimal, weights: Mapping[Key, Decimal | Fraction | int], step: Decimal = CENT
) -> dict[Key, Decimal]:
    """Share `total` by weight in multiples of `step`: largest remainder, ties to the first id. The shares add up."""
    steps = Fraction(abs(total)) / Fraction(step)
    if steps.denominator != 1:
        raise ValueError(f"{total} is not a multiple of {step}")
    if any(weight < 0 for weight in weights.values()):
        raise ValueError("a weight is negative")
    whole = sum((Fraction(weight) for weight in weights.values()), Fraction())
    if steps and not whole:
        raise ValueError(f"there is nobody to share {total} among")
    exact = {key: steps * Fraction(weight) / (whole or 1) for key, weight in weights.items()}
    shares = {key: int(share) for key, share in exact.items()}
    left = int(steps) - sum(shares.values())
    for key in sorted(exact, key=lambda key: (shares[key] - exact[key], key))[:left]:
        shares[key] += 1
    return {key: EXACT.multiply(-share if total < 0 else share, step) for key, share in shares.items()}


def percent(part: Decimal, whole: Decimal) -> int | None:
    """Rounded up, so that a small part is never shown as none."""
    return ceil(100 * part / whole) if whole else None


def dollars(amount: Decimal | Fraction | int) -> str:
    """An amount as a person reads it, such as -$1,234.50."""
    value = cents(amount)
    return f"{'-' if value < 0 else ''}${abs(value):,}"
