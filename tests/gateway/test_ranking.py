"""The ranking comes in order from the live cache, which is asked only for the positions that are shown."""

import json
import random

import pytest

from gridclear.runtime.addresses import Address
from gridclear.runtime.live import LiveEntry, MemoryLive, RankedEntry
from gridclear.runtime.redis_live import RedisLive
from gridclear_gateway.web.positions import Positions
from tests.support import books

SOURCE = Address("prudentials", 0)


async def keeps_order(live):
    chance, latest = random.Random(1), {}
    for version in range(1, 9):
        changed = {
            f"C{n}": (chance.choice("abc"), chance.choice([-2.5, 0.01, 7e13, float("inf")]))
            for n in chance.sample(range(30), 12)
        }
        latest |= changed
        await live.put(
            SOURCE, version, [RankedEntry("k", name, json.dumps(name), *own) for name, own in changed.items()], True
        )
        ranks = await live.ranks("k", ["a", "c"], 7)
        assert ranks.keys == [name for _, name in sorted((s, name) for name, (g, s) in latest.items() if g != "b")][:7]
        assert ranks.sizes.get("b", 0) == sum(group == "b" for group, _ in latest.values())
    assert await live.some("k", [ranks.keys[0], "nobody"]) == [json.dumps(ranks.keys[0]), None]
    await live.put(SOURCE, 9, [LiveEntry("k", "unranked", "1")], False)
    assert await live.ranks("k", ["a"], 7) is None
    await live.close()


async def test_in_memory():
    await keeps_order(MemoryLive())


async def test_in_redis(deployment):
    await keeps_order(RedisLive(deployment.settings.redis_url.get_secret_value(), deployment.settings.namespace))


@pytest.mark.parametrize(
    ("asked", "names", "found"),
    [
        ((0, 3), ["GEN", "A", "B"], 6),
        ((2, 2), ["B", "C"], 6),
        ((0, 9, "breached"), ["GEN", "A"], 2),
        ((5, 9), ["IDLE"], 6),
    ],
)
async def test_a_page_reads_no_other_position(market, play, monkeypatch, asked, names, found):
    others = [books.participant(name, -12, support) for name, support in (("C", 90_000), ("A", 31_000), ("B", 32_000))]
    book = books.book(end := "2022-06-06T00:00", others=[*others, books.participant("IDLE")])
    book["participants"][1] = books.participant("GEN", -12)
    await play(book, books.flat_prices(end))
    monkeypatch.delattr(MemoryLive, "all")
    page = await Positions(market).page(*asked)
    assert ([row["company"] for row in page.rows], page.found, page.total, page.stale) == (names, found, 6, False)
    assert (page.counts["breached"], page.counts["warning"], page.counts["incomplete"]) == (2, 1, 0)
