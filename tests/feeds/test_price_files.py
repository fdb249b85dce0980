import csv
import io
import random
import zipfile
from datetime import datetime, timedelta
from decimal import Decimal

import pytest

from gridclear.calendars import AEST, REGIONS
from gridclear.errors import InputError
from gridclear.files import load
from gridclear.readers.price_files import read_prices
from tests.feeds.samples import end, price_and_demand, trading_is
from tests.files.samples import attached, zipped
from tests.support.shared import shared


def book(*paths):
    return read_prices([load(shared(f"data/{path}")) for path in paths])


def by_csv_module(path):
    with open(shared(f"data/{path}")) as file:
        stamp = lambda text: datetime.strptime(text, "%Y/%m/%d %H:%M:%S").replace(tzinfo=AEST)  # noqa: E731
        return {stamp(row["SETTLEMENTDATE"]): Decimal(row["RRP"]) for row in csv.DictReader(file)}


def test_prices_are_exact_across_the_change_to_five_minutes():
    paths = [f"prices/PRICE_AND_DEMAND_2021{month}_NSW1.csv" for month in ("09", "10")]
    prices = book(*paths)
    assert prices.by_region() == {"NSW1": by_csv_module(paths[0]) | by_csv_module(paths[1])}
    assert prices.gaps("NSW1") == []


@pytest.mark.parametrize(
    ("path", "month"),
    [
        ("mmsdm/PUBLIC_DVD_TRADINGPRICE_202109010000.zip", "202109"),
        ("mmsdm/PUBLIC_DVD_TRADINGPRICE_202206010000.zip", "202206"),
        ("nemweb/PUBLIC_TRADINGIS_20240602_20240608.zip", "202406"),
    ],
)
def test_archives_agree_with_the_monthly_price_files(path, month):
    found = book(path).by_region()["NSW1"]
    assert len(found) >= 240
    assert found.items() <= by_csv_module(f"prices/PRICE_AND_DEMAND_{month}_NSW1.csv").items()


def test_early_dispatch_prices_give_the_published_half_hour_prices_through_an_intervention():
    derived = book("mmsdm/PUBLIC_DVD_DISPATCHPRICE_201912010000.zip").by_region()
    with zipfile.ZipFile(shared("data/mmsdm/PUBLIC_DVD_TRADINGPRICE_201912010000.zip")) as archive:
        rows = [row for row in csv.reader(io.TextIOWrapper(archive.open(archive.namelist()[0]))) if row[0] == "D"]
    published = {(row[6], row[4]): Decimal(row[8]) for row in rows}
    found = {(region, f"{at:%Y/%m/%d %H:%M:%S}"): rrp for region in derived for at, rrp in derived[region].items()}
    assert len(found) == 478
    assert found.items() <= published.items()


def test_a_dispatch_report_gives_each_regions_price_and_demand():
    path = "nemweb/PUBLIC_DISPATCHIS_202508201810_0000000477155219.CSV"
    rows = list(csv.reader(shared(f"data/{path}").read_text().splitlines()))
    rrp, demand = ({r[6]: Decimal(r[9]) for r in rows if r[:3] == ["D", "DISPATCH", t]} for t in ("PRICE", "REGIONSUM"))
    found = {region: (*s.rrp.values(), *s.demand.values()) for region, s in book(path).series.items()}
    assert found == {region: (rrp[region], demand[region]) for region in REGIONS}


def test_the_dashboards_forecasts_are_never_prices():
    prices = book("prices/NEMPRICEANDDEMAND_NSW1_202209211545.csv").by_region()["NSW1"]
    assert (len(prices), max(prices)) == (288, datetime(2022, 9, 21, 15, 45, tzinfo=AEST))


def test_the_order_and_spelling_of_rows_do_not_matter():
    regions = ("NSW1", "SA1")
    rows = [(region, end(n), Decimal(n) / 8) for n in range(1, 4000) for region in regions]
    tidy = "".join(f"{region},{at:%Y/%m/%d %H:%M:%S},{rrp}\n" for region, at, rrp in rows)
    random.Random(1).shuffle(rows)
    loose = "".join(f" {region[:-1].lower()},{at:%d/%m/%Y %H:%M},${rrp}\n" for region, at, rrp in rows)
    expected = {name: {at.replace(tzinfo=AEST): rrp for region, at, rrp in rows if region == name} for name in regions}
    for body in (tidy, loose):
        assert read_prices([attached(f"REGION,SETTLEMENTDATE,RRP\n{body}")]).by_region() == expected


def test_a_gap_names_its_first_and_last_interval():
    (gap,) = read_prices([attached(price_and_demand({1: 10, 2: 10, 6: 10}))]).gaps("NSW1")
    assert (gap.first.replace(tzinfo=None), gap.last - gap.first, gap.intervals) == (end(3), timedelta(minutes=10), 3)


def test_within_an_archive_the_latest_firm_price_stands():
    members = {"1.csv": trading_is(1, 10), "2.csv": trading_is(1, 20, changed=5), "3.csv": trading_is(1, 10)}
    members["4.csv"] = trading_is(1, 30, "NOT FIRM", changed=9)
    assert list(read_prices([attached(zipped(members))]).by_region()["NSW1"].values()) == [20]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("NSW1,2022/06/05 00:05:00,1,11,TRADE", "column RRP: expected one price for NSW1 at 2022-06-05 00:05"),
        ("NSW1,2022/06/05 00:07:00,1,11,TRADE", "column SETTLEMENTDATE: expected the end of an interval"),
        ("NSW1,2019/06/05 00:05:00,1,11,TRADE", "column SETTLEMENTDATE: expected the end of a half hour"),
        ("NSW1,2022/06/05 00:10:00,1,,TRADE", "column RRP: expected a number, found an empty cell"),
        ("WA1,2022/06/05 00:10:00,1,11,TRADE", "column REGION: expected one of NSW1"),
    ],
)
def test_a_wrong_row_refuses_the_file(row, message):
    with pytest.raises(InputError, match=f"row 3, {message}"):
        read_prices([attached(f"{price_and_demand({1: 10})}{row}\n")])
