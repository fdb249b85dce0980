"""Settlement's copy of AEMO's figures, and its own record in the form that the calculations take."""

from collections.abc import Iterable
from datetime import date, datetime
from functools import cache, partial

from gridclear.messages.settlement import Line
from gridclear.model import Model
from gridclear.nem.aemo_figures import AemoFigure, AemoFigures, DayFigure, TaggedFigure, WeekFigure
from gridclear.nem.billing_calendar import week_start
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.terms import ConnectionPoint
from gridclear.reference import directory, market_data
from gridclear.runtime import Context, Table, key
from gridclear_settlement.tables import CHARGES, POINTS


class CopiedFigure(Model):
    figure: TaggedFigure


class FiguredWeek(Model):
    """A week for which AEMO's figures are kept."""

    start: date


FIGURES = Table("aemo_figures", CopiedFigure, cached_rows=100)  # by week, day if it has one, table and its key
FIGURED_WEEKS = Table("figured_weeks", FiguredWeek, resident=True)


def keep(ctx: Context, figure: AemoFigure) -> date:
    """Returns its week."""
    assert isinstance(figure, DayFigure | WeekFigure)
    week, day = (figure.week, "") if isinstance(figure, WeekFigure) else (week_start(figure.day), figure.day)
    ctx.put(FIGURES, key(week, day, figure.table, *figure.place), CopiedFigure.trusted(figure=figure))
    if not ctx.get(FIGURED_WEEKS, str(week)):
        ctx.put(FIGURED_WEEKS, str(week), FiguredWeek(start=week))
    return week


def figures(ctx: Context, week: date, days: Iterable[date] = ()) -> AemoFigures:
    """Those of the week's billing runs, and of these days' settlement runs."""
    prefixes = [key(week, day, "") for day in ("", *days)] if ctx.get(FIGURED_WEEKS, str(week)) else []
    return AemoFigures(row.figure for prefix in prefixes for row in ctx.scan(FIGURES, prefix))


def market_inputs(ctx: Context, elapsed: datetime) -> MarketInputs:
    return MarketInputs(
        now=ctx.now,
        opened=directory.opened_at(ctx),
        elapsed=elapsed,
        rules=directory.rules(ctx),
        calendars=directory.calendars(ctx),
        prices=partial(market_data.prices, ctx),
        reading=partial(market_data.reading, ctx),
        shared_tape=cache(lambda day: market_data.tape(ctx, day, elapsed)),
    )


def points(ctx: Context) -> list[ConnectionPoint]:
    return [version for history in ctx.scan(POINTS) for version in history.versions]


def charges(ctx: Context, week: date) -> dict[str, list[Line]]:
    """By participant."""
    found: dict[str, list[Line]] = {}
    for row in ctx.scan(CHARGES, key(week, "")):
        found.setdefault(row.participant, []).append(row.line)
    return found
