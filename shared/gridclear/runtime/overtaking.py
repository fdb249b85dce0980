"""Events that carry data for many subjects, such as prices. One that is sent again keeps only what none has replaced.

It works on JSON, since this release may be unable to read the event that was held.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from gridclear.runtime.tables import key

Body = dict[str, Any]

_REPORT = ("interconnector", "from_region")
# For each event: its collections, and the fields that name an item of each. A mapping's items are named by their keys.
DATA: Mapping[str, Mapping[str, tuple[str, ...]]] = {
    "AuctionReportsPublished": {
        "results": (*_REPORT, "contract"),
        "unit_reports": (*_REPORT, "quarter", "period_start"),
        "allocations": (*_REPORT, "quarter"),
        "settled": ("interconnector", "day"),
    },
    "BillingWeeksSet": {"weeks": ("start",)},
    "FacilitiesMetered": {"mwh": ()},
    "FlowsPublished": {"runs": ("interconnector", "revenue_meter", "day", "first_slot")},
    "FuturesPricesPublished": {"prices": ("contract", "day")},
    "LossSharesPublished": {"shares": ("interconnector", "start")},
    "MeterDataPublished": {"days": ("meter", "day")},
    "MeteredSchedulesPublished": {"mwh": ()},
    "PriceForecastsPublished": {"forecasts": ("region", "kind")},
    "PricesPublished": {"runs": ("region", "day", "first_slot")},
}


def _intervals(item: Body) -> Iterator[Body]:
    """A run of intervals, as one run for each."""
    if "first_slot" not in item:
        yield item
        return
    series = {name: values for name, values in item.items() if isinstance(values, list)}
    for index in range(max(map(len, series.values()))):
        own = {name: values[index : index + 1] for name, values in series.items()}
        yield item | own | {"first_slot": item["first_slot"] + index}


def _items(body: Body, field: str, naming: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    if isinstance(items := body.get(field, ()), dict):
        return ((key(field, body["day"], item[0]), item) for item in items.items())
    return ((key(field, *map(part.get, naming)), part) for item in items for part in _intervals(item))


def subjects(tag: str, body: Body) -> list[str]:
    return [name for field, naming in DATA[tag].items() for name, _ in _items(body, field, naming)]


def without(tag: str, body: Body, replaced: Collection[str]) -> Body | None:
    """None if that leaves nothing."""
    left = {
        field: type(body[field])(item for name, item in _items(body, field, naming) if name not in replaced)
        for field, naming in DATA[tag].items()
        if field in body
    }
    return body | left if any(left.values()) else None
