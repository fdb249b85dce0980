"""The capacity service, put together from its handlers."""

from gridclear.reference import directory
from gridclear.runtime import Service, handlers_in

service = Service("capacity", [directory.handlers, *handlers_in("gridclear_capacity")])
