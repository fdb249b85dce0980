"""Real Kafka, Redis and PostgreSQL for tests, and gridclear's services as separate processes on them."""

import os
import subprocess
import sys
import uuid
from contextlib import ExitStack, contextmanager
from typing import NamedTuple
from urllib.parse import urlsplit

import psycopg

from gridclear.runtime.settings import Settings
from tests.support import local_servers

GRIDCLEAR = [sys.executable, "-m", "gridclear_cli"]


class Servers(NamedTuple):
    kafka: str
    redis: str
    postgres: str


def _docker_answers():
    import docker

    try:
        return docker.from_env(timeout=3).ping()
    except docker.errors.DockerException:
        return False


def _containers(stack):
    from testcontainers.kafka import KafkaContainer
    from testcontainers.postgres import PostgresContainer
    from testcontainers.redis import RedisContainer

    kafka = stack.enter_context(KafkaContainer().with_kraft())
    redis = stack.enter_context(RedisContainer("redis:7"))
    postgres = stack.enter_context(PostgresContainer("postgres:15", driver=None))
    redis_url = f"redis://{redis.get_container_host_ip()}:{redis.get_exposed_port(6379)}/0"
    return Servers(kafka.get_bootstrap_server(), redis_url, postgres.get_connection_url())


@contextmanager
def real_servers():
    """From GRIDCLEAR_TEST_* addresses if they are set, else containers if Docker answers, else local processes."""
    given = [os.environ.get(f"GRIDCLEAR_TEST_{name}") for name in ("KAFKA", "REDIS_URL", "DATABASE_URL")]
    with ExitStack() as stack:
        if all(given):
            yield Servers(*given)
        elif _docker_answers():
            yield _containers(stack)
        else:
            yield Servers(*(server.url for server in stack.enter_context(own_servers())))


@contextmanager
def own_servers(credentials=None, process_group=None):
    """Kafka, Redis and PostgreSQL as local processes, which the caller may stop and start."""
    with ExitStack() as stack:
        servers = []
        for kind in (local_servers.Kafka, local_servers.Redis, local_servers.Postgres):
            stack.callback((server := kind(credentials)).remove)
            server.process_group = process_group
            servers.append(server.launch())
        yield [server.wait() for server in servers]


def clean_environment(**variables):
    return {name: value for name, value in os.environ.items() if not name.startswith("GRIDCLEAR_")} | variables


class Deployment:
    """A new market on the servers, with its own database, topics and keys."""

    def __init__(self, servers, logs, partitions=2, **settings):
        self.servers, self.logs, self.processes = servers, logs, []
        name = f"test_{uuid.uuid4().hex[:12]}"
        with psycopg.connect(servers.postgres, autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        values = {
            "kafka": servers.kafka,
            "redis_url": servers.redis,
            "database_url": urlsplit(servers.postgres)._replace(path=f"/{name}").geturl(),
            "namespace": name,
            "partitions": str(partitions),
            "session_timeout_ms": "6000",
        } | {name: str(value) for name, value in settings.items()}
        self.settings = Settings(**values)
        variables = {f"GRIDCLEAR_{key.upper()}": value for key, value in values.items()}
        self.environment = clean_environment(**variables, GRIDCLEAR_HTTP_PORT="0")

    def start(self, *arguments, **variables):
        """Run `gridclear` in the background. Its output goes to the file `process.log`."""
        path = self.logs / f"{len(self.processes)}-{arguments[-1].rpartition('/')[2]}.log"
        with path.open("wb") as log:
            process = subprocess.Popen(
                [*GRIDCLEAR, *arguments], env=self.environment | variables, stdout=log, stderr=log
            )
        process.log = path
        self.processes.append(process)
        return process

    def serve(self, *services, **variables):
        return self.start("serve", *services, **variables)

    def serve_all(self):
        """Every service, in three processes."""
        self.serve("prudentials")
        self.serve("settlement", "reallocations")
        self.serve("registry", "feeds", "auction", "futures", "capacity", "gateway")

    def close(self):
        for process in self.processes:
            process.kill()
            process.wait()
