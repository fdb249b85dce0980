"""Lays charts out for `charts.html`, on a square of 100 by 100 that the page stretches. Floats only place the ink."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from typing import NamedTuple

from gridclear_gateway.records import View
from gridclear_gateway.web.portal import formats

Point = tuple[float, float]

MOST_POINTS = 700
HINTS = 72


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


def short(value: float, unit: str = "$") -> str:
    size, suffix = next(((s, n) for s, n in ((1e9, "b"), (1e6, "m"), (1e3, "k")) if abs(value) >= s), (1, ""))
    return f"{formats.MINUS if value < 0 else ''}{unit}{abs(value) / size:.4g}{suffix}"


def round_steps(low: float, high: float, count: int = 5) -> list[float]:
    """About `count` round numbers, from at most `low` to at least `high`."""
    rough = (high - low or abs(high) or 1) / count
    step = next(s for factor in (1, 2, 2.5, 5, 10) if (s := factor * 10 ** math.floor(math.log10(rough))) >= rough)
    first = math.floor(low / step)
    return [n * step for n in range(first, max(math.ceil(high / step), first + 1) + 1)]


def thinned(points: Sequence[Point]) -> Sequence[Point]:
    """Each stretch keeps its highest and lowest, so that no spike is lost."""
    if len(points) <= MOST_POINTS:
        return points
    size = math.ceil(2 * len(points) / MOST_POINTS)
    stretches = (points[start : start + size] for start in range(0, len(points), size))
    extremes = (pick(stretch, key=lambda point: point[1]) for stretch in stretches for pick in (min, max))
    return sorted({points[0], *extremes, points[-1]})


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


def _time_axis(first: datetime, last: datetime, zone: tzinfo) -> tuple[Callable[[float], float], list[Tick]]:
    x = _scale(first.timestamp(), last.timestamp())
    hours = next((h for h in (1, 3, 6, 12, 24, 48, 96, 168, 336) if last - first <= timedelta(hours=7 * h)), 720)
    at, ticks = first.astimezone(zone).replace(hour=0, minute=0, second=0, microsecond=0), []
    while at <= last:
        if at >= first - timedelta(minutes=5):
            ticks.append(Tick(max(x(at.timestamp()), 0), f"{at:%H:%M}" if at.hour else f"{at.day} {at:%b}"))
        at += timedelta(hours=hours)
    return x, ticks


def _points(rows: Sequence[View], value: Callable[[View], str | None]) -> list[Point]:
    found = ((row["at"], value(row)) for row in rows)
    return [(formats.moment(at).timestamp(), float(figure)) for at, figure in found if figure is not None]


def history(readings: Sequence[View], zone: tzinfo) -> list[Chart]:
    """Outstandings against the limit, and the prices beneath on the same axis."""
    if len(readings) < 2:
        return []
    x, ticks = _time_axis(formats.moment(readings[0]["at"]), formats.moment(readings[-1]["at"]), zone)
    exposure = [
        ChartSeries("Outstandings", "main", _points(readings, lambda row: row["outstandings"]), filled=True),
        ChartSeries("Trading limit", "limit", _points(readings, lambda row: row["trading_limit"]), stepped=True),
    ]
    regions = sorted({region for row in readings for region in row["prices"]})
    prices = [
        ChartSeries(region, f"region-{number}", _points(readings, lambda row, r=region: row["prices"].get(r)))  # type: ignore[misc]
        for number, region in enumerate(regions)
    ]
    charts = [_draw("Outstandings against the trading limit", exposure, x, ticks)]
    charts += [_draw("Spot price, $/MWh", prices, x, ticks, prices=True)] if prices else []
    strips = {min(int(x(formats.moment(row["at"]).timestamp()) * HINTS / 100), HINTS - 1): row for row in readings}
    for chart in charts:
        chart.hints = [_hint(strips[n], zone) if n in strips else "" for n in range(HINTS)]
    return charts


def _hint(reading: View, zone: tzinfo) -> str:
    figures = {"Outstandings": reading["outstandings"], "Limit": reading["trading_limit"]} | reading["prices"]
    return "\n".join([formats.when(reading["at"], zone), *(f"{n} {formats.money(v)}" for n, v in figures.items())])


def forecast(result: View, zone: tzinfo) -> Chart:
    """The margin at each midnight, at its lowest, and on either side of each payment."""
    rows = [result["start"], result["lowest"], *result["days"], result["end"]]
    points = dict(_points(rows, lambda row: row["trading_margin"]))
    points |= {at - 1: margin for at, margin in _points(result["payments"], lambda row: row["margin_before"])}
    points |= dict(_points(result["payments"], lambda row: row["margin_after"]))
    x, ticks = _time_axis(formats.moment(result["start"]["at"]), formats.moment(result["end"]["at"]), zone)
    margin = sorted(points.items())
    series = [
        ChartSeries("Trading margin", "main", margin, filled=True),
        ChartSeries("Breach", "limit", [(at, 0) for at, _ in margin]),
    ]
    chart = _draw("Forecast trading margin", series, x, ticks)
    chart.marks = [Tick(x(formats.moment(row["at"]).timestamp()), "Payment") for row in result["payments"]]
    return chart


def curves(title: str, series: Sequence[ChartSeries], sold: float) -> Chart:
    """Price against units."""
    steps = round_steps(0, max(sold, *(units for one in series for units, _ in one.points)))
    x = _scale(0, steps[-1])
    chart = _draw(title, series, x, [Tick(x(step), short(step, "")) for step in steps])
    chart.marks = [Tick(x(sold), "Sold")]
    return chart
