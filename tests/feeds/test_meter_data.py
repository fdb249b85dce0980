import zipfile
from decimal import Decimal

import pytest

from gridclear.errors import InputError
from gridclear.files import load
from gridclear.messages.feeds import LoadFile
from gridclear_feeds.timeline import Timeline
from tests.feeds.samples import nem12
from tests.files.samples import attached
from tests.support.shared import shared


def latest(feeds):
    return list(feeds.heard[-1].days[0].mwh)


def mwh(text, count=48):
    return [Decimal(text)] * count


def net_mwh_by_adding_cells(path):
    with zipfile.ZipFile(path) as archive:
        text = archive.read(archive.namelist()[0]).decode().replace("\r", "")
    total = Decimal(0)
    for block in text.split("\n200,")[1:]:
        details = block.split(",")
        sign = {"B": 1, "E": -1}.get(details[3][0], 0)
        for day in block.split("\n300,")[1:]:
            cells = day.replace("\n", "").split(",")[1 : 1 + 1440 // int(details[7])]
            total += sign * sum(map(Decimal, cells)) / (1000 if details[6][0] in "kK" else 1_000_000)
    return total


def test_all_94_nem12_scenarios_load_with_exactly_their_net_energy():
    paths = list(shared("data/nem12").iterdir())
    assert len(paths) == 94
    for path in paths:
        days = [day for command in Timeline([load(path)]).release(None) for day in command.days]
        assert sum(value or 0 for day in days for value in day.mwh) == net_mwh_by_adding_cells(path), path.name


async def test_channels_in_different_files_units_and_lengths_are_netted(feeds):
    await feeds.load(nem12("E1", "100.1"))
    assert latest(feeds) == mwh("-0.1001")
    await feeds.load(nem12("Q1", 999, unit="kVArh"))
    await feeds.load(nem12("B1", 300, unit="Wh", minutes=15))
    assert latest(feeds) == mwh("-0.04975", 96)
    assert len(feeds.heard) == 2


async def test_a_reading_keeps_more_digits_than_a_float(feeds):
    await feeds.load(nem12("B1", "12345678.123456789012", unit="MWh"))
    assert latest(feeds) == mwh("12345678.123456789012")


@pytest.mark.parametrize(
    ("quality", "updated", "stands"),
    [
        ("A", "20220607", "2"),
        ("S14", "20220607", "2"),
        ("A", "20220605", "1"),
        ("E52", "20220607", "1"),
        ("N", "", "1"),
    ],
)
async def test_a_reread_stands_unless_it_is_older_or_an_estimate(feeds, quality, updated, stands):
    await feeds.load(nem12("B1", 1000))
    await feeds.load(nem12("B1", 2000, quality=quality, updated=updated))
    assert latest(feeds) == mwh(stands)


async def test_null_readings_leave_the_estimate_in_place(feeds):
    await feeds.load(nem12("B1", 1000, quality="V", events="400,1,40,A,,\n400,41,48,N,,\n"))
    assert latest(feeds) == mwh("1", 40) + [None] * 8


async def test_a_plain_table_corrects_an_interval_without_doubling_it(feeds):
    await feeds.load(nem12("E1", 1000))
    await feeds.load("NMI,Interval End,kWh,minutes\nNMI0000001,6/06/2022 0:00,-2500,30\n")
    assert latest(feeds) == [*mwh("-1", 47), Decimal("-2.5")]
    finer = attached("NMI,Interval End,kWh\nNMI0000001,5/06/2022 0:05,-1\n")
    assert (await feeds.market.execute(LoadFile(file=finer))).refusal.code == "interval_mismatch"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (nem12("E1", 1).replace("kWh,30", "kWh,15"), "row 3: expected 96 readings of 15 minutes"),
        (nem12("E1", 1, unit="MJ"), "row 2, column 8: expected a unit"),
        (nem12("E1", -1), "row 3, column 3: expected a reading of zero or more"),
        (nem12("E1", 1, quality="V", events="400,1,40,A,,\n"), "needs a 400 record for interval 41"),
        ("100,NEM13,202206060100,A,B\n900\n", "NEM13 holds accumulated readings"),
        ("meter,interval_end,mwh\nM,2022-06-05 01:00,1\nM,2022-06-05 02:00,1\n", "add a column `minutes`"),
        ("meter,interval_end,mwh\nM,2022-06-05 00:05,1\nM,2022-06-05 00:05,2\n", "row 3: an earlier row has another"),
    ],
)
def test_wrong_meter_data_is_refused_with_its_cause(content, message):
    with pytest.raises(InputError, match=message):
        Timeline([attached(content)])
