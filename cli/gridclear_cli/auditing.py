"""`gridclear audit`: reads a market at one instant, and changes nothing in it."""

import asyncio
import json
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import typer
from sqlalchemy import Connection, select

from gridclear.runtime import backup
from gridclear.runtime.database import format_of, sqlite_engine
from gridclear.runtime.embedded import open_embedded
from gridclear.runtime.schema import FORMAT
from gridclear.runtime.settings import Settings
from gridclear.runtime.store import Store, snapshot
from gridclear_cli.output import print_json, say
from gridclear_market.audit import CheckResult, audit
from gridclear_market.audit.books import Books
from gridclear_market.audit.messages import links
from gridclear_market.services import all_services

SHOWN = 20  # findings of one check


def _books(store: Store, connection: Connection) -> Books:
    def read(service: str, table: str) -> list[tuple[str, str]]:
        records = store.schema.services[service].records
        found = connection.execute(select(records.c.key, records.c.body).where(records.c.kind == table))
        return [(key, body) for key, body in found]

    def pending(service: str) -> list[str]:
        inbox = store.schema.services[service].inbox
        likely = select(inbox.c.id, inbox.c.outcome).where(inbox.c.outcome.contains('"status":"pending"'))
        return [name for name, outcome in connection.execute(likely) if json.loads(outcome)["status"] == "pending"]

    progress = {
        f"{r.service}.{r.shard}": json.loads(r.progress) for r in connection.execute(select(store.schema.shards))
    }
    return Books(read, progress, {service: pending(service) for service in store.schema.services})


async def _deliver(folder: Path) -> None:
    async with open_embedded(all_services(), folder, keep_live=False):
        pass


@contextmanager
def books_at_rest(store: Store) -> Iterator[Books]:
    """Services disagree while a message is on its way. If any is, it is delivered in a scratch copy of the market."""
    with TemporaryDirectory(prefix="gridclear-") as scratch:
        with snapshot(store) as connection:
            if format_of(connection) == FORMAT and not any(links(books := _books(store, connection))):
                yield books
                return
            backup.copy_to_folder(store, connection, Path(scratch))
        asyncio.run(_deliver(Path(scratch)))
        with closing(Store(sqlite_engine(Path(scratch)))) as copy, snapshot(copy) as connection:
            yield _books(copy, connection)


def audit_store(store: Store) -> list[CheckResult]:
    with books_at_rest(store) as books:
        return audit(books)


def run(file: Path | None, data_dir: Path | None, as_json: bool) -> None:
    with backup.open_backup(file) if file else backup.open_store(Settings.from_environment(data_dir)) as store:
        results = audit_store(store)
    failed = sum(1 for result in results if result.findings)
    if as_json:
        print_json({"clean": not failed, "checks": [result._asdict() for result in results]})
    else:
        for check, findings in results:
            say(f"{'FAILED' if findings else 'ok':<8}{check}")
            more = [f"... and {len(findings) - SHOWN:,} more"] if len(findings) > SHOWN else []
            for finding in findings[:SHOWN] + more:
                say(f"{'':<10}{finding}")
        say(f"{failed} of {len(results)} checks failed." if failed else "The audit is clean.")
    if failed:
        raise typer.Exit(1)
