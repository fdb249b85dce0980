"""A short cut for valuing many metered schedules: as whole numbers of their smallest decimal place."""

from collections.abc import Sequence
from decimal import Decimal
from itertools import accumulate, chain

import numpy as np
from numpy.typing import NDArray

from gridclear.wem.periods import INTERVALS
from gridclear_settlement.rules.wem_energy import EnergySums

_MOST_DIGITS = 12  # so that millions of them add up within 64 bits


def _whole_numbers(packed: Sequence[str]) -> tuple[NDArray[np.int64], Decimal] | None:
    """A row for each series, and the unit that they count."""
    text = ",".join([*packed, ""]).encode()
    characters = np.frombuffer(text, np.uint8)
    marks = np.flatnonzero((characters == ord(",")) | (characters == ord(".")))
    is_point = characters[marks] == ord(".")
    last = np.flatnonzero(~is_point)  # each value's comma, which any point comes just before
    ends = marks[last]
    places = (ends - marks[last - 1] - 1) * is_point[last - 1]
    shift = (finest := int(places.max())) - places
    if (np.diff(ends, prepend=-1) - 1 + shift).max() > _MOST_DIGITS:
        return None
    digits = np.fromstring(text[:-1].replace(b".", b""), np.int64, sep=",")
    return (digits * (10 ** np.arange(finest + 1))[shift]).reshape(-1, INTERVALS), Decimal(1).scaleb(-finest)


def summed(
    metered: Sequence[Sequence[str]], contracted: Sequence[str], prices: Sequence[Decimal | None]
) -> list[EnergySums] | None:
    """Each participant's day, from one or more schedules and its contracted MWh. None if it might not fit 64 bits."""
    if (parsed := _whole_numbers([*chain(*metered), *contracted])) is None:
        return None
    (table, mwh), starts = parsed, [0, *accumulate(map(len, metered[:-1]))]
    schedules, sold = table[: -len(contracted)], table[-len(contracted) :]
    net = (own := np.add.reduceat(schedules, starts)) - sold
    finest = max((-int(price.as_tuple().exponent) for price in prices if price), default=0)
    whole, dollars = [int(price.scaleb(finest)) if price else 0 for price in prices], mwh.scaleb(-finest)
    if (1 + int(np.abs(net).max())) * sum(map(abs, whole)) >= 2**63:
        return None
    columns = (
        own.sum(axis=1),
        sold.sum(axis=1),
        np.add.reduceat(np.abs(schedules).sum(axis=1), starts),
        np.abs(own).sum(axis=1),
        net @ np.array(whole, np.int64),
        np.count_nonzero(net[:, [price is None for price in prices]], axis=1),
    )
    return [
        EnergySums(mwh * total, mwh * traded, mwh * absolute, mwh * netted, dollars * worth, unpriced)
        for total, traded, absolute, netted, worth, unpriced in np.stack(columns, axis=1).tolist()
    ]
