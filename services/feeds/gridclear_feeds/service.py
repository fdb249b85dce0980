"""The feeds service, put together from its handlers."""

from gridclear.reference import directory
from gridclear.runtime import Service
from gridclear_feeds import health, kinds, loading

service = Service(
    "feeds", [directory.handlers, loading.handlers, health.handlers, *(kind.handlers for kind in kinds.discovered())]
)
