"""The lines of STEM and non-STEM statements (WEM Rules 9.17 and 9.18). Amounts are positive when owed to it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from gridclear.messages.settlement import Line
from gridclear.messages.wem_inputs import ChargeKind
from gridclear.missing import MissingKind
from gridclear.model import Model, Money, added
from gridclear.money import ZERO, cents, dollars, rounded
from gridclear.wem.terms import plain
from gridclear_settlement.rules.wem_energy import DayValue

# Who is paid each service fee. These are creditors, but not participants.
FEE_PAYEES = {
    "operator_fee": "fees:market_operator",
    "system_management_fee": "fees:system_management",
    "regulator_fee": "fees:regulator",
    "coordinator_fee": "fees:coordinator",
}
LIQUIDATORS = "clawback:liquidators"
OUTSIDERS = (*FEE_PAYEES.values(), LIQUIDATORS)
PRIORITY_KINDS = ("supplementary_capacity", "ancillary_service_contract", "network_control", "funds_repaid")
_INPUT_CLAUSE = "WEM Rules 9.18.3"


class WemCharge(Model):
    participant: str
    kind: ChargeKind
    amount: Money
    gst: bool
    description: str
    day: date | None = added()  # under the weekly rules

    def taxed(self, gst: Decimal) -> Decimal:
        return self.amount * (1 + gst) if self.gst else self.amount


class Capacity(NamedTuple):
    """A participant's credits in a month, of which `share` is being settled."""

    held: Decimal | Fraction  # weighted by the days on which it had each facility
    made: Decimal
    received: Decimal
    ircr: Decimal
    surplus: Fraction  # its part of the credits beyond the requirement, where customers pay for those
    monthly_price: Fraction
    share: Fraction
    premium: Fraction = Fraction()  # a month's dollars that its credits earn beyond the ordinary price
    lacks: tuple[tuple[MissingKind, str], ...] = ()  # inputs for want of which these figures are not whole

    @property
    def credits(self) -> tuple[Decimal | Fraction, ...]:
        return self[:5]

    def worth(self, credits: Decimal | Fraction) -> Fraction:
        return Fraction(credits) * self.monthly_price * self.share


class Figures(NamedTuple):
    """All that goes into one participant's non-STEM statement."""

    days: Mapping[date, DayValue]
    capacity: Capacity
    charges: Sequence[WemCharge]


@lru_cache(maxsize=64)
def _named(day: date) -> str:
    return f"{day:%d %b}"


def listed_by_day(days: Iterable[date], amounts: Iterable[Decimal], shown: Callable[[Decimal], str] = plain) -> str:
    parts, last, text = [], None, ""
    for day, amount in zip(days, amounts, strict=True):
        if amount != last:  # capacity and trades are often the same all week
            last, text = amount, shown(amount)
        parts.append(f"{_named(day)} {text}")
    return f"By trading day: {'; '.join(parts)}."


def by_day(amounts: Mapping[date, Decimal]) -> str:
    return listed_by_day(amounts, amounts.values())


def _gst(taxable: Decimal, rate: Decimal) -> Line:
    workings = f"{(100 * rate).normalize():f}% of {dollars(taxable)}, the sum of the lines that bear GST."
    return Line.trusted(
        kind="gst", description="GST", amount=cents(taxable * rate), clause="WEM Rules 9.1.2", workings=workings
    )


def stem_lines(days: Mapping[date, DayValue], gst: Decimal) -> list[Line]:
    if not (traded := {day: value for day, value in days.items() if value.stem or value.stem_mwh}):
        return []
    amounts, mwh = {day: value.stem for day, value in traded.items()}, sum((v.stem_mwh for v in traded.values()), ZERO)
    workings = f"MWh x STEM price in each interval, for {plain(mwh)} MWh sold less bought. {by_day(amounts)}"
    total = cents(sum(amounts.values(), ZERO))
    line = Line(kind="stem", description="STEM trades", amount=total, clause="WEM Rules 9.6", workings=workings)
    return [line, _gst(total, gst)]


def _balancing(days: Mapping[date, DayValue]) -> Iterator[Line]:
    if not any(day.absolute_mwh or day.contracted_mwh or day.balancing for day in days.values()):
        return
    amounts = {day: value.balancing for day, value in days.items()}
    metered, contracted = (
        sum((getattr(v, name) for v in days.values()), ZERO) for name in ("metered_mwh", "contracted_mwh")
    )
    workings = (
        f"(Metered - contracted MWh) x balancing price in each interval, for {plain(metered)} MWh metered and "
        f"{plain(contracted)} contracted. {by_day(amounts)}"
    )
    if estimated := sum(day.estimated for day in days.values()):
        workings += f" {estimated:,} readings were estimates."
    if unmetered := sum(day.unmetered for day in days.values()):
        workings += f" {unmetered:,} readings were missing, and count as nothing until they are adjusted."
    total = cents(sum(amounts.values(), ZERO))
    yield Line(kind="balancing", description="Balancing", amount=total, clause="WEM Rules 9.8", workings=workings)


def _reserve_capacity(c: Capacity) -> Iterator[Line]:
    """A generator is paid for what it has not allocated. A customer is paid above its IRCR, and charged below."""
    price = f"a monthly price of ${plain(rounded(c.monthly_price, Decimal('1e-6')))}"
    price += "." if c.share == 1 else f", for {c.share} of the month."

    def line(subject: str, description: str, credits: Decimal | Fraction, sum_of: str) -> Line:
        return Line(
            kind="reserve_capacity",
            subject=subject,
            description=description,
            amount=cents(c.worth(credits)),
            clause="WEM Rules 9.7",
            workings=f"({sum_of}) x {price}",
        )

    if c.held or c.made:
        sum_of = f"{plain(rounded(Fraction(c.held), Decimal('1e-6')))} credits held - {plain(c.made)} allocated"
        unallocated = Fraction(c.held) - Fraction(c.made)
        found = line("credits", "Capacity credits not allocated", unallocated, sum_of)
        if extra := c.premium * c.share:
            workings = f"{found.workings} Its facilities' own prices add {dollars(extra)}."
            found = found.but(amount=cents(c.worth(unallocated) + extra), workings=workings)
        yield found
    if c.received or c.ircr:
        description = "Credits received above IRCR" if c.received > c.ircr else "IRCR not covered by credits"
        sum_of = f"{plain(c.received)} credits received - an IRCR of {plain(c.ircr)} MW"
        yield line("ircr", description, c.received - c.ircr, sum_of)
    if c.surplus:
        sum_of = f"{plain(rounded(c.surplus, Decimal('1e-6')))} credits, its share by IRCR of the cost beyond all IRCRs"
        yield line("surplus", "Shared cost of surplus credits", -c.surplus, sum_of)


def non_stem_lines(figures: Figures, gst: Decimal) -> list[Line]:
    lines = [*_reserve_capacity(figures.capacity), *_balancing(figures.days)]
    return completed(lines, figures.charges, gst)


def completed(
    taxed: Sequence[Line], charges: Sequence[WemCharge], gst: Decimal, exempt: Sequence[Line] = ()
) -> list[Line]:
    """A statement's calculated lines, then the charges that were given, then GST."""
    lines = [*taxed, *exempt]
    taxable = sum((line.amount for line in taxed), ZERO) + sum(c.amount for c in charges if c.gst)
    for number, charge in enumerate(charges, 1):
        lines.append(
            Line(
                kind=charge.kind,
                subject=str(number),
                description=charge.description or charge.kind.replace("_", " ").capitalize(),
                amount=charge.amount,
                clause=_INPUT_CLAUSE,
                workings=f"An amount given as an input{'' if charge.gst else ', without GST'}.",
            )
        )
    return [*lines, _gst(taxable, gst)] if lines else []


def before_allocations(figures: Figures, gst: Decimal) -> Fraction:
    """What those lines would add up to, unrounded, if it had made and received no allocation: the daily estimate."""
    c = figures.capacity
    taxable = sum((day.balancing for day in figures.days.values()), ZERO) + sum(
        x.amount for x in figures.charges if x.gst
    )
    exempt = sum((charge.amount for charge in figures.charges if not charge.gst), ZERO)
    credits = c.worth(Fraction(c.held) - Fraction(c.ircr) - c.surplus) + c.premium * c.share
    return Fraction(taxable * (1 + gst) + exempt) + credits * Fraction(1 + gst)


def with_gst(charges: Sequence[WemCharge], kinds: Sequence[str], gst: Decimal) -> Decimal:
    """The charges of these kinds, with their GST."""
    return cents(sum([c.taxed(gst) for c in charges if c.kind in kinds], ZERO))


def adjusted(now: Sequence[Line], billed: Sequence[Line]) -> list[Line]:
    """An adjustment's lines: each as it now stands, less what was billed for it."""
    before = {(line.kind, line.subject): line for line in billed}
    after = {name: line.but(amount=ZERO, workings="It no longer applies.") for name, line in before.items()}
    after |= {(line.kind, line.subject): line for line in now}
    changed = []
    for name, line in after.items():
        if difference := line.amount - (was := before[name].amount if name in before else ZERO):
            workings = f"Now {dollars(line.amount)}, less {dollars(was)} billed before. {line.workings}"
            changed.append(line.but(amount=difference, workings=workings))
    return changed
