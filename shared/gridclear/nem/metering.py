"""A meter's day, from channels that are read, estimated and read again at different times."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from functools import reduce
from math import lcm
from typing import Any, NamedTuple

from gridclear import calendars
from gridclear.errors import Refusal
from gridclear.messages.feeds import NET, ChannelDay
from gridclear.money import EXACT, ZERO
from gridclear.nem.prices import Verdict
from gridclear.nem.terms import PointDetails

Readings = tuple[Decimal | None, ...]
Channels = Mapping[str, ChannelDay]

_PLACES = 15  # of a reading that is spread
# NEM12 quality flags: null, forward estimate, then substituted, final substitute and actual.
_RANKS = {"N": 0, "E": 1, "S": 2, "F": 2, "A": 2}

UNREAD = "-"  # in place of a packed channel's flag


class PackedChannel(NamedTuple):
    """A `ChannelDay` whose MWh are an array of integers, times ten to the `exponent`."""

    meter: str
    channel: str
    day: date
    quality: str  # one flag, if it is the same all day
    updated: datetime | None
    exponent: int
    values: Any


def unpacked(each: ChannelDay | PackedChannel) -> ChannelDay:
    if not isinstance(each, PackedChannel):
        return each
    flags, exponent = each.quality * (len(each.values) // len(each.quality)), each.exponent
    pairs = zip(each.values.tolist(), flags, strict=True)
    mwh = tuple(None if flag == UNREAD else EXACT.scaleb(value, exponent) for value, flag in pairs)
    quality = flags.replace(UNREAD, "N")
    return ChannelDay.trusted(
        meter=each.meter, day=each.day, channel=each.channel, mwh=mwh, quality=quality, updated=each.updated
    )


def lacks(each: ChannelDay | PackedChannel) -> bool:
    return UNREAD in each.quality if isinstance(each, PackedChannel) else any(mwh is None for mwh in each.mwh)


def is_stand_in(each: ChannelDay | PackedChannel) -> bool:
    """A net estimate, such as a unit's SCADA. It gives way to any reading, whichever comes first."""
    return each.channel == NET and "E" in each.quality and not each.quality.strip(f"EN{UNREAD}")


def with_reading(channels: Channels, new: ChannelDay) -> tuple[Verdict, Channels]:
    """The day's channels after this one. A net figure overrides the channels until one of them changes."""
    known = channels.get(new.channel)
    if known and all(mwh is None for mwh in new.mwh):
        return "repeated", channels
    firm = {name: each for name, each in channels.items() if not is_stand_in(each)}
    is_partial = new.channel == NET and lacks(new) and not is_stand_in(new)
    if is_partial and firm and len(new.mwh) != (count := len(net(firm))):
        raise Refusal(
            "interval_mismatch",
            f"{new.meter} has {1440 // count}-minute readings for {new.day}. "
            f"Give readings of that length, or the whole day, not some of {1440 // len(new.mwh)} minutes.",
        )
    merged = _reread(known, new) if known else new
    if known and merged.mwh == known.mwh:
        return "repeated" if _agrees(new.mwh, known.mwh) else "ignored", {**channels, new.channel: merged}
    others = {name: channel for name, channel in channels.items() if name != NET or is_stand_in(channel)}
    return "revised" if known or (NET in (new.channel, *channels) and channels) else "loaded", others | {
        new.channel: merged
    }


def _agrees(new: Readings, known: Readings) -> bool:
    return len(new) == len(known) and all(a in (None, b) for a, b in zip(new, known, strict=True))


def _flags(day: ChannelDay) -> str:
    return "".join("N" if mwh is None else flag for mwh, flag in zip(day.mwh, day.quality or "A" * 288, strict=False))


def _reread(known: ChannelDay, new: ChannelDay) -> ChannelDay:
    """Each interval takes the better quality, and between equals the later update."""
    older = new.updated is not None and known.updated is not None and new.updated < known.updated
    old_flags, new_flags = _flags(known), _flags(new)

    def replaces(old: str, flag: str) -> bool:
        return _RANKS[flag] > _RANKS[old] or (_RANKS[flag] == _RANKS[old] and not older)

    if len(known.mwh) != len(new.mwh):
        if is_stand_in(known) != is_stand_in(new):
            return known if is_stand_in(new) else new
        worst = (min(flags, key=_RANKS.__getitem__) for flags in (old_flags, new_flags))
        return new if replaces(*worst) else known
    pairs = zip(zip(known.mwh, old_flags, strict=True), zip(new.mwh, new_flags, strict=True), strict=True)
    chosen = [after if replaces(before[1], after[1]) else before for before, after in pairs]
    best = max(_RANKS[flag] for flag in old_flags + new_flags)  # an estimate's time must not bar a later actual
    giving = [day for day, flags in ((known, old_flags), (new, new_flags)) if best in map(_RANKS.get, {*flags})]
    return new.but(
        mwh=tuple(mwh for mwh, _ in chosen),
        quality="".join(flag for _, flag in chosen),
        updated=max(filter(None, (day.updated for day in giving)), default=None),
    )


def net(channels: Channels) -> Readings:
    """Generation less consumption, in the shortest intervals that any channel has. None where any has no reading."""
    override = channels[NET].mwh if NET in channels else ()
    measured = [channel.mwh for name, channel in channels.items() if name != NET]
    if not measured:
        return override
    first, second = override, added(measured)
    if not override or is_stand_in(channels[NET]):
        first, second = second, first
    if not second or all(mwh is not None for mwh in first):
        return first
    count = lcm(len(first), len(second))
    return tuple(b if a is None else a for a, b in zip(_spread(first, count), _spread(second, count), strict=True))


def sent_out(channels: Channels, netted: Readings) -> Readings:
    """What the channels of generation add up to. Where a net figure stands, that is all that is known."""
    measured, count = [channel.mwh for name, channel in channels.items() if name != NET], len(netted)
    if measured and not any(count % len(each) for each in measured):
        nothing = (ZERO,) * count
        total = added([nothing, *measured])
        out = added([nothing, *(tuple(mwh and max(mwh, ZERO) for mwh in each) for each in measured)])
    else:
        total = out = (None,) * count
    return tuple(
        sent if mwh == same else mwh and max(mwh, ZERO) for mwh, same, sent in zip(netted, total, out, strict=True)
    )


def added(measured: Sequence[Readings]) -> Readings:
    count = lcm(*map(len, measured))
    columns = zip(*(_spread(readings, count) for readings in measured), strict=True)
    return tuple(None if any(mwh is None for mwh in column) else reduce(EXACT.add, column) for column in columns)


def _spread(readings: Readings, count: int) -> Sequence[Decimal | None]:
    """Evenly over shorter intervals. The last takes what does not divide, so no energy is lost."""
    if (size := count // len(readings)) == 1:
        return readings
    found: list[Decimal | None] = []
    for mwh in readings:
        if mwh is None:
            found += [None] * size
        else:
            part = EXACT.scaleb(EXACT.divide_int(EXACT.scaleb(mwh, _PLACES), size), -_PLACES).normalize(EXACT)
            found += [*[part] * (size - 1), EXACT.fma(part, 1 - size, mwh)]
    return found


def gaps(days: Iterable[ChannelDay | PackedChannel]) -> list[str]:
    """A sentence for each meter that lacks readings between its first day and its last."""
    meters: defaultdict[str, dict[date, bool]] = defaultdict(dict)
    for each in days:
        if not is_stand_in(each):
            meters[each.meter][each.day] = meters[each.meter].get(each.day) or not lacks(each)
    found = []
    for meter, known in meters.items():
        whole = {day for day, is_whole in known.items() if is_whole}
        first, last = min(known), max(known)
        if missing := (last - first).days + 1 - len(whole):
            start = next(day for day in calendars.days(first, last) if day not in whole)
            found.append(f"{meter} lacks readings on {missing:,} of its days, first on {start}")
    return found


def against_the_estimate(point: PointDetails, readings: Iterable[Decimal | None]) -> str:
    """A warning if the point is estimated to flow only one way, and every reading flows the other."""
    estimate = {-1} if point.demand_share else {1 if mw > 0 else -1 for mw in point.mw or () if mw}
    signs = {1 if mwh > 0 else -1 for mwh in readings if mwh}
    if len(estimate) != 1 or len(signs) != 1 or signs == estimate:
        return ""
    kind, sign, paid = ("load", "positive", "paid") if estimate == {-1} else ("generator", "negative", "billed")
    return (
        f"{point.id} is estimated as a {kind}, but every reading of {point.meter} is {sign}, so it is {paid} for them. "
        "Consumption is negative unless a `channel` column gives the sign"
    )
