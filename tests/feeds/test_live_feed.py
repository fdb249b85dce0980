import asyncio
from contextlib import asynccontextmanager
from datetime import date, timedelta

import httpx
import pytest

from gridclear.calendars import AEST
from gridclear.errors import InputError
from gridclear.messages.prudentials import GetPosition
from gridclear.messages.registry import AdvanceClock, OpenMarket
from gridclear.nem import numbering
from gridclear.runtime.embedded import open_embedded
from gridclear_feeds import background
from gridclear_feeds.background import Follower
from gridclear_feeds.origins import DropFolder, WebDirectory, listed
from gridclear_feeds.rules import backfill
from gridclear_feeds.settings import FeedSettings
from gridclear_feeds.tables import HEALTH, PRICE_DAYS
from gridclear_market.services import all_services
from tests.feeds.samples import end, price_and_demand, trading_is
from tests.feeds.stand_in import stand_in
from tests.files.samples import zipped
from tests.support.market import play
from tests.support.shared import shared

BOOK = """
market: NEM
start: 2022-06-05T00:00
end: 2022-06-05T00:01
participants:
  - {id: RETAIL, credit_support: 90000, connection_points: [{id: LOAD, region: NSW1, mw: -120}]}
"""
QUICK = {"poll_seconds": 0.05, "retry_seconds": 0.01, "archive_seconds": 0.05, "timeout_seconds": 0.5}


@pytest.fixture
async def site(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    async with stand_in() as running:
        yield running


@pytest.fixture
async def poller(site, feeds):
    """Makes a follower of the stand-in, with nothing in its memory."""
    feeds.now = end(4).replace(tzinfo=AEST)
    async with httpx.AsyncClient(trust_env=False) as http:
        place = WebDirectory(http, f"{site.url}/current", 5)
        yield lambda: Follower(feeds.market, FeedSettings(max_retry_seconds=0.001), "current", place)


def path(interval, edition=1):
    return f"/current/PUBLIC_TRADINGIS_{end(interval):%Y%m%d%H%M}_{edition:04}.zip"


def report(interval, rrp, **details):
    return zipped({"report.CSV": trading_is(interval, rrp, **details)})


def health(feeds, origin="current"):
    return feeds.market.read("feeds", HEALTH, origin)[0]


async def until_priced(market, prices):
    async with asyncio.timeout(30):
        while [list(day.rrp[: len(prices)]) for day in market.read("feeds", PRICE_DAYS)] != [prices]:
            await asyncio.sleep(0.02)


async def position(market):
    return (await market.execute(GetPosition(participant="RETAIL"))).result


@asynccontextmanager
async def followed(folder, site, replicas):
    settings = FeedSettings(url=f"{site.url}/current/", archive_url=f"{site.url}/archive/", **QUICK)
    async with open_embedded(all_services(), folder, as_bytes=True) as market:
        await play(market, BOOK)
        market.now = lambda: end(12).replace(tzinfo=AEST)
        tasks = [asyncio.create_task(background.run(market, settings)) for _ in range(replicas)]
        try:
            yield market
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)


async def test_a_faulty_feed_ends_with_the_same_positions_as_a_clean_one(tmp_path, site):
    prices = [100, 200, 300, 400, 500, 600]
    clean = {path(n): report(n, rrp) for n, rrp in enumerate(prices, 1)}
    site.files = dict(clean)
    async with followed(tmp_path / "clean", site, replicas=1) as market:
        await until_priced(market, prices)
        expected = await position(market)
    assert expected["outstandings"] == "23100.00"  # 10 MWh an interval, at prices that add up to $2,100, with GST

    site.files = clean | {path(2): report(2, 9_000)}
    del site.files[path(4)]
    site.files["/archive/PUBLIC_TRADINGIS_20220501_20220507.zip"] = b"far from the gap"
    site.files["/archive/PUBLIC_TRADINGIS_20220605_20220611.zip"] = zipped({"2": report(2, 9_000), "4": clean[path(4)]})
    site.faults |= {"/current/": ["timeout", "error"], path(1): ["timeout"], path(3): ["half", "half", "dropped"]}
    site.faults["/archive/PUBLIC_TRADINGIS_20220605_20220611.zip"] = ["half"]
    async with followed(tmp_path / "faulty", site, replicas=2) as market:
        await until_priced(market, [100, 9_000])
        site.files[path(2, edition=2)] = report(2, 200, changed=7)
        await until_priced(market, prices)
        found = await position(market)
    assert found == expected
    assert not any(site.faults.values())
    assert not any("20220501" in request for request in site.requests)


async def test_a_file_is_fetched_once_across_restarts_and_again_when_it_changes(site, feeds, poller):
    site.files[path(1)] = report(1, 10)
    for _ in range(2):
        assert await poller().visit()
    assert site.requests.count(path(1)) == 1
    site.files[path(1)] = report(1, "12.3456789")
    await poller().visit()
    assert [str(rrp) for _, rrp in feeds.prices()] == ["10", "12.3456789"]


async def test_replicas_have_the_effect_of_one(site, feeds, poller):
    site.files = {path(n): report(n, 10) for n in (1, 3)}
    await asyncio.gather(*(poller().visit() for _ in range(3)))
    assert (feeds.prices(), health(feeds).files, feeds.notices()) == ([(1, 10), (3, 10)], 2, ["price_gap"])


async def test_a_bad_file_holds_up_the_rest_only_briefly_and_cannot_undo_its_revision(site, feeds, poller):
    site.files = {path(1): report(1, 10), path(1, edition=2): report(1, 20, changed=5)}
    site.faults[path(1)] = ["half"] * 3
    follower = poller()
    assert [await follower.visit() for _ in range(3)] == [False, False, True]
    await asyncio.sleep(0.01)
    await follower.visit()
    assert (feeds.prices(), health(feeds).files) == ([(1, 20)], 2)
    assert feeds.notices() == ["feed_file_refused"]


async def test_a_feed_without_new_prices_alerts_once_and_says_when_it_recovers(site, feeds, poller):
    async def after(minutes):
        feeds.now += timedelta(minutes=minutes)
        await poller().visit()
        await feeds.do(AdvanceClock(to=feeds.now))
        return health(feeds).status

    feeds.now = end(1).replace(tzinfo=AEST)
    site.files[path(1)] = report(1, 10)
    assert [await after(minutes) for minutes in (0, 14, 1, 30)] == ["ok", "ok", "stale", "stale"]
    site.files[path(2)] = report(2, 10)
    assert await after(0) == "stale"  # later than the last, but 40 minutes old
    site.files[path(10)] = report(10, 10)
    assert [await after(minutes) for minutes in (1, 15)] == ["ok", "stale"]
    assert [kind for kind in feeds.notices() if kind != "price_gap"] == [
        "feed_stale",
        "prices_stale",
        "feed_recovered",
        "prices_resumed",
        "feed_stale",
        "prices_stale",
    ]


async def test_a_redirect_is_a_failure_and_is_not_followed(site, feeds, poller):
    site.faults["/current/"] = ["redirect"]
    assert not await poller().visit()
    assert (site.requests, health(feeds).status) == (["/current/"], "failing")


async def test_a_dropped_file_is_read_once_it_is_still_and_a_bad_one_is_reported_once(tmp_path, feeds):
    (folder := tmp_path / "drop").mkdir()
    (folder / "notes.txt").write_text("not market data")
    (folder / "next.csv.part").write_text(price_and_demand({5: 1}))
    (folder / "prices.csv").write_text(price_and_demand({1: 1}))
    follower = Follower(feeds.market, FeedSettings(), "folder", DropFolder(folder))
    await follower.visit()
    (folder / "prices.csv").write_text(price_and_demand({1: 10, 2: 20}))
    for _ in range(3):
        await follower.visit()
    restarted = Follower(feeds.market, FeedSettings(), "folder", DropFolder(folder))
    for _ in range(2):
        await restarted.visit()
    assert (feeds.prices(), feeds.notices()) == ([(1, 10), (2, 20)], ["feed_file_refused"])


def test_only_links_to_files_in_the_directory_itself_count():
    links = ["a.zip", "/feed/b.CSV", "../c.zip", "/other/d.zip", "sub/e.zip", "..%2Ff.zip", "g.exe", "http://["]
    links += ["http://127.0.0.1:2/feed/h.zip", "https://127.0.0.1:1/feed/i.zip", "//other.invalid/feed/j.zip"]
    page = "".join(f'<a href="{link}">x</a>' for link in links)
    assert [entry.name for entry in listed(page, "http://127.0.0.1:1/feed/")] == ["a.zip", "b.CSV"]


@pytest.mark.parametrize("directory", ["CURRENT/DispatchIS_Reports", "ARCHIVE/TradingIS_Reports"])
def test_nemwebs_own_listings_are_read(directory):
    page = shared(f"data/listings/{directory.replace('/', '__')}__index.html").read_text()
    entries = listed(page, f"http://127.0.0.1/Reports/{directory.title()}/")
    assert len(entries) == page.count(".zip</A>") > 0
    assert all(entry.version.split()[-1].isdigit() for entry in entries)


def test_the_archive_is_sought_from_the_markets_opening_but_no_further_back_than_set():
    first = numbering.number(date(2022, 6, 20), 10)
    priced, opened = [[(first, first + 5)]], end(0).replace(tzinfo=AEST)
    assert backfill.wanted(priced, opened, 35) == [(date(2022, 6, 5), date(2022, 6, 20))]
    assert backfill.wanted(priced, opened, 2) == [(date(2022, 6, 18), date(2022, 6, 20))]
    assert backfill.wanted(priced, None, 35) == []


def test_each_failure_doubles_the_wait_up_to_a_limit():
    assert [FeedSettings().backoff(failures) for failures in (1, 2, 3, 7, 10_000)] == [5, 10, 20, 300, 300]


async def test_nothing_is_polled_until_it_is_configured(feeds):
    await background.run(feeds.market)
    assert feeds.market.read("feeds", HEALTH) == []


async def test_a_wrong_setting_is_named(feeds, monkeypatch):
    monkeypatch.setenv("GRIDCLEAR_FEED_POLL_SECONDS", "0")
    with pytest.raises(InputError, match="GRIDCLEAR_FEED_POLL_SECONDS"):
        await background.run(feeds.market)


async def test_the_time_from_the_opening_to_the_first_price_is_a_gap(site, feeds, poller):
    await feeds.market.execute(OpenMarket(market="NEM"), at=end(0).replace(tzinfo=AEST))
    site.files[path(4)] = report(4, 10)
    await poller().visit()
    assert [(gap.region, gap.intervals) for gap in health(feeds).gaps if gap.region == "NSW1"] == [("NSW1", 3)]
    assert "price_gap" in feeds.notices()


@pytest.mark.parametrize("has_a_price", [True, False])
async def test_a_feed_goes_stale_while_the_market_clock_stands_still(site, feeds, poller, has_a_price):
    site.files = {path(4): report(4, 10)} if has_a_price else {}
    for minutes, is_stale in ((0, False), (14, False), (1, True)):
        feeds.now += timedelta(minutes=minutes)
        await poller().visit()
        assert (health(feeds).status == "stale", "feed_stale" in feeds.notices()) == (is_stale, is_stale)


async def test_a_backlog_is_read_newest_first_and_a_new_price_does_not_wait_for_it(site, feeds):
    feeds.now = end(21).replace(tzinfo=AEST)
    site.files = {path(n): report(n, n) for n in range(1, 21)}
    async with httpx.AsyncClient(trust_env=False) as http:
        settings = FeedSettings(poll_seconds=0.001, catch_up_seconds=0.001)
        follower = Follower(feeds.market, settings, "current", WebDirectory(http, f"{site.url}/current", 5))
        await follower.visit()
        assert (feeds.prices(), health(feeds).status) == ([(20, 20)], "ok")
        site.files[path(21)] = report(21, 21)
        for _ in range(10):
            await follower.visit()
    assert feeds.prices()[:3] == [(20, 20), (21, 21), (19, 19)]
    assert sorted(feeds.prices()) == [(n, n) for n in range(1, 22)]


@pytest.mark.parametrize(("names", "reason"), [([], "1 links"), (["/current/A%2523B.zip"], "A%2523B.zip")])
async def test_a_listing_without_a_usable_file_is_a_failure(site, feeds, poller, names, reason):
    site.files = dict.fromkeys(names, b"")
    assert not await poller().visit()
    assert health(feeds).status == "failing"
    assert reason in health(feeds).error


@pytest.mark.parametrize("archive_is", ["whole", "holed", "broken"])
async def test_a_backlog_comes_from_an_archive_as_far_as_that_has_it(site, feeds, archive_is):
    feeds.now = end(21).replace(tzinfo=AEST)
    site.files = {path(n): report(n, n) for n in range(1, 21)}
    inside = {str(n): report(n, n) for n in range(1, 20) if n != 7 or archive_is == "whole"}
    archive = "/archive/PUBLIC_TRADINGIS_20220605_20220611.zip"
    site.files |= {archive: b"PK" if archive_is == "broken" else zipped(inside)}
    site.files["/archive/PUBLIC_TRADINGIS_20220529_20220604.zip"] = b"of other days"
    async with httpx.AsyncClient(trust_env=False) as http:
        settings = FeedSettings(poll_seconds=600, catch_up_seconds=0.001, retry_seconds=600, max_retry_seconds=600)
        archives = Follower(feeds.market, settings, "archive", WebDirectory(http, f"{site.url}/archive", 60))
        await Follower(
            feeds.market, settings, "current", WebDirectory(http, f"{site.url}/current", 60), archives
        ).visit()
    assert sorted(feeds.prices()) == [(n, n) for n in range(1, 21)]
    fetched = [request for request in site.requests if request.endswith(".zip")]
    assert fetched[:2] == [path(20), archive]
    rest = {"whole": [], "holed": [path(7)], "broken": [path(n) for n in range(19, 0, -1)]}[archive_is]
    assert [request for request in fetched[2:] if request != archive] == rest
    assert fetched.count(archive) == (3 if archive_is == "broken" else 1)
