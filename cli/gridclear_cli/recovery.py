"""`gridclear recover`: gives a database that has gone back in time the commands that Kafka still holds.

Only commands are taken. What services sent each other belongs to commits that are gone, and follows again by itself.
"""

import asyncio
import base64
import heapq
from collections import defaultdict
from collections.abc import Collection, Iterable

from gridclear.errors import InputError
from gridclear.messages.base import Outcome
from gridclear.runtime import links, upkeep, wire
from gridclear.runtime.addresses import Address
from gridclear.runtime.cluster import Cluster, open_cluster
from gridclear.runtime.consumer import run_services
from gridclear.runtime.kafka import FAULTS, admin_client, read_records, running_services, topic
from gridclear.runtime.schema import SERVICES
from gridclear.runtime.settings import Settings
from gridclear.runtime.wire import Envelope
from gridclear_cli.output import say, warn
from gridclear_gateway.commands import ClaimDeliveries, ReportDelivery
from gridclear_market.services import all_services

SentCommand = tuple[int, Envelope]  # with the time of its record


def commands_in(address: Address, records: Iterable[tuple[int, bytes]]) -> list[SentCommand]:
    """In the order that the partition had them. Deliveries may be numbered otherwise now, so they are made again."""
    commands: dict[str, SentCommand] = {}
    chunks: dict[str, dict[int, bytes]] = defaultdict(dict)
    for sent_at, raw in records:
        if isinstance(found := links.read(raw), wire.Part):
            (pieces := chunks[found.chunk_of])[found.index] = base64.b64decode(found.data)
            if len(pieces) == found.count:
                found = links.read(b"".join(piece for _, piece in sorted(chunks.pop(found.chunk_of).items())))
        if isinstance(found, links.Unreadable):
            warn(f"A record for {address} cannot be read, and is left out: {found.reason}")
        elif isinstance(found, Envelope) and not found.sender and found.message.is_command:
            if found.message.is_question or isinstance(found.message, ClaimDeliveries | ReportDelivery):
                continue
            commands.setdefault(found.id, (sent_at, found))
    return list(commands.values())


def in_turn(partitions: Iterable[list[SentCommand]]) -> list[Envelope]:
    """By market time, and as they were sent where that is the same."""
    return [command for _, command in heapq.merge(*partitions, key=lambda sent: (sent[1].at, sent[0]))]


async def _unanswered(market: Cluster, old: Settings, topics: Collection[str]) -> list[Envelope]:
    lost, is_ours = [], bool(await asyncio.to_thread(upkeep.why_halted, market.store, old.namespace))
    for address in (each for each in market.catalogue.addresses() if topic(old, each.service) in topics):
        records = [(record.timestamp, record.value or b"") async for record in read_records(old, address)]
        commands = commands_in(address, records)
        answered = await asyncio.to_thread(market.store.answers, address.service, [each.id for _, each in commands])
        lost.append([sent for sent in commands if sent[1].id not in answered])
        is_ours = is_ours or bool(answered)
    if not is_ours:
        raise InputError(
            f"This database knows none of the commands in {old.namespace}.*. They are another market's, or Kafka has "
            "dropped those that came between."
        )
    return in_turn(lost)


async def recover(settings: Settings, namespace: str) -> list[Outcome]:
    """The services run here, without the live clock, so that no deadline fires ahead of a command that was on time."""
    if not settings.kafka:
        raise InputError("Only a market on Kafka can be recovered. Set GRIDCLEAR_KAFKA.")
    if namespace == settings.namespace:
        raise InputError(f"Set GRIDCLEAR_NAMESPACE to a new name. The topics named {namespace}.* are only read.")
    old = settings.model_copy(update={"namespace": namespace})
    async with admin_client(settings) as admin:
        if missing := {topic(old, name) for name in SERVICES} - (topics := set(await admin.list_topics())):
            raise InputError(f"Kafka has no topic {min(missing)}, so {namespace} is not a namespace to recover from.")
    if running := await running_services(old):
        raise InputError(f"Stop every service first. These are running: {', '.join(running)}.")
    async with open_cluster(all_services(), settings) as market:
        if halted := await market.check_halted():
            raise InputError(halted)
        try:
            lost = await _unanswered(market, old, topics)
        except FAULTS as error:
            raise InputError(f"The topics named {namespace}.* cannot be read: {error!r}") from None
        await asyncio.to_thread(upkeep.halt, market.store, namespace, f"it was recovered as {settings.namespace}")
        async with run_services(market, SERVICES):
            await market.drain()
            return [(await market.submit([each]))[0] for each in lost]


def run(namespace: str) -> None:
    outcomes = asyncio.run(recover(Settings.from_environment(), namespace))
    for outcome in outcomes:
        if outcome.status != "accepted":
            reason = f": {outcome.refusal.reason}" if outcome.refusal else "."
            warn(f"{outcome.do} {outcome.id} from {outcome.by} is {outcome.status}{reason}")
    say(f"Handled {len(outcomes):,} commands that the database lacked. Run `gridclear audit`, then start the services.")
