import io
import zipfile
from datetime import datetime, timedelta
from decimal import Decimal

import httpx
import pytest

import gridclear
from gridclear.calendars import AEST
from gridclear.errors import InputError
from gridclear.files import Source, load
from gridclear.messages.feeds import LoadFile
from gridclear.model import Attachment
from gridclear.readers.price_forecasts import read_forecasts
from gridclear_feeds.forecast_feed import ForecastFollower, cut_to_prices
from gridclear_feeds.kinds.price_forecasts import FORECASTS
from gridclear_feeds.origins import WebDirectory
from gridclear_feeds.tables import HEALTH
from tests.credit.books import answers, book, party
from tests.feeds.stand_in import stand_in
from tests.forecast.books import history, on_disk
from tests.support.shared import shared

START, NOW = "2026-11-01T00:00", "2026-11-02T00:00"
RETAILER = party("R", -12, credit_support=1_000_000, prudential_margin=0)  # 1.1 times each interval's price
_TABLES = {
    "p5min": ("P5MIN,REGIONSOLUTION,10", "RUN_DATETIME,INTERVAL_DATETIME", 5),
    "predispatch": ("PREDISPATCH,REGION_PRICES,2", "LASTCHANGED,DATETIME", 30),
    "seven_day": ("PD7DAY,PRICESOLUTION,1", "RUN_DATETIME,INTERVAL_DATETIME", 30),
}


def run(kind, made, prices, after=NOW):
    """With the physical run of an intervention beside each row, and another table."""
    table, columns, minutes = _TABLES[kind]
    lines = ["I,PD7DAY,CONSTRAINTSOLUTION,1,CONSTRAINTID,RHS", *["D,PD7DAY,CONSTRAINTSOLUTION,1,N>>NIL,1"] * 3000]
    lines.append(f"I,{table},{columns},PREDISPATCHSEQNO,REGIONID,INTERVENTION,RRP")
    for number, price in enumerate(prices, 1):
        end = datetime.fromisoformat(after) + timedelta(minutes=number * minutes)
        for intervention, rrp in enumerate((price, 9999)):
            stamps = f'"{datetime.fromisoformat(made):%Y/%m/%d %T}","{end:%Y/%m/%d %T}"'
            lines.append(f"D,{table},{stamps},1,NSW1,{intervention},{rrp}")
    return "\r\n".join([*lines, f'C,"END OF REPORT",{len(lines) + 1}', ""]).encode()


def read(name, content):
    with Source(Attachment(name=name, content=content)) as source:
        return read_forecasts(source), source.warnings


def zipped(content):
    with zipfile.ZipFile(made := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("run.CSV", content)
    return made.getvalue()


FILES = {
    "near.csv": run("p5min", "2026-11-02T00:05", [500] * 12),
    "older.csv": run("p5min", "2026-11-02T00:00", [7000] * 12),
    "not-yet.csv": run("p5min", "2026-11-02T00:10", [8000] * 12),
    "day.csv": run("predispatch", "2026-11-01T23:32", [300] * 8),
    "week.csv": run("seven_day", "2026-11-01T23:50", [200] * 24),
}


def test_aemos_own_files_are_read():
    found = [read(path.name, load(path).content)[0] for path in sorted(shared("data/predispatch").iterdir())]
    shown = [
        (each.region, f"{each.made:%d %H:%M}", f"{each.first_end:%H:%M}", f"{each.last_end:%H:%M}", each.rrp[0])
        for (each,) in found
    ]
    assert shown == [
        ("NSW1", "30 21:20", "21:25", "22:10", Decimal("97.62")),
        ("QLD1", "31 20:32", "21:00", "10:30", Decimal("94.71436")),
    ]


async def test_the_nearest_forecast_wins_and_the_weeks_mean_follows(play, tmp_path):
    ask = f"- {{at: {NOW}, by: R, do: position.forecast, until: 2026-11-03T00:00}}"
    chosen = ask.replace("until", "price: 10, until")
    usual, own = answers(await play(*book(START, NOW, [RETAILER], [ask, chosen], files=FILES)))
    assert Decimal(usual["end"]["outstandings"]) == Decimal("1.1") * (
        288 * 100 + 12 * 500 + 36 * 300 + 96 * 200 + 144 * 100
    )
    assert usual["path"].startswith("AEMO's P5MIN run of 2026-11-02 00:00, predispatch run of 2026-11-01 23:32, seven")
    assert (Decimal(own["end"]["outstandings"]), own["path"]) == (Decimal("1.1") * 288 * 110, "$10.00/MWh")
    valued = gridclear.forecast(on_disk(tmp_path, *book(START, NOW, [RETAILER], files=FILES)), "R", until="2026-11-03")
    assert valued["end"]["outstandings"] == Decimal(usual["end"]["outstandings"])


async def test_a_shorter_range_whose_feed_has_stopped_gives_way(play):
    files = {"day.csv": run("predispatch", "2026-11-01T13:00", [300] * 8), "week.csv": FILES["week.csv"]}
    ask = f"- {{at: {NOW}, by: R, do: position.forecast, until: 2026-11-02T01:00}}"
    (found,) = answers(await play(*book(START, NOW, [RETAILER], ask, files=files)))
    assert Decimal(found["end"]["outstandings"]) == Decimal("1.1") * (288 * 100 + 12 * 200)


async def test_a_forecast_is_never_settled_even_when_no_price_comes(play):
    scenario, files = book(START, NOW, [RETAILER], files=FILES)
    position = (await play(scenario | {"end": "2026-11-02T06:00"}, files))["positions"]["R"]
    assert (position["outstandings"], position["complete"]) == ("31680.00", False)


@pytest.mark.parametrize(("share", "follows"), [(1, {"poe90", "poe50"}), ("0.3", {"poe10"}), (0, set())])
def test_paths_follow_predispatch_and_their_share_follows_the_seven_days(tmp_path, share, follows):
    files = {"history.csv": history("2026-10-01T00:00", NOW, spike=250)}
    files |= {
        "day.csv": run("predispatch", "2026-11-01T23:32", [50] * 48),
        "week.csv": run("seven_day", NOW, [700] * 96),
    }
    own = book(START, NOW, [RETAILER], prices=None, files=files, parameters={"forecast.seven_day_share": share})
    found = gridclear.forecast(on_disk(tmp_path, *own), "R", paths=1000)
    today, tomorrow = (found["risk"]["days"][n]["outstandings"] for n in (0, 1))
    start = found["start"]["outstandings"]
    assert today["poe10"] - start == today["poe90"] - start == pytest.approx(Decimal("1.1") * 288 * 50, abs=1)
    at_700 = {name for name, level in tomorrow.items() if abs(level - start - Decimal("1.1") * 288 * 750) < 1}
    assert at_700 >= follows and ("poe50" in at_700) == (share == 1) and bool(at_700) == bool(share)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (b"00:10:00", b"00:11:00", "the end of a 5-minute interval"),
        (b",1,9999", b",0,9999", "two prices for NSW1"),
        (b"NSW1", b"WA1", "one of NSW1"),
    ],
)
def test_a_wrong_row_is_named(old, new, said):
    with pytest.raises(InputError, match=said):
        read("near.csv", FILES["near.csv"].replace(old, new))


async def test_a_run_that_is_older_or_not_yet_made_changes_nothing(market):
    at, counts = datetime(2026, 11, 2, tzinfo=AEST), []
    for content in (FILES["near.csv"], FILES["older.csv"], run("p5min", "2026-11-02T09:00", [1])):
        loaded = (await market.execute(LoadFile(file=Attachment(name="f.csv", content=content)), at=at)).result
        counts.append((loaded["loaded"], loaded["ignored"], loaded["premature"]))
    assert counts == [(12, 0, 0), (0, 12, 0), (0, 0, 1)]
    assert [each.rrp[0] for each in market.read("feeds", FORECASTS)] == [500]


def test_a_published_file_is_cut_to_its_prices_and_reads_the_same():
    whole = Attachment(name="PUBLIC_PD7DAY_20261101235000_0000000545928903.zip", content=zipped(FILES["week.csv"]))
    cut = cut_to_prices(whole)
    assert b"CONSTRAINT" not in cut.content
    assert read(cut.name, cut.content) == read(whole.name, whole.content)


async def test_the_live_feed_takes_only_the_newest_run_and_reports_a_failure(market):
    market.now = lambda: datetime(2026, 11, 2, tzinfo=AEST)
    older, newer = (f"/p5/PUBLIC_P5MIN_20261102000{minute}_2026110200000{minute}.zip" for minute in (0, 5))
    async with stand_in() as site, httpx.AsyncClient(trust_env=False) as http:
        site.files = {older: zipped(FILES["older.csv"]), newer: zipped(FILES["near.csv"])}
        site.faults[newer] = ["half"]
        follower = ForecastFollower(market, [WebDirectory(http, f"{site.url}/p5/", 30)])
        await follower.visit()
        assert ([row.status for row in market.read("feeds", HEALTH)], market.read("feeds", FORECASTS)) == (
            ["failing"],
            [],
        )
        await follower.visit()
        await follower.visit()
    assert [path for path in site.requests if path.endswith("zip")] == [newer, newer]
    assert [(row.origin, row.status) for row in market.read("feeds", HEALTH)] == [("forecasts", "ok")]
    assert [each.rrp[0] for each in market.read("feeds", FORECASTS)] == [500]
