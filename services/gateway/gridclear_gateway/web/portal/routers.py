"""Every page."""

from gridclear_gateway.web.portal import (
    actions,
    administration,
    assets,
    auction,
    capacity,
    credit,
    entrance,
    futures,
    reallocations,
    reconciliation,
    settlement,
)

_PARTS = (
    entrance,
    assets,
    credit,
    reallocations,
    futures,
    auction,
    capacity,
    settlement,
    reconciliation,
    administration,
    actions,
)

ALL = [part.router for part in _PARTS]
