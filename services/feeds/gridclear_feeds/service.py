"""The feeds service: its modules."""

from gridclear.reference import directory
from gridclear.runtime import Service
from gridclear_feeds import cumulative_price, health, loading, meter_loads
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
from gridclear_feeds.metering.wiring import service as metering

MODULES = [
    directory,
    health,
    aemo_figures,
    billing_calendar,
    flows,
    futures_prices,
    meters,
    meter_loads,
    prices,
    wem_credits,
    wem_meters,
    wem_prices,
    price_forecasts,
    cumulative_price,
    loading,
]

SLOW_TO_LOAD = ("background", "origins", "folder_lanes", "forecast_feed", "meter_arrays", "meter_warnings", "metering")

service = Service.wired("feeds", MODULES, slow_to_load=SLOW_TO_LOAD)
service.companions = [metering]
