"""Every page."""

from gridclear_gateway.web.portal import (
    actions,
    administration,
    assets,
    auction,
    capacity,
    credit,
    entrance,
    first_run,
    futures,
    people,
    reallocations,
    reconciliation,
    reference,
    settlement,
)

_PARTS = (
    entrance,
    first_run,
    people,
    reference,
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
