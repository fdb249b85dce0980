"""The settlement service, put together from its handlers."""

from gridclear.reference import directory
from gridclear.runtime import Service, handlers_in

service = Service("settlement", [directory.handlers, *handlers_in("gridclear_settlement")])
