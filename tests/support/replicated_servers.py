"""Servers as production has them: three brokers, a database with a replica, a pooler, and links that can be cut."""

import asyncio
import shutil
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress

import psycopg

from tests.support.local_servers import Kafka, Postgres, Server, free_port, program


class Link:
    """Passes connections on to one port of loopback, except while it is cut."""

    def __init__(self, port):
        self._to, self._open, self._is_cut = port, set(), False
        self._loop = asyncio.new_event_loop()
        self._server = self._loop.run_until_complete(asyncio.start_server(self._relay, "127.0.0.1", free_port()))
        self.port = self._server.sockets[0].getsockname()[1]
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    async def _relay(self, reader, writer):
        async def copy(source, target):
            with suppress(OSError):
                while data := await source.read(1 << 16):
                    target.write(data)
                    await target.drain()
            target.close()

        own = {writer, asyncio.current_task()}  # the loop holds a task only weakly
        self._open |= own
        with suppress(OSError):
            if not self._is_cut:
                far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._to)
                await asyncio.gather(copy(reader, far_writer), copy(far_reader, writer))
        writer.close()
        self._open -= own

    def _drop_all(self):
        for each in self._open:
            if isinstance(each, asyncio.StreamWriter):
                each.transport.abort()

    def cut(self):
        self._is_cut = True
        self._loop.call_soon_threadsafe(self._drop_all)

    def mend(self):
        self._is_cut = False

    def close(self):
        self.cut()
        self._loop.call_soon_threadsafe(self._server.close)


@contextmanager
def brokers(count):
    """Each is also a controller, and clients reach it through its `link`."""
    controllers = [free_port() for _ in range(count)]
    with ExitStack() as stack:

        def make(number):
            stack.callback((link := Link(port := free_port())).close)
            inside = f"INSIDE://127.0.0.1:{free_port()},CONTROLLER://127.0.0.1:{controllers[number]}"
            properties = {
                "node.id": number,
                "controller.quorum.voters": ",".join(f"{n}@127.0.0.1:{at}" for n, at in enumerate(controllers)),
                "listeners": f"PLAINTEXT://127.0.0.1:{port},{inside}",
                "advertised.listeners": f"PLAINTEXT://127.0.0.1:{link.port},{inside}",
                "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,INSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT",
                "inter.broker.listener.name": "INSIDE",
                "offsets.topic.replication.factor": count,
                "offsets.topic.num.partitions": count,
                "leader.imbalance.check.interval.seconds": 20,
            }
            stack.callback((broker := Kafka(changes=properties)).remove)
            broker.port, broker.link, broker.url = port, link, f"127.0.0.1:{link.port}"
            return broker.launch()

        with ThreadPoolExecutor(count) as threads:
            launched = list(threads.map(make, range(count)))
        yield [broker.wait() for broker in launched]


def _ask(server, statement):
    with psycopg.connect(server.url, autocommit=True) as database:
        found = database.execute(statement)
        return found.fetchall() if found.description else None


class DatabasePair:
    """A primary and its streaming replica, under one address that finds whichever takes writes."""

    def __init__(self, stack):
        self.primary, self.replica = Postgres(), Postgres()
        self.links = [Link(server.port) for server in (self.primary, self.replica)]
        for close in (self.primary.remove, self.replica.remove, *(link.close for link in self.links)):
            stack.callback(close)
        hosts = ",".join(f"127.0.0.1:{link.port}" for link in self.links)
        self.url = f"postgresql://gridclear@{hosts}/postgres?target_session_attrs=read-write"
        self.primary.start()
        self.rebuild_replica()

    def wait_for_replica(self, synchronous):
        _ask(self.primary, f"ALTER SYSTEM SET synchronous_standby_names = '{'*' if synchronous else ''}'")
        _ask(self.primary, "SELECT pg_reload_conf()")

    def rebuild_replica(self):
        (replica := self.replica).stop()
        shutil.rmtree(data := replica.folder / "data")
        copy = [replica.bin / "pg_basebackup", "-d", self.primary.url, "-D", data, "-R", "-c", "fast", "--no-sync"]
        subprocess.run(copy, check=True, capture_output=True, user=replica.user, cwd=replica.folder)
        replica.start()
        self.wait_for_replica(True)
        deadline = time.monotonic() + 180
        caught_up = "SELECT flush_lsn >= %r FROM pg_stat_replication WHERE sync_state = 'sync'"
        position = str(_ask(self.primary, "SELECT pg_current_wal_flush_lsn()")[0][0])
        while _ask(self.primary, caught_up % position) != [(True,)]:
            assert time.monotonic() < deadline, "the replica did not catch up"
            time.sleep(0.1)

    def promote(self):
        """The old primary must be down or frozen. The new one carries on alone until the replica is rebuilt."""
        self.primary, self.replica = self.replica, self.primary
        self.wait_for_replica(False)
        assert _ask(self.primary, "SELECT pg_promote(true, 180)") == [(True,)]


class PgBouncer(Server):
    def __init__(self, database, mode):
        """`database` is the parts of its URL. There are fewer server connections than clients, so they are shared."""
        bouncer = program("pgbouncer", "install the pgbouncer package", filter(shutil.which, ["/usr/sbin/pgbouncer"]))
        super().__init__()
        self.leave_root()
        (self.folder / "users.txt").write_text(f'"{database.username}" "{database.password or ""}"\n')
        (self.folder / "pgbouncer.ini").write_text(
            f"[databases]\n* = host={database.hostname} port={database.port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n"
            f"listen_port = {self.port}\nunix_socket_dir =\nauth_type = trust\nauth_file = users.txt\n"
            f"pool_mode = {mode}\ndefault_pool_size = {3 if mode == 'transaction' else 20}\n"
        )
        self.command = [bouncer, "pgbouncer.ini"]
        self.url = database._replace(netloc=f"{database.username}@127.0.0.1:{self.port}").geturl()
