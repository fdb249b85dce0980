"""Every page."""

from gridclear_gateway.web.portal import (
    actions,
    administration,
    auction,
    capacity,
    credit,
    entrance,
    futures,
    reallocations,
    settlement,
)

_PARTS = (entrance, credit, reallocations, futures, auction, capacity, settlement, administration, actions)

ALL = [part.router for part in _PARTS]
