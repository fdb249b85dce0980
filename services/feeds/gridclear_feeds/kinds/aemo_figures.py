"""AEMO's own figures, kept for reconciling. They change no price, position or statement."""

from collections import Counter

from gridclear.files import Source
from gridclear.messages.base import Command
from gridclear.messages.feeds import Loaded
from gridclear.model import Model
from gridclear.nem.aemo_figures import TaggedFigure, standing
from gridclear.readers.aemo_tables import read_figures
from gridclear.runtime import Context, Handlers, Table, key
from gridclear_feeds.kinds import ScheduledReader

_AT_A_TIME = 200

handlers = Handlers()


class KeepAemoFigures(Command):
    """Keep figures from AEMO's settlement, billing and prudential tables."""

    tag = "feed.aemo_figures"
    figures: tuple[TaggedFigure, ...]


class KeptFigure(Model):
    figure: TaggedFigure


AEMO_FIGURES = Table("aemo_figures", KeptFigure, cached_rows=20)  # by table, and that table's key


class AemoReader(ScheduledReader):
    def read(self, source: Source) -> None:
        figures = read_figures(source)
        for first in range(0, len(figures), _AT_A_TIME):
            self.add(KeepAemoFigures.trusted(figures=tuple(figures[first : first + _AT_A_TIME])))


reader = AemoReader


@handlers.command(KeepAemoFigures)
def keep(ctx: Context, command: KeepAemoFigures) -> Loaded:
    counts: Counter[str] = Counter()
    for new in command.figures:
        known = ctx.get(AEMO_FIGURES, name := key(new.table, *new.place))
        verdict, figure = standing(known.figure if known else None, new)
        counts[verdict] += 1
        if verdict != "repeated":
            ctx.put(AEMO_FIGURES, name, KeptFigure.trusted(figure=figure))
    return Loaded(kind="AEMO's figures", **counts)
