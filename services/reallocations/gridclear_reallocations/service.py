"""The reallocations service, put together from its handlers."""

from gridclear.reference import directory
from gridclear.runtime import Service, handlers_in

service = Service("reallocations", [directory.handlers, *handlers_in("gridclear_reallocations")])
