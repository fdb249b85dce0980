"""The lines of a weekly statement, which covers everything (WEM Rules 9.3.3, 9.6). Positive when owed to it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from operator import attrgetter
from typing import NamedTuple

from gridclear.messages.settlement import Line
from gridclear.missing import MissingKind
from gridclear.money import ZERO, cents
from gridclear.wem.terms import plain
from gridclear_settlement.rules.wem_capacity import CapacityDay
from gridclear_settlement.rules.wem_energy import DayValue
from gridclear_settlement.rules.wem_statements import FEE_PAYEES, WemCharge, completed, listed_by_day, with_gst

PRIORITY_KINDS = ("supplementary_capacity", "ancillary_service_contract")  # the second stands for system restart


class FeeRates(NamedTuple):
    """In $ per absolute MWh. Only the first bears GST."""

    market: Decimal
    regulator: Decimal
    coordinator: Decimal


class WeeklyDay(NamedTuple):
    """One participant's trading day, exact and without GST."""

    energy: DayValue
    capacity: CapacityDay
    fee_rates: FeeRates
    uplift_paid: Decimal = ZERO
    uplift_recovered: Decimal = ZERO
    waits_for: tuple[tuple[MissingKind, str], ...] = ()  # without these it cannot be billed
    leaves_out: tuple[tuple[MissingKind, str], ...] = ()  # these are left to an adjustment

    @property
    def lacks_a_price(self) -> bool:
        return bool(self.energy.unpriced or self.energy.stem_unpriced or "price" in dict(self.waits_for))

    @property
    def complete(self) -> bool:
        own = self.energy
        return not (own.unpriced or own.stem_unpriced or own.unmetered or self.waits_for or self.leaves_out)

    @property
    def absolute_mwh(self) -> Decimal:
        return self.energy.absolute_mwh if self.energy.facility_mwh is None else self.energy.facility_mwh


class _Part(NamedTuple):
    kind: str
    subject: str
    description: str
    clause: str
    amount: Callable[[WeeklyDay], Decimal]
    method: str  # with the names of `_QUANTITIES` in braces
    gst: bool = True


_FEE = "The rate x {absolute} absolute MWh, by facility and interval."
_PARTS = (
    _Part(
        "stem",
        "",
        "STEM trades",
        "9.7",
        lambda d: d.energy.stem,
        "MWh x STEM price in each interval, for {stem} MWh sold less bought.",
    ),
    _Part(
        "energy",
        "",
        "Real-time energy",
        "9.9.4",
        lambda d: d.energy.balancing,
        "(Metered - contracted MWh) x Reference Trading Price in each interval, for {metered} MWh metered and "
        "{contracted} contracted. {estimated} readings were estimates, and {unmetered} were missing.",
    ),
    _Part("uplift", "paid", "Energy uplift paid", "9.9", lambda d: d.uplift_paid, "Amounts given as an input."),
    _Part(
        "uplift",
        "recovered",
        "Energy uplift recovered",
        "9.9.15",
        lambda d: -d.uplift_recovered,
        "Its share of each interval's consumption.",
    ),
    _Part(
        "reserve_capacity",
        "credits",
        "Capacity credits not allocated",
        "9.8.3",
        lambda d: d.capacity.credits,
        "{unallocated} credit-days, each at its facility's yearly price / 12 / days in the month.",
    ),
    _Part(
        "reserve_capacity",
        "excess",
        "Credits received above IRCR",
        "9.8.3",
        lambda d: d.capacity.excess,
        "{received} credit-days received against {ircr} MW-days of IRCR, at the mean price of those received.",
    ),
    _Part(
        "reserve_capacity",
        "targeted",
        "Targeted reserve capacity cost",
        "9.8.4",
        lambda d: d.capacity.targeted,
        "Charged on IRCR less credits received: {ircr} MW-days, and {received} received.",
    ),
    _Part(
        "reserve_capacity",
        "shared",
        "Shared reserve capacity cost",
        "9.8.4",
        lambda d: d.capacity.shared,
        "Charged on {ircr} MW-days of IRCR.",
    ),
    _Part("operator_fee", "", "Market fee", "9.12", lambda d: -d.fee_rates.market * d.absolute_mwh, _FEE),
    _Part(
        "regulator_fee", "", "Regulator fee", "9.12", lambda d: -d.fee_rates.regulator * d.absolute_mwh, _FEE, gst=False
    ),
    _Part(
        "coordinator_fee",
        "",
        "Coordinator fee",
        "9.12",
        lambda d: -d.fee_rates.coordinator * d.absolute_mwh,
        _FEE,
        gst=False,
    ),
)


_TAXED, _EXEMPT = ([part.amount for part in _PARTS if part.gst is taxed] for taxed in (True, False))
_QUANTITIES = {
    name: attrgetter(field)
    for name, field in {
        "stem": "energy.stem_mwh",
        "metered": "energy.metered_mwh",
        "contracted": "energy.contracted_mwh",
        "estimated": "energy.estimated",
        "unmetered": "energy.unmetered",
        "absolute": "absolute_mwh",
        "unallocated": "capacity.unallocated_mw",
        "received": "capacity.received_mw",
        "ircr": "capacity.ircr_mw",
    }.items()
}


def _shown(value: Decimal) -> str:
    return plain(round(value, 6))


def lines(days: Mapping[date, WeeklyDay], charges: Sequence[WemCharge], gst: Decimal) -> list[Line]:
    found: dict[bool, list[Line]] = {True: [], False: []}
    quantities = {name: _shown(sum(map(of_day, days.values()), ZERO)) for name, of_day in _QUANTITIES.items()}
    for part in _PARTS:
        if any(amounts := list(map(part.amount, days.values()))):
            line = Line.trusted(
                kind=part.kind,
                subject=part.subject,
                description=part.description,
                amount=cents(sum(amounts, ZERO)),
                clause=f"WEM Rules {part.clause}",
                workings=f"{part.method.format_map(quantities)} {listed_by_day(days, amounts, _shown)}",
            )
            found[part.gst].append(line)
    return completed(found[True], charges, gst, found[False])


def with_tax(day: WeeklyDay, gst: Decimal) -> Iterator[tuple[str, Decimal]]:
    """What the day adds to each kind of line, unrounded and with GST."""
    return ((part.kind, amount * (1 + gst) if part.gst else amount) for part in _PARTS if (amount := part.amount(day)))


def total(day: WeeklyDay, gst: Decimal) -> Decimal:
    """The daily estimate."""
    return sum([amount(day) for amount in _TAXED], ZERO) * (1 + gst) + sum([amount(day) for amount in _EXEMPT], ZERO)


def claims(billed: Sequence[Line], charges: Sequence[WemCharge], gst: Decimal) -> dict[str, Decimal]:
    """What has priority in a default, with GST (WEM Rules 9.20.4(a)): by fee, and under "" its own claim."""
    found = {kind: with_gst(charges, [kind], gst) for kind in FEE_PAYEES} | {"": with_gst(charges, PRIORITY_KINDS, gst)}
    taxed = {part.kind for part in _PARTS if part.gst}
    for line in billed:
        if line.kind in FEE_PAYEES and not line.subject:
            found[line.kind] += cents(line.amount * (1 + gst)) if line.kind in taxed else line.amount
    return found
