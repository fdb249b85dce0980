"""For format 0003: meter data moves from feeds, which had a row for each meter and day, to metering's buckets.

Each meter's day counts as its own total, as it did. Settlement and prudentials keep the readings that they have.
"""

import json
import zlib
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from itertools import groupby
from typing import Any

import sqlalchemy as sa

from gridclear.messages.feeds import ChannelDay
from gridclear.nem.meter_names import bucket_key, bucket_of, kept_as


class _Records:
    def __init__(self, connection: sa.Connection) -> None:
        self._connection = connection
        self._partitions = 1 + (
            connection.scalar(sa.select(sa.func.max(self._table("runtime", "shards").c.shard))) or 0
        )

    def _table(self, owner: str, name: str = "records") -> sa.TableClause:
        columns: list[sa.ColumnClause[Any]] = list(map(sa.column, ("shard", "kind", "key", "body")))
        if self._connection.dialect.name == "postgresql":
            return sa.table(name, *columns, schema=owner)
        return sa.table(f"{owner}_{name}", *columns)

    def keys(self, service: str, kind: str) -> list[str]:
        table = self._table(service)
        return sorted(self._connection.scalars(sa.select(table.c.key).where(table.c.kind == kind)))

    def read(self, service: str, kind: str, keys: list[str]) -> Iterator[tuple[str, Any]]:
        table = self._table(service)
        for first in range(0, len(keys), 500):
            where = table.c.shard == 0, table.c.kind == kind, table.c.key.in_(keys[first : first + 500])
            rows = self._connection.execute(sa.select(table.c.key, table.c.body).where(*where).order_by(table.c.key))
            yield from [(key, json.loads(body)) for key, body in rows]

    def write(self, kind: str, rows: dict[str, Any], bucket: int | None = None) -> None:
        """To feeds, or to the partition of metering that has the bucket."""
        shard = 0 if bucket is None else zlib.crc32(bucket_key(bucket).encode()) % self._partitions
        values = [{"shard": shard, "kind": kind, "key": k, "body": json.dumps(v, default=str)} for k, v in rows.items()]
        if values:
            self._connection.execute(sa.insert(self._table("feeds" if bucket is None else "metering")), values)

    def drop(self, *kinds: str) -> None:
        self._connection.execute(sa.delete(table := self._table("feeds")).where(table.c.kind.in_(kinds)))


def convert(connection: sa.Connection) -> None:
    records = _Records(connection)
    _name_meters(records)
    if keys := records.keys("feeds", "meter_channels"):
        _move_readings(records, keys)
    records.drop("meter_channels", "metered_points", "all_points_known")


def _name_meters(records: _Records) -> None:
    points = dict(records.read("registry", "point_histories", records.keys("registry", "point_histories")))
    users: defaultdict[str, dict[str, Any]] = defaultdict(lambda: {"points": []})
    for point, history in points.items():
        for meter in {kept_as(version["nmi"] or point) for version in history["versions"]}:
            users[meter]["points"].append(point)
    for facility in records.keys("registry", "wem_facilities"):
        users[kept_as(facility)]["facility"] = facility
    records.write("point_histories", points)
    records.write("meter_users", users)
    for bucket, meters in groupby(sorted(users, key=bucket_of), bucket_of):
        records.write("named_meters", {meter: {} for meter in meters}, bucket)


def _move_readings(records: _Records, keys: list[str]) -> None:
    from gridclear.nem.meter_packs import Meters, pack, pack_meters, packed  # numpy is slow to load
    from gridclear.nem.meter_sums import Sums

    def place(key: str) -> tuple[int, str]:
        day, meter = key.split("|")
        return bucket_of(meter), day

    days: defaultdict[int, defaultdict[str, list[date]]] = defaultdict(lambda: defaultdict(list))
    for (bucket, day), own in groupby(sorted(keys, key=place), place):
        meters: Meters = {}
        for _, row in records.read("feeds", "meter_channels", list(own)):
            for channel in (packed(ChannelDay.model_validate(each)) for each in row["channels"].values()):
                meters.setdefault(channel.meter, {}).setdefault(channel.channel, channel)
        sums = Sums()
        for meter, channels in meters.items():
            sums.add_meter(meter, None, channels)
            days[bucket][meter].append(date.fromisoformat(day))
        stored = {"counted": {meter: [meter, None] for meter in meters}, "packed": pack_meters(meters)}
        records.write("meter_days", {f"{bucket_key(bucket)}|{day}": stored}, bucket)
        records.write(
            "meter_totals", {f"{m}|{day}": {"packed": pack(total)} for (m, _), total in sums.totals().items()}
        )
    for bucket, known in days.items():
        every = sorted({each for own_days in known.values() for each in own_days})
        index = {"days": every, "latest": {meter: own_days[-1] for meter, own_days in known.items()}}
        records.write("meter_indexes", {bucket_key(bucket): index}, bucket)
        records.write("meter_total_days", {meter: {"first": d[0], "last": d[-1]} for meter, d in known.items()})
