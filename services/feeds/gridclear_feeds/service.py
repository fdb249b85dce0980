"""The feeds service: its modules."""

from gridclear.reference import directory
from gridclear.runtime import Service
from gridclear_feeds import health, loading
from gridclear_feeds.kinds import (
    aemo_figures,
    billing_calendar,
    flows,
    futures_prices,
    meters,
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
    loading,
]

service = Service.wired("feeds", MODULES, slow_to_load=("background", "origins", "meter_arrays"))
