"""The futures service: its modules."""

from gridclear.reference import directory
from gridclear.runtime import Service
from gridclear_futures import confirmations, deposits, invoicing, payments, prices, requests, termination

MODULES = [directory, confirmations, deposits, invoicing, payments, prices, requests, termination]

service = Service.wired("futures", MODULES)
