import random
from datetime import date
from unittest.mock import patch

import pytest

from gridclear.errors import InputError
from gridclear.files import Source
from gridclear.files.sheet import LargeSheet
from gridclear_feeds import meter_arrays
from gridclear_feeds.kinds import wem_meters
from gridclear_feeds.timeline import Timeline
from tests.feeds.test_fuzzed_files import mutated
from tests.files.samples import attached

HEADER = "Trading Interval,Facility Code,Metered Schedule (MWh)\n"
STAMPS = [f"2021-07-01 {5 + n // 2}:{30 * (n % 2):02}" for n in range(12)]  # 05:00 to 10:30
SAMPLE = HEADER + "".join(
    f"{stamp},{facility},{sign}{n}.125\n"
    for facility, sign in (("WIND_FARM_NUMBER_1", ""), ("LOAD", "-"))
    for n, stamp in enumerate(STAMPS)
)


@pytest.fixture(autouse=True)
def every_file_is_large(monkeypatch):
    monkeypatch.setattr(LargeSheet, "FROM_BYTES", 1)
    monkeypatch.setattr(wem_meters, "_BYTES_WORTH_NUMPY", 1)


def read(content):
    timeline = Timeline([attached(content)])
    return {command.day: command.mwh for command in timeline.release(None)}, timeline.warnings


def takes_the_short_cut(content):
    return meter_arrays.read_schedules(content, wem_meters.METERED_SCHEDULES, wem_meters.facility_code) is not None


def test_readings_before_eight_belong_to_the_day_before_and_gaps_stay_empty():
    content = SAMPLE.replace("-7.125", "").encode()
    days, warnings = read(content)
    assert takes_the_short_cut(content)
    assert days[date(2021, 6, 30)]["WIND_FARM_NUMBER_1"] == "," * 42 + "0.125,1.125,2.125,3.125,4.125,5.125"
    assert days[date(2021, 7, 1)]["LOAD"] == "-6.125,,-8.125,-9.125,-10.125,-11.125" + "," * 42
    assert "sample.csv: LOAD has no reading for 43 intervals of 2021-07-01" in warnings


def test_two_readings_for_an_interval_are_named_by_row():
    with pytest.raises(InputError, match="row 26: an earlier row has another reading"):
        read(f"{SAMPLE}{STAMPS[0]},LOAD,9\n")


def test_whatever_the_short_cut_accepts_the_general_reader_reads_alike():
    accepted = 0
    for seed in range(1200):
        rng = random.Random(seed)
        content = bytearray(SAMPLE.encode())
        content[rng.randrange(len(HEADER), len(content))] = rng.choice(b'0123456789-.,"/: \r\nS')
        if takes_the_short_cut(content := mutated(bytes(content), rng) if seed % 2 else bytes(content)):
            accepted, found = accepted + 1, read(content)
            with patch.object(Source, "large_contents", return_value=[]):
                assert found == read(content), seed
    assert accepted > 100
