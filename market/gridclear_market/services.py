"""Every service, and the way to open a market that runs them."""

from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from functools import cache
from importlib import import_module

from gridclear.messages.base import Command
from gridclear.runtime import Service
from gridclear.runtime.client import Client
from gridclear.runtime.clock import doubt_leaps, set_stamp
from gridclear.runtime.embedded import open_embedded
from gridclear.runtime.schema import SERVICES
from gridclear.runtime.service import Catalogue
from gridclear.runtime.settings import Settings


@cache
def all_services() -> list[Service]:
    named = [import_module(f"gridclear_{name}.service").service for name in SERVICES]
    return [each for service in named for each in (service, *service.companions)]


def all_commands() -> dict[str, type[Command]]:
    """Those that a scenario can use. What the gateway and the live feed send to themselves is left out."""
    commands = Catalogue(all_services()).commands
    return {tag: kind for tag, kind in commands.items() if not tag.startswith(("gateway.", "feed."))}


def _connect(settings: Settings, keep_live: bool) -> AbstractAsyncContextManager[Client]:
    if settings.kafka:
        from gridclear.runtime.cluster import open_cluster  # the Kafka and Redis clients are slow to load

        return open_cluster(all_services(), settings)
    return open_embedded(all_services(), settings.data_dir, partitions=settings.partitions, keep_live=keep_live)


@asynccontextmanager
async def open_market(settings: Settings, keep_live: bool = True) -> AsyncIterator[Client]:
    """Embedded, this runs the services. On Kafka it only connects: `gridclear serve` runs them."""
    async with _connect(settings, keep_live) as market:
        if not settings.kafka:
            await doubt_leaps(market, settings.today)
        await set_stamp(market)
        yield market
