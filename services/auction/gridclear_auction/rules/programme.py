"""Linear programmes with exact answers.

HiGHS works in floating point, so only its choice of basis is used. Values are worked out from that basis in
fractions, and where rounding misled HiGHS, exact steps of the dual simplex method finish the job.
"""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

from gridclear_auction.rules.book import Exact
from gridclear_auction.rules.equations import SingularError, ratio, solve, whole
from gridclear_auction.rules.verification import UnverifiedError

Entries = tuple[tuple[int, int], ...]  # a row and a coefficient


class Column(NamedTuple):
    """A variable. In every row, the variables times their coefficients add up to zero."""

    entries: Entries
    low: Exact
    high: Exact


class _Vertex(NamedTuple):
    values: list[Exact]
    gains: list[int]  # reduced costs, all times one positive number
    basis: list[int]


class Programme:
    """The points that are still in the running. Each objective keeps only those that are best for it."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self.columns = list(columns)
        self.values: list[Exact] = [column.low for column in columns]  # one of them, after any objective
        self.unique = False

    def maximise(self, gains: Mapping[int, int]) -> None:
        if self.unique:
            return
        free, columns = self._reduced()
        best = _optimum(columns, [gains.get(index, 0) for index in free])
        self._narrow(free, best)
        loose = {place for place in range(len(free)) if not best.gains[place]}
        self.unique = loose <= set(best.basis)

    def even_out(self, sizes: Mapping[int, int]) -> None:
        """Raise the least of these variables, each divided by its size, as far as it will go; then the next least."""
        while not self.unique:
            free, columns = self._reduced()
            if not (rising := [place for place, index in enumerate(free) if index in sizes]):
                return
            first_row = 1 + max((row for column in columns for row, _ in column.entries), default=-1)
            rows = dict(zip(rising, range(first_row, first_row + len(rising)), strict=True))
            ceiling = min(ratio(columns[place].high, sizes[free[place]]) for place in rising)
            # Each rising variable is its size times a common level, plus a surplus.
            level = len(columns)
            columns.append(Column(tuple((row, -sizes[free[place]]) for place, row in rows.items()), -1, ceiling + 1))
            for place, row in rows.items():
                entries, low, high = columns[place]
                columns[place] = Column((*entries, (row, 1)), low, high)
                columns.append(Column(((row, -1),), 0, high + sizes[free[place]] + 1))
            best = _optimum(columns, [*[0] * level, 1])
            self._narrow(free, best)
            for surplus, place in enumerate(rising, level + 1):
                if best.gains[surplus]:
                    self._fix(free[place])

    def _fix(self, index: int) -> None:
        self.columns[index] = Column(self.columns[index].entries, self.values[index], self.values[index])

    def _narrow(self, free: list[int], best: _Vertex) -> None:
        for index, value, gain in zip(free, best.values, best.gains, strict=False):
            self.values[index] = value
            if gain:
                self._fix(index)

    def _reduced(self) -> tuple[list[int], list[Column]]:
        """The variables that can still move, and their columns, followed by a constant for each of their rows."""
        free = [index for index, column in enumerate(self.columns) if column.low != column.high]
        rows = sorted({row for index in free for row, _ in self.columns[index].entries})
        constants: dict[int, Exact] = dict.fromkeys(rows, 0)
        for entries, low, high in self.columns:
            if low and low == high:
                for row, factor in entries:
                    if row in constants:
                        constants[row] += factor * low
        fixed = (Column(((row, 1),), constant, constant) for row, constant in constants.items() if constant)
        return free, [*(self.columns[index] for index in free), *fixed]


def _optimum(columns: list[Column], gains: list[int]) -> _Vertex:
    rows = sorted({row for column in columns for row, _ in column.entries})
    gains = gains + [0] * (len(columns) + len(rows) - len(gains))
    basis, at_high = _suggested_basis(columns, gains[: len(columns)], rows)
    blanks = list(range(len(columns), len(columns) + len(rows)))
    columns = [*columns, *(Column(((row, 1),), 0, 0) for row in rows)]  # they complete a basis, as in HiGHS
    try:
        return _dual_simplex(columns, gains, rows, basis if len(basis) == len(rows) else blanks, at_high)
    except SingularError:
        return _dual_simplex(columns, gains, rows, blanks, at_high)


def _suggested_basis(columns: list[Column], gains: list[int], rows: list[int]) -> tuple[list[int], set[int]]:
    """HiGHS's basic variables, numbering each row after the columns, and the others that it has at their top."""
    import highspy  # slow to load, and a book without links does not need it
    import numpy as np

    if not rows:
        return [], set()
    place = {row: index for index, row in enumerate(rows)}
    lows, highs = (np.array([float(column[end]) for column in columns]) for end in (1, 2))  # type: ignore[arg-type]
    costs = np.array([-float(gain) for gain in gains])
    lp = highspy.HighsLp()
    lp.num_col_, lp.num_row_ = len(columns), len(rows)
    lp.col_cost_ = costs * (1e4 / (np.abs(costs).max() or 1))
    lp.col_lower_, lp.col_upper_ = lows, highs
    lp.row_lower_ = lp.row_upper_ = np.zeros(len(rows))
    lp.a_matrix_.start_ = [0, *accumulate(len(column.entries) for column in columns)]
    lp.a_matrix_.index_ = [place[row] for column in columns for row, _ in column.entries]
    lp.a_matrix_.value_ = [factor for column in columns for _, factor in column.entries]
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


def _products(columns: list[Column], multipliers: Mapping[int, int]) -> list[int]:
    return [
        multipliers[entries[0][0]] * entries[0][1]
        if len(entries) == 1
        else sum([multipliers[row] * factor for row, factor in entries])
        for entries, _, _ in columns
    ]


def _dual_simplex(
    columns: list[Column], gains: list[int], rows: list[int], basis: list[int], at_high: set[int]
) -> _Vertex:
    """Every variable is bounded, so any basis is a place to start. Bland's rule keeps it from cycling."""
    while True:
        by_column = [dict(columns[index].entries) for index in basis]
        duals, common = whole(solve(by_column, [gains[index] for index in basis]))
        reduced = [gain * common - cost for gain, cost in zip(gains, _products(columns, duals), strict=True)]
        values = [
            column.high if gain > 0 or (not gain and index in at_high) else column.low
            for index, (column, gain) in enumerate(zip(columns, reduced, strict=True))
        ]
        _fill_in(values, columns, rows, basis)
        outside = [index for index in basis if not columns[index].low <= values[index] <= columns[index].high]
        if not outside:
            return _Vertex(values, reduced, basis)
        leaving = min(outside)
        too_high = values[leaving] > columns[leaving].high
        at_high = {index for index, column in enumerate(columns) if values[index] >= column.high}
        effects = _products(columns, whole(solve(by_column, [int(index == leaving) for index in basis]))[0])
        helpful = [
            (ratio(abs(reduced[index]), abs(effect)), index)
            for index, effect in enumerate(effects)
            if effect
            and index != leaving
            and columns[index].low != columns[index].high
            and ((effect > 0) == too_high) != (index in at_high)
        ]
        if not helpful:
            raise UnverifiedError("the programme has no solution")
        basis = [min(helpful)[1] if index == leaving else index for index in basis]


def _fill_in(values: list[Exact], columns: list[Column], rows: list[int], basis: list[int]) -> None:
    """Give the basic variables the values that balance every row."""
    by_row: dict[int, dict[int, int]] = {row: {} for row in rows}
    for index in basis:
        values[index] = 0
        for row, factor in columns[index].entries:
            by_row[row][index] = factor
    totals: dict[int, Exact] = dict.fromkeys(rows, 0)
    for column, value in zip(columns, values, strict=True):
        if value:
            for row, factor in column.entries:
                totals[row] -= factor * value
    for index, value in solve(list(by_row.values()), list(totals.values())).items():
        values[index] = value
