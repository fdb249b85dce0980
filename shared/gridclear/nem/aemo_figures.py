"""What AEMO tells a participant, as values. Amounts are positive when owed to the participant."""

from collections.abc import Iterable
from datetime import date
from typing import Annotated, Literal, NamedTuple, TypeVar

from pydantic import Field

from gridclear.model import Figure, Model, Money
from gridclear.nem.prices import Verdict


class AemoInterval(NamedTuple):
    rrp: Figure
    tlf: Figure
    mwh: Figure  # consumed and sent out, after the DLF and with UFE
    ufe_mwh: Figure
    amount: Figure  # before GST


class AemoEnergyDay(Model):
    """One settlement run's energy at a connection point, for one type of meter or one generating set."""

    table: Literal["energy", "genset"]
    day: date
    run: int
    participant: str
    point: str
    meters: str
    region: str
    periods: dict[int, AemoInterval]  # period 1 is the day's first interval

    @property
    def place(self) -> tuple[object, ...]:
        return self.day, self.run, self.participant, self.point, self.meters


class _OfBillingRun(Model):
    week: date  # its Sunday
    run: int


class BillingRunStatus(_OfBillingRun):
    table: Literal["billing_run"] = "billing_run"
    status: str

    @property
    def place(self) -> tuple[object, ...]:
        return self.week, self.run


class BillingRunDay(_OfBillingRun):
    """The settlement run that a billing run used for one day."""

    table: Literal["billing_day"] = "billing_day"
    day: date
    settlement_run: int

    @property
    def place(self) -> tuple[object, ...]:
        return self.week, self.run, self.day


LineKind = Literal["energy", "reallocation", "reallocations_with", "fee", "gst"]


class BilledLine(_OfBillingRun):
    """An amount of a billing run, with the sign that its table gives it."""

    table: Literal["billed"] = "billed"
    participant: str
    kind: LineKind
    subject: str  # a point, a reallocation, a counterparty, a fee or a class of GST
    part: str  # the rest of its table's key
    amount: Figure

    @property
    def place(self) -> tuple[object, ...]:
        return self.week, self.run, self.participant, self.kind, self.subject, self.part


class PrudentialRun(Model):
    """A company's position in one of AEMO's daily runs. Outstandings are positive when it owes."""

    table: Literal["position"] = "position"
    day: date
    run: int
    company: str
    outstandings: Figure | None = None
    credit_support: Figure | None = None
    prudential_margin: Figure | None = None
    trading_limit: Figure | None = None
    trading_margin: Figure | None = None
    deposits: Figure | None = None
    maximum_credit_limit: Figure | None = None
    typical_accrual: Figure | None = None

    @property
    def place(self) -> tuple[object, ...]:
        return self.company, self.day, self.run


class ProvidedDeposit(Model):
    """A security deposit that AEMO holds until the final statement of a week."""

    table: Literal["deposit"] = "deposit"
    id: str
    participant: str
    paid: date
    week: date
    amount: Money

    @property
    def place(self) -> tuple[object, ...]:
        return self.participant, self.id


AemoFigure = AemoEnergyDay | ProvidedDeposit | BillingRunStatus | BillingRunDay | BilledLine | PrudentialRun
TaggedFigure = Annotated[AemoFigure, Field(discriminator="table")]
_F = TypeVar("_F", bound=AemoFigure)


def standing(known: AemoFigure | None, new: AemoFigure) -> tuple[Verdict, AemoFigure]:
    """The later figure stands. A day's intervals may come in several files."""
    if known is None:
        return "loaded", new
    if isinstance(known, AemoEnergyDay) and isinstance(new, AemoEnergyDay):
        changed = any(known.periods.get(period, each) != each for period, each in new.periods.items())
        merged = new.but(periods=known.periods | new.periods)
        return "revised" if changed else "repeated" if merged == known else "loaded", merged
    return "repeated" if new == known else "revised", new


class AemoFigures:
    """Figures from any number of files, each once."""

    def __init__(self, figures: Iterable[AemoFigure] = ()) -> None:
        self._known: dict[tuple[object, ...], AemoFigure] = {}
        self.add(figures)

    def add(self, figures: Iterable[AemoFigure]) -> None:
        for figure in figures:
            place = figure.table, *figure.place
            self._known[place] = standing(self._known.get(place), figure)[1]

    def of(self, kind: type[_F]) -> list[_F]:
        return [figure for figure in self._known.values() if isinstance(figure, kind)]
