"""The kinds of market data that a file can hold. Each module here is listed in `KINDS`, and has two names:

- `handlers`, for its own commands. Each returns `Loaded`, which says how many values were new, revised and so on.
- `reader`, a subclass of `Reader` that turns files into those commands.

Every reader sees every file, since one file may hold tables of several kinds. A small kind looks like this:

    class FlowReader(ScheduledReader):
        def read(self, source: Source) -> None:
            for flow in source.read(FLOWS, flow_of):  # nothing, if the file has no such table
                self.add(PublishFlows(flows=(flow,)), known_at=flow.end)

    reader = FlowReader
"""

import heapq
import importlib
from abc import ABC, abstractmethod
from datetime import UTC, datetime
from functools import cache
from itertools import count
from typing import Protocol, cast

from gridclear.files import Source
from gridclear.messages.base import Command
from gridclear.runtime import Handlers

_FROM_THE_START = datetime(1900, 1, 1, tzinfo=UTC)


class Reader(ABC):
    """One is made for each `file.load`, and one for all the files of a replay."""

    @abstractmethod
    def read(self, source: Source) -> None:
        """Take this kind's tables from the file, if it has any. Warnings go in `source.warnings`."""

    @abstractmethod
    def release(self, until: datetime | None) -> list[Command]:
        """The commands, not yet given, for all that is known by `until`; for everything, if that is None.

        It is first called when every file has been read. A replay calls it thousands of times, so it must be cheap.
        """

    def horizon(self, loaded_at: datetime) -> datetime | None:
        """For a kind that leaves out `premature` values: the `until` that releases what a load at that time takes."""
        return None

    def gaps(self) -> list[str]:
        """What the files leave out when taken together, for a replay to warn of."""
        return []


class ScheduledReader(Reader):
    """A reader that makes its commands as it reads, each with the time from which a replay knows it."""

    def __init__(self) -> None:
        self._waiting: list[tuple[datetime, int, Command]] = []
        self._order = count()

    def add(self, command: Command, known_at: datetime | None = None) -> None:
        heapq.heappush(self._waiting, (known_at or _FROM_THE_START, next(self._order), command))

    def release(self, until: datetime | None) -> list[Command]:
        due = []
        while self._waiting and (until is None or self._waiting[0][0] <= until):
            due.append(heapq.heappop(self._waiting)[2])
        return due


class Kind(Protocol):
    handlers: Handlers
    reader: type[Reader]


# In the order in which values that are known at the same time are published.
KINDS = (
    "billing_calendar",
    "flows",
    "futures_prices",
    "meters",
    "prices",
    "price_forecasts",
    "wem_credits",
    "wem_meters",
    "wem_prices",
)


@cache
def discovered() -> list[Kind]:
    return [cast("Kind", importlib.import_module(f"{__name__}.{name}")) for name in KINDS]
