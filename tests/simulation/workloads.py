"""Undisturbed runs, recorded submission by submission, from any of which a seed can start."""

import asyncio
import random
from dataclasses import dataclass, field
from functools import cache

from gridclear.runtime.client import Client
from gridclear.runtime.inbox import outcome_for
from gridclear.runtime.live import MemoryLive
from gridclear.runtime.service import Catalogue
from gridclear_cli import demo
from gridclear_market.replay import Replay
from gridclear_market.script import read_script
from gridclear_market.services import all_commands, all_services
from tests.simulation.memory import MemoryStore
from tests.simulation.trading import Trading
from tests.simulation.world import Faults, World
from tests.support.shared import ROOT

PARTITIONS = 3
TRADING_DAYS = 20


@dataclass(eq=False)
class Workload:
    name: str
    catalogue: Catalogue
    commutes: bool  # whether the commands of one submission may arrive in any order
    submissions: list = field(default_factory=list)
    stores: list = field(default_factory=list)  # before each submission, and after the last


class Recorder(Client):
    def __init__(self, name, commutes=False):
        catalogue = Catalogue(all_services(), PARTITIONS)
        super().__init__(catalogue, MemoryStore(catalogue.addresses()), MemoryLive())
        self.workload = Workload(name, catalogue, commutes, stores=[self.store.fork()])
        self._world = World(catalogue, self.store, random.Random(0), Faults())

    def envelope(self, command, by="operator", *, id=None, **details):
        return super().envelope(command, by, id=id or f"command-{len(self.workload.submissions)}", **details)

    async def submit(self, envelopes, wait=None):
        for envelope in envelopes:
            self._world.send(envelope)
        self._world.rest()
        if envelopes:
            self.workload.submissions.append(list(envelopes))
            self.workload.stores.append(self.store.fork())
        services = (self.catalogue.destination(envelope.message, envelope.by).service for envelope in envelopes)
        return [outcome_for(e, self.store.inbox(s).get(e.id)) for e, s in zip(envelopes, services, strict=True)]

    async def drain(self):
        """Every submission ends at rest."""

    catch_up = drain

    async def complete_to(self):
        return self.now()


def names():
    """Two made-up NEMs whose commands race, the demo, and every example scenario."""
    return [
        "trading-0",
        "trading-1",
        "demo",
        *sorted(path.stem for path in ROOT.glob("examples/*.yaml") if _ends(path)),
    ]


def _ends(path):
    return any(line.startswith("end:") for line in path.read_text().splitlines())


async def record(name, days=TRADING_DAYS):
    if name.startswith("trading-"):
        await Trading(recorder := Recorder(name, commutes=True), int(name.removeprefix("trading-"))).run(days)
    else:
        script = demo.script() if name == "demo" else read_script(ROOT / "examples" / f"{name}.yaml", all_commands())
        await Replay(script).play(recorder := Recorder(name), script.scenario.end)
    return recorder.workload


@cache
def workload(name):
    return asyncio.run(record(name))
