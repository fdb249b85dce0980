"""The WEM's market files."""

from datetime import datetime
from decimal import Decimal

import pytest

from gridclear.files import load
from gridclear.messages.feeds import LoadFile
from gridclear.model import Attachment
from gridclear.reference import wem
from gridclear.wem import series
from tests.support.shared import shared

NOW = datetime.fromisoformat("2022-02-01T00:00+08:00")
SUMMARY = "Trading Interval,Final Price ($/MWh)\n"
METERED = "Trading Interval,Facility Code,Energy Generated (MWh)\n"


async def ingest(market, file):
    file = Attachment(name="file.csv", content=file.encode()) if isinstance(file, str) else load(file)
    return await market.execute(LoadFile(file=file), at=NOW)


def prices(market):
    return {str(row.day): series.unpacked(row.price) for row in market.read("settlement", wem.PRICES)}


async def test_a_trading_day_runs_from_eight_and_stamps_mark_the_start(market):
    assert (await ingest(market, shared("data/wem/balancing-summary-2022-01-01.csv"))).result["loaded"] == 48
    (day,) = market.read("capacity", wem.PRICES)
    assert series.unpacked(day.price)[::47] == [Decimal("-50.57"), Decimal("-10.78")]
    assert series.unpacked(day.demand)[::47] == [Decimal("1285.408"), Decimal("1403.85")]


async def test_the_feeds_forecasts_are_left_out_and_its_prices_give_way_to_final_ones(market):
    await ingest(market, SUMMARY + "2021-11-19 16:00,1\n")
    result = (await ingest(market, shared("data/wem/pulse.csv"))).result
    assert (result["loaded"], result["ignored"]) == (95, 1)
    assert (await ingest(market, SUMMARY + "2021-11-19 16:30,2\n")).result["revised"] == 1
    known = prices(market)
    assert known["2021-11-19"][15:19] == [None, 1, 2, Decimal("43.75")]
    assert known["2021-11-21"][15:17] == [Decimal("40.34"), None] and "2021-11-22" not in known


async def test_capacity_prices_load_with_and_without_a_transitional_price(market):
    await ingest(market, shared("data/wem/reserve-capacity-prices.csv"))
    years = {row.year: (row.price, row.transitional_price) for row in market.read("prudentials", wem.CAPACITY_PRICES)}
    assert (len(years), years[2019], years[2021]) == (8, (Decimal("126683.47"), None), (Decimal("78573.33"), 114_000))


async def test_metered_schedules_are_merged_by_interval_and_the_same_value_is_no_revision(market):
    first = (await ingest(market, METERED + "2022-01-02 07:30,A,1.50\n2022-01-01 08:00,A,-2\n")).result
    assert first["warnings"] == ["file.csv: A has no reading for 46 intervals of 2022-01-01"]
    again = "trading interval;facility code;mwh\n2/01/2022 7:30;A;1,5\n"
    assert (await ingest(market, again)).result["repeated"] == 1
    assert (await ingest(market, METERED + '2022-01-01 08:30,A,"1,000.5"\n')).result["revised"] == 1
    (day,) = market.read("settlement", wem.READINGS)
    assert series.unpacked(day.mwh["A"]) == [-2, Decimal("1000.5"), *[None] * 45, Decimal("1.5")]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (SUMMARY + "2022-01-01 08:15,1\n", "row 2, column Trading Interval: expected the start of a trading interval"),
        (SUMMARY + "2022-01-01 08:00,1\n2022-01-01 08:00,2\n", "row 3: an earlier row has other values"),
        (
            "Interval Number," + SUMMARY + "1,2022-01-01 08:30,1\n",
            "expected 2, since a stamp marks its interval's start",
        ),
        (METERED + "2022-01-01 08:00,A,1\n2022-01-01 08:00,A,2\n", "row 3: an earlier row has another reading"),
        (METERED + "2022-01-01 08:00,A|B,1\n", "column Facility Code: expected a facility code"),
        (
            METERED + "2022-01-01 08:00,A,1\n2022-01-01 08:30,A,n/a\n",
            "row 3, column Energy Generated (MWh): expected a number",
        ),
        ("capacity year,reserve capacity price\n2021-22,1\n2021,2\n", "2021 has two rows that differ"),
    ],
)
async def test_a_wrong_file_names_its_place_and_loads_nothing(market, text, problem):
    assert problem in (await ingest(market, text)).refusal.reason
    assert prices(market) == {} and market.read("settlement", wem.READINGS) == []
