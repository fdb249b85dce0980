"""`gridclear serve` forked from a process that has loaded it. It starts at once, and can freeze at a chosen point."""

import multiprocessing
import os
import signal
import sys
import threading
from contextlib import contextmanager, suppress
from importlib import import_module

from gridclear.runtime import store
from gridclear_cli.main import main
from gridclear_market.services import all_services
from tests.support.local_servers import free_port

POINTS = (
    "in a claim",  # with the partition's row locked
    "before COMMIT",  # with a batch handled, and no lock, since a commit is one statement
    "after COMMIT",  # and before Kafka has the outbox
)

all_services()
for module in ("gridclear.runtime.consumer", "gridclear_cli.serve", "gridclear_gateway.background"):
    import_module(module)


def _add_pauses(order, frozen):
    """Once the file `order` names a point, the next to reach it writes its partition to `frozen`, and stops."""
    doing, writing, claim, commit = threading.local(), store._writing, store.Store.claim, store.Store.commit

    def reach(point):
        with suppress(FileNotFoundError):
            if order.read_text() == point:
                order.unlink()
                frozen.write_text(str(doing.address))
                os.kill(os.getpid(), signal.SIGSTOP)

    @contextmanager
    def holding_the_lock(driver):
        with writing(driver) as cursor:
            yield cursor
            reach("in a claim")

    def claiming(self, address):
        doing.address = address
        return claim(self, address)

    def committing(self, changes):
        doing.address = changes.address
        reach("before COMMIT")
        commit(self, changes)
        reach("after COMMIT")

    store._writing, store.Store.claim, store.Store.commit = holding_the_lock, claiming, committing


def _serve(services, environment, log):
    with log.open("wb") as output:
        for descriptor in (1, 2):
            os.dup2(output.fileno(), descriptor)
    os.environ.clear()
    os.environ.update(environment)
    _add_pauses(log.with_suffix(".pause"), log.with_suffix(".frozen"))
    sys.argv = ["gridclear", "serve", *services]
    main()


class Replica:
    """Answers as a `subprocess.Popen` does."""

    def __init__(self, deployment, services, **variables):
        self.services, self.port = services, free_port()
        self.log = deployment.logs / f"{len(deployment.processes)}-{services[0]}.log"
        (forks := multiprocessing.get_context("forkserver")).set_forkserver_preload([__name__])
        environment = deployment.environment | {"GRIDCLEAR_METRICS_PORT": str(self.port)} | variables
        self._process = forks.Process(target=_serve, args=(services, environment, self.log))
        self._process.start()
        self.kill = self._process.kill
        deployment.processes.append(self)

    def send_signal(self, number):
        os.kill(self._process.pid, number)

    def poll(self):
        return self._process.exitcode

    def wait(self, seconds=None):
        self._process.join(seconds)
        return self.poll()

    def pause_at(self, point):
        self.log.with_suffix(".frozen").write_text("")
        self.log.with_suffix(".pause").write_text(point)

    def frozen_in(self):
        """The partition in which it has paused, once it has."""
        return self.log.with_suffix(".frozen").read_text()
