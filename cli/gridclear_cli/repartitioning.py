"""`gridclear repartition`."""

import asyncio

from gridclear.errors import InputError
from gridclear.runtime import splitting
from gridclear.runtime.cluster import open_cluster
from gridclear.runtime.consumer import run_services
from gridclear.runtime.embedded import open_embedded
from gridclear.runtime.kafka import running_services, widen_topics
from gridclear.runtime.schema import SERVICES
from gridclear.runtime.settings import Settings
from gridclear_market.services import all_services


async def repartition(settings: Settings, partitions: int) -> None:
    """The services first run here, without the live clock, to handle whatever is on its way."""
    settings = settings.model_copy(update={"partitions": None})
    if not settings.kafka:
        async with open_embedded(all_services(), settings.data_dir, keep_live=False) as embedded:
            await asyncio.to_thread(splitting.split, embedded.store, embedded.catalogue, partitions)
        return
    if running := await running_services(settings):
        raise InputError(f"Stop every service first. These are running: {', '.join(running)}.")
    async with open_cluster(all_services(), settings) as market:
        splitting.require_multiple(market.catalogue.partitions, partitions)
        if halted := await market.check_halted():
            raise InputError(halted)
        async with run_services(market, SERVICES):
            await market.catch_up()
            await market.drain()
        await widen_topics(settings, [service.name for service in all_services() if service.partitioned], partitions)
        await asyncio.to_thread(splitting.split, market.store, market.catalogue, partitions)
