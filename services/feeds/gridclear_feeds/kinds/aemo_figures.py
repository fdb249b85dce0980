"""AEMO's own figures, kept and passed on for reconciling. They change no price."""

from collections import Counter

from gridclear.files import Source
from gridclear.messages.base import Command
from gridclear.messages.desk import AemoFiguresLoaded, PrudentialRunLoaded
from gridclear.messages.feeds import Loaded
from gridclear.model import Model, added
from gridclear.nem.aemo_figures import DayFigure, PrudentialRun, TaggedFigure, WeekFigure, standing
from gridclear.readers.aemo_tables import read_figures
from gridclear.runtime import Context, Handlers, Table, key
from gridclear_feeds.kinds import ScheduledReader

_AT_A_TIME = 200

handlers = Handlers()


class KeepAemoFigures(Command):
    """Keep figures from AEMO's settlement, billing and prudential tables."""

    tag = "feed.aemo_figures"
    figures: tuple[TaggedFigure, ...]
    more: bool = added(False, "More of its file is to come.")


class KeptFigure(Model):
    figure: TaggedFigure


AEMO_FIGURES = Table("aemo_figures", KeptFigure, cached_rows=20)  # by table, and that table's key


class AemoReader(ScheduledReader):
    def read(self, source: Source) -> None:
        figures = read_figures(source)
        for first in range(0, len(figures), _AT_A_TIME):
            after = first + _AT_A_TIME
            self.add(KeepAemoFigures.trusted(figures=tuple(figures[first:after]), more=after < len(figures)))


reader = AemoReader


@handlers.command(KeepAemoFigures)
def keep(ctx: Context, command: KeepAemoFigures) -> Loaded:
    counts: Counter[str] = Counter()
    changed = []
    for new in command.figures:
        known = ctx.get(AEMO_FIGURES, name := key(new.table, *new.place))
        verdict, figure = standing(known.figure if known else None, new)
        counts[verdict] += 1
        if verdict != "repeated":
            ctx.put(AEMO_FIGURES, name, KeptFigure.trusted(figure=figure))
            changed.append(figure)
    settled = tuple(figure for figure in changed if isinstance(figure, DayFigure | WeekFigure))
    if settled or not command.more:
        ctx.emit(AemoFiguresLoaded.trusted(figures=settled, is_last=not command.more))
    runs = sorted((figure for figure in changed if isinstance(figure, PrudentialRun)), key=lambda run: run.run)
    for run in {(run.company, run.day): run for run in runs}.values():
        ctx.emit(PrudentialRunLoaded.trusted(run=run))
    return Loaded(kind="AEMO's figures", **counts)
