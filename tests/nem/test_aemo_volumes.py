"""Unit SCADA and RM16 totals as a book's volumes."""

import io
import zipfile
from datetime import date, datetime, timedelta
from decimal import Decimal

import pytest

import gridclear
from gridclear.files import Source, load
from gridclear.model import Attachment
from gridclear.readers.meter_totals import read_meter_totals
from gridclear.readers.unit_scada import read_unit_scada
from gridclear.results import InputWarning
from tests.nem.test_desk import desk
from tests.support.books import flat_prices, owes, participant, step
from tests.support.shared import shared

SCADA = "data/units/PUBLIC_DVD_DISPATCH_UNIT_SCADA_201912010000.zip"


def test_scada_estimates_a_wind_farms_day():
    with Source(load(shared(SCADA))) as source:
        (day,) = (x for x in read_unit_scada(source) if (x.meter, x.day) == ("HDWF2", date(2019, 12, 2)))
    assert round(sum(day.mwh), 3) == Decimal("1574.358")
    point = {"id": "SHDW2H", "nmi": "HDWF2", "region": "SA1", "loss_factor": "0.9698"}
    files = [shared(SCADA), shared("data/mmsdm/PUBLIC_DVD_TRADINGPRICE_201912010000.zip")]
    book = desk(
        "2019-12-03T00:00", [participant("W", connection_points=[point])], start="2019-12-02T00:00", files=files
    )
    with pytest.warns(InputWarning):  # the files are extracts, so their trailers are wrong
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
