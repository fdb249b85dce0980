"""Opens SQLite or PostgreSQL, and brings its format up to date."""

from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Engine, create_engine, event, inspect, make_url, text
from sqlalchemy.exc import ArgumentError

from gridclear.errors import InputError
from gridclear.runtime.schema import FORMAT

SQLITE_FILE = "market.sqlite"
_MIGRATION_LOCK = 0x67726964


def sqlite_engine(folder: Path) -> Engine:
    engine = create_engine(make_url("sqlite://").set(database=str(folder / SQLITE_FILE)), connect_args={"timeout": 30})

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: object) -> None:
        connection.isolation_level = None  # the driver would leave schema changes outside the transaction
        connection.execute("PRAGMA journal_mode=WAL")
        connection.execute("PRAGMA synchronous=FULL")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        if connection.get_execution_options().get("isolation_level") != "AUTOCOMMIT":
            connection.exec_driver_sql("BEGIN")

    return engine


def postgres_engine(url: str) -> Engine:
    try:
        address = make_url(url)
    except (ArgumentError, ValueError):
        address = None
    if address is None or address.get_backend_name() not in ("postgresql", "postgres"):
        raise InputError("GRIDCLEAR_DATABASE_URL: expected postgresql://user@host/database")
    # A replica that stalls inside a commit must not keep its partition's row locked against the next owner.
    options = {"connect_timeout": 5, "options": "-c idle_in_transaction_session_timeout=15000"}
    return create_engine(
        address.set(drivername="postgresql+psycopg"), connect_args=options, pool_size=4, max_overflow=16
    )


def migrate(connection: Connection) -> None:
    """Upgrade inside the caller's transaction, so that a kill leaves the old format whole."""
    if connection.dialect.name == "postgresql":
        connection.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": _MIGRATION_LOCK})
    found = None
    if inspect(connection).has_table("alembic_version"):
        found = connection.scalar(text("SELECT version_num FROM alembic_version"))
    if found == FORMAT:
        return
    if found and found > FORMAT:
        raise InputError(
            f"This market's data has format {found}, from a newer gridclear. This one reads up to {FORMAT}."
        )
    from alembic import command  # slow to load, and seldom needed
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", "gridclear.runtime:migrations")
    command.upgrade(config, "head")
