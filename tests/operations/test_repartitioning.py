"""A market that moves to more partitions, against one that had them from the start."""

import json
from collections import defaultdict
from contextlib import closing

import pytest

from gridclear.errors import InputError
from gridclear.messages.prudentials import PayDeposit
from gridclear.runtime import splitting
from gridclear.runtime.addresses import Address
from gridclear.runtime.database import sqlite_engine
from gridclear.runtime.embedded import open_embedded
from gridclear.runtime.settings import Settings
from gridclear.runtime.shard import Shard
from gridclear.runtime.store import Store
from gridclear_cli.repartitioning import repartition
from gridclear_market.replay import Replay
from gridclear_market.script import read_script
from gridclear_market.services import all_commands, all_services
from gridclear_prudentials.moves.journal import EVERY_COMPANY
from tests.operations.support import cents, deposit_of, findings, running
from tests.simulation import judge, workloads
from tests.simulation.trading import LOADS, THIN, Trading
from tests.support.shared import ROOT

# What each partition numbers for itself, or has only once it has needed it.
ITS_OWN = ("counters", "notices", "elapsed")


def rows_of(store):
    records = store.schema.services["prudentials"].records
    with store.connection() as connection:
        rows = connection.execute(records.select().where(records.c.kind.not_in(ITS_OWN))).all()
    found = defaultdict(list)
    for shard, kind, key, body in sorted(rows):
        row = json.loads(body)
        if kind in ("deposit_movements", "superseded"):  # numbered through the partition
            key, row = key.partition("|")[0], row | {"number": None, "order": None}
        if key != EVERY_COMPANY:  # whose journal depends on when the partition's own companies last changed
            found[shard, kind, key].append(row["due"] if kind == "timers" else row)
    return found


@pytest.mark.parametrize("example", ["credit", "futures", pytest.param("wem", marks=pytest.mark.long)])
async def test_each_row_is_where_it_would_have_been_and_the_market_carries_on(tmp_path, example):
    script = read_script(ROOT / "examples" / f"{example}.yaml", all_commands())
    times = sorted(step.at for step in script.scenario.steps)
    found = {}
    for name, partitions in (("moved", 2), ("born", 6)):
        async with open_embedded(all_services(), tmp_path / name, partitions=partitions, keep_live=False) as market:
            await Replay(script).play(market, times[2 * len(times) // 3])
        if name == "moved":
            await repartition(Settings(data_dir=tmp_path / name), 6)
        async with open_embedded(all_services(), tmp_path / name, partitions=6, keep_live=False) as market:
            rows = rows_of(market.store)
            await Replay(script).play(market, script.scenario.end)
            assert await findings(market.store) == []
            found[name] = rows, await cents(market.store)
    (moved, moved_cents), (born, born_cents) = found.values()
    assert {name: moved.get(name) for name in born} == born
    # A partition with no company of its own yet may lack a timer for the whole market.
    assert {name[1] for name in moved.keys() - born.keys()} <= {"timers"}
    assert moved_cents == born_cents


@pytest.mark.long
async def test_a_market_on_kafka_moves_with_messages_on_their_way(deployment):
    settings = deployment.settings
    async with running(settings) as market:
        trading = await Trading(market).run(days=2)
        with pytest.raises(InputError, match="Stop every service first"):
            await repartition(settings, 4)
    await repartition(settings, 4)
    async with running(settings.model_copy(update={"partitions": 4})) as market:
        trading.market = market
        await trading.trade_a_day()
        assert sorted(market.consumers["prudentials"].partitions) == [0, 1, 2, 3]
        undisturbed = await workloads.record("trading-0", days=3)
        assert await cents(market.store) == judge.cents(undisturbed.stores[-1].books())
        assert await findings(market.store) == []
        assert (await market.live.all("positions")).keys() == {*LOADS, THIN}

        before = {name: deposit_of(market, name) for name in LOADS}
        await market.consumers["prudentials"].leave()
        await market.send([market.envelope(PayDeposit(amount=1), name, at=trading.outcomes[-1].at) for name in LOADS])
    await repartition(settings, 8)
    async with running(settings.model_copy(update={"partitions": 8})) as market:
        assert {name: deposit_of(market, name) - was for name, was in before.items()} == dict.fromkeys(LOADS, 1)
        assert await findings(market.store) == []


def test_the_command_refuses_a_wrong_count_and_a_held_message_and_changes_nothing(gridclear, tmp_path):
    assert "there is no market here" in gridclear("repartition", "4", "--data-dir", "market").stderr
    (tmp_path / "market").mkdir()
    with closing(Store(sqlite_engine(tmp_path / "market"))) as store:
        catalogue = store.prepare(all_services(), 2, 2)
        shard = Shard(catalogue, Address("prudentials", 1), store)
        shard.handle([b"not JSON"])
        store.commit(shard.changes())
        for count, complaint in ((1, "multiple"), (2, "multiple"), (3, "multiple"), (512, "256"), (4, "quarantined")):
            with pytest.raises(InputError, match=complaint):
                splitting.split(store, catalogue, count)
        assert store.prepare(all_services(), None, 1).partitions == 2
