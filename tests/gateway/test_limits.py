import asyncio
import tracemalloc
from urllib.parse import urlsplit

import pytest

from gridclear_gateway.web import limits
from gridclear_gateway.web.problems import Problem
from tests.gateway.support import until

MB = 2**20


async def test_an_oversized_upload_is_refused_before_any_of_it_is_sent(site):
    session = (await site.portal("retail")).cookies["gridclear_session"]
    for path, credential in {
        "/api/v1/commands/reallocation.upload": f"Authorization: Bearer {site.tokens['retail']}",
        "/do/reallocation.upload": f"Cookie: gridclear_session={session}",
        "/sign-in": "Accept: */*",
    }.items():
        reader, writer = await asyncio.open_connection("127.0.0.1", urlsplit(site.url).port)
        writer.write(f"POST {path} HTTP/1.1\r\nHost: x\r\n{credential}\r\nContent-Length: {500 * MB}\r\n\r\n".encode())
        assert b" 413 " in await asyncio.wait_for(reader.readline(), 30)
        writer.close()


async def test_size_and_nesting_are_bounded_however_a_body_comes(start_site):
    api = (await start_site(http_upload_mb=1)).api("retail")

    async def undeclared():
        for _ in range(60):
            yield b" " * MB

    tracemalloc.start()
    status = (await api.post("/commands/reallocation.upload", content=undeclared())).status_code
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert status == 413 and peak < 20 * MB
    assert (await api.post("/commands/reallocation.upload", files={"file": b"x" * (MB + 1)})).status_code == 413
    assert (await api.post("/commands/deposit.pay", content=b" " * (MB // 2))).status_code == 413
    assert (await api.post("/commands/reallocation.upload", content=f"[{'1,' * 300_000}1]")).status_code == 413
    for depth in (20, 100_000):
        assert (await api.post("/commands/deposit.pay", content="[" * depth + "]" * depth)).json()["code"] == "too_deep"


async def test_a_user_over_its_rate_is_slowed_and_others_are_not(start_site):
    site = await start_site(http_rate=1)
    api = site.api("retail")
    responses = await asyncio.gather(*(api.get("/me") for _ in range(13)))
    assert {response.status_code for response in responses} == {200, 429}
    assert (await site.api("gen").get("/me")).status_code == 200


async def test_a_flood_is_turned_away_while_the_market_is_stuck_and_nothing_queues(start_site, monkeypatch):
    site = await start_site(http_concurrency=10)
    waiting, unstuck, submit, api = [], asyncio.Event(), site.market.submit, site.api("retail")

    async def stuck(envelopes, wait=None):
        waiting.append(envelopes)
        await unstuck.wait()
        return await submit(envelopes, wait)

    async def all_but_five_answered():
        return sum(request.done() for request in flood) == 75 and len(waiting) == 5

    monkeypatch.setattr(site.market, "submit", stuck)
    flood = [asyncio.create_task(api.post("/commands/deposit.pay", json={"amount": 1})) for _ in range(80)]
    await until(all_but_five_answered)
    unstuck.set()
    assert sorted(response.status_code for response in await asyncio.gather(*flood)) == [200] * 5 + [503] * 75
    assert (await site.do("retail", "deposit.pay", amount=1))["balance"] == "6.00"


def test_a_bucket_refills_with_time_and_only_so_many_are_kept(monkeypatch):
    now = [0.0]
    rate = limits.Rate(2, lambda: now[0])

    def spend_exactly(count):
        for _ in range(count):
            rate.spend("a")
        with pytest.raises(Problem):
            rate.spend("a")

    spend_exactly(8)
    now[0] = 1.5
    spend_exactly(3)
    monkeypatch.setattr(limits, "BUCKETS", 10)
    for caller in range(10):
        rate.spend(str(caller))
    spend_exactly(8)  # it was forgotten
