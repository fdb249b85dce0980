"""Kafka, Redis and PostgreSQL that take nothing but TLS and a password. Being its own, this module can stop them."""

import asyncio

import pytest
import trustme
from pydantic import SecretStr

from gridclear.errors import InputError
from gridclear.messages.prudentials import PayDeposit
from gridclear.runtime import cluster
from gridclear.runtime.changes import StoreUnavailableError
from gridclear.runtime.live import LiveUnavailableError
from gridclear.runtime.redis_live import RedisLive
from gridclear.runtime.settings import Settings
from tests.operations.support import cents, do, eventually, running
from tests.support.local_servers import Credentials, NotInstalledError
from tests.support.servers import Deployment, Servers, own_servers
from tests.support.shared import unavailable

pytestmark = pytest.mark.servers


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    credentials = Credentials(folder := tmp_path_factory.mktemp("tls"))
    kafka = {"kafka_ca_file": credentials.ca, "kafka_cert_file": credentials.client}
    kafka |= {"kafka_username": credentials.user, "kafka_password": credentials.password}
    trustme.CA().cert_pem.write_to_path(folder / "stranger.pem")
    try:
        with own_servers(credentials) as servers:
            yield Deployment(Servers(*(server.url for server in servers)), folder, **kafka).settings, servers
    except NotInstalledError as error:
        unavailable(str(error))


@pytest.fixture
def secure(secured):
    return secured[0]


def changed(settings, name, old, new):
    value = getattr(settings, name)
    text = value.get_secret_value() if isinstance(value, SecretStr) else str(value)
    assert old in text
    return Settings(**dict(settings) | {name: text.replace(old, new)})


async def test_a_market_runs_on_servers_that_demand_tls_and_credentials(secure):
    async with running(secure) as market:
        await do(market, "participant.register", id="ACME")
        assert (await do(market, "deposit.pay", "ACME", amount=5)).result["balance"] == "5.00"
        assert "ACME" in await eventually(lambda: market.live.all("positions"))


@pytest.mark.parametrize(
    ("name", "old", "new", "complaint"),
    [
        ("kafka_password", "made-up", "mistaken", "Kafka.*(?i:authentication)"),
        ("kafka_ca_file", "ca.pem", "stranger.pem", "Kafka.*certificate verify failed"),
        ("database_url", "made-up", "mistaken", "PostgreSQL.*password authentication failed"),
        ("database_url", "ca.pem", "stranger.pem", "PostgreSQL.*certificate verify failed"),
    ],
)
async def test_a_wrong_password_or_an_unknown_authority_is_named_and_no_secret_is(secure, name, old, new, complaint):
    with pytest.raises(InputError, match=complaint) as refusal:
        async with running(changed(secure, name, old, new)):
            pass
    assert "-password" not in str(refusal.value)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [("made-up", "mistaken", "invalid username-password"), ("ca.pem", "stranger.pem", "certificate verify failed")],
)
async def test_redis_is_not_used_with_a_wrong_password_or_an_unknown_authority(secure, old, new, complaint):
    live = RedisLive(changed(secure, "redis_url", old, new).redis_url.get_secret_value(), secure.namespace)
    with pytest.raises(LiveUnavailableError, match=complaint):
        await live.all("positions")
    await live.close()


async def test_a_command_sent_while_kafka_is_down_is_turned_away_and_counts_once_when_sent_again(secured, monkeypatch):
    settings, (kafka, *_) = secured
    monkeypatch.setattr(cluster, "REQUEST_SECONDS", 1)
    async with running(settings) as market:
        await do(market, "participant.register", id="LATE")
        kafka.stop()
        with pytest.raises(StoreUnavailableError, match="Kafka did not confirm"):
            await market.execute(PayDeposit(amount=7), "LATE", id="paid-once", wait=1)
        await asyncio.to_thread(kafka.start)
        await market.execute(PayDeposit(amount=7), "LATE", id="paid-once")
        assert (await cents(market.store))["balance of deposit:LATE"] == 7
