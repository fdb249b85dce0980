"""Kafka, Redis and PostgreSQL that take nothing but TLS and a password. Being its own, this module can stop them."""

import asyncio
import base64
import json
import time

import pytest
import trustme
from pydantic import SecretStr

from gridclear.errors import InputError
from gridclear.messages.prudentials import PayDeposit
from gridclear.runtime import cluster
from gridclear.runtime.changes import StoreUnavailableError
from gridclear.runtime.kafka import admin_client
from gridclear.runtime.live import LiveUnavailableError
from gridclear.runtime.redis_live import RedisLive
from gridclear.runtime.settings import Settings
from tests.operations.support import answering, cents, do, eventually, running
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


@pytest.mark.long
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


def unsigned_token(seconds):
    claims = {"sub": "gridclear", "iat": int(time.time()) - 600, "exp": int(time.time()) + seconds}
    parts = (base64.urlsafe_b64encode(json.dumps(part).encode()).rstrip(b"=") for part in ({"alg": "none"}, claims))
    return b".".join([*parts, b""]).decode()


async def test_kafka_takes_oauth_tokens_from_an_endpoint_or_a_file(secure, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    oauth = dict(secure) | {"kafka_mechanism": "OAUTHBEARER"}
    client = base64.b64encode(b"gridclear:made-up-password").decode()

    def grant(headers, body):
        if headers["Authorization"] != f"Basic {client}" or body != b"grant_type=client_credentials&scope=kafka":
            return 401, b""
        return 200, json.dumps({"access_token": unsigned_token(3600), "expires_in": 3600}).encode()

    with answering(grant) as url:
        granted = Settings(**oauth | {"kafka_token_url": url, "kafka_scope": "kafka"})
        async with running(granted) as market:
            assert (await do(market, "participant.register", id="OAUTH")).status == "accepted"
        with pytest.raises(InputError, match="TOKEN_URL gave no token: it answered 401"):
            async with admin_client(changed(granted, "kafka_password", "made-up", "mistaken")):
                pass

    (file := tmp_path / "token").write_text(unsigned_token(3600) + "\n")
    kept = Settings(**oauth | {"kafka_token_file": file, "kafka_username": None, "kafka_password": None})
    async with admin_client(kept) as admin:
        assert f"{secure.namespace}.events" in await admin.list_topics()
    file.write_text(unsigned_token(-300))
    with pytest.raises(InputError, match="it refused the OAuth token"):
        async with admin_client(kept):
            pass


@pytest.mark.long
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
