"""The columns of NEM price files, and the words that they hold."""

import re
from functools import lru_cache

from gridclear.calendars import REGIONS, Region
from gridclear.files import Layout, cells
from gridclear.files.layout import folded

_END = ["SETTLEMENTDATE", "trading interval end", "interval ending"]
PRICES = Layout(
    "NEM prices",
    required={"interval_end": _END, "rrp": ["Spot Price ($/MWh)", "RRP ($/MWh)", "spot price"]},
    optional={
        "region": ["REGIONID"],
        "demand": ["TOTALDEMAND", "Scheduled Demand (MW)", "Demand (MW)"],
        "type": ["PERIODTYPE"],
        "intervention": [],
        "price_status": [],
        "lastchanged": [],
        "dispatchinterval": [],
    },
    reports=[("TRADING", "PRICE"), ("DISPATCH", "PRICE"), ("DREGION", "")],
)
DEMAND = Layout(
    "NEM prices",
    required={"region": ["REGIONID"], "interval_end": _END, "demand": ["TOTALDEMAND"]},
    optional={"intervention": []},
    reports=[("DISPATCH", "REGIONSUM")],
    plain=False,
)

DISPATCH_REPORTS = (("DISPATCH", "PRICE"), ("DREGION", ""))

_STATUSES = {"": True, "firm": True, "notfirm": False}
_REGIONS: dict[str, Region] = {name: region for region in REGIONS for name in (region, region[:-1])}
ABOLISHED = ("SNOWY1", "SNOWY")
_REGION_IN_NAME = re.compile(r"(?<![A-Z])(NSW|QLD|SA|TAS|VIC)1?(?![A-Z])")
_TYPES = {"": True, "trade": True, "actual": True, "forecast": False, "pd": False}


def regions_named(name: str) -> list[Region]:
    return sorted({_REGIONS[state] for state in _REGION_IN_NAME.findall(name.upper())})


def region_named(text: str) -> Region:
    if text.upper() not in _REGIONS:
        raise ValueError(f"one of {', '.join(REGIONS)}")
    return _REGIONS[text.upper()]


def is_actual(text: str) -> bool:
    if text.lower() not in _TYPES:
        raise ValueError("TRADE, ACTUAL or FORECAST")
    return _TYPES[text.lower()]


def is_firm(text: str) -> bool:
    if folded(text[:20]) not in _STATUSES:
        raise ValueError("FIRM or NOT FIRM")
    return _STATUSES[folded(text[:20])]


@lru_cache(maxsize=64)
def is_pricing_run(text: str) -> bool:
    if (flag := cells.number(text or "0")) not in (0, 1):
        raise ValueError("0 or 1")
    return flag == 0
