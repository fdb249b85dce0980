"""The portal's one chart engine. A `Plot` becomes a Plotly figure, and a table for those who cannot see it.

    Plot("Margin", [line("Likely", [(at, margin), ...]), band("Range", [(at, low, high), ...])], zone=AEST)

A template draws it with `charts.draw(plot)`. Floats only place the ink: the table is made from the values as given.
"""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, tzinfo
from html import escape
from typing import Any, Literal, NamedTuple, TypeVar

from gridclear_gateway.web.portal import formats

# Across: a time, a day, a number or a label. Then a value, or a low and a high. None leaves a gap.
Point = tuple[Any, ...]
P = TypeVar("P", bound=Point)

MOST_POINTS = 700
TABLE_ROWS = 48
SPIKE = 600  # $/MWh
COLOURS = {
    "main": "#0f766e",
    "limit": "#b42318",
    "good": "#15713f",
    "warn": "#b36b00",
    "dim": "#7b8896",
    "region-0": "#3d5fa8",
    "region-1": "#c47a12",
    "region-2": "#8a4fb0",
    "region-3": "#3f8f4a",
    "region-4": "#5a6877",
}
_RULE = "#e1e6eb"


class Trace(NamedTuple):
    name: str
    style: str  # one of COLOURS
    points: Sequence[Point]
    stepped: bool = False  # each value holds until the next
    filled: bool = False
    dashed: bool = False
    kind: Literal["line", "dots", "bars", "band"] = "line"


class Marker(NamedTuple):
    """An upright line."""

    place: Any
    text: str


def line(
    name: str, points: Iterable[Point], style: str = "main", *, stepped: bool = False, dashed: bool = False
) -> Trace:
    return Trace(name, style, list(points), stepped=stepped, dashed=dashed or style == "limit")


def dots(name: str, points: Iterable[Point], style: str = "main") -> Trace:
    """A point's third item, if any, is said of it."""
    return Trace(name, style, list(points), kind="dots")


def bars(name: str, points: Iterable[Point], style: str = "main") -> Trace:
    """Each point is (x, value), or (x, from, to) for a bar that floats."""
    return Trace(name, style, list(points), kind="bars")


def band(name: str, points: Iterable[Point], style: str = "main", *, stepped: bool = False) -> Trace:
    """Each point is (x, low, high)."""
    return Trace(name, style, list(points), stepped=stepped, kind="band")


def breach(points: Iterable[Point], name: str = "Breach") -> Trace:
    """Red wherever the first of each (x, value, limit) is above the second. For a margin, give (x, 0, margin)."""
    shaded: list[Point] = []
    before = None
    for x, value, limit in points:
        over = float(value) > float(limit)
        if over and before:
            shaded.append((before[0], before[1], before[1]))
        if over or (shaded and shaded[-1][1] != shaded[-1][2]):
            shaded.append((x, limit, value if over else limit))
        before = None if over else (x, limit)
    return band(name, shaded, "limit")


def short(value: float, unit: str = "$") -> str:
    size, suffix = next(((s, n) for s, n in ((1e9, "b"), (1e6, "m"), (1e3, "k")) if abs(value) >= s), (1, ""))
    return f"{formats.MINUS if value < 0 else ''}{unit}{abs(value) / size:.4g}{suffix}"


def thinned(points: Sequence[P], most: int = MOST_POINTS) -> Sequence[P]:
    """Each stretch keeps its highest and lowest, so that no spike is lost, and the first of its gaps."""
    if len(points) <= most:
        return points
    size, kept = math.ceil(2 * len(points) / most), {0, len(points) - 1}
    for start in range(0, len(points), size):
        stretch = range(start, min(start + size, len(points)))
        if known := [(float(points[n][1]), n) for n in stretch if points[n][1] is not None]:
            kept |= {min(known)[1], max(known)[1]}
        kept.update([n for n in stretch if points[n][1] is None][:1])
    return [points[n] for n in sorted(kept)]


def _wash(colour: str, opacity: float) -> str:
    return f"rgba({','.join(str(part) for part in bytes.fromhex(colour[1:]))},{opacity})"


def _warped(price: float) -> float:
    return round(math.asinh(price / 60), 4)


@dataclass
class Plot:
    title: str
    traces: Sequence[Trace]
    zone: tzinfo | None = None  # given when x is a time or a day
    unit: str = "$"  # "$/MWh" keeps a spike from flattening the rest; "" is for values that are labels
    across: str = ""  # what x is, if not time
    marks: Sequence[Marker] = ()
    below: "Plot | None" = None  # a smaller panel, with the same x, zoom and crosshair
    stacked: bool = False  # bars at one x go on top of each other, and not side by side
    order: Sequence[str] = ()  # of labels, if not as they first appear

    @property
    def panels(self) -> list["Plot"]:
        return [self, self.below] if self.below else [self]

    def _x(self, x: Any) -> Any:
        if self.zone is None:
            return escape(x) if isinstance(x, str) else float(x)
        at = formats.moment(x) if isinstance(x, str) and len(x) > 10 else x
        return at.astimezone(self.zone).isoformat(" ", "seconds")[:19] if isinstance(at, datetime) else str(at)

    def _text(self, value: Any) -> str:
        if value is None or not self.unit:
            return formats.NOTHING if value is None else str(value)
        return formats.money(str(value)) if self.unit.startswith("$") else formats.number(str(value))

    @property
    def _spiky(self) -> bool:
        values = (point[1] for trace in self.traces for point in trace.points)
        return self.unit == "$/MWh" and any(value is not None and float(value) > SPIKE for value in values)

    def _drawn(self, trace: Trace, top: "Plot", spiky: bool) -> list[dict[str, Any]]:
        points = thinned(trace.points) if trace.kind == "line" and self.unit else trace.points

        def values(place: int) -> list[Any]:
            read = float if self.unit else escape
            return [None if point[place] is None else read(point[place]) for point in points]

        def placed(place: int) -> list[Any]:
            return [None if y is None else _warped(y) for y in values(place)] if spiky else values(place)

        colour, shape = COLOURS[trace.style], "hv" if trace.stepped else "linear"
        digits = "$,.2f" if self.unit.startswith("$") else ",.6~f"
        drawn: dict[str, Any] = {
            "name": escape(trace.name),
            "x": [top._x(point[0]) for point in points],
            "y": placed(1),
        }
        drawn |= {"yaxis": "y" if self is top else "y2", "hovertemplate": f"%{{y:{digits}}}" if self.unit else "%{y}"}
        if spiky:
            drawn |= {"customdata": values(1), "hovertemplate": f"%{{customdata:{digits}}}"}
        if trace.kind == "band":
            edge = drawn | {"mode": "lines", "line": {"width": 0, "shape": shape}, "legendgroup": drawn["name"]}
            fill = {"fill": "tonexty", "fillcolor": _wash(colour, 0.3 if trace.style == "limit" else 0.16)}
            said: dict[str, Any] = {"customdata": list(zip(values(1), values(2), strict=True))}
            said["hovertemplate"] = f"%{{customdata[0]:{digits}}} to %{{customdata[1]:{digits}}}"
            silent = {"hovertemplate": None, "hoverinfo": "skip"}
            upper = edge | fill | {"y": placed(2)} | (silent if trace.style == "limit" else said)
            return [edge | silent | {"showlegend": False}, upper]
        if trace.kind == "bars":
            if len(points[0]) > 2:
                rises = [high - low for low, high in zip(values(1), values(2), strict=True)]
                drawn |= {"base": values(1), "y": rises, "customdata": rises}
                drawn["hovertemplate"] = f"%{{customdata:{digits}}}"
            return [drawn | {"type": "bar", "marker": {"color": colour}}]
        if trace.kind == "dots":
            if len(points[0]) > 2:
                drawn |= {"text": [escape(point[2]) for point in points], "hovertemplate": "%{text}"}
            return [drawn | {"mode": "markers", "marker": {"color": colour, "size": 8}}]
        width = 8 if not self.unit else 2 if trace.style == "main" else 1.4
        drawn["line"] = {
            "color": colour,
            "width": width,
            "shape": shape,
            "dash": "5px,4px" if trace.dashed else "solid",
        }
        fill = {"fill": "tozeroy", "fillcolor": _wash(colour, 0.09)} if trace.filled else {}
        return [drawn | fill | {"mode": "lines" if len(points) > 1 else "markers", "showlegend": bool(self.unit)}]

    def _axis(self, spiky: bool) -> dict[str, Any]:
        axis: dict[str, Any] = {"gridcolor": _RULE, "zerolinecolor": "#aeb9c4", "fixedrange": True, "automargin": True}
        if not self.unit:
            return axis | {"type": "category", "autorange": "reversed"}
        if self.unit != "$":
            axis["title"] = {"text": escape(self.unit), "font": {"size": 11}}
        if spiky:
            steps = (-1000, -100, 0, 100, 1000, 10_000)
            return axis | {"tickvals": [*map(_warped, steps)], "ticktext": [*map(short, steps)]}
        axis |= {"rangemode": "tozero", "exponentformat": "B"}
        if not self.unit.startswith("$"):
            return axis
        # The format that puts the sign before the $ would write a billion as G.
        largest = max((abs(float(point[1] or 0)) for trace in self.traces for point in trace.points), default=0)
        return axis | {"tickformat": "$~s" if 1e3 <= largest < 5e8 else "$,~f"}

    @property
    def figure(self) -> str:
        """As JSON for Plotly, which reads some HTML in text, so all text is escaped."""
        across: dict[str, Any] = {"showgrid": False, "automargin": True, "linecolor": _RULE, "spikethickness": 1}
        across |= {"spikemode": "across", "spikedash": "solid", "spikecolor": COLOURS["dim"]}
        if self.zone:
            stops = [([None, 86_399_999], "%H:%M<br>%-d %b"), ([86_400_000, "M1"], "%-d %b"), (["M1", None], "%b %Y")]
            across |= {"type": "date", "hoverformat": "%-d %b %Y %H:%M"}
            across["tickformatstops"] = [{"dtickrange": span, "value": form} for span, form in stops]
        elif any(isinstance(point[0], str) for trace in self.traces for point in trace.points[:1]):
            across |= {"type": "category"} | ({"categoryarray": [*map(escape, self.order)]} if self.order else {})
        layout: dict[str, Any] = {
            "xaxis": across | {"title": {"text": escape(self.across), "font": {"size": 11}}},
            "barmode": "relative" if self.stacked else "group",
            "shapes": [],
            "annotations": [],
        }
        for mark in self.marks:
            x, pen = self._x(mark.place), {"color": COLOURS["dim"], "width": 1, "dash": "dot"}
            layout["shapes"].append({"type": "line", "x0": x, "x1": x, "y0": 0, "y1": 1, "yref": "paper", "line": pen})
            layout["annotations"].append(
                {"x": x, "y": 1, "yref": "paper", "yanchor": "bottom", "text": escape(mark.text), "showarrow": False}
            )
        data = []
        for name, panel in zip(("yaxis", "yaxis2"), self.panels, strict=False):
            layout[name] = panel._axis(spiky := panel._spiky)
            data += [one for trace in panel.traces if trace.points for one in panel._drawn(trace, self, spiky)]
        if self.below:
            layout["yaxis"]["domain"], layout["yaxis2"]["domain"] = [0.38, 1], [0, 0.3]
            layout["xaxis"]["anchor"] = "y2"
            layout["grid"] = {"rows": 2, "columns": 1, "subplots": [["xy"], ["xy2"]]}
        return json.dumps({"data": data, "layout": layout}, separators=(",", ":"))

    def _said(self, trace: Trace, point: Point) -> str:
        if trace.kind == "dots" and len(point) > 2:
            return str(point[2])
        return " to ".join(self._text(value) for value in point[1:])

    def _place(self, x: Any) -> str:
        if self.zone is None:
            return x if isinstance(x, str) else formats.number(str(x))
        is_day = type(x) is date or (isinstance(x, str) and len(x) == 10)
        return formats.day(x) if is_day else formats.when(x, self.zone)

    @property
    def table(self) -> list[list[str]]:
        """Headings, then rows. A long series gives its ends, and its highs and lows."""
        shown = [(panel, trace) for panel in self.panels for trace in panel.traces if trace.points]
        most = max(TABLE_ROWS // max(sum(len(trace.points) > TABLE_ROWS for _, trace in shown), 1), 8)
        places = {
            point[0]: None
            for panel, trace in shown
            for point in (
                thinned(trace.points, most) if len(trace.points) > TABLE_ROWS and panel.unit else trace.points
            )
        }
        labelled = self.zone is None and any(isinstance(x, str) for x in places)
        columns: list[dict[Any, list[str]]] = [{} for _ in shown]
        for column, (panel, trace) in zip(columns, shown, strict=True):
            for point in trace.points:
                if point[0] in places:
                    column.setdefault(point[0], []).append(panel._said(trace, point))
        headings = [trace.name + (f", {panel.unit}" if panel.unit not in ("", "$") else "") for panel, trace in shown]
        return [
            [self.across or ("When" if self.zone else "Of"), *headings],
            *(
                [self._place(x), *("; ".join(column.get(x, [formats.NOTHING])) for column in columns)]
                for x in (self.order or places if labelled else sorted(places, key=self._x))
            ),
        ]
