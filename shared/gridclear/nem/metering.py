"""A meter's day, from channels that are read, estimated and read again at different times."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from functools import reduce
from math import lcm

from gridclear import calendars
from gridclear.errors import Refusal
from gridclear.messages.feeds import NET, ChannelDay
from gridclear.money import EXACT
from gridclear.nem.prices import Verdict
from gridclear.nem.terms import PointDetails

Readings = tuple[Decimal | None, ...]
Channels = Mapping[str, ChannelDay]

_PLACES = 15  # of a reading that is spread
# NEM12 quality flags: null, forward estimate, then substituted, final substitute and actual.
_RANKS = {"N": 0, "E": 1, "S": 2, "F": 2, "A": 2}


def with_reading(channels: Channels, new: ChannelDay) -> tuple[Verdict, Channels]:
    """The day's channels after this one. A net figure overrides the channels until one of them changes."""
    known = channels.get(new.channel)
    if known and all(mwh is None for mwh in new.mwh):
        return "repeated", channels
    if new.channel == NET and channels and None in new.mwh and len(new.mwh) != (count := len(net(channels))):
        raise Refusal(
            "interval_mismatch",
            f"{new.meter} has {1440 // count}-minute readings for {new.day}. "
            f"Give readings of that length, or the whole day, not some of {1440 // len(new.mwh)} minutes.",
        )
    merged = _reread(known, new) if known else new
    if known and merged.mwh == known.mwh:
        return "repeated" if _agrees(new.mwh, known.mwh) else "ignored", {**channels, new.channel: merged}
    others = {name: channel for name, channel in channels.items() if name != NET}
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
        worst = (min(flags, key=_RANKS.__getitem__) for flags in (old_flags, new_flags))
        return new if replaces(*worst) else known
    pairs = zip(zip(known.mwh, old_flags, strict=True), zip(new.mwh, new_flags, strict=True), strict=True)
    chosen = [after if replaces(before[1], after[1]) else before for before, after in pairs]
    return new.but(
        mwh=tuple(mwh for mwh, _ in chosen),
        quality="".join(flag for _, flag in chosen),
        updated=known.updated if older else new.updated or known.updated,
    )


def net(channels: Channels) -> Readings:
    """Generation less consumption, in the shortest intervals that any channel has. None where any has no reading."""
    override = channels[NET].mwh if NET in channels else ()
    measured = [channel.mwh for name, channel in channels.items() if name != NET]
    if not measured or (override and None not in override):
        return override
    total = added(measured)
    if not override:
        return total
    count = lcm(len(total), len(override))
    return tuple(a if b is None else b for a, b in zip(_spread(total, count), _spread(override, count), strict=True))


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


def gaps(days: Iterable[ChannelDay]) -> list[str]:
    """A sentence for each meter that lacks readings between its first day and its last."""
    meters: defaultdict[str, defaultdict[date, list[ChannelDay]]] = defaultdict(lambda: defaultdict(list))
    for day in days:
        meters[day.meter][day.day].append(day)
    found = []
    for meter, known in meters.items():
        whole = {day for day, channels in known.items() if any(None not in each.mwh for each in channels)}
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
