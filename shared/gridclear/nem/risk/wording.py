"""An estimate in a sentence or two. Nothing here needs the arrays."""

from datetime import date
from decimal import ROUND_CEILING, Decimal

from gridclear.messages.risk import RiskSummary
from gridclear.nem.intervals import market_day


def percent(chance: Decimal) -> str:
    """An estimate is never certain either way."""
    if chance < Decimal("0.001"):
        return "under 0.1%"
    if chance > Decimal("0.99"):
        return "over 99%"
    return f"{100 * chance:.1f}%".replace(".0%", "%") if chance < Decimal("0.1") else f"{100 * chance:.0f}%"


def rounded_up(amount: Decimal) -> str:
    """To three figures, and never less than is needed."""
    amount = amount.quantize(Decimal(1).scaleb(max(amount.adjusted() - 2, 0)), ROUND_CEILING)
    return f"${amount.scaleb(-6).normalize():,f} million" if amount >= 10**6 else f"${amount:,.0f}"


def day_name(day: date, today: date) -> str:
    return "today" if day == today else f"{day:%A}" if (day - today).days < 7 else f"{day:%A} {day.day} {day:%B}"


def next_days(count: int) -> str:
    return "by the end of tomorrow" if count == 1 else f"in the next {count} days"


def sentence(risk: RiskSummary) -> str:
    assert risk.call_chance is not None
    today, chance = market_day(risk.at), percent(risk.call_chance)
    text = f"{chance[0].upper()}{chance[1:]} chance of a call {next_days(risk.within_days)}"
    if risk.likeliest_day and risk.call_chance >= Decimal("0.001"):
        text += f", most likely {'' if risk.likeliest_day == today else 'on '}{day_name(risk.likeliest_day, today)}"
    if more := risk.security:
        when = day_name(market_day(more.before), today)
        text += f". {rounded_up(more.amount)} more by {when} would bring it to {percent(more.call_chance)}"
    return f"{text}." if risk.complete else f"{text}. The position is incomplete, so the true chance may differ."
