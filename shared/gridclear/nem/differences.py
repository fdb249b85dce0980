"""Why AEMO's amount for one connection point and day differs from the book's, interval by interval."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from decimal import Decimal
from functools import lru_cache, reduce
from itertools import compress
from operator import add, and_, mul, sub
from typing import Any, NamedTuple

from gridclear.money import EXACT, ZERO
from gridclear.nem.aemo_figures import AemoEnergyDay
from gridclear.nem.gross_energy import OwnDay
from gridclear.nem.intervals import interval_end
from gridclear.nem.workings import in_dollars

CAUSES = ("price", "volume", "ufe", "loss_factor")

_SHOWN = Decimal("0.00006")  # in twelfths: an interval that differs by less is not listed


class CauseSplit(NamedTuple):
    """In twelfths of a dollar. The first less the second is exactly the sum of the rest."""

    aemo: Decimal
    gridclear: Decimal
    price: Decimal
    volume: Decimal
    ufe: Decimal
    loss_factor: Decimal
    other: Decimal  # by which AEMO's amount is not its own MWh x TLF x RRP


def _split(
    own: Decimal,
    own_ufe: Decimal,
    repriced: Decimal,
    repriced_ufe: Decimal,
    remetered: Decimal,
    settled: Decimal,
    ufe: Decimal,
    amount: Decimal,
) -> CauseSplit:
    """Change the book's price to AEMO's, then its volume, then its loss factor, and its UFE last.

    The first four are in twelfths. A change of loss factor that follows from a change of direction is volume.
    """
    return CauseSplit(
        aemo=12 * amount,
        gridclear=own + own_ufe,
        price=repriced + repriced_ufe - own - own_ufe,
        volume=12 * remetered - repriced,
        ufe=12 * ufe - repriced_ufe,
        loss_factor=12 * (settled - remetered),
        other=12 * (amount - settled - ufe),
    )


def _times(first: Iterable[Decimal], second: Iterable[Decimal]) -> list[Decimal]:
    return list(map(mul, first, second))


def _numbers(column: str) -> list[Decimal]:
    cells = column.split(",")
    return list(map(EXACT.create_decimal, cells if all(cells) else [cell or "0" for cell in cells]))


_repeated_numbers = lru_cache(256)(_numbers)  # points share their prices, and days their loss factors


class _Settled(NamedTuple):
    """AEMO's columns for a point, added over its types of meter. Amounts are in dollars."""

    rows: list[int]  # how many of those have each interval
    rrp: list[Decimal]
    tlf: list[Decimal]
    rate: list[Decimal] | None  # TLF x RRP, if there is one type
    metered: list[Decimal]  # MWh before UFE
    ufe_mwh: list[Decimal]
    amount: list[Decimal]
    worth: list[Decimal]  # of the MWh before UFE
    ufe: list[Decimal]

    @classmethod
    def of(cls, part: AemoEnergyDay) -> "_Settled":
        rrp, tlf = map(_repeated_numbers, part.columns[:2])
        mwh, ufe, amount = map(_numbers, part.columns[2:])
        metered, rate = list(map(sub, mwh, ufe)), _times(tlf, rrp)
        rows = [1] * len(rrp) if all(tlf) else [int(bool(cell)) for cell in part.columns.tlf.split(",")]
        return cls(rows, rrp, tlf, rate, metered, ufe, amount, _times(metered, rate), _times(ufe, rate))

    def plus(self, other: "_Settled") -> "_Settled":
        rrp, tlf = (
            [first if has else second for has, first, second in zip(self.rows, own, others, strict=True)]
            for own, others in ((self.rrp, other.rrp), (self.tlf, other.tlf))
        )
        pairs: Any = zip(self[4:], other[4:], strict=True)
        added = (list(map(add, own, others)) for own, others in pairs)
        return _Settled(list(map(add, self.rows, other.rows)), rrp, tlf, None, *added)


class ComparedDay:
    """The work is done on whole columns, since a retailer's week has hundreds of thousands of intervals."""

    def __init__(self, day: date, own: OwnDay, parts: Sequence[AemoEnergyDay]) -> None:
        """`parts` are AEMO's, one for each type of meter. An interval is compared only if both sides have it."""
        zeros = [ZERO] * len(own.known)
        nothing = _Settled([0] * len(zeros), zeros, zeros, None, *[zeros] * 5)
        self.day, self._own = day, own
        self._theirs = theirs = reduce(_Settled.plus, map(_Settled.of, parts)) if parts else nothing
        is_whole = all(own.known) and min(theirs.rows) == len(parts) > 0
        self.is_compared = own.known if is_whole else list(map(and_, own.known, map(bool, theirs.rows)))
        self._factors = own.factors(own.mwh, theirs.tlf)
        self._columns = self._steps(zeros)
        distinct = {id(column): column for column in self._columns if column is not zeros}
        sums = {name: self._sum(column) for name, column in distinct.items()}
        self.total = _split(*(sums.get(id(column), ZERO) for column in self._columns))
        self.slots: dict[str, list[int]] = {"unknown_point": [s for s in own.elsewhere() if self.is_compared[s]]}
        self.left_out = {"aemo": ZERO, "gridclear": ZERO}
        if not is_whole:
            self._find_gaps(theirs.rows, len(parts))

    def _sum(self, column: Sequence[Decimal]) -> Decimal:
        return sum(compress(column, self.is_compared), ZERO)

    def _steps(self, zeros: list[Decimal]) -> tuple[list[Decimal], ...]:
        """The arguments of `_split`, for each interval. A step that changes nothing gives the same column again."""
        own, ufe, theirs = self._own, self._own.ufe, self._theirs

        def rate_of(factors: list[Decimal], rrp: list[Decimal]) -> list[Decimal]:
            return theirs.rate if theirs.rate and factors == theirs.tlf and rrp == theirs.rrp else _times(factors, rrp)

        rate, factors = rate_of(self._factors, own.rrp), own.factors(theirs.metered, theirs.tlf)
        new_rate = rate if own.rrp == theirs.rrp else rate_of(self._factors, theirs.rrp)
        last_rate = new_rate if factors == self._factors else rate_of(factors, theirs.rrp)
        worth = _times(own.mwh, rate)
        return (
            worth,
            _times(ufe, rate) if ufe else zeros,
            worth if new_rate is rate else _times(own.mwh, new_rate),
            _times(ufe, new_rate) if ufe else zeros,
            theirs.worth if last_rate is theirs.rate else _times(theirs.metered, last_rate),
            theirs.worth,
            theirs.ufe,
            theirs.amount,
        )

    def _find_gaps(self, rows: Sequence[int], parts: int) -> None:
        own, slots = self._own, range(len(rows))
        lacking = [slot for slot in slots if own.known[slot] and not rows[slot] and own.mwh[slot]]
        partly = [slot for slot in slots if own.known[slot] and 0 < rows[slot] < parts]  # so the volume differs
        self.slots["missing_at_aemo"] = sorted(lacking + partly)
        self.slots["missing_in_book"] = unknown = [slot for slot in slots if rows[slot] and not own.known[slot]]
        self.left_out = {
            "aemo": 12 * sum((abs(self._theirs.amount[slot]) for slot in unknown), ZERO),
            "gridclear": sum((abs(self._columns[0][slot] + self._columns[1][slot]) for slot in lacking), ZERO),
        }

    @property
    def is_reversed(self) -> bool:
        """Whether AEMO's volume is about the opposite of the book's, or its dollars are the opposite of its MWh."""
        ours, theirs = self._sum(self._own.mwh), self._sum(self._theirs.metered)
        return is_opposite(ours, 12 * theirs) or is_opposite(self.total.aemo, self.total.aemo - self.total.other)

    def intervals(self) -> Iterator[dict[str, Any]]:
        """Those that differ, to six places."""
        own, elsewhere = self._own, set(self.slots["unknown_point"])
        for slot, split in compress(enumerate(map(_split, *self._columns)), self.is_compared):
            if any(split[2:]) and max(map(abs, split[2:])) >= _SHOWN:
                yield {
                    "interval_end": interval_end(self.day, slot),
                    **{name: in_dollars(amount) for name, amount in split._asdict().items()},
                    "difference": in_dollars(split.aemo - split.gridclear),
                    "aemo_rrp": self._theirs.rrp[slot],
                    "gridclear_rrp": None if slot in elsewhere else own.rrp[slot],
                    "aemo_mwh": self._theirs.metered[slot],
                    "gridclear_mwh": in_dollars(own.mwh[slot]),
                    "ufe_mwh": self._theirs.ufe_mwh[slot],
                    "gridclear_ufe_mwh": in_dollars(own.ufe[slot] if own.ufe else ZERO),
                    "aemo_tlf": self._theirs.tlf[slot],
                    "gridclear_tlf": None if slot in elsewhere else self._factors[slot],
                }


def is_opposite(one: Decimal, other: Decimal) -> bool:
    """Whether two figures are of much the same size, and of opposite signs."""
    return one * other < 0 and 4 * abs(one + other) < abs(one)
