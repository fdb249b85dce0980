"""Tells a company, in either market, that it has crossed a warning level or its trading limit."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from decimal import Decimal
from typing import Any

from gridclear.calendars import Market
from gridclear.levels import Level
from gridclear.messages.base import Severity
from gridclear.missing import Missing, in_words
from gridclear.money import cents, dollars
from gridclear.runtime import Context

NOTABLE = Decimal("0.01")  # of the trading limit: a revision that adds this much is a warning
_OWES = {"NEM": "outstandings of {} are", "WEM": "outstanding amount of {} is"}


def announce(
    ctx: Context,
    company: str,
    was: Level,
    now: Level,
    *,
    shares: Iterable[Decimal],
    outstandings: Decimal,
    limit: Decimal,
    market: Market,
    at: datetime | None = None,
) -> None:
    stands = f"{company}'s {_OWES[market].format(dollars(outstandings))}"
    its_limit = f"its trading limit of {dollars(limit)}."
    figures = {"outstandings": outstandings, "trading_limit": cents(limit)}
    about: dict[str, Any] = {"participant": company, "market": market, "at": at, **figures}
    for share in sorted({share for share in shares if was.warned < share <= now.warned}):
        outdone: dict[str, Any] = {"outdone": "yes"} if share < now.warned or now.breached else {}  # so it is not sent
        text = f"{stands} at least {(100 * share).normalize():f}% of {its_limit}"
        ctx.notify("limit_warning", text, severity="warning", level=share, **about, **outdone)
    if now.breached and not was.breached:
        ctx.notify("limit_breached", f"{stands} above {its_limit}", severity="alert", **about)
    elif was.breached and not now.breached:
        ctx.notify("limit_restored", f"{stands} back within {its_limit}", **about)


def announce_gaps(ctx: Context, company: str, missing: Sequence[Missing], market: Market) -> None:
    if missing:
        text = f"{company}'s position is incomplete, so it may owe more than is shown: there is {in_words(missing)}."
        ctx.notify("position_incomplete", text, participant=company, severity="warning", market=market)
    else:
        ctx.notify("position_complete", f"{company}'s position is complete again.", participant=company, market=market)


def announce_revision(ctx: Context, company: str, what: str, rise: Decimal, limit: Decimal, market: Market) -> None:
    if rise:
        owes = "outstandings" if market == "NEM" else "outstanding amount"
        text = f"{what}. {company}'s {owes} {'rose' if rise > 0 else 'fell'} by {dollars(abs(rise))}."
        severity: Severity = "warning" if rise >= NOTABLE * abs(limit) and rise > 0 else "info"
        ctx.notify("position_revised", text, participant=company, severity=severity, market=market, change=rise)
