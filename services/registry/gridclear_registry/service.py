"""The registry service, put together from its handlers."""

from gridclear.reference import directory
from gridclear.runtime import Service
from gridclear_registry import market, participants, points

service = Service("registry", [directory.handlers, market.handlers, participants.handlers, points.handlers])
