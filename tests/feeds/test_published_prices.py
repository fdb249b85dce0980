import random

import pytest

from gridclear.errors import InputError
from gridclear.files import load
from gridclear_feeds.price_files import read_prices
from gridclear_feeds.published_prices import read_published
from tests.feeds.samples import price_and_demand
from tests.feeds.test_fuzzed_files import mutated
from tests.files.samples import attached, zipped
from tests.support.shared import shared


def by_general_reader(content):
    book = read_prices([attached(zipped({"a.csv": content}, 0))])
    return {region: (series.rrp, series.demand) for region, series in book.series.items()}


def by_short_cut(content):
    unpacked = {region: packed.unpacked() for region, packed in (read_published(content) or {}).items()}
    return {
        region: (dict(zip(at, rrp, strict=True)), dict(zip(at, demand, strict=True)))
        for region, (at, rrp, demand) in unpacked.items()
    }


@pytest.mark.parametrize("name", ["201901_TAS1", "202109_NSW1", "202110_NSW1", "202206_SA1", "202406_TAS1"])
def test_aemos_files_take_the_short_cut_and_give_the_same_prices(name):
    content = shared(f"data/prices/PRICE_AND_DEMAND_{name}.csv").read_bytes()
    assert by_short_cut(content) == by_general_reader(content)


def test_whatever_the_short_cut_accepts_the_general_reader_reads_alike():
    sample = price_and_demand({287: "-0.5", 288: "15100.00", 289: "7"}) + "SA1,2021/10/01 00:00:00,1.,.5,TRADE\n"
    accepted = 0
    for seed in range(4000):
        rng = random.Random(seed)
        content = bytearray(sample.encode())
        content[rng.randrange(49, len(content))] = rng.choice(b"0123456789-.,/: \r\nS")
        content = mutated(bytes(content), rng) if seed % 2 else bytes(content)
        if found := by_short_cut(content):
            accepted += 1
            assert found == by_general_reader(content), seed
    assert accepted > 100


def test_a_large_file_is_revised_summed_and_checked_like_any_other(tmp_path):
    prices = dict.fromkeys(range(1, 30_000), "2.5") | {7: "-10"}
    del prices[9]
    large = price_and_demand(prices)
    series = read_prices([attached(large)]).series["NSW1"]
    assert (len(series), series.total(), series.extremes()) == (29_998, 29_997 * 2.5 - 10, (-10, 2.5))
    assert [last - first for first, last in series.spans()] == [7, 29_989]
    revised = read_prices([attached(large), attached(large.replace("-10", "-20"))]).series["NSW1"]
    assert (len(revised), revised.total()) == (29_998, series.total() - 10)
    (path := tmp_path / "wrong.csv").write_text(large.replace("-10", "1-0"))
    with pytest.raises(InputError, match="row 8, column RRP"):
        read_prices([load(path)])
