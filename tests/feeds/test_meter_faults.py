"""Files that could be misread in silence, or refused for a part that is not needed. All are made up."""

import io
import random
import sys
from contextlib import suppress
from datetime import date
from decimal import Decimal

import pandas
import pytest

from gridclear.errors import InputError
from gridclear.messages.feeds import LoadFile
from gridclear.messages.registry import OpenMarket, RegisterParticipant, RegisterPoint
from gridclear.model import Attachment
from gridclear.nem.intervals import midnight
from gridclear.readers.market_files import MarketFiles
from gridclear.readers.price_files import read_prices
from tests.feeds.test_fuzzed_files import mutated

DAYS = [date(2025, 6, day) for day in (2, 3, 4)]
ENDS = [f"2025-06-02 {minute // 60:02}:{minute % 60:02}" for minute in range(30, 1440, 30)] + ["2025-06-03 00:00"]


def file(*lines):
    return Attachment(name="made-up.csv", content="\n".join([*lines, ""]).encode())


def channel(suffix, days, config="E1", serial="M1", minutes=30, unit="kWh"):
    """`days` gives each day's readings, by its number in June."""
    rows = (f"300,2025060{day},{','.join(map(str, values))},A,,,20250605040000," for day, values in days.items())
    return "\n".join([f"200,4100000001,{config},{suffix},{suffix},N1,{serial},{unit},{minutes},", *rows])


def read(*lines):
    """Each day's kWh, in total over the intervals that are metered, with how many those are; and the warnings."""
    files = MarketFiles([file(*lines)], midnight(DAYS[-1]))
    days = (files.reading(day, "4100000001") for day in DAYS)
    known = ([mwh for mwh in day.mwh if mwh is not None] for day in days if day)
    return [(1000 * sum(each), len(each)) for each in known], " ".join(files.warnings)


FIVE, NONE = [5] * 48, [0] * 48


@pytest.mark.parametrize(
    ("load", "generation", "config", "expected", "warned"),
    [
        ((2, 4), (2, 3, 4), "E1B1", [(-240, 48), (0, 0), (-240, 48)], "channel E1"),
        ((3,), (2, 3, 4), "E1B1", [(0, 0), (-240, 48), (0, 0)], "channel E1"),
        ((), (2,), "E1B1", [(0, 0)], "channel E1"),
        ((2, 3, 4), (2, 4), "E1", [(-240, 48), (0, 0), (-240, 48)], "channel B1"),
        ((2, 3, 4), (4,), "E1B1", [(-240, 48)] * 3, ""),
        ((2,), (), "E1B1", [(-240, 48)], "channel B1"),
    ],
)
def test_one_channel_does_not_hide_a_hole_in_another(load, generation, config, expected, warned):
    both = channel("E1", dict.fromkeys(load, FIVE), config), channel("B1", dict.fromkeys(generation, NONE), config)
    days, warnings = read(*both, "900")
    assert (days, warned in warnings, bool(warnings)) == (expected, True, bool(warned))


@pytest.mark.parametrize(("short", "long"), [(5, 30), (15, 30), (10, 15)])
def test_a_longer_channel_is_spread_and_the_shorter_is_kept_as_measured(short, long):
    spiky = [7] + [0] * (1440 // short - 1)
    lines = channel("E1", {2: spiky}, minutes=short), channel("B1", {2: [0] * (1440 // long - 1) + [1]}, minutes=long)
    day = MarketFiles([file(*lines, "900")], midnight(DAYS[1])).reading(DAYS[0], "4100000001").mwh
    assert (sum(day), sum(day[: len(day) * short // 1440])) == (Decimal("-0.006"), Decimal("-0.007"))


def test_an_exchanged_meters_halves_are_joined_but_a_conflict_is_refused():
    old, new = (
        channel("E1", {2: [5] * 24 + [0] * 24}, serial="OLD"),
        channel("E1", {2: [0] * 24 + [6] * 24}, serial="NEW"),
    )
    assert read(old, new, "900") == ([(-264, 48)], "")
    with pytest.raises(InputError, match="rows 2 and 4"):
        read(old, channel("E1", {2: [6] * 48}, serial="NEW"), "900")


def test_padded_lengths_empty_cells_and_a_channel_with_no_unit_are_read():
    days, warnings = read(
        channel("E1", {2: ["", *[5] * 287]}, minutes="05"), channel("V1", {2: [240] * 24}, minutes=60, unit=""), "900"
    )
    assert (days, "1 empty readings" in warnings) == ([(-1435, 287)], True)


def test_nem12_is_read_from_each_transaction_of_a_message():
    parts = [f"<CSVIntervalData>{channel('E1', {day: FIVE})}\n900</CSVIntervalData>" for day in (2, 3)]
    assert read('<?xml version="1.0"?>', "<ase:aseXML>", *parts, "</ase:aseXML>") == ([(-240, 48)] * 2, "")
    with pytest.raises(InputError, match="cut short"):
        read("<ase:aseXML>", parts[0], parts[1][:-30])


def table(heading, cells):
    return [
        f"NMI,{heading},Interval End,kWh",
        *(f"4100000001,{cells[n % len(cells)]},{end},5" for n, end in enumerate(ENDS)),
    ]


@pytest.mark.parametrize(
    ("heading", "cells", "expected"),
    [
        ("Register", ["E1"], (-240, 48)),
        ("Register Code", ["B2"], (240, 48)),
        ("CON/GEN", ["Consumption"], (-240, 48)),
        ("Register ID,Direction", ["001,Generation"], (240, 48)),
        ("suffix,quality", ["E1,A", "E1,N"], (-120, 24)),
        ("suffix,QualityMethod", ["E1,S14", "E1,null"], (-120, 24)),
    ],
)
def test_a_tables_direction_and_quality_are_used(heading, cells, expected):
    assert read(*table(heading, cells))[0] == [expected]


@pytest.mark.parametrize(
    ("heading", "cell"), [("Direction", "Import"), ("Register", "001"), ("Kind", "E1"), ("Direction", "")]
)
def test_a_direction_that_cannot_be_used_is_refused(heading, cell):
    with pytest.raises(InputError, match=heading):
        read(*table(heading, [cell]))


def test_quality_under_an_unknown_heading_is_warned_of():
    assert "'Flag' seems to give each reading's quality" in read(*table("suffix,Flag", ["E1,A", "E1,N"]))[1]


def test_a_distributors_day_in_each_row_is_read():
    periods = ",".join(
        f"{a} - {end[11:]}" for a, end in zip(["00:00", *(end[11:] for end in ENDS)], ENDS, strict=False)
    )
    rows = [("M1", "Consumption", 5), ("M2", "Consumption", 2), ("M1", "Generation", 1)]
    lines = (f"4100000001,{serial},{side},02/06/2025,No{f',{kwh}' * 48}" for serial, side, kwh in rows)
    assert read(f"NMI,METER SERIAL NUMBER,CON/GEN,DATE,ESTIMATED?,{periods}", *lines) == ([(-288, 48)], "")


@pytest.mark.parametrize(("nmi", "warning"), [("4100000001", "estimated as a load"), ("4100000009", "matches no")])
async def test_loading_warns_of_readings_that_are_unused_or_run_against_the_estimate(market, nmi, warning):
    at = midnight(DAYS[0])
    point = RegisterPoint(id="SITE", participant="RET", region="NSW1", mw=-1, nmi=nmi)
    for command in (OpenMarket(), RegisterParticipant(id="RET"), point):
        await market.execute(command, at=at)
    loaded = await market.execute(LoadFile(file=file(*table("Note", ["x"]))), at=midnight(DAYS[1]))
    assert [warning in text for text in loaded.result["warnings"]] == [True]


@pytest.mark.parametrize(
    ("lines", "prices"),
    [
        (
            [
                "C,X",
                "I,DREGION,,2,SETTLEMENTDATE,REGIONID,INTERVENTION,RRP",
                *(f"D,DREGION,,2,2025/06/02 00:05:00,NSW1,{n},{7 + n}" for n in (0, 1)),
            ],
            [7],
        ),
        (
            [
                "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE",
                "NSW1,2025-06-02 00:05,NaN,7,TRADE",
                "NSW1,2025-06-02 00:30,1,9,PD",
            ],
            [7],
        ),
        (["REGION,SETTLEMENTDATE,RRP", "SNOWY1,2007-06-02 00:30,9", "NSW1,2007-06-02 00:30,7"], [7]),
        (["REGIONID,SETTLEMENTDATE,RRP", *(f"NSW1,2020-06-02 00:{5 * n:02},{2 * n}" for n in range(1, 7))], [7]),
    ],
)
def test_settled_prices_are_found_among_what_is_not_needed(lines, prices):
    assert {region: list(series.rrp.values()) for region, series in read_prices([file(*lines)]).series.items()} == {
        "NSW1": prices
    }


@pytest.mark.parametrize("kind", ["parquet", "feather"])
def test_an_analysts_cache_is_read_or_names_the_extra_that_it_needs(kind, monkeypatch):
    frame = pandas.DataFrame({"SETTLEMENTDATE": pandas.to_datetime(ENDS[:2]), "REGIONID": "NSW1", "RRP": [0.1, 7e-05]})
    getattr(frame.astype({"REGIONID": "category"}), f"to_{kind}")(written := io.BytesIO())
    cache = Attachment(name="cache", content=written.getvalue())
    assert read_prices([cache]).series["NSW1"].total() == Decimal("0.10007")
    for seed in range(40):
        with suppress(InputError):
            read_prices([cache.but(content=mutated(cache.content, random.Random(seed)))])
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=rf"a {kind.title()} file. Install gridclear\[parquet\], or save it as CSV"):
        read_prices([cache])


def test_a_day_whose_first_cell_is_a_spreadsheet_error_is_not_taken_for_a_comment():
    with pytest.raises(InputError, match="row 2, column 1"):
        read(channel("E1", {2: FIVE}).replace("300,", "#REF!,"), "900")


async def test_a_replay_warns_of_readings_that_run_against_the_estimate(play):
    points = [{"id": "4100000001", "region": "NSW1", "mw": -1}]
    book = {"start": "2025-06-02T00:00", "end": "2025-06-02T00:01", "files": ["m"]}
    result = await play(
        book | {"participants": [{"id": "RET", "connection_points": points}]}, {"m": "\n".join(table("Note", ["x"]))}
    )
    assert ["estimated as a load" in text for text in result["file_warnings"]] == [True]


def test_a_settlement_row_is_not_read_as_a_price():
    lines = ["SETTLEMENTDATE,VERSIONNO,PERIODID,PARTICIPANTID,CONNECTIONPOINTID,REGIONID,RRP"]
    assert not read_prices([file(*lines, "2025-06-02 00:00,1,217,RET,P1,NSW1,9900")], required=False).series
