"""The reader of large NEM12 files gives what the general reader gives, or refuses what it refuses."""

import random
from decimal import Decimal

import pytest

from gridclear.errors import InputError
from gridclear.files import Source, load
from gridclear.files.sheet import LargeSheet
from gridclear.messages.feeds import ChannelDay
from gridclear.nem import metering
from gridclear.nem.meter_packs import pack, packed, unpack, with_channel
from gridclear.readers.nem12 import read_nem12
from gridclear.readers.nem12_stream import by_bucket
from tests.feeds.meter_samples import DAYS, nem12_of, record
from tests.feeds.test_fuzzed_files import mutated
from tests.files.samples import attached
from tests.support.shared import shared


def figures(day):
    return day.meter, day.day, day.channel, day.mwh, metering.unpacked(packed(day)).quality, day.updated


def read_with(reader, file):
    try:
        with Source(file) as source:
            days = sorted(map(figures, reader(source)), key=lambda day: (*day[:3], str(day[5])))
    except InputError:
        return None
    return days, sorted(source.warnings)


def streamed(source):
    return [metering.unpacked(day) for bucket in by_bucket(source) for day in bucket]


def test_aemos_94_scenarios_are_read_alike():
    for path in shared("data/nem12").iterdir():
        assert read_with(streamed, load(path)) == (read_with(read_nem12, load(path)) or "refused"), path.name


SAMPLE = nem12_of(
    [
        record("M1", "E1", DAYS[0], [".5", "12", "0.125", "200"] * 12),
        record("M2", "B1", DAYS[0], ["0.001"] * 48, "V") + "400,1,40,A,,\n400,41,48,N,,\n",
        record("M1", "Q1", DAYS[0], [1] * 48).replace("kWh", "kVArh"),
        record("M1", "B1", DAYS[1], ["999999999999", "0.0000000001"] * 24, "S14"),
        record("M1", "E1", DAYS[2], [3] * 48, "E52"),
    ]
).encode()


@pytest.mark.parametrize("seeds", [range(150), pytest.param(range(150, 10_000), marks=pytest.mark.long)])
def test_a_damaged_file_is_read_alike_or_refused(seeds, monkeypatch):
    outcomes = set()
    for seed in seeds:
        file = attached(mutated(SAMPLE, random.Random(seed)))
        general = read_with(read_nem12, file)
        with monkeypatch.context() as patch:
            patch.setattr(LargeSheet, "FROM_BYTES", 10)
            found = read_with(streamed, file)
        assert found == general or (found is None and b'"' in file.content), seed  # a quoted line break is not joined
        outcomes.add(found is None)
    assert outcomes == {True, False}


def made_up_day(rng):
    count, exponent, largest = rng.choice([48, 48, 96]), rng.choice([0, -3, -18]), rng.choice([2, 2, 70_000, 10**14])
    values = [Decimal(rng.randrange(-largest, largest)).scaleb(exponent) for _ in range(count)]
    values = [Decimal(1).quantize(Decimal(1).scaleb(exponent))] * count if rng.random() < 0.4 else values
    values[0] = rng.choice([values[0], values[0], values[0], None, Decimal("123456789012345.123456789012345678")])
    quality = rng.choice(["A" * count, "E" * count, "S" * count, "AE" * (count // 2)])
    updated = rng.choice([None, "2025-06-05T01:00", "2025-06-05T02:00"])
    return ChannelDay(
        meter="M", day=DAYS[0], channel=rng.choice(["E1", "E1", "B1"]), mwh=values, quality=quality, updated=updated
    )


def test_packed_channels_keep_every_digit_and_are_revised_by_the_same_rule():
    verdicts = set()
    for rng in map(random.Random, range(150)):
        exact, arrays = {}, {}
        for day in (made_up_day(rng) for _ in range(5)):
            verdict, exact = metering.with_reading(exact, day)
            found, arrays = with_channel(arrays, packed(day))
            arrays = {each.channel: each for each in unpack(pack(arrays.values()), DAYS[0])}
            assert found == verdict
            assert {n: figures(metering.unpacked(x)) for n, x in arrays.items()} == {
                n: figures(x) for n, x in exact.items()
            }
            verdicts.add(verdict)
    assert verdicts == {"loaded", "revised", "repeated", "ignored"}
