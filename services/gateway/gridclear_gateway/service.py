"""The gateway service, put together from its handlers. They are named here, so that a replay loads no web server."""

from gridclear.reference import directory
from gridclear.runtime import Service
from gridclear_gateway import audit, deliveries, notices, users, views

_PARTS = (directory, views, audit, users, notices, deliveries)

service = Service("gateway", [part.handlers for part in _PARTS], passive=True)
