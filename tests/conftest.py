import os
import subprocess
from contextlib import ExitStack
from functools import partial

import pytest

from gridclear.runtime.embedded import open_embedded
from gridclear_market.services import all_services, open_market
from tests.support import market as scenarios
from tests.support.local_servers import NotInstalledError
from tests.support.servers import GRIDCLEAR, Deployment, clean_environment, real_servers
from tests.support.shared import unavailable

os.environ.pop("COLUMNS", None)  # readline sets it, and commands would fold their tables to it


@pytest.fixture
async def market(tmp_path):
    """An embedded market that behaves as Kafka would: prudentials is partitioned, and messages travel as bytes."""
    async with open_embedded(all_services(), tmp_path / "market", partitions=3, as_bytes=True) as opened:
        yield opened


@pytest.fixture
def play(market):
    """`await play(yaml_text, files)` replays a scenario on `market` and returns its JSON report."""
    return partial(scenarios.play, market)


@pytest.fixture
def gridclear(tmp_path):
    """Runs the command line in a scratch folder."""

    def run(*arguments, env=None):
        command = [*GRIDCLEAR, *map(str, arguments)]
        return subprocess.run(
            command, cwd=tmp_path, env=env or clean_environment(), capture_output=True, text=True, check=False
        )

    return run


@pytest.fixture(scope="session")
def servers():
    with ExitStack() as stack:
        try:
            running = stack.enter_context(real_servers())
        except NotInstalledError as error:
            unavailable(str(error))
        yield running


@pytest.fixture
def deployment(servers, tmp_path):
    """A new market on real servers, with no service running yet."""
    made = Deployment(servers, tmp_path)
    yield made
    made.close()
    for log in sorted(tmp_path.glob("*.log")):
        print(f"--- {log.name}\n{log.read_text()[-3000:]}")


@pytest.fixture
async def kafka_market(deployment):
    """A client of a market whose services run in separate processes on real servers."""
    async with open_market(deployment.settings) as opened:
        deployment.serve_all()
        yield opened


def pytest_collection_modifyitems(items):
    for item in items:
        if "servers" in item.fixturenames:
            item.add_marker(pytest.mark.servers)


@pytest.fixture
def gridclear_command(gridclear):
    """For a test that also imports the package of that name."""
    return gridclear
