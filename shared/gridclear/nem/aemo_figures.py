"""What AEMO tells a participant, as values. Amounts are positive when owed to the participant."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

from pydantic import Field

from gridclear.model import Figure, Model, Money
from gridclear.nem.intervals import periods
from gridclear.nem.prices import Verdict


class AemoColumns(NamedTuple):
    """A day's intervals. Each field has a number for each, or nothing where it was not given, with commas between.

    A week has a million of these numbers, which as text take a tenth of the memory and no time to store.
    """

    rrp: str
    tlf: str
    mwh: str  # consumed and sent out, after the DLF and with UFE
    ufe_mwh: str
    amount: str  # before GST

    @classmethod
    def of(cls, day: date, rows: Mapping[int, Sequence[Decimal]]) -> "AemoColumns":
        """From each period's five numbers. Period 1 is the day's first interval."""
        blank = ("",) * len(cls._fields)
        filled = (rows.get(period, blank) for period in range(1, periods(day) + 1))
        return cls._make(",".join(map(str, column)) for column in zip(*filled, strict=True))

    def rows(self) -> dict[int, tuple[Decimal, ...]]:
        cells = enumerate(zip(*(column.split(",") for column in self), strict=True), 1)
        return {period: tuple(map(Decimal, row)) for period, row in cells if row[0]}


class _OfSettlementRun(Model):
    day: date
    run: int


class AemoEnergyDay(_OfSettlementRun):
    """One settlement run's energy at a connection point, for one type of meter or one generating set."""

    table: Literal["energy", "genset"]
    participant: str
    point: str
    meters: str
    region: str
    columns: AemoColumns

    @property
    def periods(self) -> dict[int, tuple[Decimal, ...]]:
        return self.columns.rows()

    @property
    def place(self) -> tuple[object, ...]:
        return self.day, self.run, self.participant, self.point, self.meters


LineKind = Literal[
    "energy",
    "reallocation",
    "reallocations_with",
    "fee",
    "ancillary_payment",
    "ancillary_recovery",
    "frequency_performance",
    "gst",
    "gst_detail",
    "revision",
    "deposit",
]


class SettledAmounts(_OfSettlementRun):
    """A day's amounts of one kind other than energy, with the sign that their table gives them."""

    table: Literal["settled"] = "settled"
    participant: str
    kind: LineKind
    subject: str
    part: str  # the rest of its table's key
    periods: dict[int, Figure]

    @property
    def place(self) -> tuple[object, ...]:
        return self.day, self.run, self.participant, self.kind, self.subject, self.part


class LocalAreaDay(_OfSettlementRun):
    """A local area's unaccounted-for energy, and the consumption among which it is shared, in MWh."""

    table: Literal["local_area"] = "local_area"
    area: str
    periods: dict[int, tuple[Figure, Figure]]

    @property
    def place(self) -> tuple[object, ...]:
        return self.day, self.run, self.area


class LocalAreaPoint(_OfSettlementRun):
    table: Literal["area_point"] = "area_point"
    area: str
    point: str

    @property
    def place(self) -> tuple[object, ...]:
        return self.day, self.run, self.point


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


class BilledLine(_OfBillingRun):
    """An amount of a billing run, with the sign that its table gives it."""

    table: Literal["billed"] = "billed"
    participant: str
    kind: LineKind
    subject: str  # a point, a reallocation, a counterparty, a fee or a class of GST
    part: str  # the rest of its table's key
    amount: Figure
    beside: dict[str, Figure] = {}  # noqa: RUF012 - energy `consumed` and `sent_out`, or the amount `before_gst`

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


class UnpaidWeek(Model):
    """What one of AEMO's daily prudential runs counts for a billing week, with GST."""

    table: Literal["unpaid"] = "unpaid"
    day: date
    run: int
    participant: str
    week: date
    amount: Figure

    @property
    def place(self) -> tuple[object, ...]:
        return self.participant, self.week, self.day, self.run


class ProvidedDeposit(Model):
    """A security deposit that AEMO holds until the final statement of a week."""

    table: Literal["deposit"] = "deposit"
    id: str
    participant: str
    paid: date
    week: date | None = None
    matures: date | None = None  # where the week is not named
    amount: Money

    @property
    def place(self) -> tuple[object, ...]:
        return self.participant, self.id


ByPeriod = AemoEnergyDay | SettledAmounts | LocalAreaDay
DayFigure = ByPeriod | LocalAreaPoint
WeekFigure = BillingRunStatus | BillingRunDay | BilledLine
AemoFigure = DayFigure | WeekFigure | PrudentialRun | UnpaidWeek | ProvidedDeposit
TaggedFigure = Annotated[AemoFigure, Field(discriminator="table")]
_F = TypeVar("_F", bound=AemoFigure)
_D = TypeVar("_D", bound=DayFigure)


def standing(known: AemoFigure | None, new: AemoFigure) -> tuple[Verdict, AemoFigure]:
    """The later figure stands. A day's intervals may come in several files."""
    if known is None or known == new:
        return "repeated" if known else "loaded", new
    if not (isinstance(known, ByPeriod) and isinstance(new, ByPeriod)):
        return "revised", new
    before: dict[int, Any] = known.periods
    merged: dict[int, Any] = {**before, **new.periods}
    if merged == before:
        return "repeated", known
    joined = {"columns": AemoColumns.of(new.day, merged)} if isinstance(new, AemoEnergyDay) else {"periods": merged}
    return "loaded" if all(merged[period] == each for period, each in before.items()) else "revised", new.but(**joined)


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

    def without(self, kind: type[AemoFigure]) -> "AemoFigures":
        return AemoFigures(figure for figure in self._known.values() if not isinstance(figure, kind))

    def billing_runs(self) -> dict[date, tuple[int, dict[date, int]]]:
        """By week: the latest billing run that lists its days, and the settlement run that it used for each."""
        used: dict[tuple[date, int], dict[date, int]] = defaultdict(dict)
        for row in self.of(BillingRunDay):
            used[row.week, row.run][row.day] = row.settlement_run
        return {week: (run, days) for (week, run), days in sorted(used.items())}

    def counted(self, kind: type[_D]) -> list[_D]:
        """Those of the settlement run that counts: the latest billing run's, or else the latest of their table."""
        billed = {day: run for _, days in self.billing_runs().values() for day, run in days.items()}
        found = [
            ((each.day, getattr(each, "participant", ""), getattr(each, "kind", "")), each) for each in self.of(kind)
        ]
        latest = {group: each.run for group, each in sorted(found, key=lambda pair: pair[1].run)}
        return [each for group, each in found if each.run == billed.get(each.day, latest[group])]
