"""Standing data: which point each meter is behind, from day to day."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date, timedelta
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

from gridclear.errors import InputError

NAMES_SHOWN = 5

_DAY = timedelta(days=1)
_UNUSED = {
    "unmatched": "The meter data for {} matches no connection point's id or nmi, and is not used",
    "away": "Some meter data for {} is for days outside its standing data, and is not used",
}


class Stay(NamedTuple):
    """A meter's time behind a point, from `start` to `end` inclusive. It also ends when the meter's next begins."""

    point: str
    dlf: Decimal | None = None
    start: date = date.min
    end: date = date.max


Stays = Mapping[str, Sequence[Stay]]  # by meter, in order of start
Moves = Counter[tuple[str, date]]  # by point and day: how many more meters it has than on the day before


def by_meter(rows: Iterable[tuple[str, Stay]], place: str) -> dict[str, tuple[Stay, ...]]:
    """One file's rows, which must not contradict each other."""
    given: defaultdict[str, set[Stay]] = defaultdict(set)
    for meter, stay in rows:
        given[meter].add(stay)
    found = {meter: tuple(sorted(own, key=lambda stay: stay.start)) for meter, own in given.items()}
    clashes = [
        f"{place}: {meter} has two rows for {'the same days' if later.start == date.min else later.start}, at "
        f"{' and '.join(sorted((stay.point, later.point)))}. `end` is the last day on which a row applies"
        for meter, own in found.items()
        for stay, later in pairwise(own)
        if stay.start == later.start or later.start <= stay.end < date.max
    ]
    if clashes:
        raise InputError(*clashes[:20])
    return found


def with_stay(known: Sequence[Stay], new: Stay) -> tuple[Stay, ...]:
    """It replaces a row with the same start and, if it has an end, those that start within its days."""
    kept = [new]
    for old in known:
        if new.start < old.start <= new.end < date.max:
            if old.point != new.point and old.end > new.end:
                kept.append(old._replace(start=new.end + _DAY))
        elif old.start != new.start:
            kept.append(old)
    return tuple({stay.start: stay for stay in sorted(kept, key=lambda stay: stay.start)}.values())


def in_force(stays: Sequence[Stay]) -> Iterator[Stay]:
    """Each with the day on which it does end."""
    for stay, later in pairwise(stays):
        yield stay._replace(end=min(stay.end, later.start - _DAY))
    yield from stays[-1:]


def stay_on(stays: Sequence[Stay], day: date) -> Stay | None:
    for stay in reversed(stays):
        if stay.start <= day:
            return stay if day <= stay.end else None
    return None


def count_moves(moves: Moves, stays: Sequence[Stay], sign: int = 1) -> None:
    for stay in in_force(stays):
        moves[stay.point, stay.start] += sign
        if stay.end < date.max:
            moves[stay.point, stay.end + _DAY] -= sign


def meters_on(moves: Mapping[date, int], day: date) -> int:
    return sum(more for start, more in moves.items() if start <= day)


def unused(why: str, count: int, meters: Iterable[str]) -> str:
    shown = sorted(meters)[:NAMES_SHOWN]
    return _UNUSED[why].format(", ".join(shown) + (f" and {count - len(shown):,} more" if count > len(shown) else ""))


def unregistered(point: str) -> str:
    return f"The standing data names the point {point}, which is not registered. Until it is, its meters are not used"
