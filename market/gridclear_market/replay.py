"""Plays a script through a market on a simulated clock, letting it drain before each step and each deadline."""

from collections.abc import Awaitable, Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from gridclear import meter_staging
from gridclear.errors import InputError
from gridclear.messages.base import Command, Outcome, Refused
from gridclear.messages.feeds import LoadFile
from gridclear.messages.registry import AdvanceClock, OpenMarket
from gridclear.reference.directory import MARKETS
from gridclear.runtime.client import Client
from gridclear.runtime.clock import advance
from gridclear.runtime.wire import Envelope, digest
from gridclear.scenario import Step
from gridclear_feeds.loading import REPLAYED, NoteReplayed, identity
from gridclear_feeds.timeline import Timeline
from gridclear_market.script import Script
from gridclear_market.watching import MorningEstimates

Watcher = Callable[[datetime], Awaitable[None]]


@dataclass
class Played:
    """What a replay did, beyond what the market itself records."""

    script: Script
    until: datetime
    warnings: list[str]
    steps: list[tuple[int, Step, Outcome | Refused]] = field(default_factory=list)


class Replay:
    def __init__(self, script: Script) -> None:
        """Reads every file, so that a bad one stops the replay before anything is applied."""
        self._script = script
        self._timeline = Timeline(script.files)
        self._identity = script.identity

    def _id(self, part: str) -> str:
        return f"scenario-{self._identity}-{part}"

    async def play(self, market: Client, until: datetime, watch: Watcher | None = None) -> Played:
        """`watch` is told each time that the replay is about to reach."""
        played = Played(self._script, until, list(self._timeline.warnings))

        async def feed(to: datetime) -> None:
            if watch:
                await watch(to)
            for command in self._timeline.release(to):
                if isinstance(command, LoadFile):
                    await meter_staging.stage(market, self._timeline.large[command.file.content], at=to)
                if refusal := (await market.execute(command, at=to)).refusal:
                    played.warnings.append(f"{command.tag} at {to:%Y-%m-%d %H:%M}: {refusal.reason}")

        await self._skip_what_was_played(market, played)
        await feed(self._script.scenario.start)
        await self._set_up(market)
        estimates = MorningEstimates(self._script, until, await market.clock())
        async with market.in_bulk():
            for number, step, command in self._script.steps:
                await estimates.before(market, step.at, feed)
                await advance(market, step.at, feed, including=False)
                await feed(step.at)
                played.steps.append((number, step, await self._take(market, number, step, command)))
            await estimates.before(market, until, feed)
            await advance(market, until, feed)
            await feed(until)
            await market.execute(AdvanceClock(to=until), at=until)
            if files := tuple(map(identity, self._script.files)):
                await market.execute(NoteReplayed(files=files, until=until), at=until)
        return played

    async def _take(self, market: Client, number: int, step: Step, command: Command | Refused) -> Outcome | Refused:
        if isinstance(command, Refused):
            return command
        sent = [market.envelope(command, step.by, at=step.at, user=step.user, id=self._id(str(number)))]
        return (await (market.dry_run(sent) if step.dry_run else market.submit(sent)))[0]

    async def _skip_what_was_played(self, market: Client, played: Played) -> None:
        """Steps that come again get their first answers. Files must not: they would undo a later revision."""
        scenario = self._script.scenario
        if not await market.outcome(OpenMarket.tag, self._id("open")):
            if not market.read("registry", MARKETS, scenario.market):
                return
            await self._carry_on(market, played)
        await market.drain()
        reached = [scenario.start, await market.clock() or scenario.start]
        for number, step, command in reversed(self._script.steps):
            if isinstance(command, Command) and await market.outcome(command.tag, self._id(str(number))):
                reached.append(step.at)
                break
        self._timeline.release(max(reached))

    async def _carry_on(self, market: Client, played: Played) -> None:
        """A book may gain a later `end`, and steps and files for the time between. What was played must be the same."""
        await market.drain()
        opened = market.store.answered_like("registry", "scenario-%-open")
        self._identity = opened[0].split("-")[1] if len(opened) == 1 else ""
        clock = await market.clock() or self._script.scenario.start
        why = "It ends earlier." if played.until < clock else self._difference(market, clock)
        if why:
            raise InputError(
                f"{self._script.name}: the market's data already holds a different book. Use a new one, or only add to "
                f"this one after {clock:%Y-%m-%d %H:%M}. {why}"
            )
        for file in self._script.files:
            if not market.read("feeds", REPLAYED, identity(file)):
                played.warnings.append(f"{file.name} is new or changed, and is read only from {clock:%Y-%m-%d %H:%M}")

    def _difference(self, market: Client, clock: datetime) -> str:
        start, like = self._script.scenario.start, self._id("%")
        services = market.catalogue.services
        known = {
            name: answer
            for service in services
            for name, answer in market.store.answers(service, market.store.answered_like(service, like)).items()
        }
        known.pop(self._id("set-up"), None)
        for envelope in (envelope for stage in self._setting_up(market) for envelope in stage):
            if not (first := known.pop(envelope.id, None)) or (first.digest, first.outcome.at) != (
                digest(envelope),
                start,
            ):
                return "Its participants, rules or start have changed."
        for number, step, command in self._script.steps:
            if isinstance(command, Command) and not step.dry_run:
                first, sent = known.pop(self._id(str(number)), None), market.envelope(command, step.by, at=step.at)
                if (first.digest, first.outcome.at) != (digest(sent), step.at) if first else step.at < clock:
                    return f"Step {number} has changed."
        return "Something has been taken out of it." if known else ""

    def _setting_up(self, market: Client) -> Iterator[list[Envelope]]:
        start = self._script.scenario.start
        for stage, commands in enumerate(self._script.scenario.setup()):
            ids = ("open" if isinstance(c, OpenMarket) else f"setup-{stage}-{n}" for n, c in enumerate(commands))
            yield [market.envelope(c, at=start, id=self._id(name)) for c, name in zip(commands, ids, strict=True)]

    async def _set_up(self, market: Client) -> None:
        start = self._script.scenario.start
        for sent in self._setting_up(market):
            self._require_accepted(await market.submit(sent))
        # This fires what waits for the whole book, such as its credit limits.
        await market.execute(AdvanceClock(to=start), at=start, id=self._id("set-up"))

    def _require_accepted(self, outcomes: Sequence[Outcome]) -> None:
        if refusals := [outcome.refusal for outcome in outcomes if outcome.refusal]:
            raise InputError(*(f"{self._script.name}: {refusal.reason}" for refusal in refusals))
