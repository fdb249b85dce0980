"""AEMO's own price forecasts, and which of them stands for an interval. None is ever settled."""

from collections.abc import Iterable
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gridclear.calendars import AEST, Region
from gridclear.model import Model, Moment, Number
from gridclear.nem.intervals import midnight
from gridclear.nem.numbering import FIVE_MINUTES, HALF_HOUR, ORIGIN

ForecastKind = Literal["p5min", "predispatch", "seven_day"]

NAMES: dict[ForecastKind, str] = {"p5min": "P5MIN", "predispatch": "predispatch", "seven_day": "seven-day"}
STEPS: dict[ForecastKind, timedelta] = {"p5min": FIVE_MINUTES, "predispatch": HALF_HOUR, "seven_day": HALF_HOUR}
MOST_PRICES = 500
# The shorter range wins, unless its run is so much older that its feed must have stopped.
_HEAD_START = {"p5min": timedelta(hours=12), "predispatch": timedelta(hours=6), "seven_day": timedelta()}


class PriceForecast(Model):
    """One region's prices from one run."""

    kind: ForecastKind
    region: Region
    made: Moment
    first_end: Moment = Field(description="The end of its first interval: five minutes for p5min, else a half hour.")
    rrp: Annotated[tuple[Number | None, ...], Field(min_length=1, max_length=MOST_PRICES)]

    @model_validator(mode="after")
    def _on_the_interval(self) -> Self:
        if (self.first_end - ORIGIN) % STEPS[self.kind]:
            raise ValueError(f"first_end: expected the end of a {STEPS[self.kind].seconds // 60}-minute interval")
        return self

    @property
    def last_end(self) -> datetime:
        return self.first_end + (len(self.rrp) - 1) * STEPS[self.kind]


def nearest(forecasts: Iterable[PriceForecast], day: date) -> list[Decimal | None]:
    """The forecast price for each five minutes of the day, where one region's forecasts have one."""
    found: list[Decimal | None] = [None] * 288
    for run in sorted(forecasts, key=lambda run: run.made + _HEAD_START[run.kind]):
        width = STEPS[run.kind] // FIVE_MINUTES
        first = (run.first_end - midnight(day)) // FIVE_MINUTES - width
        for slot in range(max(first, 0), min(first + width * len(run.rrp), 288)):
            if (price := run.rrp[(slot - first) // width]) is not None:
                found[slot] = price
    return found


def in_words(forecasts: Iterable[PriceForecast]) -> str:
    """Each kind's oldest run."""
    made = {run.kind: run.made.astimezone(AEST) for run in sorted(forecasts, key=lambda run: run.made, reverse=True)}
    runs = (f"{name} run of {made[kind]:%Y-%m-%d %H:%M}" for kind, name in NAMES.items() if kind in made)
    return f"AEMO's {', '.join(runs)}"
