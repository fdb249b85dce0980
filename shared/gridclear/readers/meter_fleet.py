"""A book's meters, held in memory and added up with no services."""

from collections import defaultdict
from collections.abc import Container, Iterable
from datetime import date
from functools import reduce

from gridclear.messages.metering import MeterPiece
from gridclear.nem import meter_standing, metering
from gridclear.nem.meter_names import behind, kept_as, point_of
from gridclear.nem.meter_packs import Meters, unpack, with_channel
from gridclear.nem.meter_standing import Stay
from gridclear.nem.meter_sums import Sums, point_day
from gridclear.nem.metering import PackedChannel
from gridclear.nem.terms import MeterDay, PointDetails

MOST_WARNINGS = 20


class MeterFleet:
    def __init__(self) -> None:
        self._packed: defaultdict[tuple[int, date], list[str]] = defaultdict(list)
        self._stays: dict[str, tuple[Stay, ...]] = {}

    def take(self, pieces: Iterable[MeterPiece]) -> None:
        for piece in pieces:
            for day, packed in piece.days.items():
                self._packed[piece.bucket, day].append(packed)
            for meter, rows in piece.stays.items():
                self._stays[meter] = reduce(meter_standing.with_stay, rows, self._stays.get(meter, ()))

    def readings(self, points: Iterable[PointDetails] | None, warnings: list[str]) -> dict[tuple[date, str], MeterDay]:
        """By day, and by meter as its point names it."""
        by_id = {point.id: point for point in points or ()}
        by_meter = {kept_as(point.meter): point for point in by_id.values()}
        totals = self._totals(None if points is None else by_meter.keys(), warnings)
        counted, moves = meter_standing.Moves(), defaultdict[str, dict[date, int]](dict)
        for stays in self._stays.values():
            meter_standing.count_moves(counted, stays)
        for (name, day), more in counted.items():
            moves[name][day] = more
        warnings += map(meter_standing.unregistered, sorted(moves.keys() - by_id.keys())[:MOST_WARNINGS])
        found: dict[tuple[date, str], MeterDay] = {}
        doubts: dict[str, str] = {}
        for group, day in sorted(totals):
            point = by_id.get(own_id) if (own_id := point_of(group)) else by_meter.get(group)
            if (point or not own_id) and (day, name := point.meter if point else group) not in found:
                own, many = (
                    totals.get((kept_as(name), day), []),
                    totals.get((behind(point.id), day), []) if point else [],
                )
                count = meter_standing.meters_on(moves[point.id], day) if point else 0
                found[day, name], doubt = point_day(name, day, own, many, point, count)
                doubts[name] = doubts.get(name) or doubt
        warnings += list(filter(None, doubts.values()))[:MOST_WARNINGS]
        return found

    def _totals(self, named: Container[str] | None, warnings: list[str]) -> dict[tuple[str, date], list[PackedChannel]]:
        found: dict[tuple[str, date], list[PackedChannel]] = {}
        every, unused = Sums(), defaultdict[str, set[str]](set)
        for (_, day), packs in self._packed.items():
            meters: Meters = {}
            sums = Sums()  # of one bucket, so that few readings are held at once
            for channel in (channel for packed in packs for channel in unpack(packed, day)):
                meters[channel.meter] = with_channel(meters.get(channel.meter, {}), channel)[1]
            for meter, channels in meters.items():
                if stay := meter_standing.stay_on(self._stays.get(meter, ()), day):
                    sums.add_meter(behind(stay.point), stay.dlf, channels)
                elif named is None or meter in named:
                    sums.add_meter(meter, None, channels)
                elif not all(map(metering.is_stand_in, channels.values())):
                    unused["away" if meter in self._stays else "unmatched"].add(meter)
            for place, own in sums.totals().items():
                found[place] = []  # which it stays, if none of the day has been read
                every.add_totals(own)
        warnings += [meter_standing.unused(why, len(names), names) for why, names in unused.items()]
        return found | every.totals()
