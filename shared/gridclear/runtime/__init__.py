"""Runs handlers with exactly one effect per message, in one process or over Kafka."""

from gridclear.runtime.context import Context
from gridclear.runtime.service import Handlers, LiveEntry, Service, handlers_in
from gridclear.runtime.tables import Table, key

__all__ = ["Context", "Handlers", "LiveEntry", "Service", "Table", "handlers_in", "key"]
