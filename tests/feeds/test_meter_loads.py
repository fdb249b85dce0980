"""Seeded properties of loading meters: exact in any order, and whole or absent after a kill."""

import asyncio
import random
import shutil
from collections import Counter, defaultdict
from datetime import date
from decimal import Decimal, localcontext

import pytest

from gridclear.errors import InputError
from gridclear.files import limits
from gridclear.files import load as read_file
from gridclear.messages.feeds import LoadFile, PublishPrices, SetPrice
from gridclear.messages.metering import ExplainMeter
from gridclear.messages.registry import AdvanceClock
from gridclear.meter_staging import receipt_for, receipt_in, stage, staged
from gridclear.nem.intervals import midnight
from gridclear.readers import meter_files
from gridclear.readers.market_files import MarketFiles
from gridclear.readers.meter_files import LargeMeterFile
from gridclear.runtime.embedded import open_embedded
from gridclear.runtime.store import Store
from gridclear_feeds import background, meter_totals
from gridclear_feeds.metering import counting
from gridclear_feeds.metering.tables import STAGED_DAYS
from gridclear_feeds.settings import FeedSettings
from gridclear_feeds.tables import FILES, PRICE_DAYS
from gridclear_feeds.timeline import Timeline
from gridclear_market.services import all_services
from tests.feeds.meter_samples import DAYS, NOW, load, nem12_of, open_with, published, record, standing
from tests.feeds.samples import price_and_demand
from tests.files.samples import attached, zipped

METERS = [f"M{number}" for number in range(12)]


@pytest.fixture
def in_small_steps(monkeypatch):
    """Every file is large, and takes many commits."""
    monkeypatch.setattr(meter_files, "LARGE_BYTES", 1)
    monkeypatch.setattr(counting, "STEP_EFFORT", 60)
    monkeypatch.setattr(meter_totals, "DAYS_PER_STEP", 2)


def made_up(rng):
    """Files in any order, with revisions, repeats and transfers; and each point's half hours, net and sent out."""
    records, rows, expected = [], [], defaultdict(lambda: [[Decimal(0)] * 48, [Decimal(0)] * 48])
    for meter in METERS:
        moves_on, places = rng.choice([*DAYS[1:], None]), []
        for start in [None, moves_on] if moves_on else [None]:
            places.append((rng.choice("AB"), rng.choice([None, Decimal(rng.randint(9000, 11000)) / 10000])))
            rows.append((meter, *places[-1], start))
        for day in DAYS:
            point, dlf = places[-1] if moves_on and day >= moves_on else places[0]
            for suffix in rng.choice([["E1"], ["E1", "B1"], ["E1", "E2"]]):
                count = rng.choice([48, 48, 96, 288])
                for version in range(rng.randint(1, 3)):
                    digits, places_after = rng.choice([(3, 3), (3, 3), (6, 1), (2, 0), (19, 9)])
                    kwh = [f"{Decimal(rng.randrange(10**digits)).scaleb(-places_after):f}" for _ in range(count)]
                    records.append((day, record(meter, suffix, day, kwh, updated=f"2025060504000{version}")))
                if rng.random() < 0.2:  # a later estimate, which must not stand
                    records.append((day, record(meter, suffix, day, [7] * count, "E52", "20250605050000")))
                for slot, text in enumerate(kwh):
                    mwh = Decimal(text) / 1000 * (dlf or 1)
                    expected[point, day][0][slot * 48 // count] += mwh if suffix == "B1" else -mwh
                    expected[point, day][1][slot * 48 // count] += mwh if suffix == "B1" else 0
    files = defaultdict(list)
    for day, text in records + rng.sample(records, 20):
        files[day, rng.randrange(3)].append(text)
    rng.shuffle(rows)
    contents = [*map(nem12_of, files.values()), *(standing(*rows[part::3]) for part in range(3))]
    contents += rng.sample(contents, 3)
    rng.shuffle(contents)
    return contents, dict(expected)


def by_half_hour(values):
    size = len(values) // 48
    return [sum(values[first : first + size]) for first in range(0, len(values), size)]


def totals(market, service="settlement"):
    return {
        place: [by_half_hour(day.mwh), by_half_hour(day.sent_out or [max(mwh, 0) for mwh in day.mwh])]
        for place, day in published(market, service).items()
    }


async def check_any_order(market, seed):
    contents, expected = made_up(random.Random(seed))
    await open_with(market)
    for content in contents:
        await load(market, content, again=seed % 3 == 0)
    await market.drain()
    assert totals(market) == totals(market, "prudentials") == expected
    assert market.keys("metering", STAGED_DAYS) == []


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(n, marks=pytest.mark.long) for n in range(2, 40))])
async def test_totals_equal_a_plain_sum_under_any_order_of_files_revisions_repeats_and_transfers(market, request, seed):
    if seed % 2:
        request.getfixturevalue("in_small_steps")
    with localcontext(prec=60):
        await check_any_order(market, seed)


@pytest.mark.long
async def test_totals_equal_a_plain_sum_on_kafka_with_two_replicas(kafka_market, deployment, in_small_steps):
    deployment.serve("feeds")
    with localcontext(prec=60):
        await check_any_order(kafka_market, 0)


def fleet(kwh, updated="20250605040000"):
    return nem12_of(record(meter, "E1", day, [kwh] * 48, updated=updated) for meter in METERS for day in DAYS)


def kwh_of_each_day(market):
    return [
        -1000 * day.mwh[0] for service in ("settlement", "prudentials") for day in published(market, service).values()
    ]


async def test_a_load_killed_at_any_commit_is_finished_or_absent(tmp_path, monkeypatch, in_small_steps):
    """The folder is copied after each commit, which is what a kill at that moment would leave."""
    copies, commit = [], Store.commit

    def commit_and_copy(store, *changes):
        commit(store, *changes)
        copies.append(shutil.copytree(tmp_path / "m", tmp_path / f"killed{len(copies)}"))

    async with open_embedded(all_services(), tmp_path / "m", partitions=2) as market:
        await open_with(market)
        await load(market, standing(*((meter, "AB"[number % 2]) for number, meter in enumerate(METERS))))
        await load(market, fleet(1))
        with monkeypatch.context() as patch:
            patch.setattr(Store, "commit", commit_and_copy)
            await load(market, fleet(2, "20250605050000"))
    seen = []
    for folder in copies:
        async with open_embedded(all_services(), folder, keep_live=False) as market:
            market.now = lambda: NOW
            (kwh,) = set(kwh_of_each_day(market))
            stored = {(await market.execute(ExplainMeter(meter=meter))).result["mwh"][0] for meter in METERS}
            assert {-6000 * Decimal(mwh) for mwh in stored} == {kwh}
            assert (await load(market, fleet(2, "20250605050000")))["already_loaded"] == (kwh == 12)
            assert (kwh_of_each_day(market), market.keys("metering", STAGED_DAYS)) == ([12] * 12, [])
            seen.append(kwh)
    assert seen == sorted(seen) and seen[0] == 6 and seen.count(12) > 4


async def test_a_price_is_answered_while_a_load_goes_on(market, in_small_steps):
    await open_with(market)
    await load(market, standing(*((meter, "A") for meter in METERS)))
    loading = asyncio.create_task(market.execute(LoadFile(file=await staged(market, attached(fleet(1))))))
    await asyncio.sleep(0)
    priced = await market.execute(SetPrice(region="NSW1", end=midnight(DAYS[1]), rrp=1))
    assert (priced.status, loading.done(), (await loading).result["loaded"]) == ("accepted", False, 36)


async def test_loads_that_overlap_are_each_answered_in_turn(market, in_small_steps):
    await open_with(market)
    files = standing(*((meter, "A") for meter in METERS)), fleet(1), fleet(3, "20250605050000")
    results = await asyncio.gather(*(load(market, content) for content in files))
    assert [result["loaded"] + result["revised"] + result["ignored"] for result in results] == [12, 36, 36]
    assert set(kwh_of_each_day(market)) == {36}


async def test_pieces_that_nobody_loads_are_dropped_and_a_file_that_lacks_them_is_refused(market, in_small_steps):
    await open_with(market)
    await stage(market, large := LargeMeterFile.of(attached(fleet(1))))
    assert market.keys("metering", STAGED_DAYS)
    await market.execute(AdvanceClock(to=(later := NOW.replace(day=8))), at=later)
    assert market.keys("metering", STAGED_DAYS) == []
    assert (await market.execute(LoadFile(file=receipt_for(large)), at=later)).refusal.code == "pieces_lost"
    assert market.keys("feeds", FILES) == []


async def test_a_bad_last_row_keeps_the_whole_file_out(market, in_small_steps):
    await open_with(market)
    bad = attached(fleet(1).replace("900\n", record("M0", "B1", DAYS[0], ["x"] * 48)))
    with pytest.raises(InputError, match="row 75, column 3: expected a number"):
        await staged(market, bad)
    assert (await market.execute(LoadFile(file=bad))).refusal.code == "bad_input"
    assert (await market.execute(ExplainMeter(meter="M1"))).refusal.code == "unknown_meter"


@pytest.mark.parametrize("form", [str.encode, lambda text: text.encode("utf-16"), lambda text: zipped({"a": text}, 0)])
async def test_nem12_past_the_limit_of_other_files_is_read_from_disk(market, tmp_path, monkeypatch, form):
    await open_with(market)
    await load(market, standing(*((meter, "A") for meter in METERS)))
    (path := tmp_path / "large").write_bytes(
        form(nem12_of(record(m, "E1", d, ["1.0000000000"] * 288) for m in METERS for d in DAYS))
    )
    for name in "FILE_BYTES", "UNZIPPED_BYTES":
        monkeypatch.setattr(limits, name, 50_000)
    file = read_file(path)
    assert len(file.content) < 100
    assert "Use `gridclear ingest`" in (await market.execute(LoadFile(file=file))).refusal.reason
    await market.execute(LoadFile(file=await staged(market, file)))
    assert kwh_of_each_day(market) == [12] * 6
    monkeypatch.setattr(limits, "NEM12_BYTES", 60_000)
    with pytest.raises(InputError, match="larger than the limit"):
        read_file(path)


async def test_a_dropped_price_file_does_not_wait_for_a_meter_file(market, tmp_path, monkeypatch, in_small_steps):
    async def until(count):
        while len(names := [file.name for file in market.read("feeds", FILES)]) < count:
            await asyncio.sleep(0.01)
        return names

    async def once_prices_are_in(market, file):
        await until(1)
        return await staged(market, file)

    await open_with(market)
    monkeypatch.setattr("gridclear_feeds.folder_lanes.staged", once_prices_are_in)
    (folder := tmp_path / "drop").mkdir()
    (folder / "a-meters.csv").write_text(fleet(1))
    (folder / "b-prices.csv").write_text(price_and_demand({1: 5}))
    following = asyncio.create_task(background.run(market, FeedSettings(folder=folder, folder_seconds=0.01)))
    try:
        assert sorted(await asyncio.wait_for(until(2), 60)) == ["a-meters.csv", "b-prices.csv"]
    finally:
        following.cancel()
        await asyncio.wait([following])


@pytest.mark.parametrize("nested", [False, True])
async def test_a_zip_of_meters_and_other_kinds_is_staged_and_loses_nothing(market, in_small_steps, nested):
    await open_with(market)
    await load(market, standing(*((meter, "A") for meter in METERS)))
    readings = {"m.zip": zipped({"m.csv": fleet(1)})} if nested else {"m.csv": fleet(1)}
    others = {"p.csv": price_and_demand({1: 5}), "read me.txt": "Hello"}
    lacking = {"p.csv": "REGION,SETTLEMENTDATE,RRP\nNSW1,2022/06/05 00:05:00,much\n"}

    refused = await market.execute(LoadFile(file=await staged(market, attached(zipped(readings | lacking)))))
    assert "p.csv, row 2" in refused.refusal.reason and not published(market)

    file = await staged(market, attached(content := zipped(readings | others)))
    assert receipt_in(file)
    result = (await market.execute(LoadFile(file=file))).result
    assert kwh_of_each_day(market) == [12] * 6
    assert [day.rrp[0] for day in market.read("feeds", PRICE_DAYS)] == [5]
    assert result["loaded"] == 1 + len(METERS) * len(DAYS)
    assert [" > read me.txt: no table" in warning for warning in result["warnings"]] == [True]
    assert (await load(market, content))["already_loaded"]


def test_a_replay_and_a_valuation_read_both_parts_of_such_a_zip(in_small_steps):
    file = attached(zipped({"m.csv": fleet(1), "p.csv": price_and_demand({1: 5})}))
    assert Counter(map(type, Timeline([file]).release(None))) == {LoadFile: 1, PublishPrices: 1}
    files = MarketFiles([file], NOW)
    assert files.prices(date(2022, 6, 5), "NSW1").rrp[0] == 5
    assert files.metered_to == dict.fromkeys(METERS, DAYS[-1])
