"""Events that one part of the auction service calls on the others. They never leave it."""

from datetime import date

from gridclear.messages.base import Event
from gridclear_auction.tables import AuctionInvoice


class AuctionInUse(Event):
    """Until this, a market has no auction deadlines."""


class UnitsChanged(Event):
    """Who holds units, or how many there are, changed for days from `since` on."""

    since: date


class AuctionInvoiceChanged(Event):
    invoice: AuctionInvoice
