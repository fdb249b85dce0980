"""The registry service: its modules."""

from gridclear.reference import directory
from gridclear.runtime import Service
from gridclear_registry import credit, market, participants, points
from gridclear_registry.wem import facilities

MODULES = [directory, credit, market, participants, points, facilities]

service = Service.wired("registry", MODULES)
