"""Keeps AEMO's price forecasts, and loads a company for a forecast of its own."""

from gridclear.messages.outlook import Forecast, ForecastPosition, PricePath
from gridclear.messages.price_forecasts import PriceForecastsPublished
from gridclear.nem import forecast as projection
from gridclear.nem.forecast import Prospect
from gridclear.reference import market_data
from gridclear.runtime import Context, Handlers, key
from gridclear_prudentials.limits.basis import holdings
from gridclear_prudentials.outlook.cash_flows import billing_of
from gridclear_prudentials.positions.accounts import subject
from gridclear_prudentials.positions.accruals import trial
from gridclear_prudentials.positions.book import market_inputs
from gridclear_prudentials.security.credit_support import instruments

handlers = Handlers()


@handlers.on(PriceForecastsPublished)
def keep_forecasts(ctx: Context, event: PriceForecastsPublished) -> None:
    for run in event.forecasts:
        ctx.put(market_data.FORECASTS, key(run.region, run.kind), run)


def prospect(ctx: Context, name: str) -> Prospect:
    held = holdings(ctx, name), instruments(ctx, name), billing_of(ctx, name)
    inputs, company = trial(ctx, name)
    return projection.prospect_of(inputs, company, *held)


def forecast(ctx: Context, company: Prospect, path: PricePath) -> Forecast:
    return projection.forecast(market_inputs(ctx), company, path)


@handlers.command(ForecastPosition)
def forecast_position(ctx: Context, question: ForecastPosition) -> Forecast:
    return forecast(ctx, prospect(ctx, subject(ctx, question.participant).company), question)
