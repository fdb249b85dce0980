"""Runs handlers with exactly one effect per message, in one process or over Kafka."""

from gridclear.runtime.context import Context
from gridclear.runtime.live import LiveEntry
from gridclear.runtime.service import Handlers, Order, Service, handlers_in
from gridclear.runtime.tables import Table, key

__all__ = ["Context", "Handlers", "LiveEntry", "Order", "Service", "Table", "handlers_in", "key"]
