"""The gateway service, put together from its handlers."""

from gridclear.reference import directory
from gridclear.runtime import Service, handlers_in

_SLOW_TO_LOAD = ("accounts", "asyncapi", "background", "courier", "web")

service = Service(
    "gateway", [directory.handlers, *handlers_in("gridclear_gateway", besides=_SLOW_TO_LOAD)], passive=True
)
