"""Draws an auction's supply and demand curves as SVG, with no script and no outside resource."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from html import escape
from itertools import accumulate
from math import ceil, floor, log10
from typing import NamedTuple

Steps = Sequence[tuple[Decimal, int]]  # a price and the units at it

_WIDTH, _HEIGHT, _ACROSS = 440, 300, 3
_LEFT, _RIGHT, _TOP, _BOTTOM = 72, 420, 50, 258
_DEMAND, _SUPPLY = "#0b62a4", "#b45309"


class Panel(NamedTuple):
    title: str
    bids: Steps
    offers: Steps
    price: Decimal
    units_sold: int


def svg(panels: Sequence[Panel]) -> str:
    """A chart for each panel, three to a row."""
    across = max(1, min(len(panels), _ACROSS))
    width, height = across * _WIDTH, max(1, ceil(len(panels) / across)) * _HEIGHT
    charts = (
        f'<g transform="translate({index % across * _WIDTH} {index // across * _HEIGHT})">{"".join(_chart(panel))}</g>'
        for index, panel in enumerate(panels)
    )
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{width}" height="{height}" '
            'role="img" font-family="sans-serif" font-size="11">',
            "<title>Supply and demand curves</title>",
            '<rect width="100%" height="100%" fill="white"/>',
            *charts,
            "</svg>\n",
        ]
    )


def _ticks(most: float) -> list[float]:
    """Round numbers from 0 to at least `most`."""
    size = 10.0 ** floor(log10(most / 5))
    step = next(size * times for times in (1, 2, 5, 10) if size * times * 5 >= most)
    return [step * count for count in range(ceil(most / step) + 1)]


def _text(x: float, y: float, words: str, style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{escape(words)}</text>'


def _chart(panel: Panel) -> Iterator[str]:
    """The axes are set round the crossing, so a long tail of low bids or one very high offer does not squash it."""
    bids, offers = sorted(panel.bids, reverse=True), sorted(panel.offers)
    supply, demand = sum(units for _, units in offers), sum(units for _, units in bids)
    across = _ticks(max(5, 1.25 * supply, min(demand, 2 * supply or demand)))
    dearest = float(max((price for price, _ in (*bids, *offers)), default=0))
    up = _ticks(max(5, min(dearest, 3 * float(panel.price) or dearest)))

    def x(units: float) -> float:
        return _LEFT + (_RIGHT - _LEFT) * min(units / across[-1], 1)

    def y(price: Decimal | float) -> float:
        return _BOTTOM - (_BOTTOM - _TOP) * min(float(price) / up[-1], 1.03)

    yield _text(_LEFT, 20, panel.title, 'font-size="13" font-weight="bold"')
    yield _text(_LEFT, 37, f"{panel.units_sold:,} sold at ${panel.price:,}")
    for tick in up:
        yield f'<path d="M{_LEFT} {y(tick):.1f}H{_RIGHT}" stroke="#ddd"/>'
        yield _text(_LEFT - 6, y(tick) + 4, f"${tick:,.0f}", 'text-anchor="end"')
    for tick in across:
        yield _text(x(tick), _BOTTOM + 15, f"{tick:,.0f}", 'text-anchor="middle"')
    yield _text((_LEFT + _RIGHT) / 2, _BOTTOM + 31, "Units", 'text-anchor="middle"')
    for name, steps, colour, at, end in (("Bids", bids, _DEMAND, 45, 0), ("Offers", offers, _SUPPLY, 0, 2 * up[-1])):
        yield _text(_RIGHT - at, 37, name, f'text-anchor="end" fill="{colour}" font-weight="bold"')
        path: list[str] = []
        for (price, _), total in zip(steps, accumulate(units for _, units in steps), strict=True):
            path.append(f"{'V' if path else f'M{_LEFT} '}{y(price):.1f}H{x(total):.1f}")
            if total >= across[-1]:
                break
        else:
            path += [f"V{y(end):.1f}"] if path else []
        yield f'<path d="{"".join(path)}" fill="none" stroke="{colour}" stroke-width="2"/>'
    yield f'<circle cx="{x(panel.units_sold):.1f}" cy="{y(panel.price):.1f}" r="4"/>'
