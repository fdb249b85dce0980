"""A meter's day, from channels that are read, estimated and read again at different times."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from math import gcd

from gridclear import calendars
from gridclear.errors import Refusal
from gridclear.messages.feeds import NET, ChannelDay
from gridclear.nem.prices import Verdict

Readings = tuple[Decimal | None, ...]
Channels = Mapping[str, ChannelDay]

# NEM12 quality flags: null, forward estimate, then substituted, final substitute and actual.
_RANKS = {"N": 0, "E": 1, "S": 2, "F": 2, "A": 2}


def with_reading(channels: Channels, new: ChannelDay) -> tuple[Verdict, Channels]:
    """The day's channels after this one. A net figure overrides the channels until one of them changes."""
    known = channels.get(new.channel)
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
    """Generation less consumption, in the shortest intervals that all channels share. None where none has a reading."""
    override = channels[NET].mwh if NET in channels else ()
    measured = [channel.mwh for name, channel in channels.items() if name != NET]
    if not measured or (override and None not in override):
        return override
    count = gcd(*map(len, measured))
    columns = zip(*(_summed(readings, count) for readings in measured), strict=True)
    total = tuple(_total([mwh for mwh in column if mwh is not None]) for column in columns)
    return tuple(a if b is None else b for a, b in zip(total, override, strict=True)) if override else total


def _summed(readings: Readings, count: int) -> Sequence[Decimal | None]:
    size = len(readings) // count
    if size == 1:
        return readings
    groups = ([mwh for mwh in readings[at : at + size] if mwh is not None] for at in range(0, len(readings), size))
    return [_total(group) if len(group) == size else None for group in groups]


def _total(amounts: list[Decimal]) -> Decimal | None:
    return sum(amounts, Decimal(0)) if amounts else None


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
