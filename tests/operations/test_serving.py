"""`gridclear serve` as an operator sees it: probes, metrics, logs and stopping."""

import asyncio
import json
import logging
import sys
from contextlib import closing

import pytest
from prometheus_client.parser import text_string_to_metric_families

from gridclear.errors import InputError
from gridclear.messages.prudentials import PayDeposit
from gridclear.runtime import logs
from gridclear.runtime.addresses import Address
from gridclear.runtime.cluster import open_cluster
from gridclear.runtime.database import sqlite_engine
from gridclear.runtime.health import Health
from gridclear.runtime.probes import serve_probes
from gridclear.runtime.schema import SERVICES
from gridclear.runtime.settings import Settings
from gridclear.runtime.shard import Shard
from gridclear.runtime.store import Store
from gridclear_market.services import all_services
from gridclear_prudentials.tables import DEPOSITS
from tests.operations.cluster import composed
from tests.operations.support import do, eventually, findings, probe


def samples(port):
    families = text_string_to_metric_families(probe(port, "/metrics")[1])
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


@pytest.mark.long
async def test_the_compose_files_services_share_partitions_correlate_logs_and_drain(servers, tmp_path):
    with composed(servers, tmp_path, GRIDCLEAR_LOG_LEVEL="debug") as (deployment, processes):
        async with open_cluster(all_services(), deployment.settings) as market:
            first, second = processes["prudentials"]

            def owned():
                return [samples(p.port).get(("gridclear_owned_partitions", "prudentials")) for p in (first, second)]

            await eventually(lambda: owned() == [2, 2])
            await do(market, "participant.register", id="ACME")
            await market.execute(PayDeposit(amount=1), "ACME", id="followed")
            entries = [
                json.loads(line)
                for log in tmp_path.glob("*.log")
                for line in log.read_text().splitlines()
                if line[0] == "{"
            ]
            followed = {e["partition"].partition(".")[0] for e in entries if e.get("correlation") == "followed"}
            assert {"prudentials", "settlement"} <= followed
            await eventually(market.clock)  # the live clock has ticked

            await market.send([market.envelope(PayDeposit(amount=1), "ACME") for _ in range(500)])
            for process in (stopped := [first, *processes["settlement"]]):
                process.terminate()
            assert [process.wait(60) for process in stopped] == [0, 0]
            assert "did not drain" not in first.log.read_text()
            await eventually(lambda: owned()[1] == 4 and market.read("prudentials", DEPOSITS)[0].balance == 501)
            assert await findings(market.store) == []
    assert {process.returncode for process in deployment.processes} == {0}


async def test_an_embedded_market_reports_its_alerts_and_its_quarantine(market):
    health = Health(market, SERVICES)
    async with serve_probes(health, "127.0.0.1", 0) as port:
        assert await asyncio.to_thread(probe, port, "/readyz") == (503, "starting\n")
        assert (await asyncio.to_thread(probe, port, "/servingz"))[0] == 503
        health.is_serving = True
        assert (await asyncio.to_thread(probe, port, "/servingz"))[0] == 200  # though it is not ready
        await do(market, "participant.register", id="ACME")
        await health.look()
        await do(market, "prudential_margin.set", participant="ACME", amount=1)  # a limit below zero is breached
        shard = Shard(market.catalogue, Address("feeds", 0), market.store)
        shard.handle([b"not JSON"])
        market.store.commit(shard.changes())
        await health.look()

        assert await asyncio.to_thread(probe, port, "/readyz") == (200, "ok\n")
        assert (await asyncio.to_thread(probe, port, "/other"))[0] == 404
        found = await asyncio.to_thread(samples, port)
        assert found["gridclear_commands_total", "accepted"] == 2
        assert found["gridclear_price_to_alert_seconds_count",] == 1
        assert (found["gridclear_quarantined_messages", "feeds"], found["gridclear_ready",]) == (1, 1)
        with pytest.raises(InputError, match="GRIDCLEAR_METRICS_PORT"):
            async with serve_probes(health, "127.0.0.1", port):
                pass


def test_a_held_message_is_listed_and_can_be_discarded_once(gridclear, tmp_path):
    assert gridclear("migrate", "--data-dir", "market").returncode == 0
    with closing(Store(sqlite_engine(tmp_path / "market"))) as store:
        shard = Shard(store.prepare(all_services(), None, 1), Address("feeds", 0), store)
        shard.handle([b"not JSON"])
        store.commit(shard.changes())
    (held,) = json.loads(gridclear("quarantine", "list", "--data-dir", "market", "--json").stdout)["messages"]
    assert held["content"] == "not JSON"
    done = [gridclear("quarantine", "discard", held["id"], "--data-dir", "market") for _ in range(2)]
    assert [result.returncode for result in done] == [0, 2]


@pytest.mark.parametrize("formatter", [logs.TextFormatter(), logs.JsonFormatter()])
def test_a_users_text_cannot_add_a_line_to_the_log(formatter):
    record = logging.makeLogRecord({"msg": "one\nERROR two\x1b[2J", "correlation": "abc"})
    assert formatter.format(record).isprintable()
    assert "abc" in formatter.format(record)
    try:
        raise ValueError("one\nERROR two")
    except ValueError:
        record.exc_info = sys.exc_info()
    assert all(line.startswith("    ") for line in formatter.format(record).splitlines()[1:])


@pytest.mark.parametrize(
    ("name", "value", "complaint"),
    [
        ("KAFKA", "kafka://127.0.0.1:9092", "GRIDCLEAR_KAFKA: expected host:port"),
        ("KAFKA", "127.0.0.1:9092", "also needs GRIDCLEAR_DATABASE_URL"),
        ("KAFKA_USERNAME", "gridclear", "go together"),
        ("KAFKA_CA_FILE", "absent.pem", "GRIDCLEAR_KAFKA_CA_FILE"),
        ("KAFKA_MECHANISM", "OAUTHBEARER", "goes with one of GRIDCLEAR_KAFKA_TOKEN_URL"),
        ("KAFKA_EXTENSIONS", "a=b", "GRIDCLEAR_KAFKA_EXTENSIONS: expected JSON"),
        ("METRICS_PORT", "70000", "GRIDCLEAR_METRICS_PORT"),
    ],
)
def test_a_bad_setting_is_named(monkeypatch, name, value, complaint):
    monkeypatch.setenv(f"GRIDCLEAR_{name}", value)
    with pytest.raises(InputError, match=complaint):
        Settings.from_environment()
