"""What a figure lacks. Positions and billing runs, in both markets, name it in the same way."""

from collections.abc import Iterable
from datetime import datetime
from typing import Literal

from gridclear.model import Model

MOST_SPANS = 12  # for one input; any more are given as one

MissingKind = Literal["price", "demand", "volume", "IRCR", "rate"]


class Missing(Model):
    """`first` and `last` are the ends of intervals."""

    kind: MissingKind
    subject: str  # a region, or a connection point, a WEM participant or the name of a WEM price
    first: datetime
    last: datetime
    intervals: int

    def __str__(self) -> str:
        span = f"{self.first:%Y-%m-%d %H:%M} to {self.last:%Y-%m-%d %H:%M}"
        return f"no {self.subject} {self.kind} for {self.intervals:,} intervals ending from {span}"

    def _step(self) -> float:
        return (self.last - self.first).total_seconds() / (self.intervals - 1) if self.intervals > 1 else 300

    def leads_to(self, other: "Missing") -> bool:
        return (other.first - self.last).total_seconds() <= min(max(self._step(), other._step()), 1800)


def joined(spans: Iterable[Missing]) -> tuple[Missing, ...]:
    """In order, with spans that touch made one. They must not overlap."""
    found: list[Missing] = []
    count = 0
    for span in sorted(spans, key=lambda each: (each.kind, each.subject, each.first)):
        if not found or (last := found[-1]).kind != span.kind or last.subject != span.subject:
            count = 0
        elif last.leads_to(span) or count == MOST_SPANS:
            found[-1] = last.but(last=max(last.last, span.last), intervals=last.intervals + span.intervals)
            continue
        found.append(span)
        count += 1
    return tuple(found)


def in_words(spans: Iterable[Missing], most: int = 3) -> str:
    listed = [str(span) for span in spans]
    more = f", and {len(listed) - most} more gaps" if len(listed) > most else ""
    return "; ".join(listed[:most]) + more
