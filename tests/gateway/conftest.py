import asyncio
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, asynccontextmanager

import pytest

from gridclear.messages.registry import RegisterParticipant
from gridclear.runtime.embedded import open_embedded
from gridclear_cli import demo
from gridclear_market.replay import Replay
from gridclear_market.services import all_services
from tests.gateway.support import BOOK, USERS, add_users, open_site
from tests.support.market import play

DEMO_USERS = {
    "operator": ("operator", None),
    "overseer": ("read_only", None),
    "reader": ("read_only", "SMELTER"),
    "harbour": ("clearing", "HARBOUR"),
    "stranger": ("participant", "NOBODY"),
    **{name.lower(): ("participant", name) for name in ("SMELTER", "RIDGEPOWER", "STEADY", "COLLIE", "SWANRETAIL")},
}


def _kept(folder, fill, users):
    """A market that is built once, and copied for each test."""

    async def build():
        async with open_embedded(all_services(), folder, partitions=2, keep_live=False) as market:
            await fill(market)
            now = await market.clock()
            market.now = lambda: now
            return folder, await add_users(market, users), now

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, build()).result()


@asynccontextmanager
async def _copy_of(kept, folder):
    source, tokens, now = kept
    shutil.copytree(source, folder)
    async with open_embedded(all_services(), folder, as_bytes=True) as market, AsyncExitStack() as stack:
        market.now = lambda: now

        async def start(**settings):
            return await stack.enter_async_context(open_site(market, tokens, **settings))

        yield start


@pytest.fixture(scope="session")
def kept_book(tmp_path_factory):
    return _kept(tmp_path_factory.mktemp("book"), lambda market: play(market, BOOK), USERS)


@pytest.fixture(scope="session")
def kept_demo(tmp_path_factory):
    async def fill(market):
        script = demo.script(served=True)
        played = await Replay(script).play(market, script.scenario.end)
        refused = [step.do for _, step, outcome in played.steps if getattr(outcome, "refusal", outcome)]
        assert refused == ["reallocation.authorise"] * 2  # the two that the story means to fail
        await market.execute(RegisterParticipant(id="NOBODY"), at=script.scenario.end)

    return _kept(tmp_path_factory.mktemp("demo"), fill, DEMO_USERS)


@pytest.fixture
async def start_site(kept_book, tmp_path):
    """`await start_site(**settings)` starts a replica of the gateway on a small market."""
    async with _copy_of(kept_book, tmp_path / "market") as start:
        yield start


@pytest.fixture
async def site(start_site):
    return await start_site()


@pytest.fixture
async def demo_site(kept_demo, tmp_path):
    async with _copy_of(kept_demo, tmp_path / "market") as start:
        yield await start(webhook_key="k" * 32)
