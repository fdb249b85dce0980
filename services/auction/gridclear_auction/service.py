"""The auction service: its modules, and the order of the handlers that share an event."""

from gridclear.messages.registry import BusinessDaySet, ParameterSet
from gridclear.reference import directory
from gridclear.runtime import Order, Service
from gridclear_auction import (
    accounts,
    allocation,
    categories,
    comparison,
    defaults,
    fees,
    invoices,
    networks,
    portfolio,
    purchases,
    studies,
    submissions,
    timetable,
    transfers,
    weeks,
)
from gridclear_auction.signals import AuctionInUse, AuctionInvoiceChanged, UnitsChanged

MODULES = [
    directory,
    accounts,
    allocation,
    categories,
    comparison,
    defaults,
    fees,
    invoices,
    networks,
    portfolio,
    purchases,
    studies,
    submissions,
    timetable,
    transfers,
    weeks,
]
ORDER: Order = {
    ParameterSet: [categories.follow_parameters, purchases.reschedule, weeks.reschedule],
    BusinessDaySet: [purchases.reschedule, weeks.reschedule],
    AuctionInvoiceChanged: [networks.count_proceeds, purchases.mark_paid],
    AuctionInUse: [purchases.begin, weeks.begin],
    UnitsChanged: [timetable.republish, weeks.follow_units],
}

service = Service.wired("auction", MODULES, ORDER)
