"""Adds meters up, exactly, into a point's day. Importing this loads numpy.

A group is a meter by itself, or all those `behind` a point. Its total for a day is a few channels, whose intervals
are as long as its meters' were: `net` and `out` (sent out), the same with each meter's own loss factor, and how many
meters have been `read`. Totals are linear, so they can be added in any order, and a revision is a difference.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from functools import lru_cache
from math import lcm
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridclear.messages.feeds import NET
from gridclear.money import EXACT, ZERO
from gridclear.nem import metering
from gridclear.nem.meter_packs import LARGEST, integers, scaled
from gridclear.nem.metering import UNREAD, PackedChannel, Readings, unpacked
from gridclear.nem.terms import MeterDay, PointDetails

WITH_LOSSES = "RM16"  # begins the name of a channel whose figures have distribution losses in them

_WITH_DLF = ".dlf"
_FINEST = Decimal("1e-18")

_Terms = list[tuple[int, int, NDArray[Any]]]  # each is a weight, times ten to an exponent, times an array
_Place = tuple[str, date, str, int]  # the group, day, channel and number of intervals


@lru_cache(maxsize=4096)
def _weight(dlf: Decimal) -> tuple[int, int]:
    exponent = min(int(dlf.normalize(EXACT).as_tuple().exponent), 0)
    return int(EXACT.scaleb(dlf, -exponent)), exponent


def _summed(terms: _Terms, also_positive: bool = False) -> list[tuple[int, NDArray[Any]]]:
    """In 64 bits where no sum can overflow."""
    least = min(exponent for _, exponent, _ in terms)
    weights = [weight * 10 ** (exponent - least) for weight, exponent, _ in terms]
    rows = np.array([row for _, _, row in terms])
    fits = max(int(rows.max()), -int(rows.min()), 1) * sum(map(abs, weights)) < LARGEST and not rows.dtype.hasobject
    parts = (rows, np.maximum(rows, 0)) if also_positive else (rows,)
    if fits:
        return [(least, np.einsum("i,ij", np.array(weights, np.int64), part.astype(np.int64))) for part in parts]
    return [(least, integers((np.array(weights, object) @ part.astype(object)).tolist())) for part in parts]


class Sums:
    def __init__(self) -> None:
        self._terms: defaultdict[_Place, _Terms] = defaultdict(list)
        self._whole: defaultdict[_Place, _Terms] = defaultdict(list)  # channels whose positive part is sent out
        self._read: Counter[tuple[str, date, int]] = Counter()

    def add_totals(self, channels: Iterable[PackedChannel]) -> None:
        for each in channels:
            self._terms[each.meter, each.day, each.channel, len(each.values)].append((1, each.exponent, each.values))

    def add_meter(self, group: str, dlf: Decimal | None, channels: Mapping[str, PackedChannel], sign: int = 1) -> None:
        (weight, shift), kind = (_weight(dlf), _WITH_DLF) if dlf else ((1, 0), "")
        every = list(channels.values())
        day, counts = every[0].day, [len(each.values) for each in every if UNREAD not in each.quality]
        if not dlf and all(name.startswith(WITH_LOSSES) for name in channels):
            kind = _WITH_DLF
        if len(counts) == len(every) and (len(every) == 1 or NET not in channels):
            for each, count in zip(every, counts, strict=True):
                self._whole[group, day, kind, count].append((sign * weight, each.exponent + shift, each.values))
            self._read[group, day, lcm(*counts)] += sign
            return
        exact = {name: unpacked(each) for name, each in channels.items()}
        count = len(net := metering.net(exact))
        for name, (exponent, values) in (("net", scaled(net)), ("out", scaled(metering.sent_out(exact, net)))):
            self._terms[group, day, name + kind, count].append((sign * weight, exponent + shift, values))
        self._terms[group, day, "read", count].append((sign, 0, np.array([mwh is not None for mwh in net], np.int64)))

    def totals(self) -> dict[tuple[str, date], list[PackedChannel]]:
        """By group and day, without the channels that come to nothing. It uses up what was added."""
        for (group, day, kind, count), terms in self._whole.items():
            for name, (exponent, values) in zip(("net", "out"), _summed(terms, also_positive=True), strict=True):
                self._terms[group, day, name + kind, count].append((1, exponent, values))
        for (group, day, count), read in self._read.items():
            self._terms[group, day, "read", count].append((1, 0, np.full(count, read, np.int64)))
        found: dict[tuple[str, date], list[PackedChannel]] = {}
        for (group, day, name, _), terms in self._terms.items():
            exponent, values = terms[0][1:] if len(terms) == 1 and terms[0][0] == 1 else _summed(terms)[0]
            own = found.setdefault((group, day), [])
            if values.any():
                own.append(PackedChannel(group, name, day, "A", None, exponent, values))
        self._terms.clear()
        self._whole.clear()
        self._read.clear()
        return found


def _read(total: Sequence[PackedChannel], count: int) -> list[int]:
    each = (np.repeat(part.values, count // len(part.values)) for part in total if part.channel == "read")
    return list(sum(each, np.zeros(count, np.int64)).tolist())


def _energy(total: Sequence[PackedChannel], name: str, count: int, dlf: Decimal | None) -> Readings:
    parts = [unpacked(each).mwh for each in total if each.channel == name]
    if dlf:
        parts = [tuple(mwh and EXACT.multiply(mwh, dlf) for mwh in part) for part in parts]
    parts += [unpacked(each).mwh for each in total if each.channel == name + _WITH_DLF]
    found = parts[0] if len(parts) == 1 and len(parts[0]) == count else metering.added([(ZERO,) * count, *parts])
    if not dlf and all(each.exponent >= -18 for each in total):
        return found
    return tuple(mwh and mwh.quantize(_FINEST, context=EXACT).normalize(EXACT) for mwh in found)


def point_day(
    meter: str,
    day: date,
    own: Sequence[PackedChannel],
    behind: Sequence[PackedChannel],
    point: PointDetails | None,
    meters: int,
) -> tuple[MeterDay, str]:
    """A point's readings, and any doubt about them.

    An interval is metered once all the `meters` behind the point have been read. Until then, readings under the
    point's `own` name stand in. The point's distribution loss factor serves the meters that have none.
    """
    count = lcm(48, *(len(each.values) for each in (*own, *behind)))
    with_dlf = any(each.channel.endswith(_WITH_DLF) for each in (*own, *behind))
    dlf = point.dlf if point and with_dlf else None
    read, stands_in = _read(behind, count), _read(own, count)
    whole = [0 < meters == number for number in read]

    def chosen(name: str) -> tuple[Readings, Readings]:
        summed, single = _energy(behind, name, count, dlf), _energy(own, name, count, dlf)
        choices = zip(summed, single, whole, stands_in, strict=True)
        return tuple(a if is_whole else b if has_own else None for a, b, is_whole, has_own in choices), summed

    (net, summed), (out, _) = chosen("net"), chosen("out")
    so_far = tuple(part if mwh is None and some else None for mwh, part, some in zip(net, summed, read, strict=True))
    reading = MeterDay.trusted(
        meter=meter,
        day=day,
        mwh=net,
        sent_out=out
        if any(mwh is not None and sent != max(mwh, ZERO) for mwh, sent in zip(net, out, strict=True))
        else None,
        so_far=so_far if any(mwh is not None for mwh in so_far) else None,
        with_dlf=with_dlf,
    )
    if point and min(read) < meters:
        lacking = f"{point.id} lacks readings on {day} for {meters - min(read):,} of its {meters:,} meters"
        return reading, f"{lacking}. Until they come, those intervals are not taken as metered"
    if point and meters and own:
        return reading, f"{point.id} has meters behind it on {day}, so the readings of {meter} itself are not used"
    return reading, ""
