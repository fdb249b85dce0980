"""Many channels of one day as one piece of text: exact integers, compressed. Importing this loads numpy."""

import base64
import json
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from functools import lru_cache, reduce
from itertools import repeat
from typing import Any

import cramjam
import numpy as np
from numpy.typing import NDArray
from pydantic_core import to_json

from gridclear.messages.feeds import NET, ChannelDay
from gridclear.money import EXACT, ZERO
from gridclear.nem import metering
from gridclear.nem.meter_names import kept_as
from gridclear.nem.metering import UNREAD, PackedChannel, unpacked
from gridclear.nem.prices import Verdict

LARGEST = 2**62  # from here on, an array holds Python's integers

Meters = dict[str, dict[str, PackedChannel]]  # by meter and channel


def integers(values: Sequence[int]) -> NDArray[Any]:
    return np.array(values, np.int64 if max(map(abs, values)) < LARGEST else object)


def scaled(readings: metering.Readings) -> tuple[int, NDArray[Any]]:
    """An exponent of ten, and the readings as whole multiples of that. None is 0."""
    exponent = int(reduce(EXACT.add, filter(None, readings), Decimal(0)).as_tuple().exponent)
    return exponent, integers([int(EXACT.scaleb(mwh, -exponent)) if mwh else 0 for mwh in readings])


def packed(day: ChannelDay) -> PackedChannel:
    given = day.quality or "A" * len(day.mwh)
    flags = "".join(UNREAD if mwh is None else flag for mwh, flag in zip(day.mwh, given, strict=True))
    quality = flags[0] if len(set(flags)) == 1 else flags
    return PackedChannel(kept_as(day.meter), day.channel, day.day, quality, day.updated, *scaled(day.mwh))


_as_text = lru_cache(maxsize=1024)(lambda moment: moment and moment.isoformat())
_as_time = lru_cache(maxsize=1024)(lambda text: text and datetime.fromisoformat(text))


def pack(channels: Iterable[PackedChannel]) -> str:
    """A line of JSON that describes the channels, then the first byte of every reading, then the second, and so on."""
    if not (columns := list(zip(*channels, strict=True))):
        return ""
    meters, names, _, qualities, updated, exponents, arrays = columns
    sizes: list[int | list[int]] = list(map(len, arrays))
    if (values := np.concatenate(arrays)).dtype.hasobject:  # those that are too large go in the JSON
        sizes = [each.tolist() if each.dtype.hasobject else len(each) for each in arrays]
        values = np.concatenate([np.zeros(0, np.int64), *(each for each in arrays if not each.dtype.hasobject)])
    bits = max(int(values.max(initial=0)), -int(values.min(initial=0))).bit_length()
    width = next(width for width in (1, 2, 4, 8) if bits < 8 * width)
    rows = values.astype(f"<i{width}").view(np.uint8).reshape(-1, width)
    described = to_json([width, meters, names, qualities, list(map(_as_text, updated)), exponents, sizes])
    content = b"".join([described, b"\n", *(np.ascontiguousarray(rows[:, place]).data for place in range(width))])
    return base64.b64encode(cramjam.zstd.compress(content, level=1)).decode()


def unpack(text: str, day: date) -> list[PackedChannel]:
    """Its arrays are as narrow as they can be, so arithmetic must widen them."""
    if not text:
        return []
    described, _, planes = bytes(cramjam.zstd.decompress(base64.b64decode(text))).partition(b"\n")
    width, meters, names, qualities, updated, exponents, sizes = json.loads(described)
    rows = np.empty((len(planes) // width, width), np.uint8)
    for place, plane in enumerate(np.frombuffer(planes, np.uint8).reshape(width, len(rows))):
        rows[:, place] = plane
    values, start = rows.view(f"<i{width}").ravel(), 0
    arrays = [
        np.array(size, object) if type(size) is list else values[start : (start := start + size)] for size in sizes
    ]
    return list(map(PackedChannel, meters, names, repeat(day), qualities, map(_as_time, updated), exponents, arrays))


def pack_meters(meters: Meters) -> str:
    return pack(channel for own in meters.values() for channel in own.values())


def unpack_meters(text: str, day: date) -> Meters:
    meters: Meters = {}
    for each in unpack(text, day):
        meters.setdefault(each.meter, {})[each.channel] = each
    return meters


def with_channel(channels: Mapping[str, PackedChannel], new: PackedChannel) -> tuple[Verdict, dict[str, PackedChannel]]:
    """`metering.with_reading`, without a `Decimal` for each reading where whole days are alike."""
    if not channels:
        return "loaded", {new.channel: new}
    known, alone = channels.get(new.channel), NET not in (new.channel, *channels) or {*channels} <= {new.channel}
    if alone and not known:
        return "loaded", {**channels, new.channel: new}
    if alone and known and len(known.values) == len(new.values) and _is_uniform(known) and _is_uniform(new):
        given = _as_one_reading(new, ZERO if _are_equal(known, new) else Decimal(1))
        verdict, after = metering.with_reading({new.channel: _as_one_reading(known, ZERO)}, given)
        merged = after[new.channel]
        stands = (new if merged.mwh[0] else known)._replace(quality=merged.quality, updated=merged.updated)
        return verdict, {**channels, new.channel: stands}
    verdict, after = metering.with_reading({name: unpacked(each) for name, each in channels.items()}, unpacked(new))
    return verdict, {name: packed(each) if name == new.channel else channels[name] for name, each in after.items()}


def _is_uniform(channel: PackedChannel) -> bool:
    return len(channel.quality) == 1 and channel.quality != UNREAD


def _are_equal(one: PackedChannel, other: PackedChannel) -> bool:
    finer, coarser = (one, other) if one.exponent < other.exponent else (other, one)
    shift = coarser.exponent - finer.exponent
    return bool((finer.values == (coarser.values.astype(object) * 10**shift if shift else coarser.values)).all())


def _as_one_reading(each: PackedChannel, mwh: Decimal) -> ChannelDay:
    return ChannelDay.trusted(
        meter=each.meter, day=each.day, channel=each.channel, mwh=(mwh,), quality=each.quality, updated=each.updated
    )
