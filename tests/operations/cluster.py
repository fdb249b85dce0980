"""`make cluster`: docker-compose.yml's own commands and settings as local processes, on throwaway servers."""

import argparse
import re
import shlex
import signal
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml

from tests.operations.support import probe
from tests.support.local_servers import NotInstalledError, free_port
from tests.support.servers import Deployment, Servers, own_servers
from tests.support.shared import ROOT

READY_SECONDS = 300
_SERVERS = ("GRIDCLEAR_KAFKA", "GRIDCLEAR_DATABASE_URL", "GRIDCLEAR_REDIS_URL", "GRIDCLEAR_NAMESPACE")


def containers():
    """The compose file's services that run gridclear's image, with each ${NAME:-default} at its default."""
    text = re.sub(r"\$\{\w+:-([^}]*)\}", r"\1", (ROOT / "docker-compose.yml").read_text())
    services = yaml.safe_load(text)["services"]
    return {name: service for name, service in services.items() if service["image"].startswith("gridclear")}


def _launch(deployment, container, http_port, **extra):
    """Only addresses change: the servers are the local ones, and each listener has its own port on loopback."""
    variables = {name: str(value or "") for name, value in container["environment"].items() if name not in _SERVERS}
    variables |= {name: "127.0.0.1" for name in variables if name.endswith("_HOST")}
    variables |= {"GRIDCLEAR_METRICS_PORT": str(port := free_port()), "GRIDCLEAR_HTTP_PORT": str(http_port)}
    process = deployment.start(*container["command"], **variables | extra)
    process.port = port
    return process


def wait_until_ready(processes):
    deadline = time.monotonic() + READY_SECONDS
    for process in processes:
        while probe(process.port, "/readyz")[0] != 200:
            if process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"{process.log.stem} is not ready:\n{process.log.read_text()[-2000:]}")
            time.sleep(0.2)


@contextmanager
def composed(servers, logs, http_port=0, **extra):
    """Yields the deployment and each service's processes, once all are ready."""
    services = containers()
    migrate = services.pop("migrate")
    deployment = Deployment(servers, logs, partitions=migrate["environment"]["GRIDCLEAR_PARTITIONS"])
    del deployment.environment["GRIDCLEAR_SESSION_TIMEOUT_MS"]
    try:
        if (migrating := _launch(deployment, migrate, http_port)).wait():
            raise RuntimeError(migrating.log.read_text())
        replicas = {name: range(service.get("deploy", {}).get("replicas", 1)) for name, service in services.items()}
        processes = {n: [_launch(deployment, s, http_port, **extra) for _ in replicas[n]] for n, s in services.items()}
        wait_until_ready(deployment.processes[1:])
        yield deployment, processes
    finally:
        for process in deployment.processes:
            process.terminate()
        for process in deployment.processes:
            with suppress(Exception):
                process.wait(45)
        deployment.close()


def main():
    parser = argparse.ArgumentParser(prog="make cluster", description=__doc__)
    parser.add_argument("--port", type=int, default=8000, help="the portal's, on loopback")
    port = parser.parse_args().port
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print("Starting Kafka, Redis, PostgreSQL and the services...", flush=True)
    with (
        TemporaryDirectory(prefix="gridclear-cluster-") as logs,
        own_servers(process_group=0) as servers,
        composed(Servers(*(server.url for server in servers)), Path(logs), port) as (deployment, processes),
    ):
        for name, replicas in processes.items():
            print(f"{name:<15}", *(f"pid {p.pid}, http://127.0.0.1:{p.port}/metrics " for p in replicas))
        print(f"\nThe portal is at http://127.0.0.1:{port}, and logs are in {logs}. To use the command line:\n")
        for name in _SERVERS:
            print(f"export {name}={shlex.quote(deployment.environment[name])}")
        print("\nCtrl-C stops everything, and deletes the market.", flush=True)
        signal.pause()


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        pass
    except (NotInstalledError, RuntimeError) as error:
        sys.exit(str(error))
