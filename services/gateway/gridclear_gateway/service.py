"""The gateway service: its modules."""

from gridclear.messages.base import CommandAnswered
from gridclear.reference import directory
from gridclear.runtime import Order, Service
from gridclear_gateway import approvals, audit, deliveries, notices, served_book, sign_ins, users, views

MODULES = [directory, approvals, audit, deliveries, notices, served_book, sign_ins, users, views]
ORDER: Order = {CommandAnswered: [audit.record_answer, approvals.close]}

service = Service.wired(
    "gateway",
    MODULES,
    ORDER,
    slow_to_load=("accounts", "asyncapi", "background", "courier", "single_sign_on", "web"),
    passive=True,
)
