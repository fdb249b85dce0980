"""The feeds service: its modules."""

from gridclear.reference import directory
from gridclear.runtime import Service
from gridclear_feeds import cumulative_price, health, loading
from gridclear_feeds.kinds import (
    aemo_figures,
    billing_calendar,
    flows,
    futures_prices,
    meters,
    price_forecasts,
    prices,
    wem_credits,
    wem_meters,
    wem_prices,
)

MODULES = [
    directory,
    health,
    aemo_figures,
    billing_calendar,
    flows,
    futures_prices,
    meters,
    prices,
    wem_credits,
    wem_meters,
    wem_prices,
    price_forecasts,
    cumulative_price,
    loading,
]

service = Service.wired("feeds", MODULES, slow_to_load=("background", "origins", "forecast_feed", "meter_arrays"))
