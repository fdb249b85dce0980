import random
from decimal import Decimal
from unittest.mock import patch

import pytest

from gridclear.errors import InputError
from gridclear.files import Source, load
from gridclear.files.sheet import LargeSheet
from gridclear.readers import price_files
from gridclear.readers.price_files import read_prices
from gridclear.readers.published_prices import read_published
from tests.feeds.samples import price_and_demand
from tests.feeds.test_fuzzed_files import mutated
from tests.files.samples import attached, zipped
from tests.support.shared import shared


def by_general_reader(content):
    with patch.object(Source, "large_contents", return_value=[]):
        book = read_prices([attached(content)])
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


ROWS = [
    ("NSW1", "2022/06/05 23:55:00", "8000", "-0.5"),
    ("NSW1", "2022/06/06 00:00:00", "8000.125", "15100.00"),
    ("SA1", "2021/10/01 00:00:00", "1.0", "7"),
]
PUBLISHED = "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE\n" + "".join(f"{','.join(row)},TRADE\n" for row in ROWS)
BY_EXCEL = PUBLISHED.replace("2022/06/05 23:55:00", "5/06/2022 23:55").replace("2022/06/06 00:00:00", "6/06/2022 0:00")
FORMS = {
    "published": PUBLISHED,
    "excel": "\ufeff" + BY_EXCEL.replace("\n", "\r\n"),
    "semicolons": PUBLISHED.replace(",", ";"),
    "decimal commas": BY_EXCEL.replace(",", ";").replace(".", ","),
    "tabs, no last line end": PUBLISHED.replace(",", "\t").replace("/", "-").strip(),
    "quoted, reordered, backwards": "RRP,Note,Region,Demand (MW),SETTLEMENTDATE\n"
    + "".join(f'{rrp},a b,"{region}",{demand},"{end}"\n' for region, end, demand, rrp in reversed(ROWS)),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_that_was_saved_again_still_takes_the_short_cut(form):
    midnight = 248 * 288 - 1  # 6 June 2022 is 248 days after five-minute settlement began
    assert by_short_cut(FORMS[form].encode()) == {
        "NSW1": ({midnight - 1: Decimal("-0.5"), midnight: 15100}, {midnight - 1: 8000, midnight: Decimal("8000.125")}),
        "SA1": ({-1: 7}, {-1: 1}),
    }


@pytest.mark.parametrize("form", FORMS)
def test_whatever_the_short_cut_accepts_the_general_reader_reads_alike(form):
    accepted = 0
    for seed in range(900):
        rng = random.Random(seed)
        content = bytearray(FORMS[form].encode())
        content[rng.randrange(49, len(content))] = rng.choice(b'0123456789-.,;"/: \r\nS')
        content = mutated(bytes(content), rng) if seed % 2 else bytes(content)
        if found := by_short_cut(content):
            accepted += 1
            assert found == by_general_reader(content), seed
    assert accepted > 20


@pytest.mark.parametrize("rrp", ["1.234", "1,234"])
def test_a_number_that_may_be_a_thousand_is_not_guessed(rrp):
    content = f"REGION;SETTLEMENTDATE;TOTALDEMAND;RRP\nSA1;2022/06/06 00:00:00;900;{rrp}\n".encode()
    assert read_published(content) is None
    with pytest.raises(InputError, match="reads only one way"):
        by_general_reader(content)


def test_large_files_in_a_zip_are_read_together_and_a_later_one_still_revises():
    first, second = (price_and_demand(dict.fromkeys(range(n, n + 20_000), "2.5")) for n in (1, 20_001))
    book = read_prices([attached(zipped({"a.csv": first, "b.csv": second}))])
    assert (len(book.series["NSW1"]), book.series["NSW1"].total(), book.warnings) == (40_000, 100_000, [])
    revised = read_prices([attached(zipped({"a.csv": first, "b.csv": first.replace(",2.5,", ",3,")}))])
    assert revised.series["NSW1"].total() == 60_000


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


def everything(content, as_arrays):
    """What is read, or None if it is refused; and whether the arrays served."""
    with (
        patch.object(LargeSheet, "FROM_BYTES", 1 if as_arrays else 10**9),
        patch.object(price_files, "_ROWS_WORTH_ARRAYS", 1),
    ):
        try:
            book = read_prices([attached(content)])
        except InputError:
            return None, False
    served = any(series.stretches()[0] for series in book.series.values())
    found = {name: (each.rrp, each.demand, each.changed, each.not_firm) for name, each in book.series.items()}
    return (found, book.warnings), served


@pytest.mark.parametrize("name", ["TRADINGPRICE_201912", "TRADINGPRICE_202110", "DISPATCHPRICE#", "DISPATCHPRICE_2019"])
def test_aemos_archives_are_read_as_arrays_and_alike(name):
    (content,) = (path.read_bytes() for path in shared("data/mmsdm").glob(f"*{name}*"))
    with patch.object(price_files._PriceFile, "_add", side_effect=AssertionError):
        found, _ = everything(content, as_arrays=True)
    assert found[0] and found == everything(content, as_arrays=False)[0]


REPORT = (
    b'C,NEMP.WORLD,MADE UP\r\nI,OTHER,TABLE,1,NOTE\r\nD,OTHER,TABLE,1,"a, b"\r\n'
    b"I,DISPATCH,PRICE,5,SETTLEMENTDATE,REGIONID,INTERVENTION,RRP,LASTCHANGED,PRICE_STATUS\r\n"
    b'D,DISPATCH,PRICE,5,"2022/06/05 23:55:00",NSW1,0,-9E-05,"2022/06/05 23:50:03",FIRM\r\n'
    b'D,DISPATCH,PRICE,5,"2022/06/05 23:55:00",NSW1,1,300,"2022/06/05 23:50:03",FIRM\r\n'
    b"D,DISPATCH,PRICE,5,2022/06/05 23:50:00,NSW1,0,15100.5,2022/06/05 23:45:59,FIRM\r\n"
    b"D,DISPATCH,PRICE,5,2021/09/30 23:55:00,SA1,0,7,2021/09/30 23:50:00,FIRM\r\n"
    b'C,"END OF REPORT",9\r\n'
)


@pytest.mark.parametrize("seeds", [range(500), pytest.param(range(500, 15_000), marks=pytest.mark.long)])
def test_a_damaged_report_is_read_alike_as_arrays_or_refused_alike(seeds):
    assert sum(everything(REPORT, as_arrays=True)[0][0]["NSW1"][0].values()) == Decimal("15100.49991")
    accepted = 0
    for seed in seeds:
        rng, content = random.Random(seed), bytearray(REPORT)
        content[rng.randrange(len(content))] = rng.choice(b'0123456789-.,;"/: \r\nDIC#')
        content = mutated(bytes(content), rng) if seed % 3 == 0 else bytes(content)
        found, served = everything(content, as_arrays=True)
        assert found == everything(content, as_arrays=False)[0], seed
        accepted += served
    assert accepted > 20
