"""The charts of a position."""

from bisect import bisect_right
from collections.abc import Sequence
from datetime import timedelta, tzinfo
from decimal import Decimal
from itertools import pairwise

from gridclear.messages.movement import LIMIT_CAUSES
from gridclear_gateway.records import View
from gridclear_gateway.web.portal import formats, plots
from gridclear_gateway.web.portal.plots import Marker, Plot

MOST_EVENTS = 30


def _events(events: Sequence[View], readings: Sequence[View]) -> list[plots.Point]:
    """The largest that the readings span, each on the line."""
    times, placed = [formats.moment(row["at"]) for row in readings], []
    for event in sorted(events, key=lambda event: -abs(Decimal(event["amount"])))[:MOST_EVENTS]:
        if times[0] <= (at := formats.moment(event["at"])) <= times[-1] + timedelta(minutes=30):
            on = readings[min(bisect_right(times, at), len(times) - 1)]
            figure = on["trading_limit" if event["cause"] in LIMIT_CAUSES else "outstandings"]
            placed.append(
                (event["at"], figure, f"{formats.label(event['cause'])} {formats.change_from(event['amount'], '0')}")
            )
    return placed


def exposure(
    readings: Sequence[View], zone: tzinfo, events: Sequence[View] = (), ahead: View | None = None
) -> Plot | None:
    """Outstandings against the limit, joined to their forecast, and the prices beneath on the same axis."""
    if len(readings) < 2:
        return None
    drawn = [(row["at"], row["outstandings"], row["trading_limit"], place) for place, row in enumerate(readings)]
    changes = {now[3] for was, now in pairwise(drawn) if was[2] != now[2]}
    owed = [drawn[place][:3] for place in sorted(changes.union(point[3] for point in plots.thinned(drawn)))]
    coming = _projected(ahead) if ahead else []
    traces = [
        plots.breach([*owed, *coming]),
        plots.line("Outstandings", (point[:2] for point in owed)),
        plots.line("Forecast", (point[:2] for point in coming), dashed=True),
        plots.line("Trading limit", ((at, limit) for at, _, limit in (*owed, *coming)), "limit", stepped=True),
        plots.dots("Events", _events(events, readings), "warn"),
    ]
    prices = [
        plots.line(region, ((row["at"], row["prices"].get(region)) for row in readings), f"region-{number}")
        for number, region in enumerate(sorted({region for row in readings for region in row["prices"]}))
    ]
    below = Plot("Spot price", prices, unit="$/MWh") if prices else None
    marks = [Marker(coming[0][0], "Now")] if coming else []
    return Plot("Outstandings against the trading limit", traces, zone, marks=marks, below=below)


def history(readings: Sequence[View], zone: tzinfo) -> list[Plot]:
    return [chart] if (chart := exposure(readings, zone)) else []


def _projected(result: View) -> list[plots.Point]:
    """A forecast's outstandings and limit, wherever it has a margin."""
    rows = [result["start"], result["lowest"], *result["days"], result["end"]]
    limits = sorted((formats.moment(row["at"]), Decimal(row["trading_limit"])) for row in rows)
    found = []
    for at, margin in margins(result):
        limit = limits[max(bisect_right(limits, at, key=lambda pair: pair[0]) - 1, 0)][1]
        found.append((at.isoformat(), limit - Decimal(margin), limit))
    return found


def waterfall(move: View) -> Plot:
    """From no change, so that a small part of a large position can be seen."""
    rises: list[plots.Point] = []
    reached = Decimal(0)
    for part in move["parts"]:
        rises.append((formats.label(part["cause"]), reached, reached := reached + Decimal(part["amount"])))
    traces = [
        plots.bars("Raised them", (bar for bar in rises if bar[2] > bar[1]), "warn"),
        plots.bars("Lowered them", (bar for bar in rises if bar[2] < bar[1]), "main"),
        plots.bars("In all", [("Change", move["change"])], "dim"),
    ]
    return Plot("What moved outstandings", traces, stacked=True, order=[*(bar[0] for bar in rises), "Change"])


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
