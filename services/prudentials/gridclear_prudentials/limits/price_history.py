"""Estimates the parameters of credit limits from the prices that are loaded."""

from collections.abc import Sequence
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction

from gridclear.calendars import DAY, days
from gridclear.errors import Refusal
from gridclear.messages.credit import (
    AdoptCreditParameters,
    CreditParameters,
    EstimateCreditParameters,
    ParametersAdopted,
)
from gridclear.money import cents, rounded
from gridclear.nem import credit_limit
from gridclear.nem.intervals import market_day
from gridclear.reference import directory, market_data
from gridclear.runtime import Context, Handlers, key
from gridclear_prudentials.rules import volatility

CLAUSE = "NER Schedule 3.3.1(b)(2)"
USUAL_HISTORY = timedelta(days=5 * 365 + 1)
_FACTOR_STEP = Decimal("0.0001")

handlers = Handlers()


def _day_mean(values: Sequence[Decimal | None]) -> Fraction | None:
    known = [value for value in values if value is not None]
    return Fraction(sum(known)) / len(known) if len(known) == len(values) else None


def _estimate(ctx: Context, asked: EstimateCreditParameters | AdoptCreditParameters) -> CreditParameters:
    today, rules, region = market_day(ctx.now), directory.rules(ctx), asked.region
    season, last = asked.season or credit_limit.season(today), min(asked.last_day or today - DAY, today)
    first = asked.first_day or last - USUAL_HISTORY
    if first > last:
        raise Refusal("bad_period", f"first_day: expected a day up to {last}.")
    prices: dict[date, Fraction] = {}
    demands = []
    for day in days(first, last):
        if credit_limit.season(day) == season and (row := ctx.get(market_data.PRICES, key(day, region))):
            if (mean := _day_mean(row.rrp)) is not None:
                prices[day] = mean
            if (mean := _day_mean(row.demand)) is not None:
                demands.append(mean)
    lengths = [rules.integer(f"credit.{name}_days", today) for name in ("outstandings", "reaction")]
    if not all(rolling := [volatility.rolling_means(prices, length) for length in lengths]):
        reason = (
            f"An estimate needs every price for {max(lengths)} {season} days in a row. From {first} to {last}, "
            f"{region} has {len(prices)} such days in all."
        )
        raise Refusal("history_too_short", reason, CLAUSE)
    if cents(price := sum(prices.values(), Fraction()) / len(prices)) <= 0:
        raise Refusal("price_not_positive", f"{region}'s mean price is {cents(price)}, which gives no factor.", CLAUSE)
    percent = Fraction(rules.number("credit.percentile", today))
    vf_osl, vf_pm = (rounded(volatility.percentile(means, percent) / price, _FACTOR_STEP) for means in rolling)
    return CreditParameters(
        region=region,
        season=season,
        first_day=min(prices),
        last_day=max(prices),
        days=len(prices),
        price=cents(price),
        vf_osl=vf_osl,
        vf_pm=vf_pm,
        demand_mw=rounded(sum(demands, Fraction()) / len(demands), Decimal(1)) if demands else None,
    )


@handlers.command(EstimateCreditParameters)
def estimate(ctx: Context, question: EstimateCreditParameters) -> CreditParameters:
    """Average price and volatility come from price history (NER Schedule 3.3.1(b)(2))."""
    return _estimate(ctx, question)


@handlers.command(AdoptCreditParameters)
def adopt(ctx: Context, command: AdoptCreditParameters) -> CreditParameters:
    found, today = _estimate(ctx, command), market_day(ctx.now)
    names = ("price", "vf_osl", "vf_pm")
    values = {f"credit.{name}.{found.region}.{found.season}": getattr(found, name) for name in names}
    if found.demand_mw is not None and found.season == credit_limit.season(today):
        values[f"credit.demand_mw.{found.region}"] = found.demand_mw
    for name, value in values.items():
        directory.rules(ctx).check(name, value)
    ctx.emit(ParametersAdopted(values=values, start=today))
    return found
