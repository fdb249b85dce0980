"""Lets the clock go on without a stopped service, for as long as no deadline can depend on what it has not read."""

import time
from contextlib import aclosing
from dataclasses import dataclass

from gridclear.messages.base import ClockAdvanced
from gridclear.runtime import links
from gridclear.runtime.addresses import Address
from gridclear.runtime.changes import Progress
from gridclear.runtime.kafka import Offsets, read_records
from gridclear.runtime.settings import Settings
from gridclear.runtime.wire import Envelope

STOPPED_SECONDS = 5  # a partition that has something to read and stands still for this long
# Events that ask nothing of their receiver on behalf of a command that was on time.
_NEWS = {"ParticipantChanged", "PricesPublished", "TransfersRequested"}


def can_wait(unread: Envelope, reader: Progress) -> bool:
    message = unread.message
    if isinstance(message, ClockAdvanced):
        return reader.next_due is None or message.to < reader.next_due
    return message.is_question or message.tag in _NEWS


@dataclass
class _Standstill:
    stored: Progress
    since: float
    excused: Progress
    is_needed: bool = False


class Bystanders:
    def __init__(self, settings: Settings, offsets: Offsets) -> None:
        self._settings, self._offsets = settings, offsets
        self._seen: dict[Address, _Standstill] = {}

    async def excused(self, address: Address, stored: Progress) -> Progress:
        """For a partition that is behind: its progress as if, being stopped, it had read all that can wait."""
        if (seen := self._seen.get(address)) is None or seen.stored != stored:
            seen = self._seen[address] = _Standstill(stored, time.monotonic(), stored)
        if seen.is_needed or time.monotonic() - seen.since < STOPPED_SECONDS:
            return seen.excused
        if (await self._offsets.ends([address]))[address] > (first := seen.excused.offset):
            received = dict(seen.excused.received)
            async with aclosing(read_records(self._settings, address, first)) as records:
                async for record in records:
                    if not isinstance(found := links.read(record.value or b""), Envelope) or not can_wait(
                        found, stored
                    ):
                        seen.is_needed = True
                        break
                    if found.sender and found.sequence == received.get(found.sender, 0) + 1:
                        received[found.sender] = found.sequence
                    first = record.offset + 1
            seen.excused = stored.but(offset=first, received=received)
        return seen.excused
