"""The checkout and release 0.1.0 on the same servers, in both orders, and the runbook's upgrade and way back."""

import asyncio
import io
import os
import subprocess
import sys
import tarfile

import psycopg
import pytest

from gridclear.errors import InputError
from gridclear.messages.prudentials import PayDeposit
from gridclear.messages.registry import RegisterParticipant
from gridclear.runtime import backup, wire
from gridclear.runtime.addresses import Address
from gridclear.runtime.client import wall_clock
from gridclear.runtime.cluster import open_cluster
from gridclear.runtime.kafka import Producer, admin_client
from gridclear.runtime.wire import Envelope
from gridclear_market.services import all_services
from tests.operations.cluster import wait_until_ready
from tests.operations.support import cents, deposit_of, do, eventually, findings, running
from tests.support.local_servers import free_port
from tests.support.servers import Deployment, clean_environment
from tests.support.shared import ROOT

RELEASE = "d3d209d"


@pytest.fixture
def release(tmp_path):
    """The variables with which Python runs the release's source."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        pytest.skip(f"this checkout's history lacks {RELEASE}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(tree := tmp_path / "release", filter="data")
    folders = [*(tree / name for name in ("cli", "market", "shared")), *(tree / "services").iterdir()]
    return {"PYTHONPATH": os.pathsep.join(map(str, folders))}


async def test_neither_runs_beside_the_other_and_the_upgrade_loses_nothing(servers, tmp_path, release):
    deployment = Deployment(servers, tmp_path, partitions=1)
    settings, producer = deployment.settings, Producer(deployment.settings)

    def ask(query):
        with psycopg.connect(settings.database_url.get_secret_value()) as database:
            return database.execute(query).fetchall()

    async def send(service, name, command, by="operator"):
        await producer.send([(Address(service, 0), wire.encode(Envelope(name, wall_clock(), command, by)).encode())])

    async def layout():
        async with admin_client(settings) as admin:
            topics = {name for name in await admin.list_topics() if name.startswith(settings.namespace)}
        return topics, ask("SELECT * FROM alembic_version"), ask("SELECT count(*) FROM runtime.shards")

    try:
        old = deployment.serve(**release, GRIDCLEAR_METRICS_PORT=str(port := free_port()))
        old.port = port
        await asyncio.to_thread(wait_until_ready, [old])
        await send("registry", "register", RegisterParticipant(id="ACME"))
        await eventually(lambda: ask("SELECT 1 FROM prudentials.records WHERE kind = 'accounts'"))

        before = await layout()
        with pytest.raises(InputError, match="older gridclear is still running"):
            async with open_cluster(all_services(), settings):
                pass
        assert await layout() == before
        assert before[1] == [("0001",)]
        await send("prudentials", "first", PayDeposit(amount=1), "ACME")
        await eventually(lambda: ask("SELECT 1 FROM prudentials.inbox WHERE id = 'first'"))

        old.terminate()
        assert await asyncio.to_thread(old.wait, 120) == 0
        await send("prudentials", "meanwhile", PayDeposit(amount=20), "ACME")
        with backup.open_store(settings) as store:
            backup.back_up(store, tmp_path / "before.backup")
        async with running(settings) as market:
            late = deployment.serve("prudentials", **release)
            assert await asyncio.to_thread(late.wait, 300) == 2
            assert "from a newer gridclear" in late.log.read_text()
            await do(market, "deposit.pay", "ACME", amount=300)
            assert (await cents(market.store))["balance of deposit:ACME"] == deposit_of(market) == 321
            assert await findings(market.store) == []

        back = [sys.executable, "-m", "gridclear_cli", "audit", "--backup", "before.backup"]
        done = subprocess.run(back, cwd=tmp_path, env=clean_environment(**release), capture_output=True, check=False)
        assert done.returncode == 0, done.stdout + done.stderr
    finally:
        await producer.close()
        deployment.close()
