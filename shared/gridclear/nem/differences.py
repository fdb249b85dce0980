"""Why AEMO's amount for one connection point and day differs from the book's, interval by interval."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from decimal import Decimal
from itertools import compress, repeat
from operator import add, and_, mul, sub
from typing import Any, NamedTuple

from gridclear.money import ZERO
from gridclear.nem.aemo_figures import AemoEnergyDay, AemoInterval
from gridclear.nem.gross_energy import OwnDay
from gridclear.nem.intervals import interval_end
from gridclear.nem.workings import in_dollars

CAUSES = ("price", "volume", "ufe", "loss_factor")

_NO_ROW = AemoInterval(*[ZERO] * len(AemoInterval._fields))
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


class ComparedDay:
    """The work is done on whole columns, since a retailer's week has hundreds of thousands of intervals."""

    def __init__(self, day: date, own: OwnDay, parts: Sequence[AemoEnergyDay]) -> None:
        """`parts` are AEMO's, one for each type of meter. An interval is compared only if both sides have it."""
        self.day, self._own, count = day, own, len(own.known)
        zeros, numbers = [ZERO] * count, range(1, count + 1)
        self._rrp = self._tlf = self._metered = self._ufe_mwh = self._amount = self._settled = self._ufe = zeros
        rows = [0] * count
        for number, part in enumerate(parts):
            rrp, tlf, mwh, ufe, amount = map(list, zip(*map(part.periods.get, numbers, repeat(_NO_ROW)), strict=True))
            metered, rate = list(map(sub, mwh, ufe)), _times(tlf, rrp)
            columns = [metered, ufe, amount, _times(metered, rate), _times(ufe, rate)]
            if number:
                before = self._metered, self._ufe_mwh, self._amount, self._settled, self._ufe
                columns = [list(map(add, one, other)) for one, other in zip(before, columns, strict=True)]
                rrp, tlf = (
                    [old[slot] if rows[slot] else new[slot] for slot in range(count)]
                    for old, new in ((self._rrp, rrp), (self._tlf, tlf))
                )
            self._metered, self._ufe_mwh, self._amount, self._settled, self._ufe = columns
            self._rrp, self._tlf, rows = rrp, tlf, list(map(add, rows, map(part.periods.__contains__, numbers)))
        self.is_compared = list(map(and_, own.known, map(bool, rows)))
        self._factors = own.factors(own.mwh, self._tlf)
        self._columns = self._steps(zeros)
        self.total = _split(*(sum(compress(column, self.is_compared), ZERO) for column in self._columns))
        self.slots: dict[str, list[int]] = {"unknown_point": [s for s in own.elsewhere() if self.is_compared[s]]}
        self.left_out = {"aemo": ZERO, "gridclear": ZERO}
        if not all(self.is_compared) or min(rows) < len(parts):
            self._find_gaps(rows, len(parts))

    def _steps(self, zeros: list[Decimal]) -> tuple[list[Decimal], ...]:
        """The arguments of `_split`, for each interval."""
        own, ufe = self._own, self._own.ufe
        rate = _times(self._factors, own.rrp)
        new_rate = rate if own.rrp == self._rrp else _times(self._factors, self._rrp)
        worth, ufe_worth = _times(own.mwh, rate), _times(ufe, rate) if ufe else zeros
        factors = own.factors(self._metered, self._tlf)
        return (
            worth,
            ufe_worth,
            worth if new_rate is rate else _times(own.mwh, new_rate),
            _times(ufe, new_rate) if ufe else zeros,
            _times(self._metered, new_rate if factors == self._factors else map(mul, factors, self._rrp)),
            self._settled,
            self._ufe,
            self._amount,
        )

    def _find_gaps(self, rows: Sequence[int], parts: int) -> None:
        own, slots = self._own, range(len(rows))
        lacking = [slot for slot in slots if own.known[slot] and not rows[slot] and own.mwh[slot]]
        partly = [slot for slot in slots if own.known[slot] and 0 < rows[slot] < parts]  # so the volume differs
        self.slots["missing_at_aemo"] = sorted(lacking + partly)
        self.slots["missing_in_book"] = unknown = [slot for slot in slots if rows[slot] and not own.known[slot]]
        self.left_out = {
            "aemo": 12 * sum((abs(self._amount[slot]) for slot in unknown), ZERO),
            "gridclear": sum((abs(self._columns[0][slot] + self._columns[1][slot]) for slot in lacking), ZERO),
        }

    @property
    def is_reversed(self) -> bool:
        """Whether AEMO's volume is about the opposite of the book's, or its dollars are the opposite of its MWh."""
        ours, theirs = (sum(compress(mwh, self.is_compared), ZERO) for mwh in (self._own.mwh, self._metered))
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
                    "aemo_rrp": self._rrp[slot],
                    "gridclear_rrp": None if slot in elsewhere else own.rrp[slot],
                    "aemo_mwh": self._metered[slot],
                    "gridclear_mwh": in_dollars(own.mwh[slot]),
                    "ufe_mwh": self._ufe_mwh[slot],
                    "gridclear_ufe_mwh": in_dollars(own.ufe[slot] if own.ufe else ZERO),
                    "aemo_tlf": self._tlf[slot],
                    "gridclear_tlf": None if slot in elsewhere else self._factors[slot],
                }


def is_opposite(one: Decimal, other: Decimal) -> bool:
    """Whether two figures are of much the same size, and of opposite signs."""
    return one * other < 0 and 4 * abs(one + other) < abs(one)
