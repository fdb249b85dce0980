"""Where outstandings stand against the trading limit."""

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from gridclear.errors import Refusal
from gridclear.money import ZERO

_UNBOUNDED = Decimal("Infinity")


class Level(NamedTuple):
    warned: Decimal = ZERO  # the highest warning share reached
    breached: bool = False

    @property
    def status(self) -> str:
        return "breached" if self.breached else "warning" if self.warned else "ok"


def level(outstandings: Decimal, limit: Decimal, shares: Sequence[Decimal]) -> Level:
    """A breach is outstandings strictly above the limit. Warnings apply to a positive limit only."""
    reached = (share for share in shares if limit > 0 and outstandings >= share * limit)
    return Level(max(reached, default=ZERO), outstandings > limit)


def quiet_band(outstandings: Decimal, limit: Decimal, shares: Sequence[Decimal]) -> tuple[Decimal, Decimal]:
    """While outstandings stay strictly between these two, their level is the same as now."""
    lines = [limit, *(share * limit for share in shares if limit > 0)]
    below = max((line for line in lines if line <= outstandings), default=-_UNBOUNDED)
    above = min((line for line in lines if line >= outstandings), default=_UNBOUNDED)
    return below, above


def fits(margin: Fraction, held: Decimal, rise: Fraction) -> bool:
    """A change is refused only if it raises outstandings and leaves them above the limit, other holds included."""
    return rise <= 0 or Fraction(held) + rise <= margin


def require_room(company: str, margin: Fraction, held: Decimal, rise: Fraction, clause: str) -> None:
    """The other party to a deal reads this refusal, so it gives no figures."""
    if not fits(margin, held, rise):
        raise Refusal(
            "insufficient_margin", f"It would leave {company}'s outstandings above its trading limit.", clause
        )
