"""Linear programmes with exact answers.

HiGHS works in floating point, so only its choice of basis is used. Values are worked out from that basis in
fractions, and where rounding misled HiGHS, exact steps of the dual simplex method finish the job.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import NamedTuple

from gridclear_auction.rules import highs
from gridclear_auction.rules.book import Exact
from gridclear_auction.rules.equations import SingularError, ratio, solve, whole
from gridclear_auction.rules.verification import UnverifiedError

_FEW = 100  # ties that are worth following one at a time

Entries = tuple[tuple[int, int], ...]  # a row and a coefficient


class Variable(NamedTuple):
    """A variable. In every row, the variables times their coefficients add up to zero."""

    entries: Entries
    low: Exact
    high: Exact


class _Vertex(NamedTuple):
    values: list[Exact]
    gains: list[int]  # reduced costs, all times one positive number
    basis: list[int]
    columns: list[Variable]
    rows: list[int]


class Programme:
    """The points that are still in the running. Each objective keeps only those that are best for it."""

    def __init__(self, columns: Sequence[Variable]) -> None:
        self._columns = columns
        self._free = list(range(len(columns)))
        self._constants: defaultdict[int, Exact] = defaultdict(int)  # by row, from the variables that are fixed
        self.values: list[Exact] = [column.low for column in columns]  # one of those points, after any objective
        self._keep([column.low != column.high for column in columns])

    @property
    def unique(self) -> bool:
        return not self._free

    def maximise(self, gains: Mapping[int, int]) -> None:
        if self._free:
            columns = self._reduced()
            best = _optimum(columns, [gains.get(index, 0) for index in self._free])
            self._take(best.values)
            self._keep(_movable(best, len(self._free)))

    def fill_evenly(self) -> None:
        """Raise the variable that is least full as far as it will go, then the next least. Each must start at 0.

        With all at least a part t full, a variable is t x high + (1 - t) x z, where z has the variable's own bounds.
        The rows are then linear in z and the odds t / (1 - t), so even thousands of ties need no more rows.
        """
        while self._free:
            columns = self._reduced()
            when_full: defaultdict[int, Exact] = defaultdict(int)
            reach: Exact = 0
            for entries, _, high in columns:
                for row, factor in entries:
                    when_full[row] += factor * high
                    reach += max(factor * high, -factor * high)
            excess, common = whole({row: total for row, total in when_full.items() if total})
            if not excess:
                self._take([column.high for column in columns])
                self._free = []
                return
            columns.append(Variable(tuple(excess.items()), 0, ratio(2 * reach, max(map(abs, excess.values())))))
            best = _optimum(columns, [*[0] * (len(columns) - 1), common])
            odds = best.values[len(columns) - 1] * common
            least = ratio(odds, 1 + odds)
            self._take([least * (column.high - z) + z for column, z in zip(columns, best.values, strict=False)])
            self._keep([not gain for gain in best.gains[: len(self._free)]])

    def even_out(self, count: int) -> None:
        """Raise the least of the first `count` variables as far as it will go, then the next least."""
        while rising := [place for place, index in enumerate(self._free) if index < count]:
            columns = self._reduced()
            first_row = 1 + max((row for column in columns for row, _ in column.entries), default=-1)
            # Each rising variable is a common level plus a surplus.
            level, ceiling = len(columns), min(columns[place].high for place in rising)
            columns.append(Variable(tuple((first_row + place, -1) for place in rising), -1, ceiling + 1))
            for place in rising:
                entries, low, high = columns[place]
                columns[place] = Variable((*entries, (first_row + place, 1)), low, high)
                columns.append(Variable(((first_row + place, -1),), 0, high + 2))
            best = _optimum(columns, [*[0] * level, 1])
            self._take(best.values)
            movable = [not gain for gain in best.gains[: len(self._free)]]
            for surplus, place in enumerate(rising, level + 1):
                movable[place] &= not best.gains[surplus]
            self._keep(movable)

    def _take(self, values: Sequence[Exact]) -> None:
        for index, value in zip(self._free, values, strict=False):
            self.values[index] = value

    def _keep(self, movable: list[bool]) -> None:
        """Fix the other free variables where they are."""
        before, self._free = self._free, list(compress(self._free, movable))
        for index, moves in zip(before, movable, strict=True) if self._free else ():
            if not moves and (value := self.values[index]):
                for row, factor in self._columns[index].entries:
                    self._constants[row] += factor * value

    def _reduced(self) -> list[Variable]:
        """The columns of the free variables, followed by a constant for each of their rows."""
        columns = [self._columns[index] for index in self._free]
        rows = {row for column in columns for row, _ in column.entries} & self._constants.keys()
        return columns + [Variable(((row, 1),), self._constants[row], self._constants[row]) for row in sorted(rows)]


def _movable(best: _Vertex, count: int) -> list[bool]:
    """Which of the first variables may differ between optima: those that tie, and the basic ones that they move."""
    movable = [not gain for gain in best.gains[:count]]
    tied = set(compress(range(count), movable)).difference(best.basis)
    if len(tied) > _FEW:
        return movable
    by_row = _by_row(best.columns, best.rows, best.basis)
    for index in list(tied):
        entries = dict(best.columns[index].entries)
        moves = solve(list(by_row.values()), [entries.get(row, 0) for row in by_row])
        tied.update(other for other, move in moves.items() if move)
    return [index in tied for index in range(count)]


def _optimum(columns: list[Variable], gains: list[int]) -> _Vertex:
    rows = sorted({row for column in columns for row, _ in column.entries})
    gains = gains + [0] * (len(columns) + len(rows) - len(gains))
    basis, at_high = highs.suggested_basis(columns, gains[: len(columns)], rows)
    blanks = list(range(len(columns), len(columns) + len(rows)))
    columns = [*columns, *(Variable(((row, 1),), 0, 0) for row in rows)]  # they complete a basis, as in HiGHS
    try:
        return _dual_simplex(columns, gains, rows, basis if len(basis) == len(rows) else blanks, at_high)
    except SingularError:
        return _dual_simplex(columns, gains, rows, blanks, at_high)


def _products(columns: list[Variable], multipliers: Mapping[int, int]) -> list[int]:
    return [
        multipliers[entries[0][0]] * entries[0][1]
        if len(entries) == 1
        else sum([multipliers[row] * factor for row, factor in entries])
        for entries, _, _ in columns
    ]


def _dual_simplex(
    columns: list[Variable], gains: list[int], rows: list[int], basis: list[int], at_high: set[int]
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
            return _Vertex(values, reduced, basis, columns, rows)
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


def _by_row(columns: list[Variable], rows: list[int], basis: list[int]) -> dict[int, dict[int, int]]:
    equations: dict[int, dict[int, int]] = {row: {} for row in rows}
    for index in basis:
        for row, factor in columns[index].entries:
            equations[row][index] = factor
    return equations


def _fill_in(values: list[Exact], columns: list[Variable], rows: list[int], basis: list[int]) -> None:
    """Give the basic variables the values that balance every row."""
    for index in basis:
        values[index] = 0
    totals: dict[int, Exact] = dict.fromkeys(rows, 0)
    for column, value in zip(columns, values, strict=True):
        if value:
            for row, factor in column.entries:
                totals[row] -= factor * value
    for index, value in solve(list(_by_row(columns, rows, basis).values()), list(totals.values())).items():
        values[index] = value
