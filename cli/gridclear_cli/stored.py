"""`gridclear migrate`, `backup` and `restore`."""

import asyncio
from contextlib import closing, suppress
from pathlib import Path

from gridclear.errors import InputError
from gridclear.runtime import backup
from gridclear.runtime.addresses import JOURNAL
from gridclear.runtime.database import sqlite_engine
from gridclear.runtime.embedded import sole_user
from gridclear.runtime.live import LiveUnavailableError
from gridclear.runtime.schema import FORMAT, SERVICES
from gridclear.runtime.settings import Settings
from gridclear.runtime.store import Store
from gridclear_cli.folders import may_be_new
from gridclear_cli.output import say
from gridclear_market.services import all_services, open_market


def migrate(data_dir: Path | None) -> None:
    settings = Settings.from_environment(data_dir)

    async def create_on_servers() -> None:
        async with open_market(settings):
            pass

    if settings.kafka:
        asyncio.run(create_on_servers())
    else:
        with sole_user(may_be_new(settings).data_dir), closing(Store(sqlite_engine(settings.data_dir))) as store:
            store.prepare(all_services(), settings.partitions, default_partitions=1)
    say(f"The market's data has format {FORMAT}.")


def back_up(file: Path, data_dir: Path | None) -> None:
    with backup.open_store(Settings.from_environment(data_dir)) as store:
        say(f"Wrote {backup.back_up(store, file):,} rows to {file}.")


def restore(file: Path, data_dir: Path | None) -> None:
    settings = Settings.from_environment(data_dir)
    with backup.open_backup(file) as source:
        partitions = source.prepare(all_services(), settings.partitions, default_partitions=1).partitions
        if settings.kafka:
            asyncio.run(_require_fresh_namespace(settings))
            with backup.open_store(settings) as target:
                count = backup.restore(source, target)
        else:
            with sole_user(settings.data_dir), closing(Store(sqlite_engine(settings.data_dir))) as target:
                count = backup.restore(source, target)
    say(f"Restored {count:,} rows. Partitions of prudentials: {partitions}. Next, run `gridclear audit`.")


async def _require_fresh_namespace(settings: Settings) -> None:
    """What Kafka and Redis hold under an old name is from after the backup, and would be mistaken for new."""
    from gridclear.runtime.kafka import admin_client, topic
    from gridclear.runtime.redis_live import RedisLive

    async with admin_client(settings) as admin:
        if set(await admin.list_topics()) & {topic(settings, name) for name in (*SERVICES, JOURNAL.service)}:
            raise InputError(
                f"Kafka already has topics named {settings.namespace}.*, and a restored market needs its own. "
                "Set GRIDCLEAR_NAMESPACE to a new name, here and for every service."
            )
    assert settings.redis_url
    live = RedisLive(settings.redis_url.get_secret_value(), settings.namespace)
    with suppress(LiveUnavailableError):
        await live.empty()
    await live.close()
