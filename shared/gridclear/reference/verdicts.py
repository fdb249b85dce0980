"""Whether a live comparison with AEMO's figures is within the tolerance, and the notice when that changes."""

from decimal import Decimal
from typing import Any

from gridclear.messages.desk import RunReconciled, WeekReconciled
from gridclear.money import cents, dollars
from gridclear.nem.intervals import market_day
from gridclear.reference import directory
from gridclear.runtime import Context

TOLERANCE = "aemo.tolerance"

_Row = RunReconciled | WeekReconciled


def verdict(ctx: Context, largest: Decimal) -> dict[str, Any]:
    tolerance = directory.rules(ctx).number(TOLERANCE, market_day(ctx.now))
    return {"at": ctx.now, "largest": cents(largest), "tolerance": tolerance, "agrees": largest <= tolerance}


def announce(ctx: Context, party: str, subject: str, before: _Row | None, now: _Row, detail: str, **about: Any) -> None:
    """An alert when it passes the tolerance, and again whenever it grows by more than that."""
    if not now.agrees and (not before or before.agrees or now.largest - before.largest > now.tolerance):
        text = (
            f"{subject} is {dollars(now.largest)} from AEMO's figures in one amount, or could not be compared for that "
            f"much. The tolerance is {dollars(now.tolerance)}.{detail}"
        )
        ctx.notify("reconciliation_differs", text, participant=party, severity="alert", largest=now.largest, **about)
    elif now.agrees and before and not before.agrees:
        ctx.notify("reconciliation_agrees", f"{subject} now agrees with AEMO's figures.", participant=party, **about)
