"""Sparse linear equations, solved exactly."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
from heapq import heapify, heappop, heappush
from math import gcd, lcm
from typing import TypeVar

from gridclear_auction.rules.book import Exact

_CONSTANT = -1

Key = TypeVar("Key")


class SingularError(ArithmeticError):
    pass


def ratio(top: Exact, bottom: Exact) -> Exact:
    """A whole quotient is an int, since ints are far quicker than Fractions."""
    quotient, rest = divmod(top, bottom)
    return Fraction(top, bottom) if rest else quotient


def whole(numbers: Mapping[Key, Exact]) -> tuple[dict[Key, int], int]:
    """The numbers times their common denominator, and that denominator."""
    common = lcm(*(number.denominator for number in numbers.values()))
    return {name: number.numerator * (common // number.denominator) for name, number in numbers.items()}, common


def solve(equations: Sequence[dict[int, int]], totals: Sequence[Exact]) -> dict[int, Exact]:
    """The unknowns of a square system. Each equation maps an unknown to its coefficient.

    Gaussian elimination in integers, taking the shortest equation first so that the system stays sparse.
    """
    rows: dict[int, dict[int, int]] = {}
    used_in: defaultdict[int, set[int]] = defaultdict(set)
    for number, (equation, total) in enumerate(zip(equations, totals, strict=True)):
        rows[number] = {name: factor * total.denominator for name, factor in equation.items()}
        rows[number][_CONSTANT] = total.numerator
        for name in equation:
            used_in[name].add(number)
    shortest = [(len(row), number) for number, row in rows.items()]
    heapify(shortest)
    eliminated = []
    while rows:
        length, number = heappop(shortest)
        if len(rows.get(number, ())) != length:
            continue
        row = rows.pop(number)
        if not (names := row.keys() - {_CONSTANT}):
            raise SingularError
        for name in names:
            used_in[name].discard(number)
        pivot = min(names, key=lambda name: len(used_in[name]))
        eliminated.append((pivot, row))
        for other in used_in.pop(pivot):
            rows[other] = reduced = _without(pivot, rows[other], row)
            for name in names - {pivot}:
                (used_in[name].add if name in reduced else used_in[name].discard)(other)
            heappush(shortest, (len(reduced), other))
    values: dict[int, Exact] = {}
    for pivot, row in reversed(eliminated):
        total, factor = row.pop(_CONSTANT), row.pop(pivot)
        values[pivot] = ratio(total - sum(values[name] * other for name, other in row.items()), factor)
    return values


def _without(pivot: int, row: dict[int, int], by: dict[int, int]) -> dict[int, int]:
    combined = {name: factor * by[pivot] for name, factor in row.items()}
    for name, factor in by.items():
        combined[name] = combined.get(name, 0) - factor * row[pivot]
    common = gcd(*combined.values()) or 1
    return {name: factor // common for name, factor in combined.items() if factor or name == _CONSTANT}
