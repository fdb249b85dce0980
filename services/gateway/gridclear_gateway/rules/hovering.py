"""Keeps a margin that hovers at a level from being announced again and again.

Bad news goes out at once, unless it is what people were last told. Good news waits until it is clear or has lasted,
so nobody is left believing that a breached company is within its limit.
"""

from datetime import datetime, timedelta
from decimal import Decimal

from gridclear.messages.base import Notice
from gridclear.model import Model

CROSSINGS = frozenset({"limit_warning", "limit_breached", "limit_restored"})


class Hover(Model):
    """What one company's people have been told."""

    warned: dict[str, datetime] = {}  # noqa: RUF012 - when each warning level was last crossed
    held: Notice | None = None  # a restoration that has not been announced
    held_as: str = ""  # its number among the notices


def has_lasted(hover: Hover, now: datetime, quiet: timedelta) -> bool:
    return hover.held is not None and now - hover.held.at >= quiet


def is_clear(restored: Notice, share: Decimal) -> bool:
    """Whether outstandings are at least `share` of the limit below it."""
    if not {"outstandings", "trading_limit"} <= restored.details.keys():
        return True
    outstandings, limit = (Decimal(restored.details[name]) for name in ("outstandings", "trading_limit"))
    return limit - outstandings >= share * abs(limit)


def judge(hover: Hover, notice: Notice, quiet: timedelta, clear_share: Decimal) -> tuple[Hover, bool]:
    """The state after a crossing, and whether to announce it now."""
    if notice.kind == "limit_warning":
        level = notice.details.get("level", "")
        if "outdone" in notice.details:  # the same price crossed a higher level, which is announced
            return hover, False
        last = hover.warned.get(level)
        return hover.but(warned=hover.warned | {level: notice.at}), last is None or notice.at - last >= quiet
    if notice.kind == "limit_breached":
        return hover.but(held=None), hover.held is None
    clear = is_clear(notice, clear_share)
    return hover.but(held=None if clear else notice), clear
