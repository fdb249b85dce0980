"""Short forms of `make chaos` and `make outages`, and a failover that loses commits."""

import asyncio
from contextlib import ExitStack

import pytest

from gridclear.runtime import partition
from gridclear.runtime.cluster import open_cluster
from gridclear_cli.recovery import recover
from gridclear_market.services import all_services
from tests.operations import chaos, outage_table
from tests.operations.support import cents, deposit_of, do, eventually, findings, open_with, running
from tests.operations.test_outages import until_stale
from tests.support.local_servers import NotInstalledError
from tests.support.replicated_servers import DatabasePair
from tests.support.servers import Deployment, Servers, own_servers
from tests.support.shared import unavailable

pytestmark = [pytest.mark.servers, pytest.mark.timeout(1800)]


@pytest.fixture
def stack():
    with ExitStack() as opened:
        yield opened


def own(make, *arguments):
    try:
        return make(*arguments)
    except NotInstalledError as error:
        unavailable(str(error))


def test_a_frozen_commit_a_failover_and_cut_connections_lose_no_cent_and_no_alert(servers, stack, tmp_path):
    faults = ["freeze before COMMIT", "fail over from a dead database", "cut database connections", "kill a service"]
    deployed = own(chaos.deploy, stack, tmp_path, servers.kafka)
    assert asyncio.run(chaos.run(*deployed, lambda _: faults, least_days=3)) == []


@pytest.mark.long
def test_every_kind_of_fault_on_three_brokers(stack, tmp_path):
    deployed = own(chaos.deploy, stack, tmp_path)
    assert asyncio.run(chaos.run(*deployed, lambda faults: faults.schedule(len(faults.kinds)))) == []


def test_the_judge_sees_a_breach_that_was_not_alerted():
    def notices(*kinds):
        return [{"participant": chaos.SWING, "kind": f"limit_{kind}"} for kind in kinds]

    assert len(chaos._unalerted(1, notices("breached", "restored"), [])) == 1  # recorded, but never published
    assert len(chaos._unalerted(2, notices("breached", "restored"), [])) == 2


@pytest.mark.long
def test_no_old_figure_is_called_fresh(stack, tmp_path):
    servers = own(stack.enter_context, own_servers())
    stack.callback((deployment := Deployment(Servers(*(server.url for server in servers)), tmp_path)).close)
    assert asyncio.run(outage_table.run(deployment, servers, [("prudentials", "frozen"), ("feeds", "down")])) == []


@pytest.mark.long
async def test_a_failover_to_a_replica_that_lagged_stops_the_market_until_it_is_recovered(
    servers, stack, tmp_path, monkeypatch
):
    monkeypatch.setattr(partition, "UPKEEP_SECONDS", 0.3)
    pair = await asyncio.to_thread(own, DatabasePair, stack)
    settings = Deployment(servers._replace(postgres=pair.url), tmp_path).settings
    async with running(settings) as market:
        await open_with(market)
        await do(market, "deposit.pay", "ACME", amount=1_000)
        pair.wait_for_replica(False)
        pair.replica.stop()
        for _ in range(10):
            await do(market, "deposit.pay", "ACME", amount=20_000)
        await until_stale(market, False)
        await asyncio.to_thread(lambda: (pair.primary.stop(), pair.replica.start(), pair.promote()))
        assert "gridclear recover" in await eventually(lambda: market.halted)
        assert deposit_of(market) == 1_000
        await until_stale(market, True)
    moved = settings.model_copy(update={"namespace": f"{settings.namespace}_2"})
    assert [outcome.status for outcome in await recover(moved, settings.namespace)] == 10 * ["accepted"]
    async with open_cluster(all_services(), moved) as market:
        assert (await cents(market.store))["balance of deposit:ACME"] == deposit_of(market) == 201_000
        assert await findings(market.store) == []
