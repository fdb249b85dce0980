"""NEM prices and meter data."""

from gridclear.messages.base import Event
from gridclear.nem.terms import MeterDay, PriceRun


class PricesPublished(Event):
    """New or revised settlement prices. Every partition of prudentials gets them."""

    runs: tuple[PriceRun, ...]


class MeterDataPublished(Event):
    """Each day replaces whatever was known of that meter's day."""

    days: tuple[MeterDay, ...]
