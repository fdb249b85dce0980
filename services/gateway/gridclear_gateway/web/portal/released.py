"""What a release offered here, and no page uses now. `moved.txt` leads to these."""

import math
from collections.abc import Sequence

from gridclear_gateway.web.portal.plots import Marker, Plot, Trace


def round_steps(low: float, high: float, count: int = 5) -> list[float]:
    """About `count` round numbers, from at most `low` to at least `high`."""
    rough = (high - low or abs(high) or 1) / count
    step = next(s for factor in (1, 2, 2.5, 5, 10) if (s := factor * 10 ** math.floor(math.log10(rough))) >= rough)
    first = math.floor(low / step)
    return [n * step for n in range(first, max(math.ceil(high / step), first + 1) + 1)]


def curves(title: str, series: Sequence[Trace], sold: float) -> Plot:
    """Price against units."""
    return Plot(title, series, across="Units", marks=[Marker(sold, "Sold")])
