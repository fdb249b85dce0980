"""Quarterly electricity futures, and the sums of the futures offset rule that several services need."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Literal, cast

from gridclear.calendars import DAY, Calendar, CalendarName, Region, days
from gridclear.model import FIRST_YEAR, LAST_YEAR, Day, Id, Model, Number
from gridclear.money import ZERO, cents
from gridclear.nem.intervals import ended_by, interval_end, midnight, periods
from gridclear.rulebook import Rulebook

LoadShape = Literal["base", "peak"]

_SHAPES: dict[str, LoadShape] = {"B": "base", "P": "peak"}
_REGIONS: dict[str, Region] = {"N": "NSW1", "V": "VIC1", "Q": "QLD1", "S": "SA1"}
_QUARTERS = "HMUZ"
_CODE = re.compile(r"([BP])([NVQS])([HMUZ])([0-9]{4}|[0-9]{1,2})")


@dataclass(frozen=True)
class Contract:
    """1 MW in one region for a quarter: in every interval (base), or in the peak hours of working weekdays."""

    code: str  # with the year in full
    load_shape: LoadShape
    region: Region
    first_day: date
    last_day: date

    @classmethod
    def parse(cls, code: str, today: date | None = None) -> "Contract":
        """Read BNU2021, BNU21 or BNU1. One digit is the nearest such year to `today`, up to five years ahead."""
        if not (match := _CODE.fullmatch(code.strip().upper())):
            raise ValueError("a futures code such as BNU2021: B or P; then N, V, Q or S; H, M, U or Z; and the year")
        shape, region, quarter, digits = match.groups()
        year = int(digits)
        if len(digits) == 1:
            if today is None:
                raise ValueError("a futures code with the year in full, such as BNU2021")
            year = today.year - 4 + (year - today.year + 4) % 10
        elif len(digits) == 2:
            year += 2000
        if not FIRST_YEAR < year < LAST_YEAR:
            raise ValueError(f"a futures code with a year from {FIRST_YEAR + 1} to {LAST_YEAR - 1}")
        first = date(year, 3 * _QUARTERS.index(quarter) + 1, 1)
        last = (first + timedelta(days=95)).replace(day=1) - DAY
        return cls(f"{shape}{region}{quarter}{year}", _SHAPES[shape], _REGIONS[region], first, last)

    @property
    def days(self) -> int:
        return (self.last_day - self.first_day).days + 1

    def last_trading_day(self, exchange: Calendar) -> date:
        return exchange.after(self.last_day + DAY, -1)

    def cash_settlement_day(self, exchange: Calendar, rules: Rulebook) -> date:
        lag = rules.integer("futures.cash_settlement_days", self.last_day)
        return exchange.after(self.last_trading_day(exchange), lag)

    def working_days(self, rules: Rulebook) -> CalendarName:
        """The calendar that tells a peak contract's working weekdays."""
        choice = rules.choice("futures.peak_calendar", self.first_day)
        return self.region if choice == "region" else cast("CalendarName", choice)

    def slots(self, day: date, rules: Rulebook, working: Calendar) -> range:
        """The day's intervals that the contract covers. `working` tells a working weekday."""
        if not self.first_day <= day <= self.last_day:
            return range(0)
        if self.load_shape == "base":
            return range(periods(day))
        if day.weekday() > 4 or not working.is_business_day(day):
            return range(0)
        start, end = (rules.time_of_day(f"futures.peak_{edge}", day) for edge in ("start", "end"))
        return range(_slots_by(day, start), _slots_by(day, end))

    def profile(self, rules: Rulebook, working: Calendar) -> Iterator[tuple[date, range]]:
        """Each day that the contract covers, with its intervals."""
        for day in days(self.first_day, self.last_day):
            if slots := self.slots(day, rules, working):
                yield day, slots

    def term(self, rules: Rulebook, working: Calendar) -> tuple[datetime, datetime]:
        """The ends of its first and last intervals (NER 3.3.2B(b)(3)(iii))."""
        covered = list(self.profile(rules, working))
        (first, opening), (last, closing) = covered[0], covered[-1]
        return interval_end(first, opening[0]), interval_end(last, closing[-1])

    def mwh(self, rules: Rulebook, working: Calendar) -> Decimal:
        """The energy in one contract by the calendar. For peak, the exchange's own notice may differ."""
        twelfths = sum(len(slots) * 288 // periods(day) for day, slots in self.profile(rules, working))
        return Decimal(twelfths) / 12


def _slots_by(day: date, clock: time) -> int:
    return ended_by(day, midnight(day) + timedelta(hours=clock.hour, minutes=clock.minute))


class Offset(Model):
    """A registered futures offset arrangement, as other services need it."""

    id: Id
    participant: Id
    company: Id
    contract: Id
    region: Region
    load_shape: LoadShape
    start: Day  # the starting day
    end: Day  # the termination day
    lodgement_price: Number  # FLP
    contracts: int
    mwh_per_contract: Number

    @property
    def quantity_mwh(self) -> Decimal:
        """FQ."""
        return self.contracts * self.mwh_per_contract

    @property
    def daily_mwh(self) -> Fraction:
        """FL of Schedule 3.3.1(b)(9): the energy averaged over every day of the quarter, for peak too."""
        return Fraction(self.quantity_mwh) / Contract.parse(self.contract).days

    @property
    def last_covered(self) -> date:
        return min(self.end, Contract.parse(self.contract).last_day)

    def covered_days(self, first: date, last: date) -> int:
        """How many days from `first` to `last` are in both the arrangement's term and the contract's quarter."""
        quarter = Contract.parse(self.contract)
        return max((min(last, self.end, quarter.last_day) - max(first, self.start, quarter.first_day)).days + 1, 0)


def quoted(price: Decimal) -> Decimal:
    """The same price, written to the cent unless it is finer."""
    return whole if (whole := cents(price)) == price else price


def margin_payment(
    price: Decimal, previous: Decimal, lodgement_price: Decimal, highest: Decimal | None, quantity_mwh: Decimal
) -> Decimal:
    """Max[(DSPt - Max[DSPt-1, FLP, DSPh]) x FQ, 0] (NER 3.15.11B(b)). At first there is no DSPh."""
    paid_up_to = max(previous, lodgement_price, lodgement_price if highest is None else highest)
    return cents(max((price - paid_up_to) * quantity_mwh, ZERO))


def minimum_deposit(price: Decimal, lodgement_price: Decimal, quantity_mwh: Decimal) -> Decimal:
    """Max[(DSPt - FLP) x FQ, 0] (NER 3.3.2C)."""
    return cents(max((price - lodgement_price) * quantity_mwh, ZERO))
