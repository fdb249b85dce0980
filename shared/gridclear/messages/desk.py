"""A desk's book beside AEMO's own figures."""

from datetime import date, datetime

from pydantic import Field

from gridclear.messages.base import PARTICIPANT_OR_OPERATOR, Event, Question
from gridclear.messages.prudentials import ForParticipant
from gridclear.model import Day, Figure, Id, Model, Money, Text
from gridclear.nem.aemo_figures import PrudentialRun, TaggedFigure


class ExplainDifferences(Question, ForParticipant):
    """A week against AEMO's files: each point's days, and the intervals that differ most."""

    tag = "reconciliation.explain"
    roles = PARTICIPANT_OR_OPERATOR
    period_start: Day
    point: Text | None = Field(None, description="Only this point, with every interval that differs.")


class AemoFiguresLoaded(Event):
    """New or revised figures of settlement and billing runs. A file may come as several of these."""

    figures: tuple[TaggedFigure, ...]
    is_last: bool  # of its file


class PrudentialRunLoaded(Event):
    run: PrudentialRun


class WeekBroughtForward(Event):
    """What AEMO counts for a week's trading before the book began, with GST. It replaces any earlier amount."""

    participant: Id
    period_start: date
    amount: Money


class _Compared(Model):
    """The difference is AEMO's figure less gridclear's. What the book does not know has none."""

    aemo: Money
    gridclear: Money | None
    difference: Money | None


class EnergyCompared(_Compared):
    """Energy before GST. The causes add up to the difference."""

    point: str | None = None
    day: date | None = None
    settlement_run: int | None = None
    causes: dict[str, Money]


class LineCompared(_Compared):
    kind: str
    subject: str = ""
    note: str = ""


class IntervalCompared(Model):
    point: str
    interval_end: datetime
    aemo: Figure
    gridclear: Figure
    difference: Figure
    price: Figure
    volume: Figure
    ufe: Figure
    loss_factor: Figure
    other: Figure
    aemo_rrp: Figure
    gridclear_rrp: Figure | None
    aemo_mwh: Figure
    gridclear_mwh: Figure
    ufe_mwh: Figure
    gridclear_ufe_mwh: Figure
    aemo_tlf: Figure
    gridclear_tlf: Figure | None


class DifferencesExplained(Model):
    days: list[EnergyCompared]
    intervals: list[IntervalCompared]  # in order of time
    differing: int  # how many intervals do, listed or not


class _Reconciled(Model):
    at: datetime
    largest: Money  # difference, or amount that could not be compared
    tolerance: Figure
    agrees: bool
    lines: tuple[LineCompared, ...]


class WeekReconciled(_Reconciled):
    """A participant's week against the files of AEMO's that have been loaded."""

    participant: str
    period_start: date
    billing_run: int | None = None
    status: str | None = None  # AEMO's, of that run
    energy: EnergyCompared | None = None
    days: tuple[EnergyCompared, ...] = ()
    points: tuple[EnergyCompared, ...] = ()
    findings: tuple[str, ...] = ()


class RunReconciled(_Reconciled):
    """One of AEMO's prudential runs against the company's position at the midnight before it."""

    company: str
    day: date
    run: int
