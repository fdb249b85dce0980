"""Signs that the database has gone back in time. It is always written first, so nothing else can be ahead of it."""

from collections.abc import Mapping

from gridclear.runtime.addresses import Address
from gridclear.runtime.changes import Progress, WentBackError
from gridclear.runtime.tables import EARLY
from gridclear.runtime.workspace import Workspace


def check_version(address: Address, stored: int, seen: int) -> None:
    """`seen` is the highest that the owner or the live cache knows of."""
    if stored < seen:
        raise WentBackError(f"{address} is stored at version {stored}, but had reached {seen}")


def check_offset(address: Address, stored: int, saved: int, end: int) -> None:
    """`saved` is the owner's or its group's. A stored 0 was rewound for a new topic; one past `end` is an old one's."""
    if 0 < stored < saved <= end:
        raise WentBackError(f"{address} is stored at offset {stored}, but had handled {saved} records")


def numbers_in_hand(received: Mapping[str, int], rows: Workspace) -> dict[str, int]:
    """The highest number from each sender, also among messages that are kept until their turn."""
    early = (name.split("|") for name in sorted(rows.everything(EARLY), key=lambda name: (len(name), name)))
    return {**received, **{sender: int(number) for sender, number in early}}


def check_senders(address: Address, received: Mapping[str, int], progress: Mapping[Address, Progress]) -> None:
    for sender, reached in progress.items():
        if (number := received.get(str(sender), 0)) > reached.sent.get(str(address), 0):
            raise WentBackError(f"{address} has message {number} from {sender}, which has no record of it")
