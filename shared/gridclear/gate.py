"""The one test that everything passes which frees security or margin, in every market."""

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from gridclear.errors import Refusal
from gridclear.missing import Missing, in_words
from gridclear.money import ZERO, dollars


@dataclass(frozen=True)
class Cover:
    """A company's trading margin, and the parts of it that cannot be counted on."""

    company: str
    margin: Fraction  # after all debt that is known
    held: Decimal = ZERO  # for checks under way
    to_come: Fraction = Fraction()  # debits that are registered for the days ahead
    lapsing: Decimal = ZERO  # guarantees that end before the debt falls due
    doubtful: Decimal = ZERO  # credit that is due and has not been paid
    missing: tuple[Missing, ...] = ()
    sealed: bool = False  # its figures are not for the operator to read

    @property
    def free(self) -> Fraction:
        return self.margin - self.to_come - Fraction(self.held + self.lapsing + self.doubtful)

    def set_aside(self) -> str:
        parts: dict[str, Decimal | Fraction] = {
            "held for checks under way": self.held,
            "of registered debits to come": self.to_come,
            "of guarantees that expire before the debt is due": self.lapsing,
            "of credit that is due and unpaid": self.doubtful,
        }
        listed = ", and ".join(f"{dollars(amount)} {what}" for what, amount in parts.items() if amount)
        return listed and f" That is after {listed}."


def require(cover: Cover, cost: Decimal | Fraction, clause: str = "") -> None:
    """Refuse to free `cost` of margin unless the position is complete and can spare it."""
    if cover.missing:
        code = "volume_missing" if all(span.kind == "volume" for span in cover.missing) else "price_missing"
        raise Refusal(code, f"{cover.company}'s position is incomplete: there is {in_words(cover.missing)}.", clause)
    if (left := cover.free - Fraction(cost)) < 0:
        reason = f"This would leave {cover.company} with a trading margin of {dollars(left)}.{cover.set_aside()}"
        sealed = "That would make the trading margin negative. Ask auction.margin for the figures."
        raise Refusal("insufficient_margin", sealed if cover.sealed else reason, clause)
