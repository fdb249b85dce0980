"""Backups, migrations, a full disk and pruning."""

import asyncio
import json
import resource
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import timedelta

import pytest
from sqlalchemy import inspect, select, update

from gridclear.errors import InputError
from gridclear.messages.prudentials import GetPosition, PayDeposit
from gridclear.runtime import backup, upkeep
from gridclear.runtime.addresses import Address
from gridclear.runtime.database import SQLITE_FILE, postgres_engine, sqlite_engine
from gridclear.runtime.embedded import Embedded, open_embedded
from gridclear.runtime.shard import Shard
from gridclear.runtime.store import Store
from gridclear_market.services import all_services
from gridclear_prudentials.tables import DEPOSITS
from tests.operations.support import cents, findings
from tests.simulation import judge, workloads
from tests.simulation.trading import THIN, Trading
from tests.support.servers import GRIDCLEAR, clean_environment

DAY = 86_400


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.servers)])
def store(request, tmp_path):
    """An empty database of each kind."""
    if request.param == "sqlite":
        engine = sqlite_engine(tmp_path)
    else:
        engine = postgres_engine(request.getfixturevalue("deployment").settings.database_url.get_secret_value())
    with closing(Store(engine)) as opened:
        yield opened


@pytest.fixture
async def backed_up(market, tmp_path):
    await Trading(market).run(days=2)
    backup.back_up(market.store, file := tmp_path / "market.backup")
    return file


async def test_a_backup_taken_under_load_restores_passes_the_audit_and_carries_on(market, gridclear, tmp_path):
    trading, is_taken = await Trading(market).run(days=1), False

    async def load():
        while not is_taken:
            await trading.together(0, (THIN, "deposit.pay", {"amount": 1}))

    loading = asyncio.create_task(load())
    done = await asyncio.to_thread(gridclear, "backup", "market.backup", "--data-dir", "market")
    is_taken = True
    await loading
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "market.backup").stat().st_mode & 0o077 == 0
    assert gridclear("restore", "market.backup", "--data-dir", "new").returncode == 0
    assert json.loads(gridclear("audit", "--data-dir", "new", "--json").stdout)["clean"] is True
    async with open_embedded(all_services(), tmp_path / "new") as restored:
        before = restored.read("prudentials", DEPOSITS, THIN)[0].balance
        assert 48_000 < before <= market.read("prudentials", DEPOSITS, THIN)[0].balance
        paid = await restored.execute(PayDeposit(amount=5), THIN, at=await restored.clock())
        assert paid.result["balance"] == str(before + 5)


async def test_a_backup_restores_into_either_store_but_never_over_a_market(market, backed_up, store):
    with backup.open_backup(backed_up) as source:
        backup.restore(source, store)
        assert await cents(store) == await cents(market.store) != {}
        with pytest.raises(InputError, match="already there"):
            backup.restore(source, store)
    with pytest.raises(InputError, match="already exists"):
        backup.back_up(store, backed_up)


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        (lambda content: content.replace(b'"48000.00"', b'"98000.00"'), "damaged"),
        (lambda content: content[: len(content) // 2], "not a whole"),
        (lambda content: b"", "not a whole"),
        (lambda content: b"participant,amount\n" * 99, "not a whole"),
    ],
)
def test_a_damaged_backup_is_refused(backed_up, damage, complaint):
    backed_up.write_bytes(damage(backed_up.read_bytes()))
    with pytest.raises(InputError, match=complaint), backup.open_backup(backed_up):
        pass


async def test_the_audit_names_a_changed_figure_and_exits_1(market, gridclear, tmp_path):
    await Trading(market).run(days=1)
    with closing(sqlite3.connect(tmp_path / "market" / SQLITE_FILE)) as database, database:
        database.execute("UPDATE settlement_records SET body = replace(body, '48000', '48001') WHERE kind = 'balances'")
    done = gridclear("audit", "--data-dir", "market")
    assert done.returncode == 1
    assert "Account deposit:THIN: 48,001.00 by its balance, but 48,000.00 by its postings." in done.stdout


def test_a_folder_without_a_market_is_not_made_into_one(gridclear, tmp_path):
    done = gridclear("audit", "--data-dir", "mistyped")
    assert (done.returncode, "there is no market here" in done.stderr) == (2, True)
    assert not (tmp_path / "mistyped").exists()


def test_data_from_a_newer_version_is_refused(store):
    store.prepare(all_services(), None, 1)
    with store.connection(transaction=True) as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(InputError, match="format 9999, from a newer gridclear"):
        store.prepare(all_services(), None, 1)
    with pytest.raises(InputError, match="from a newer gridclear"), backup.snapshot(store):
        pass


def test_the_migrations_build_the_tables_that_the_code_expects(store):
    store.prepare(all_services(), None, 1)
    for table in store.schema.metadata.tables.values():
        found = inspect(store.engine).get_columns(table.name, table.schema)
        assert [column["name"] for column in found] == table.c.keys()


DIES_MIGRATING = """
import os, sys
from pathlib import Path
from sqlalchemy import event
from gridclear.runtime.database import migrate, postgres_engine, sqlite_engine

engine = postgres_engine(sys.argv[1]) if "://" in sys.argv[1] else sqlite_engine(Path(sys.argv[1]))

@event.listens_for(engine, "after_cursor_execute")
def die(connection, cursor, statement, *_):
    if "CREATE TABLE" in statement and "prudentials" in statement:
        os.kill(os.getpid(), 9)

with engine.begin() as connection:
    migrate(connection)
"""


def test_a_kill_during_a_migration_leaves_data_that_opens(store, tmp_path):
    is_sqlite = store.engine.dialect.name == "sqlite"
    where = tmp_path if is_sqlite else store.engine.url.set(drivername="postgresql").render_as_string(False)
    assert subprocess.run([sys.executable, "-c", DIES_MIGRATING, where], check=False).returncode == -signal.SIGKILL
    assert inspect(store.engine).get_table_names() == []
    assert sorted(store.prepare(all_services(), 2, 1).addresses()) == sorted(store.progress())


def test_a_full_disk_stops_a_replay_cleanly_and_it_can_go_on(gridclear, tmp_path):
    def little_room():
        """Writes beyond this fail as they do on a full disk."""
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_500_000, 1_500_000))

    command = [*GRIDCLEAR, "demo", "--json", "--data-dir", tmp_path / "market"]
    full = subprocess.run(command, env=clean_environment(), preexec_fn=little_room, capture_output=True, text=True)
    assert (full.returncode, full.stdout) == (1, "")
    assert "nothing was half applied" in full.stderr
    assert "Traceback" not in full.stderr
    with closing(Store(sqlite_engine(tmp_path / "market"))) as store:
        assert any(progress.sent for progress in store.progress().values())
        assert asyncio.run(findings(store)) == []
        assert gridclear("demo", "--json", "--data-dir", "market").returncode == 0
        assert asyncio.run(cents(store)) == judge.cents(workloads.workload("demo").stores[-1].books())


async def test_answers_are_kept_until_no_repeat_can_have_an_effect(store):
    market = Embedded(store.prepare(all_services(), None, 1), store, keep_live=False, as_bytes=False)
    shard, question = Shard(market.catalogue, Address("prudentials", 0), store), "question"
    shard.handle([market.envelope(GetPosition(), THIN, id=question)])  # as on Kafka, where its asker reads the inbox
    store.commit(shard.changes())
    worker = asyncio.create_task(market.work(None))
    trading, inbox = await Trading(market).run(days=1), store.schema.services["prudentials"].inbox
    repeated = market.envelope(PayDeposit(amount=1), THIN, at=await market.clock(), id="repeated")
    await market.submit([repeated, market.envelope(PayDeposit(amount=1), THIN, at=repeated.at, id="scenario-a-1")])

    def kept_after(seconds):
        with store.connection(transaction=True) as connection:
            connection.execute(update(inbox).values(written=inbox.c.written - seconds))
        upkeep.prune_inbox(store, market.catalogue, "prudentials", DAY)
        with store.connection() as connection:
            return set(connection.scalars(select(inbox.c.id)))

    assert question in (everything := kept_after(0))
    assert kept_after(3600) == everything - {question}
    assert kept_after(36 * DAY) == everything - {question}  # the market's clock has not moved
    trading.day += timedelta(days=36)
    await trading.together(0, ("operator", "clock.advance", {"to": trading.day}))
    assert kept_after(0) == {"scenario-a-1"}
    assert (await market.submit([repeated]))[0].refusal.code == "too_old"
    worker.cancel()
