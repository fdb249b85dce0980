"""Opens SQLite or PostgreSQL, and brings its format up to date."""

import re
from pathlib import Path
from selectors import EVENT_READ, DefaultSelector
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, inspect, make_url, text
from sqlalchemy.exc import ArgumentError, DisconnectionError

from gridclear.errors import InputError
from gridclear.runtime.schema import FORMAT

SQLITE_FILE = "market.sqlite"
_MIGRATION_LOCK = 0x67726964
_SEVERAL_HOSTS = re.compile(r"(?P<before>[\w+]+://(?:[^@/]*@)?)(?P<hosts>[^@/?]*,[^@/?]*)(?P<after>(?:[/?][^@]*)?)")


def sqlite_engine(folder: Path) -> Engine:
    engine = create_engine(
        make_url("sqlite://").set(database=str(folder / SQLITE_FILE)), connect_args={"timeout": 30}, pool_use_lifo=True
    )

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: object) -> None:
        connection.isolation_level = None  # the driver would leave schema changes outside the transaction
        connection.execute("PRAGMA journal_mode=WAL")
        connection.execute("PRAGMA synchronous=FULL")
        connection.execute("PRAGMA wal_autocheckpoint=8000")  # pages; a row that is often rewritten is copied less

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        if connection.get_execution_options().get("isolation_level") != "AUTOCOMMIT":
            connection.exec_driver_sql("BEGIN")

    return engine


def _address(url: str) -> URL:
    """SQLAlchemy takes several hosts only as options, where libpq also takes them before the path."""
    if not (several := _SEVERAL_HOSTS.fullmatch(url)):
        return make_url(url)
    servers = [make_url(f"postgresql://{server}") for server in several["hosts"].split(",")]
    hosts, ports = ",".join(s.host or "" for s in servers), ",".join(str(s.port or 5432) for s in servers)
    return make_url(several["before"] + several["after"]).update_query_dict({"host": hosts, "port": ports})


def postgres_engine(url: str) -> Engine:
    try:
        address = _address(url)
    except (ArgumentError, ValueError):
        address = None
    if address is None or address.get_backend_name() not in ("postgresql", "postgres"):
        raise InputError("GRIDCLEAR_DATABASE_URL: expected postgresql://user@host/database")
    # Without these, a server that vanishes from the network holds a query for many minutes.
    patience = {"connect_timeout": "5", "keepalives_idle": "10", "keepalives_interval": "5", "keepalives_count": "3"}
    query = {**patience, "tcp_user_timeout": "30000", **address.query}
    if options := address.normalized_query.get("options"):
        query["options"] = " ".join(options)
    if (prepare := query.pop("prepared_statements", "true")) not in ("true", "false"):
        raise InputError("GRIDCLEAR_DATABASE_URL: prepared_statements: expected true or false")
    engine = create_engine(address.set(drivername="postgresql+psycopg", query=query), pool_size=5, max_overflow=5)

    @event.listens_for(engine, "do_connect")
    def connect(_: object, __: object, arguments: Any, options: Any) -> Any:
        from gridclear.runtime.postgres import WatchedConnection  # an embedded market does not load the driver

        connection = WatchedConnection.connect(*arguments, **options)
        connection.on_silence = engine.dispose  # the pool's other connections lead to the same server
        if prepare == "false" or connection.is_pooled():  # another client's statement may have the same name there
            connection.prepare_threshold = None
        return connection

    @event.listens_for(engine, "begin")
    def limit_idling(connection: Connection) -> None:
        """A frozen process must not keep its locks. Set for each transaction, since a pooler shares sessions."""
        if connection.get_execution_options().get("isolation_level") != "AUTOCOMMIT":
            connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = '15s'")

    @event.listens_for(engine, "checkout")
    def replace_if_closed(connection: Any, *_: object) -> None:
        """An idle connection has something to read only if its server has gone. A ping would cost a round trip."""
        if connection.closed:
            raise DisconnectionError
        with DefaultSelector() as selector:
            selector.register(connection.fileno(), EVENT_READ)
            if selector.select(0):
                raise DisconnectionError

    return engine


def format_of(connection: Connection) -> str | None:
    """The format of the data, or None if there is no market. One from a newer gridclear is refused."""
    if not inspect(connection).has_table("alembic_version"):
        return None
    found: str | None = connection.scalar(text("SELECT version_num FROM alembic_version"))
    if found and found > FORMAT:
        raise InputError(
            f"This market's data has format {found}, from a newer gridclear. This one reads up to {FORMAT}."
        )
    return found


def migrate(connection: Connection, to: str = FORMAT) -> None:
    """Upgrade inside the caller's transaction, so that a kill leaves the old format whole."""
    if connection.dialect.name == "postgresql":
        connection.execute(text("SET LOCAL idle_in_transaction_session_timeout = '2min'"))
        connection.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": _MIGRATION_LOCK})
    if format_of(connection) == to:
        return
    from alembic import command  # slow to load, and seldom needed
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", "gridclear.runtime:migrations")
    command.upgrade(config, to)
