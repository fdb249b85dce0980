"""Meter data as release 0.1.0 stored it, put into one of that release's stored markets."""

import json
import lzma
import sqlite3
from contextlib import closing
from decimal import Decimal

from gridclear.messages.metering import ExplainMeter
from gridclear.runtime.clock import set_stamp
from gridclear.runtime.database import SQLITE_FILE
from gridclear.runtime.embedded import open_embedded
from gridclear_market.services import all_services
from tests.feeds.meter_samples import DAYS, load, nem12_of, published, record, standing
from tests.operations.stored_markets import STORED


def old_row(meter, day, **channels):
    common = {"meter": meter, "day": str(day), "quality": "A" * 48, "updated": "2025-06-05T04:00:00+10:00"}
    body = {"channels": {name: common | {"channel": name, "mwh": [mwh] * 48} for name, mwh in channels.items()}}
    return f"{day}|{meter}", json.dumps(body)


async def test_old_readings_can_be_explained_revised_netted_and_put_behind_a_point(tmp_path):
    (tmp_path / SQLITE_FILE).write_bytes(lzma.decompress((STORED / "0.1.0/nem.backup.xz").read_bytes()))
    with closing(sqlite3.connect(tmp_path / SQLITE_FILE)) as database, database:
        own, shared = (
            key
            for (key,) in database.execute("SELECT key FROM registry_records WHERE kind = 'point_histories' LIMIT 2")
        )
        rows = [old_row(f"M{n}", day, E1=f"-0.00{n}", B1="0.0005") for n in range(1, 10) for day in DAYS[:2]]
        rows.append(old_row(own, DAYS[0], E1="-2"))
        database.executemany("INSERT OR REPLACE INTO feeds_records VALUES (0, 'meter_channels', ?, ?)", rows)
    async with open_embedded(all_services(), tmp_path) as market:
        await set_stamp(market)
        assert (market.catalogue.partitions, market.store.count("feeds", "meter_channels")) == (2, 0)
        for number in range(1, 10):
            explained = (await market.execute(ExplainMeter(meter=f"M{number}"))).result
            assert (explained["day"], {*map(Decimal, explained["mwh"])}) == (
                str(DAYS[1]),
                {(Decimal("0.5") - number) / 1000},
            )
        older = record(own, "E1", DAYS[0], [7] * 48, updated="20250604000000")
        loaded = await load(market, nem12_of([older, record(own, "B1", DAYS[0], [300] * 48)]))
        assert (loaded["ignored"], loaded["loaded"]) == (1, 1)
        await load(market, standing(*((f"M{number}", shared) for number in range(1, 10))))
        days = published(market)
        assert {*days[own, DAYS[0]].mwh} == {Decimal("-1.7")}
        assert {*days[shared, DAYS[0]].mwh, *days[shared, DAYS[1]].mwh} == {Decimal("-0.0405")}
