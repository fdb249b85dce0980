from datetime import datetime

import pytest

from gridclear.calendars import AEST
from gridclear.messages.feeds import LoadFile, MeterDataPublished, PricesPublished
from gridclear.messages.registry import BillingWeeksSet
from gridclear.runtime import Handlers, Service
from gridclear.runtime.embedded import open_embedded
from gridclear.runtime.tables import NOTICES
from gridclear_feeds.service import service
from gridclear_registry.service import service as registry
from tests.files.samples import attached


class Feeds:
    """The feeds service, and the events that another service hears from it."""

    def __init__(self, market, heard):
        self.market = market
        self.heard = heard
        self.now = datetime(2026, 1, 1, tzinfo=AEST)
        market.now = lambda: self.now

    async def do(self, command):
        outcome = await self.market.execute(command)
        assert outcome.status == "accepted", outcome.refusal
        return outcome.result

    async def load(self, content, name="sample.csv", **options):
        return await self.do(LoadFile(file=attached(content, name), **options))

    def prices(self):
        """Each price published, with the number of its interval in its day."""
        runs = [run for event in self.heard if isinstance(event, PricesPublished) for run in event.runs]
        return [pair for run in runs for pair in enumerate(run.rrp, run.first_slot + 1)]

    def notices(self):
        return [notice.kind for notice in self.market.read("feeds", NOTICES)]


@pytest.fixture
async def feeds(tmp_path):
    heard, handlers = [], Handlers()
    for kind in (PricesPublished, MeterDataPublished, BillingWeeksSet):
        handlers.on(kind)(lambda ctx, event: heard.append(event))
    services = [registry, service, Service("settlement", [handlers])]
    async with open_embedded(services, tmp_path / "market", as_bytes=True) as market:
        yield Feeds(market, heard)
