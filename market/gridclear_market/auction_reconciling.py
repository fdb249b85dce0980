"""The settlements residue auction's part of `gridclear.reconcile`."""

from datetime import datetime
from decimal import Decimal

from gridclear.errors import InputError
from gridclear.files import Source
from gridclear.messages.auction import ReconcileAuction
from gridclear.model import Attachment
from gridclear.runtime.client import Client
from gridclear_auction.comparison import AuctionComparison
from gridclear_feeds.auction_files import ReportBook

_BOOK = {"SRBID": "bid_file", "SROFFER": "offer_file"}  # their columns can be the same, so they go by name


class AuctionFiles:
    """AEMO's results, unit reports and settled residue, and the bids and offers that it published."""

    def __init__(self) -> None:
        self._reports = ReportBook()
        self._book: dict[str, Attachment] = {}

    def read(self, source: Source, file: Attachment) -> None:
        word = next((word for word in _BOOK if word in source.name.upper()), None)
        if word is None:
            self._reports.read(source)
        elif self._book.setdefault(_BOOK[word], file) is not file:
            raise InputError(f"{source.name}: expected one {word} file. Reconcile one auction's bids at a time.")
        else:
            for sheet in source.sheets:
                source.claim(sheet)

    async def compare(self, market: Client, at: datetime) -> AuctionComparison:
        if len(self._book) == 1:
            raise InputError("To clear an auction again, give both its SRBID file and its SROFFER file.")
        outcome = await market.execute(ReconcileAuction(reports=self._reports.reports(), **self._book), at=at)
        if outcome.refusal:
            raise outcome.refusal.error()
        return AuctionComparison.model_validate(outcome.result)


def auction_agrees(found: AuctionComparison, tolerance: Decimal) -> bool:
    """The tolerance is in dollars, so units must be equal. What could not be compared counts at AEMO's figure."""
    return all(
        abs(row.aemo if row.difference is None else row.difference) <= (0 if "units" in row.figure else tolerance)
        for row in found.figures
    )
