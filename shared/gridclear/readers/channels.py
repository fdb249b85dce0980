"""Days on which one of a meter's channels is absent. They are marked as unread, so that another cannot hide them."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from datetime import date
from typing import TypeVar

from gridclear.files import Source
from gridclear.messages.feeds import NET, ChannelDay
from gridclear.nem.metering import PackedChannel, lacks

MOST_WARNINGS = 20

Day = TypeVar("Day", bound=ChannelDay | PackedChannel)
Listed = Mapping[tuple[str, date], Collection[str]]  # by meter and day: the channels that it is configured with


def _is_hole(channel: str, day: date, own: Collection[date], present: Collection[str], listed: bool) -> bool:
    """A channel may start later, as when solar is installed. But generation alone says nothing of a site's load."""
    if own and min(own) < day:
        return listed or day < max(own)
    return listed and channel[0] == "E" and (not own or not any(other[0] == "E" for other in present))


def with_holes(source: Source, days: Iterable[Day], listed: Listed | None = None) -> list[Day | ChannelDay]:
    found, listed = list[Day | ChannelDay](days), listed or {}
    present: defaultdict[tuple[str, date], set[str]] = defaultdict(set)
    seen: defaultdict[str, dict[str, set[date]]] = defaultdict(dict)
    unread: defaultdict[tuple[str, str], list[date]] = defaultdict(list)
    never: set[str] = set()
    for each in found:
        if each.channel != NET:
            present[each.meter, each.day].add(each.channel)
            seen[each.meter].setdefault(each.channel, set()).add(each.day)
    for each in filter(lacks, found):
        if len(present.get((each.meter, each.day), ())) > 1:
            unread[each.meter, each.channel].append(each.day)
    for (meter, day), channels in sorted(present.items()):
        configured = listed.get((meter, day), ())
        for channel in sorted({*seen[meter], *configured} - channels):
            if _is_hole(channel, day, seen[meter].get(channel, ()), channels, channel in configured):
                found.append(ChannelDay(meter=meter, day=day, channel=channel, mwh=(None,) * 48))
                unread[meter, channel].append(day)
            elif channel not in seen[meter]:
                never.add(f"{source.name}: channel {channel} of {meter} is listed but has no readings here")
    source.warnings += sorted(never)[:MOST_WARNINGS]
    source.warnings += [
        f"{source.name}: channel {channel} of {meter} lacks readings on {len(lacking):,} of its days, first on "
        f"{min(lacking)}. Until they come, those intervals are not taken as metered"
        for (meter, channel), lacking in list(unread.items())[:MOST_WARNINGS]
    ]
    return found
