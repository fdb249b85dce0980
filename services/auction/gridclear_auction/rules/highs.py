"""Asks HiGHS for an optimal basis. This is the only floating point in the clearing, and nothing relies on it."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate
from typing import Any

from gridclear_auction.rules.book import Exact

_Column = tuple[Sequence[tuple[int, int]], Exact, Exact]

_LARGE = 2**24  # a coefficient that is scaled down first, as is the largest gain, since it may not fit a float


def suggested_basis(
    columns: Sequence[_Column], gains: Sequence[int], rows: Sequence[int]
) -> tuple[list[int], set[int]]:
    """The basic variables, numbering each row after the columns, and the variables that are at their top."""
    import highspy  # slow to load, and a book without links does not need it
    import numpy as np

    if not rows:
        return [], set()
    factors: list[float] = [factor for entries, _, _ in columns for _, factor in entries]
    starts = [0, *accumulate([len(entries) for entries, _, _ in columns])]
    bounds, costs = [(low, high) for _, low, high in columns], list[Exact](gains)
    for index, (entries, low, high) in enumerate(columns) if max(max(factors), -min(factors)) > _LARGE else ():
        if (scale := max((abs(factor) for _, factor in entries), default=0)) > _LARGE:
            factors[starts[index] : starts[index + 1]] = [factor / scale for _, factor in entries]
            bounds[index], costs[index] = (low * scale, high * scale), Fraction(gains[index], scale)
    lows, highs = np.array(bounds, dtype=float).T
    dearest, place = max(max(costs), -min(costs)) or 1, {row: index for index, row in enumerate(rows)}
    lp = highspy.HighsLp()
    lp.num_col_, lp.num_row_ = len(columns), len(rows)
    lp.col_cost_ = np.array([cost / dearest for cost in costs], dtype=float) * -1e4
    lp.col_lower_, lp.col_upper_ = lows, highs
    lp.row_lower_ = lp.row_upper_ = np.zeros(len(rows))
    lp.a_matrix_.start_, lp.a_matrix_.value_ = starts, factors
    lp.a_matrix_.index_ = [place[row] for entries, _, _ in columns for row, _ in entries]
    solver: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    for option, value in (("output_flag", False), ("presolve", "off"), ("solver", "simplex")):
        solver.setOptionValue(option, value)
    solver.passModel(lp)
    solver.run()
    if not solver.getBasis().valid:
        return [], set()
    _, basic = solver.getBasicVariables()
    at_high = np.flatnonzero(np.array(solver.getSolution().col_value) > (lows + highs) / 2)
    return [index if index >= 0 else len(columns) - 1 - index for index in basic.tolist()], set(at_high.tolist())
