"""Facilities, capacity credits and what they are worth."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from gridclear.model import Day, Id, Model, NonNegativeNumber, PositiveNumber, added
from gridclear.money import EXACT, ZERO, rounded
from gridclear.wem import series
from gridclear.wem.series import FullSeries

CREDIT_STEP = Decimal("0.001")
_FINEST_MWH = Decimal("1e-9")
HOURS = Decimal("0.5")  # in a trading interval


def _thousandths(value: Decimal) -> Decimal:
    if (stepped := value.quantize(CREDIT_STEP, context=EXACT)) != value:
        raise ValueError("expected a multiple of 0.001")
    return EXACT.plus(stepped)


def _some(value: Decimal) -> Decimal:
    if not value:
        raise ValueError("expected at least 0.001")
    return value


Credits = Annotated[NonNegativeNumber, AfterValidator(_thousandths)]  # or MW of capacity
PositiveCredits = Annotated[Credits, AfterValidator(_some)]


def plain(value: Decimal) -> str:
    """A quantity as a person reads it, such as 1,250.5."""
    return f"{value.normalize(EXACT) + 0:,f}"


@lru_cache(maxsize=256)
def monthly_price(yearly_price: Decimal) -> Fraction:
    """A twelfth of the yearly reserve capacity price, unrounded."""
    return Fraction(yearly_price) / 12


def transitional_price(price: Decimal, floor: Decimal, ceiling: Decimal) -> Decimal | None:
    """The ordinary price held within the year's limits (WEM Rules 4.29.1B). A ceiling of zero is not known."""
    return min(max(price, floor), ceiling) if ceiling else None


def product(amount: Decimal, price: Fraction, days: int = 1, out_of: int = 1) -> Fraction:
    """amount x price x days / out_of, exactly. One fraction is made in place of four, as this is called often."""
    top, bottom = amount.as_integer_ratio()
    return Fraction(top * price.numerator * days, bottom * price.denominator * out_of)


class FacilityDetails(Model):
    """A generator or load, with its one meter."""

    id: Id
    kind: Literal["generator", "load", "intermittent_load", "notional_meter"]
    temperature_dependent: bool = Field(True, description="Of a load, for its IRCR.")
    nominated_mw: NonNegativeNumber = Field(ZERO, description="Of an intermittent load, for its IRCR.")
    mw: FullSeries | None = Field(None, description="The estimate until meter data replaces it; a load's is negative.")
    loss_factor: PositiveNumber | None = added(None, "It multiplies SCADA and NEM12 readings. 1, if not given.")
    from_notional_meter: bool | None = added(
        None, "Of a new load, for IRCRs: the Notional Wholesale Meter covered it in the last hot season."
    )

    @model_validator(mode="after")
    def _nominated(self) -> Self:
        if self.nominated_mw and self.kind != "intermittent_load":
            raise ValueError("only an intermittent load has a nominated_mw")
        if self.mw and self.kind == "notional_meter":
            raise ValueError("the Notional Wholesale Meter has no estimate: it is what the other meters leave")
        return self


class Facility(FacilityDetails):
    """A facility while it had one owner and one description: from the trading day `start` to `end`, if any."""

    participant: Id
    start: Day
    end: Day | None = None

    def covers(self, day: date) -> bool:
        return self.start <= day <= (self.end or day)

    def overlaps(self, first: date, last: date) -> bool:
        return self.start <= last and first <= (self.end or first)

    def loss_adjusted(self, readings: str) -> str:
        """Packed MWh as measured at the facility, times its loss factor (WEM Rules 9.5.2)."""
        if (factor := self.loss_factor) is None:
            return readings
        return series.packed(mwh and rounded(mwh * factor, _FINEST_MWH) for mwh in series.unpacked(readings))

    def metered_schedule(self, readings: str | None) -> str:
        """A day's MWh, packed: its readings, and the estimate where it has none."""
        return series.overlaid(_estimate(self.mw), readings) if readings else _estimate(self.mw)


@lru_cache(maxsize=2048)
def _estimate(mw: str | None) -> str:
    if mw is None:
        return series.UNKNOWN.replace(",", "0,") + "0"
    return series.packed(EXACT.multiply(value, HOURS) for value in series.numbers(mw))


def notional_schedule(others: Iterable[str]) -> list[Decimal]:
    """The Notional Wholesale Meter: minus the sum of all other metered schedules (WEM Rules 9.5.3)."""
    columns = zip(series.numbers(_estimate(None)), *map(series.numbers, others), strict=True)
    return [ZERO - sum(column, ZERO) for column in columns]


def on_day(versions: Iterable[Facility], day: date) -> Facility | None:
    for version in versions:
        if version.start <= day <= (version.end or day):
            return version
    return None
