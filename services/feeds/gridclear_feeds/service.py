"""The feeds service, put together from its handlers."""

from gridclear.reference import directory
from gridclear.runtime import Service
from gridclear_feeds import kinds, loading

service = Service("feeds", [directory.handlers, loading.handlers, *(kind.handlers for kind in kinds.discovered())])
