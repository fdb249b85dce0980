"""The gateway as `gridclear` starts it."""

import asyncio
import json
import re
import socket
import subprocess

import pytest

from gridclear.messages.registry import RegisterParticipant
from gridclear_market.services import open_market
from tests.gateway.support import Site, add_users, until
from tests.gateway.test_notices import listen
from tests.support.servers import GRIDCLEAR, clean_environment


@pytest.mark.long
async def test_the_served_demo_has_its_own_sign_ins_and_prices_that_arrive(tmp_path):
    command = [*GRIDCLEAR, "demo", "--serve", "--port", "0", "--json"]
    demo = await asyncio.create_subprocess_exec(*command, stdout=subprocess.PIPE, cwd=tmp_path, env=clean_environment())
    try:
        started = json.loads(await demo.stdout.readuntil(b"\n}"))
        assert started["url"].startswith("http://127.0.0.1:")
        assert len(set(started["sign_ins"].values())) == len(started["sign_ins"])
        client, _ = await Site(None, started["url"], {}, None).try_sign_in("smelter", started["sign_ins"]["smelter"])
        assert "Call notice" in (await client.get("/")).text

        async def a_later_interval():
            return (await client.get("/api/v1/positions/SMELTER")).json()["assessed_to"] > "2030-06-19T12:01"

        await until(a_later_interval)
        await client.aclose()
    finally:
        demo.terminate()
    assert await demo.wait() == 0


def test_a_port_in_use_is_a_clear_error(gridclear):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = gridclear("serve", "--port", taken.getsockname()[1])
    assert (result.returncode, "Traceback" in result.stderr) == (2, False)
    assert "The portal cannot listen on 127.0.0.1" in result.stderr


@pytest.mark.long
async def test_two_replicas_on_kafka_share_users_keys_and_news(deployment):
    async def urls():
        found = re.findall(
            r"portal is at (http://[0-9.:]+)", "".join(p.read_text() for p in deployment.logs.glob("*.log"))
        )
        return len(found) == 2 and found

    async with open_market(deployment.settings) as market:
        deployment.serve("registry", "gateway")
        prudentials = deployment.serve("prudentials")
        deployment.serve("settlement", "feeds", "reallocations", "auction", "futures", "capacity", "gateway")
        sites = [Site(market, url, {}, None) for url in await until(urls, 240)]
        registered = await market.execute(RegisterParticipant(id="RETAIL"), wait=30)
        assert registered.status == "accepted"
        tokens = await add_users(market, {"retail": ("participant", "RETAIL")})
        one, two = (site.client(headers={"Authorization": f"Bearer {tokens['retail']}"}) for site in sites)
        heard = []
        stream = asyncio.create_task(listen(sites[1].api(tokens["retail"]), heard))
        pay = {"url": "/api/v1/commands/deposit.pay", "json": {"amount": 5}, "headers": {"Idempotency-Key": "k"}}
        prudentials.terminate()
        await asyncio.to_thread(prudentials.wait)
        pending = await one.post(**pay)
        assert pending.status_code == 202  # prudentials is not running
        deployment.serve("prudentials")

        async def answered():
            return (await two.get(pending.headers["location"])).status_code == 200

        async def position_arrived():
            return any(event["data"].get("deposits") == "5.00" for event in heard)

        await until(answered, 240)
        assert (await two.post(**pay)).json()["result"]["balance"] == "5.00"
        await until(position_arrived)
        assert (await one.get("/api/v1/positions/RETAIL")).json()["trading_margin"] == "5.00"
        session = await sites[0].portal("retail")
        assert "$5.00" in (await sites[1].client(cookies=session.cookies).get("/")).text
        stream.cancel()
        for client in (client for site in sites for client in site.clients):
            await client.aclose()
