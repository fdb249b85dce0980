"""The gateway service: its modules."""

from gridclear.reference import directory
from gridclear.runtime import Service
from gridclear_gateway import audit, deliveries, notices, users, views

MODULES = [directory, audit, deliveries, notices, users, views]

service = Service.wired(
    "gateway", MODULES, slow_to_load=("accounts", "asyncapi", "background", "courier", "web"), passive=True
)
