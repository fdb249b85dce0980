"""The gateway service, put together from its handlers."""

from gridclear.reference import directory
from gridclear.runtime import Service

service = Service("gateway", [directory.handlers], passive=True)
