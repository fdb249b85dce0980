"""Every page."""

from gridclear_gateway.web.portal import (
    actions,
    administration,
    alerts,
    assets,
    auction,
    capacity,
    credit,
    entrance,
    first_run,
    forecast,
    futures,
    lodging,
    movement,
    people,
    reallocations,
    reconciliation,
    reference,
    security,
    settlement,
    wem_companies,
)

_PARTS = (
    entrance,
    first_run,
    people,
    reference,
    assets,
    forecast,
    credit,
    movement,
    security,
    lodging,
    reallocations,
    futures,
    auction,
    capacity,
    wem_companies,
    settlement,
    reconciliation,
    alerts,
    administration,
    actions,
)

ALL = [part.router for part in _PARTS]
