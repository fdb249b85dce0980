"""Many channels of one day as one piece of text: exact integers, compressed. Importing this loads numpy."""

import base64
import json
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from functools import lru_cache, reduce
from typing import Any

import cramjam
import numpy as np
from numpy.typing import NDArray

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


_as_text = lru_cache(maxsize=1024)(datetime.isoformat)


def pack(channels: Iterable[PackedChannel]) -> str:
    """A line of JSON that describes the channels, then the first byte of every reading, then the second, and so on."""
    header, arrays = [], [np.zeros(0, np.int64)]
    for meter, channel, _, quality, updated, exponent, values in channels:
        size = values.tolist() if values.dtype.hasobject else len(values)
        header.append((meter, channel, quality, updated and _as_text(updated), exponent, size))
        if not values.dtype.hasobject:
            arrays.append(values)
    signed = np.concatenate(arrays)
    folded = ((signed << 1) ^ (signed >> 63)).astype("<u8")  # 0, -1, 1, -2 and so on, so that small is short
    width = (int(folded.max(initial=1)).bit_length() + 7) // 8
    planes = folded.view(np.uint8).reshape(-1, 8)[:, :width].T.tobytes()
    described = json.dumps([width, header], separators=(",", ":")).encode()
    return base64.b64encode(cramjam.zstd.compress(b"%b\n%b" % (described, planes), level=1)).decode()


def unpack(text: str, day: date) -> list[PackedChannel]:
    if not text:
        return []
    described, _, planes = bytes(cramjam.zstd.decompress(base64.b64decode(text))).partition(b"\n")
    width, header = json.loads(described)
    folded = np.zeros(len(planes) // width, np.int64)
    for place, plane in enumerate(np.frombuffer(planes, np.uint8).reshape(width, len(folded))):
        folded |= plane.astype(np.int64) << 8 * place
    signed, start, found = (folded >> 1) ^ -(folded & 1), 0, []
    for meter, channel, quality, updated, exponent, size in header:
        values = np.array(size, object) if isinstance(size, list) else signed[start : (start := start + size)]
        found.append(
            PackedChannel(meter, channel, day, quality, updated and datetime.fromisoformat(updated), exponent, values)
        )
    return found


def pack_meters(meters: Meters) -> str:
    return pack(channel for own in meters.values() for channel in own.values())


def unpack_meters(text: str, day: date) -> Meters:
    meters: Meters = {}
    for each in unpack(text, day):
        meters.setdefault(each.meter, {})[each.channel] = each
    return meters


def with_channel(channels: Mapping[str, PackedChannel], new: PackedChannel) -> tuple[Verdict, dict[str, PackedChannel]]:
    """`metering.with_reading`, without a `Decimal` for each reading where whole days are alike."""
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
