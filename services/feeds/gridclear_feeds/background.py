"""The live feed. `gridclear serve` runs it wherever the feeds service runs."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

import httpx

from gridclear.errors import InputError
from gridclear.files.loading import printable
from gridclear.reference.directory import MARKETS
from gridclear.runtime import key
from gridclear.runtime.client import Client
from gridclear_feeds.folder_lanes import FolderLane
from gridclear_feeds.forecast_feed import ForecastFollower, cut_to_prices
from gridclear_feeds.health import DeliverFeedFile, RejectFeedFile, ReportFeed
from gridclear_feeds.origins import ListedFile, Place, Unreachable, WebDirectory
from gridclear_feeds.rules import backfill
from gridclear_feeds.settings import FeedSettings
from gridclear_feeds.tables import COVERAGE, FEED_FILES, Origin

ATTEMPTS_IN_TURN = 3  # later files wait for a failing one this many times, so that revisions keep their order
UNPACED_FILES = 12  # an hour's. A web directory with more to fetch is being caught up with

log = logging.getLogger(__name__)


async def run(market: Client, settings: FeedSettings | None = None) -> None:
    """Follow each configured origin until cancelled. With none, return at once."""
    settings = settings or FeedSettings.from_environment()
    forecasts = [str(url) for url in (settings.p5min_url, settings.predispatch_url, settings.seven_day_url) if url]
    if not (settings.url or settings.folder or forecasts):
        return
    async with httpx.AsyncClient(headers={"User-Agent": "gridclear"}) as http, asyncio.TaskGroup() as tasks:
        if places := [WebDirectory(http, url, settings.timeout_seconds) for url in forecasts]:
            tasks.create_task(ForecastFollower(market, places).follow(settings.forecast_seconds))
        if settings.folder:
            for lane in (FolderLane(market, settings.folder, for_meters) for for_meters in (False, True)):
                tasks.create_task(Follower(market, settings, "folder", lane).follow(settings.folder_seconds))
        archive = None
        if settings.archive_url:
            archives = WebDirectory(http, str(settings.archive_url), settings.timeout_seconds)
            tasks.create_task(
                (archive := Follower(market, settings, "archive", archives)).follow(settings.poll_seconds)
            )
        if settings.url:
            current = WebDirectory(http, str(settings.url), settings.timeout_seconds)
            tasks.create_task(Follower(market, settings, "current", current, archive).follow(settings.poll_seconds))


class Follower:
    """Brings one origin's files to the feeds service. All that it holds in memory can be lost without harm."""

    def __init__(
        self, market: Client, settings: FeedSettings, origin: Origin, place: Place, archive: "Follower | None" = None
    ) -> None:
        self._archive = archive
        self._one_at_a_time = asyncio.Lock()  # two followers may want the same archive
        self._market = market
        self._settings = settings
        self._origin = origin
        self._place = place
        self._done: set[ListedFile] = set()
        self._unrecorded: set[ListedFile] = set()  # at the last visit
        self._failures: Counter[ListedFile] = Counter()
        self._retry_at: dict[ListedFile, float] = {}
        self._reported: ReportFeed | None = None
        self._sought: tuple[list[backfill.Days], float] = [], 0.0
        self._listed: tuple[list[ListedFile], float] = [], 0.0  # and until when that will do
        self._catching_up = False

    async def follow(self, every_seconds: float) -> None:
        failures = 0
        while True:
            try:
                failures = 0 if await self.visit() else failures + 1
            except Exception:  # the market is out of reach, and may come back
                log.exception("The %s feed could not reach the market", self._origin)
                failures += 1
            pause = self._settings.catch_up_seconds if self._catching_up else every_seconds
            await asyncio.sleep(self._settings.backoff(failures) if failures else pause)

    async def visit(self) -> bool:
        """Load what is new, and report how that went. False if it should be tried again after a pause."""
        stale_seconds = self._settings.stale_seconds if self._origin == "current" else None
        error = None
        try:
            if not (chosen := await self._choice()):
                return True
            entries = await self._place.entries()
            self._forget_all_but(set(entries))
            await self._bring_all([entry for entry in entries if chosen(entry) and self._is_due(entry)])
        except Unreachable as failure:
            error = _sentence(str(failure))
            self._sought = [], 0.0
            log.warning("The %s feed failed: %s", self._origin, error)
        report = ReportFeed(origin=self._origin, error=error, stale_seconds=stale_seconds)
        if self._origin != "folder" or report != self._reported:  # a folder is looked at too often to note each look
            await self._market.answer_to(report)
            self._reported = report
        return error is None

    async def _choice(self) -> Callable[[ListedFile], bool] | None:
        """Which files to read. The archive is visited only for gaps: at once for a new one, and then now and again."""
        if self._origin != "archive":
            return lambda _: True
        coverage = await asyncio.to_thread(self._market.read, "feeds", COVERAGE)
        opened = await asyncio.to_thread(self._market.read, "feeds", MARKETS, "NEM")
        days = backfill.wanted(
            (region.spans for region in coverage), opened[0].at if opened else None, self._settings.backfill_days
        )
        if not days or (days == self._sought[0] and time.monotonic() < self._sought[1]):
            return None
        self._sought = days, time.monotonic() + self._settings.archive_seconds
        return lambda entry: backfill.may_hold(entry.name, days)

    def _forget_all_but(self, listed: set[ListedFile]) -> None:
        self._done &= listed
        for entry in self._failures.keys() - listed:
            del self._failures[entry]
            self._retry_at.pop(entry, None)

    def _is_due(self, entry: ListedFile) -> bool:
        return entry not in self._done and time.monotonic() >= self._retry_at.get(entry, 0)

    async def _bring_all(self, due: list[ListedFile]) -> None:
        """A backlog is taken newest first and slowly, and is left from time to time to look for a newer price."""
        if self._origin != "folder" and len(due) > UNPACED_FILES:
            unseen = [entry for entry in due if entry not in self._unrecorded]
            self._done.update(await asyncio.to_thread(lambda: list(filter(self._on_record, unseen))))
            due = list(filter(self._is_due, due))
        self._unrecorded = set(due)
        self._catching_up = self._origin != "folder" and len(due) > UNPACED_FILES
        if self._catching_up:
            due = backfill.newest_first(due, lambda entry: entry.name)
        leave_at = time.monotonic() + self._settings.poll_seconds
        for entry in due:
            if entry in self._done:
                continue
            if not (self._catching_up and entry is not due[0] and await self._bring_archive_of(entry, due)):
                await self._bring(entry)
            if self._catching_up:
                if self._origin == "current" and time.monotonic() >= leave_at:
                    return
                await asyncio.sleep(self._settings.catch_up_seconds)
        self._catching_up = False

    async def _bring_archive_of(self, entry: ListedFile, due: list[ListedFile]) -> bool:
        """One download in place of hundreds. Whatever the archive turns out to lack is still fetched by itself."""
        if not self._archive or not (name := await self._archive.bring_one_that_replaces(entry)):
            return False
        priced = [region.spans for region in await asyncio.to_thread(self._market.read, "feeds", COVERAGE)]
        self._done.update(e for e in due if backfill.replaces(name, e.name) and backfill.is_priced(e.name, priced))
        return entry in self._done

    async def bring_one_that_replaces(self, current: ListedFile) -> str | None:
        """The name of the archive of this current file's day, if there is one and it is loaded."""
        with suppress(Unreachable):
            if time.monotonic() >= self._listed[1]:
                self._listed = [], time.monotonic() + self._settings.archive_seconds
                self._listed = await self._place.entries(), self._listed[1]
            for entry in (entry for entry in self._listed[0] if backfill.replaces(entry.name, current.name)):
                if self._is_due(entry):
                    await self._bring(entry)
                return entry.name if entry in self._done else None
        return None

    async def _bring(self, entry: ListedFile) -> None:
        async with self._one_at_a_time:
            await self._bring_unless_on_record(entry)

    async def _bring_unless_on_record(self, entry: ListedFile) -> None:
        if await asyncio.to_thread(self._on_record, entry):
            self._done.add(entry)
            return
        try:
            file = await asyncio.to_thread(cut_to_prices, await self._place.fetch(entry))
            outcome = await self._market.answer_to(
                DeliverFeedFile(origin=self._origin, file=file, version=entry.version)
            )
            if outcome.status != "accepted":
                raise InputError(outcome.refusal.reason if outcome.refusal else f"{entry.name} is {outcome.status}")
        except (Unreachable, InputError) as error:
            await self._failed(entry, str(error))
        else:
            self._done.add(entry)

    def _on_record(self, entry: ListedFile) -> bool:
        """Whether this version was dealt with before a restart, or by another replica."""
        known = self._market.read("feeds", FEED_FILES, key(self._origin, printable(entry.name), ""))
        return any(file.version == entry.version and not file.refusal for file in known)

    async def _failed(self, entry: ListedFile, reason: str) -> None:
        """A download may have been cut short, so it is tried again. A dropped file waits until it changes."""
        self._failures[entry] += 1
        if self._origin == "folder":
            self._done.add(entry)
        elif self._failures[entry] < ATTEMPTS_IN_TURN:
            raise Unreachable(reason)
        self._retry_at[entry] = time.monotonic() + self._settings.backoff(self._failures[entry])
        await self._market.answer_to(
            RejectFeedFile(
                origin=self._origin, name=printable(entry.name), version=entry.version, reason=_sentence(reason)
            )
        )


def _sentence(text: str) -> str:
    """The first problem, short enough for a notice."""
    return "".join(character if character.isprintable() else "?" for character in text.partition("\n")[0][:500])
