"""The feeds service, put together from its handlers."""

from gridclear.reference import directory
from gridclear.runtime import Service, handlers_in

_SLOW_TO_LOAD = ("background", "origins", "meter_arrays", "published_prices", "rules.packed_prices")

service = Service("feeds", [directory.handlers, *handlers_in("gridclear_feeds", besides=_SLOW_TO_LOAD)])
