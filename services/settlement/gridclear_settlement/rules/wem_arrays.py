"""A short cut for adding up many metered schedules: as whole numbers of their smallest decimal place."""

from collections.abc import Sequence
from decimal import Decimal
from itertools import accumulate, chain

import numpy as np

from gridclear.wem.periods import INTERVALS

_MOST_DIGITS = 12  # so that millions of them add up within 64 bits


def added_up(groups: Sequence[Sequence[str]]) -> list[tuple[Sequence[Decimal], Decimal]] | None:
    """Each group's MWh in each interval, and its absolute MWh. None if a value has too many digits."""
    text = ",".join(chain(*groups)) + ","
    characters = np.frombuffer(text.encode(), np.uint8)
    ends, points = np.flatnonzero(characters == ord(",")), np.flatnonzero(characters == ord("."))
    places, cells = np.zeros(len(ends), np.int64), np.searchsorted(ends, points)
    places[cells] = ends[cells] - points - 1
    finest = int(places.max())
    if (np.diff(ends, prepend=-1) - 1 + finest - places).max() > _MOST_DIGITS:
        return None
    digits = np.fromstring(text[:-1].replace(".", ""), np.int64, sep=",")
    table = (digits * 10 ** (finest - places)).reshape(-1, INTERVALS)
    starts, unit = [0, *accumulate(map(len, groups[:-1]))], Decimal(1).scaleb(-finest)
    net, absolute = np.add.reduceat(table, starts), np.add.reduceat(np.abs(table).sum(axis=1), starts)
    return [
        ([unit * mwh for mwh in row], unit * total) for row, total in zip(net.tolist(), absolute.tolist(), strict=True)
    ]
