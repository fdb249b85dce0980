"""Lays charts out for `charts.html`, on a square of 100 by 100 that the page stretches. Floats only place the ink."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta, tzinfo
from itertools import pairwise
from typing import NamedTuple

from gridclear_gateway.records import View
from gridclear_gateway.web.portal import formats, plots
from gridclear_gateway.web.portal.plots import Marker, Plot, short, thinned

Point = tuple[float, float]


class ChartSeries(NamedTuple):
    name: str
    style: str  # a class of the style sheet
    points: Sequence[Point]
    stepped: bool = False  # each value holds until the next
    filled: bool = False


class ChartLine(NamedTuple):
    name: str
    style: str
    path: str
    area: str


class Tick(NamedTuple):
    place: float
    text: str


@dataclass
class Chart:
    title: str
    lines: list[ChartLine]
    x_ticks: list[Tick]
    y_ticks: list[Tick]
    hints: Sequence[str] = ()  # for equal strips, from left to right
    marks: Sequence[Tick] = ()  # upright lines


def round_steps(low: float, high: float, count: int = 5) -> list[float]:
    """About `count` round numbers, from at most `low` to at least `high`."""
    rough = (high - low or abs(high) or 1) / count
    step = next(s for factor in (1, 2, 2.5, 5, 10) if (s := factor * 10 ** math.floor(math.log10(rough))) >= rough)
    first = math.floor(low / step)
    return [n * step for n in range(first, max(math.ceil(high / step), first + 1) + 1)]


def _scale(low: float, high: float, warp: Callable[[float], float] = float) -> Callable[[float], float]:
    return lambda value: round(100 * (warp(value) - warp(low)) / (warp(high) - warp(low) or 1), 2)


def _line(series: ChartSeries, x: Callable[[float], float], y: Callable[[float], float]) -> ChartLine:
    placed = [(x(across), 100 - y(up)) for across, up in thinned(series.points)]
    moves = "".join(f"H{a:g}V{b:g}" if series.stepped else f"L{a:g} {b:g}" for a, b in placed[1:])
    path = f"M{placed[0][0]:g} {placed[0][1]:g}{moves}"
    return ChartLine(
        series.name, series.style, path, f"{path}V{100 - y(0):g}H{placed[0][0]:g}Z" if series.filled else ""
    )


def _draw(
    title: str, series: Sequence[ChartSeries], x: Callable[[float], float], ticks: list[Tick], prices: bool = False
) -> Chart:
    values = [0.0, *(value for one in series for _, value in one.points)]
    low, high = min(values), max(values)
    if prices and high > 600:  # a spike would flatten everything else
        steps = [*([-1000.0] if low < -100 else [-100.0] if low < 0 else []), 0, 100, 1000]
        steps += [10_000] if high > 3000 else []
        y = _scale(min(low, steps[0]), max(high, steps[-1]), lambda value: math.asinh(value / 60))
    else:
        steps = round_steps(low, high, 3 if prices else 5)
        y = _scale(steps[0], steps[-1])
    lines = [_line(one, x, y) for one in series if one.points]
    return Chart(title, lines, ticks, [Tick(100 - y(step), short(step)) for step in steps])


def _series(rows: Sequence[View], field: str) -> list[plots.Point]:
    return [(row["at"], row[field]) for row in rows]


def history(readings: Sequence[View], zone: tzinfo) -> list[Plot]:
    """Outstandings against the limit, and the prices beneath on the same axis."""
    if len(readings) < 2:
        return []
    owed = plots.thinned([(row["at"], row["outstandings"], row["trading_limit"]) for row in readings])
    limits = _series(readings, "trading_limit")
    changes = [point for before, point in pairwise(limits) if before[1] != point[1]]
    limits = sorted({*changes, *((at, limit) for at, _, limit in owed)}, key=lambda point: formats.moment(point[0]))
    exposure = [
        plots.breach(owed),
        plots.line("Outstandings", (point[:2] for point in owed)),
        plots.line("Trading limit", limits, "limit", stepped=True),
    ]
    prices = [
        plots.line(region, ((row["at"], row["prices"].get(region)) for row in readings), f"region-{number}")
        for number, region in enumerate(sorted({region for row in readings for region in row["prices"]}))
    ]
    below = Plot("Spot price", prices, unit="$/MWh") if prices else None
    return [Plot("Outstandings against the trading limit", exposure, zone, below=below)]


def margins(result: View) -> list[plots.Point]:
    """A forecast's margin at each midnight, at its lowest, and on either side of each payment."""
    rows = [result["start"], result["lowest"], *result["days"], result["end"]]
    points = {formats.moment(row["at"]): row["trading_margin"] for row in rows}
    for payment in result["payments"]:
        at = formats.moment(payment["at"])
        points |= {at - timedelta(seconds=1): payment["margin_before"], at: payment["margin_after"]}
    return sorted(points.items())


def forecast(result: View, zone: tzinfo) -> Plot:
    margin = margins(result)
    traces = [plots.breach((at, 0, value) for at, value in margin), plots.line("Trading margin", margin)]
    return Plot(
        "Forecast trading margin", traces, zone, marks=[Marker(row["at"], "Payment") for row in result["payments"]]
    )


def curves(title: str, series: Sequence[ChartSeries], sold: float) -> Chart:
    """Price against units."""
    steps = round_steps(0, max(sold, *(units for one in series for units, _ in one.points)))
    x = _scale(0, steps[-1])
    chart = _draw(title, series, x, [Tick(x(step), short(step, "")) for step in steps])
    chart.marks = [Tick(x(sold), "Sold")]
    return chart
