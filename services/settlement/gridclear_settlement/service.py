"""The settlement service, put together from its handlers."""

from gridclear.reference import directory
from gridclear.runtime import Service

service = Service("settlement", [directory.handlers])
