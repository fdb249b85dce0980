"""The futures service, put together from its handlers."""

from gridclear.reference import directory
from gridclear.runtime import Service, handlers_in

service = Service("futures", [directory.handlers, *handlers_in("gridclear_futures")])
