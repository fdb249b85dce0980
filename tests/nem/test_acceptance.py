"""Figures that AEMO published, or that were worked out apart from gridclear on its files."""

import csv
import io
import zipfile
from collections import Counter, defaultdict
from datetime import date, datetime, timedelta
from decimal import Decimal

import pytest

import gridclear
from gridclear.calendars import Calendar
from gridclear.files import Source, load
from gridclear.model import Attachment
from gridclear.nem.administered import administered_slots
from gridclear.nem.billing_calendar import scheduled_week
from gridclear.parameters import shipped
from gridclear.readers.meter_totals import read_meter_totals
from gridclear.readers.unit_scada import read_unit_scada
from tests.nem.test_desk import desk
from tests.support.books import flat_prices, owes, participant, step
from tests.support.shared import shared

SCADA = "data/units/PUBLIC_DVD_DISPATCH_UNIT_SCADA_201912010000.zip"


def test_most_payment_days_of_2027_are_twelve_days_after_their_week():
    weeks = [scheduled_week(date(2026, 12, 27) + timedelta(weeks=n), shipped(), Calendar()) for n in range(52)]
    waits = Counter((week.payment - week.end).days for week in weeks)
    assert (waits.pop(12), set(waits) <= set(range(13, 18))) == (46, True)


def test_queensland_was_administered_from_five_to_seven_on_12_june_2022():
    (path,) = shared("data/prices").glob("PRICE_AND_DEMAND_202206_QLD1*")
    by_day = defaultdict(list)
    for row in csv.DictReader(path.read_text().splitlines()):
        start = datetime.strptime(row["SETTLEMENTDATE"], "%Y/%m/%d %H:%M:%S") - timedelta(minutes=5)
        by_day[start.date()].append(Decimal(row["RRP"]))
    day, slot = next((day, slots[0]) for day, slots in administered_slots(by_day.items(), shipped()).items() if slots)
    before = [price for each in by_day.values() for price in each][: 11 * 288 + slot]
    assert (day, 5 * slot, by_day[day][slot]) == (date(2022, 6, 12), 18 * 60 + 50, 300)
    assert sum(before[-2016:]) == Decimal("1361004.33")


@pytest.mark.parametrize(("owed", "margin"), [("7944609.47", "3015609.47"), ("8182272.27", "3253272.27")])
async def test_a_generators_margin_is_as_in_aemos_example_of_a_forecast(play, owed, margin):
    credit = step("2026-12-06T00:00", "charge.add", participant="G", kind="ancillary_services", amount=owed)
    result = await play(desk("2026-12-06T01:00", [participant("G", prudential_margin=4_929_000)], credit))
    assert [result["positions"]["G"][name] for name in ("outstandings", "trading_margin")] == [f"-{owed}", margin]


def test_scada_estimates_a_wind_farms_day():
    with Source(load(shared(SCADA))) as source:
        (day,) = (x for x in read_unit_scada(source) if (x.meter, x.day) == ("HDWF2", date(2019, 12, 2)))
    assert round(sum(day.mwh), 3) == Decimal("1574.358")
    point = {"id": "SHDW2H", "nmi": "HDWF2", "region": "SA1", "loss_factor": "0.9698"}
    files = [shared(SCADA), shared("data/mmsdm/PUBLIC_DVD_TRADINGPRICE_201912010000.zip")]
    book = desk(
        "2019-12-03T00:00", [participant("W", connection_points=[point])], start="2019-12-02T00:00", files=files
    )
    with pytest.warns(gridclear.results.InputWarning):  # the files are extracts, so their trailers are wrong
        valued = gridclear.value(book), gridclear.Market.replay(book)
    assert [each.positions()["W"]["outstandings"] for each in valued] == [Decimal("-48188.50")] * 2


@pytest.mark.parametrize("order", [1, -1])
async def test_meter_data_replaces_scada_whichever_comes_first(play, order):
    ends = (datetime(2026, 12, 6) + timedelta(minutes=5 * n) for n in range(1, 289))
    scada = "\n".join(["SETTLEMENTDATE,DUID,SCADAVALUE", *(f"{end},G-1,12" for end in ends)])
    at, read = "2026-12-07T00:00", [{"meter": "G-1", "day": "2026-12-06", "mwh": [2] * 144 + [None] * 144}]
    steps = [step(at, "file.load", file="scada"), step(at, "meter.publish", days=read)][::order]
    book = desk(at, [participant("G", 100)], *steps, files=["prices"])
    result = await play(book, flat_prices(at, "2026-12-06T00:00") | {"scada": scada})
    assert (owes(result, "G"), result["refused"]) == (-110 * (2 * 144 + 144), [])


def rm16(*rows, periods=288, wrapped=True):
    """Each row is a provider, its MWh in every period, and the day of December on which the row was made."""
    header = ["TNI,DataType,FRMP,LR,MDP,CreationDT,SettlementDate", *(f"Period{n:02}" for n in range(1, periods + 1))]
    lines = [
        f"NAAA,I,R,GLOPOOL,{mdp},2026/12/{made:02} 09:00:00,2026/12/06,{f'{mwh},' * periods}1"
        for mdp, mwh, made in rows
    ]
    table = "\n".join([",".join([*header, "SeqNo"]), *lines])
    if not wrapped:
        return table.encode()
    xml = f'<?xml version="1.0"?>\n<ase:aseXML xmlns:ase="urn:aseXML:r39"><CSVData>{table}</CSVData></ase:aseXML>'
    with zipfile.ZipFile(zipped := io.BytesIO(), "w") as archive:
        archive.writestr("report.xml", xml)
    return zipped.getvalue()


async def test_rm16_totals_are_added_over_providers_and_the_later_report_wins(play):
    at = "2026-12-07T00:00"
    files = {"new": rm16(("A", "1.5", 9), ("B", "0.25", 9)), "old": rm16(("A", 9, 8), wrapped=False)}
    own = participant("R", connection_points=[{"id": "NAAA", "region": "NSW1"}])
    book = desk(at, [own], step(at, "file.load", file="old"), files=["prices", "new"])
    result = await play(book, flat_prices(at, "2026-12-06T00:00") | files)
    assert (owes(result, "R"), result["positions"]["R"]["complete"], result["refused"]) == (55_440, True, [])


@pytest.mark.parametrize(
    ("content", "says"),
    [
        (rm16(("A", 1, 9), periods=47), "48 or 288 periods, and found 47"),
        (rm16(("A", "x", 9)), "row 2, column Period01: expected a number"),
        (rm16(("A", 1, 9), ("A", 2, 9)), "two different rows"),
        (rm16(("A", 1, 9), ("B", 1, 9), wrapped=False).replace(b",R,GLOPOOL,B", b",Q,GLOPOOL,B"), "one FRMP"),
        (b"<aseXML><CSVData>TNI,FRMP", "expected aseXML"),
    ],
    ids=range(5),
)
def test_a_wrong_rm16_report_is_refused_with_its_cause(content, says):
    with pytest.raises(gridclear.InputError, match=says), Source(Attachment(name="r", content=content)) as source:
        read_meter_totals(source)
