"""The name under which a meter's readings are kept, and the bucket that holds them."""

import re
import zlib

BUCKETS = 256  # stored data depends on it

_WITH_CHECKSUM = re.compile(r"[0-9A-HJ-NP-Z]{10}[0-9]")


def _checksum(nmi: str) -> int:
    """The NMI Procedure's: from the right, every other character's code is doubled, and all the digits are added."""
    codes = (ord(character) * (2 - place % 2) for place, character in enumerate(reversed(nmi)))
    return -sum(int(digit) for code in codes for digit in str(code)) % 10


def kept_as(meter: str) -> str:
    """An NMI as a bill shows it, with its checksum, is the same meter as the NMI without."""
    has_one = len(meter) == 11 and _WITH_CHECKSUM.fullmatch(meter) and int(meter[10]) == _checksum(meter[:10])
    return meter[:10] if has_one else meter


def bucket_of(meter: str) -> int:
    return zlib.crc32(kept_as(meter).encode()) % BUCKETS


def bucket_key(bucket: int) -> str:
    """Picks the bucket's partition, and begins the key of each of its rows."""
    return f"{bucket:03}"


def behind(point: str) -> str:
    """The name of the total of all the meters behind a point. No meter can have it."""
    return f"@{point}"


def point_of(group: str) -> str | None:
    """None for a meter's own total."""
    return group[1:] if group.startswith("@") else None
