"""The reallocations service, put together from its handlers."""

from gridclear.reference import directory
from gridclear.runtime import Service

service = Service("reallocations", [directory.handlers])
