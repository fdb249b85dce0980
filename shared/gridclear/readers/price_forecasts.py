"""AEMO's P5MIN, predispatch and seven-day price tables."""

from collections import defaultdict
from datetime import datetime
from decimal import Decimal
from functools import partial
from typing import NamedTuple

from gridclear.calendars import Region
from gridclear.errors import InputError
from gridclear.files import Layout, Row, Source
from gridclear.nem.numbering import FIVE_MINUTES, ORIGIN
from gridclear.nem.price_forecasts import MOST_PRICES, NAMES, STEPS, ForecastKind, PriceForecast
from gridclear.readers.price_layouts import region_named

REPORTS: dict[ForecastKind, tuple[str, str]] = {
    "p5min": ("P5MIN", "REGIONSOLUTION"),
    "predispatch": ("PREDISPATCH", "REGION_PRICES"),
    "seven_day": ("PD7DAY", "PRICESOLUTION"),
}


def _layout(kind: ForecastKind) -> Layout:
    own = {"run": ["RUN_DATETIME"], "end": ["INTERVAL_DATETIME"]}
    if kind == "predispatch":
        own = {"run": ["PREDISPATCHSEQNO"], "end": ["DATETIME"], "lastchanged": []}
    required = {"region": ["REGIONID"], "rrp": [], **own}
    return Layout("NEM price forecasts", required, {"intervention": []}, [REPORTS[kind]], plain=False)


_LAYOUTS = {kind: _layout(kind) for kind in REPORTS}


class _Line(NamedTuple):
    run: str
    region: Region
    made: datetime
    end: datetime
    rrp: Decimal


def _line(kind: ForecastKind, row: Row) -> _Line | None:
    if row.has("intervention") and row.integer("intervention"):
        return None
    if ((end := row.time("end")) - ORIGIN) % STEPS[kind]:
        raise row.error("end", f"the end of a {STEPS[kind].seconds // 60}-minute interval")
    made = row.time("lastchanged" if kind == "predispatch" else "run")
    if kind == "p5min":  # a run is named for the end of the interval in which it is made
        made -= FIVE_MINUTES
    return _Line(row.text("run"), row.converted("region", region_named), made, end, row.decimal("rrp"))


def _run(name: str, kind: ForecastKind, lines: list[_Line]) -> PriceForecast:
    prices, region, made = {line.end: line.rrp for line in lines}, lines[0].region, max(line.made for line in lines)
    about = f"{name}: the {NAMES[kind]} run of {made:%Y-%m-%d %H:%M}"
    if twice := [line.end for line in lines if prices[line.end] != line.rrp]:
        raise InputError(f"{about} has two prices for {region} at {twice[0]:%Y-%m-%d %H:%M}")
    first = min(prices)
    if (count := (max(prices) - first) // STEPS[kind] + 1) > MOST_PRICES:
        raise InputError(f"{about} spans {count:,} intervals; expected at most {MOST_PRICES}")
    rrp = tuple(prices.get(first + number * STEPS[kind]) for number in range(count))
    return PriceForecast(kind=kind, region=region, made=made, first_end=first, rrp=rrp)


def read_forecasts(source: Source) -> list[PriceForecast]:
    """Every run in the file, oldest first, without the physical run of an intervention."""
    runs = defaultdict[tuple[ForecastKind, str, Region], list[_Line]](list)
    for kind, layout in _LAYOUTS.items():
        for line in filter(None, source.read(layout, partial(_line, kind))):
            runs[kind, line.run, line.region].append(line)
    return sorted((_run(source.name, kind, lines) for (kind, *_), lines in runs.items()), key=lambda run: run.made)
