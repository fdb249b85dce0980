"""A partition's timers in the order that they fall due, so that the next is found without reading them all."""

import heapq
from collections.abc import Iterable
from datetime import datetime

from gridclear.runtime.tables import TIMERS, Timer
from gridclear.runtime.workspace import Workspace

_SLACK = 1_000  # replaced and cancelled timers that the heap may hold before it is rebuilt


class Deadlines:
    def __init__(self, rows: Workspace) -> None:
        self._rows = rows
        self._heap: list[tuple[datetime, int, str]] | None = None  # read from the table when first needed

    def note(self, written: Iterable[str]) -> None:
        """These timers were set or cancelled. What they replace is dropped when it comes to the top."""
        if self._heap is None:
            return
        for name in written:
            if timer := self._rows.get(TIMERS, name):
                heapq.heappush(self._heap, (timer.due, timer.order, name))
        if len(self._heap) > 2 * self._rows.size(TIMERS) + _SLACK:
            self._heap = None

    def first(self) -> tuple[str, Timer] | None:
        if self._heap is None:
            self._heap = sorted((timer.due, timer.order, name) for name, timer in self._rows.everything(TIMERS).items())
        while self._heap:
            due, order, name = self._heap[0]
            if (timer := self._rows.get(TIMERS, name)) and (timer.due, timer.order) == (due, order):
                return name, timer
            heapq.heappop(self._heap)
        return None
