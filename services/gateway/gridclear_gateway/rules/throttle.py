"""Slows down the guessing of passwords."""

from datetime import datetime, timedelta
from hashlib import sha256

from gridclear.model import Model

WINDOW = timedelta(minutes=15)
# Few tries at one name from one address. The wider limits are high, so that a stranger cannot cheaply lock a user out.
LIMITS = {"pair": 5, "address": 50, "name": 100}


class Tries(Model):
    """Sign-ins that have not succeeded, in a window that began with the first."""

    count: int
    until: datetime


def counters(name: str, address: str) -> dict[str, str]:
    """The key of each counter that a try adds to. They are hashes, since people type passwords into name fields."""
    subjects = {"pair": f"{name.lower()} {address}", "address": address, "name": name.lower()}
    return {scope: sha256(f"{scope} {text}".encode()).hexdigest()[:32] for scope, text in subjects.items()}


def is_spent(scope: str, tries: Tries | None, now: datetime) -> bool:
    return tries is not None and tries.until > now and tries.count >= LIMITS[scope]


def one_more(tries: Tries | None, now: datetime) -> Tries:
    return tries.but(count=tries.count + 1) if tries and tries.until > now else Tries(count=1, until=now + WINDOW)
