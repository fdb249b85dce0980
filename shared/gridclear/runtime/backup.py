"""Backups. One file holds a market at one instant, from either store, and restores into either.

The file is an embedded market's SQLite database with a checksum added. Messages that were on their way between
services are in its outboxes, and are delivered when the restored market starts.
"""

import hashlib
import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy import Connection, delete, insert, inspect, select

from gridclear.errors import InputError
from gridclear.runtime.database import SQLITE_FILE, format_of, migrate, postgres_engine, sqlite_engine
from gridclear.runtime.schema import FORMAT, STORED_SERVICES
from gridclear.runtime.settings import Settings
from gridclear.runtime.store import Store, snapshot
from gridclear.runtime.upkeep import rewind_all

_ROWS_AT_ONCE = 200
_CHECKSUM = "backup_checksum"


def open_store(settings: Settings) -> "closing[Store]":
    """The market's database, without its services or its lock."""
    if settings.kafka and settings.database_url:
        return closing(Store(postgres_engine(settings.database_url.get_secret_value())))
    if not (settings.data_dir / SQLITE_FILE).is_file():
        raise InputError(f"{settings.data_dir}: there is no market here. Give its folder with --data-dir.")
    return closing(Store(sqlite_engine(settings.data_dir)))


def _copy(source: Store, reading: Connection, target: Store, writing: Connection) -> int:
    count = 0
    tables = (store.schema.metadata.tables.values() for store in (source, target))
    for table, copy in zip(*tables, strict=True):
        # Producers are running processes, not the market. An older format lacks some tables.
        if table is not source.schema.producers and inspect(reading).has_table(table.name, table.schema):
            for rows in reading.execute(select(table).execution_options(yield_per=_ROWS_AT_ONCE)).partitions():
                writing.execute(insert(copy), [row._asdict() for row in rows])
                count += len(rows)
    return count


def copy_to_folder(source: Store, reading: Connection, folder: Path) -> int:
    """Make an embedded market of what `reading` sees, in the same format. Returns the number of rows."""
    with closing(Store(sqlite_engine(folder))) as target, target.connection(transaction=True) as writing:
        migrate(writing, format_of(reading) or FORMAT)
        return _copy(source, reading, target, writing)


def _checksum(database: sqlite3.Connection) -> str:
    digest = hashlib.sha256()
    tables = "SELECT name FROM sqlite_master WHERE type = 'table' AND name != ? ORDER BY name"
    for (name,) in database.execute(tables, [_CHECKSUM]).fetchall():
        digest.update(name.encode())
        quoted = name.replace('"', '""')
        for row in database.execute(f'SELECT * FROM "{quoted}" ORDER BY rowid'):
            digest.update(ascii(row).encode())
    return digest.hexdigest()


def back_up(store: Store, file: Path) -> int:
    """Write a new file, whole or not at all, that only its owner can read. Returns the number of rows."""
    if file.exists():
        raise InputError(f"{file}: already exists. A backup never replaces a file.")
    try:
        with TemporaryDirectory(prefix=".gridclear-", dir=file.parent) as scratch:
            with snapshot(store) as reading:
                count = copy_to_folder(store, reading, Path(scratch))
            with closing(sqlite3.connect(made := Path(scratch) / SQLITE_FILE, isolation_level=None)) as database:
                database.execute("PRAGMA journal_mode=DELETE")
                database.execute(f"CREATE TABLE {_CHECKSUM} AS SELECT ? AS sha256", [_checksum(database)])
            made.chmod(0o600)
            made.replace(file)
            _sync(file.parent)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"{file}: cannot be written: {getattr(error, 'strerror', error)}") from None
    return count


def _sync(folder: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def open_backup(file: Path) -> Iterator[Store]:
    """A checked copy of a backup, brought up to this version's format."""
    with TemporaryDirectory(prefix="gridclear-") as scratch:
        try:
            shutil.copyfile(file, copy := Path(scratch) / SQLITE_FILE)
            with closing(sqlite3.connect(copy)) as database:
                if database.execute(f"SELECT sha256 FROM {_CHECKSUM}").fetchone() != (_checksum(database),):
                    raise InputError(f"{file}: this backup is damaged: its checksum does not match.")
        except OSError as error:
            raise InputError(f"{file}: cannot be read: {error.strerror or error}") from None
        except (sqlite3.Error, UnicodeError) as error:
            raise InputError(f"{file}: is not a whole gridclear backup: {error}") from None
        with closing(Store(sqlite_engine(Path(scratch)))) as store:
            with store.connection(transaction=True) as connection:
                migrate(connection)
            yield store


def restore(backup: Store, target: Store) -> int:
    """Fill a database in which no service has run, in one transaction. Returns the number of rows."""
    shards = target.schema.shards
    with snapshot(backup) as reading, target.connection(transaction=True) as writing:
        migrate(writing)
        if any(writing.scalars(select(shards.c.version).with_for_update()).all()):
            raise InputError(
                "A market is already there, and a restore never replaces one. Use a new folder or database."
            )
        writing.execute(delete(shards))
        count = _copy(backup, reading, target, writing)
        rewind_all(writing, target, STORED_SERVICES)
    return count
