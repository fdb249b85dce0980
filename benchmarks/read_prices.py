"""Reading a million price rows, validated and exact, beside pandas reading them as floats."""

import io
import random
import tempfile
import time
import zipfile
from datetime import datetime, timedelta
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from benchmarks.measure import Row, in_own_process, median_seconds
from gridclear.calendars import AEST, REGIONS
from gridclear.files import load
from gridclear.readers.price_files import read_prices
from tests.support.shared import SHARED

ROWS_PER_FILE = 1_000_000
TARGET_RATIO = 2
FIRST_END = datetime(2021, 10, 1, 0, 5, tzinfo=AEST)

AEMO_FILES = (
    ("TRADINGPRICE archives", "mmsdm/*_TRADINGPRICE_*", None),
    ("DISPATCHPRICE archives", "mmsdm/*DISPATCHPRICE*", None),
    ("daily prices", "daily/PUBLIC_DAILY_*", b"DREGION,,2,"),
    ("DispatchIS", "nemweb/PUBLIC_DISPATCHIS_*", b"DISPATCH,PRICE,"),
    ("weeks of TradingIS", "nemweb/PUBLIC_TRADINGIS_*", b"TRADING,PRICE,"),
)
COLUMNS = ("REGION", "SETTLEMENTDATE", "TOTALDEMAND", "RRP", "PERIODTYPE")


class Form(NamedTuple):
    name: str
    interleaved: bool = False
    delimiter: str = ","
    decimal_mark: str = "."
    stamp: str = "{0:%Y/%m/%d %H:%M:%S}"
    stamp_for_pandas: str | None = None  # it reads AEMO's stamps three times as fast when not told their format
    forecasts: bool = False


FORMS = (
    Form("as published"),
    Form("regions interleaved", interleaved=True),
    Form("saved by Excel", stamp="{0.day}/{0:%m/%Y} {0.hour}:{0:%M}", stamp_for_pandas="%d/%m/%Y %H:%M"),
    Form("saved with semicolons and decimal commas", delimiter=";", decimal_mark=","),
    Form("ending in a forecast, so through the general reader", forecasts=True),
)


def write(path: Path, form: Form) -> Decimal:
    """Made-up prices as PRICE_AND_DEMAND has them, and their total."""
    rng, count = random.Random(1), ROWS_PER_FILE // len(REGIONS)
    *ends, ahead = [form.stamp.format(FIRST_END + timedelta(minutes=5 * n)) for n in range(count + 1)]
    if form.interleaved:
        rows = ((region, end) for end in ends for region in REGIONS)
    else:
        rows = ((region, end) for region in REGIONS for end in ends)
    total = Decimal(0)
    with path.open("w", newline="\r\n") as file:
        print(*COLUMNS, sep=form.delimiter, file=file)
        for region, end in rows:
            rrp, demand = (Decimal(rng.randrange(*span)).scaleb(-2) for span in ((-5_000, 40_000), (80_000, 1_200_000)))
            total += rrp
            file.write(
                form.delimiter.join([region, end, str(demand), str(rrp), "TRADE\n"]).replace(".", form.decimal_mark)
            )
        if form.forecasts:
            print(REGIONS[0], ahead, 1, 1, "FORECAST", sep=form.delimiter, file=file)
    return total


def ours(path: Path, files: int, total: Decimal) -> float:
    assert _total(path) == total
    return median_seconds(lambda: [_total(path) for _ in range(files)])


def _total(path: Path) -> Decimal:
    return sum((series.total() for series in read_prices([load(path)]).series.values()), Decimal(0))


def with_pandas(path: Path, files: int, form: Form) -> float:
    import pandas

    def read() -> int:
        dates = {"parse_dates": ["SETTLEMENTDATE"], "date_format": form.stamp_for_pandas}
        table = pandas.read_csv(path, sep=form.delimiter, decimal=form.decimal_mark, **dates)
        assert (table["SETTLEMENTDATE"].dtype.kind, table["RRP"].dtype.kind) == ("M", "f")
        return len(table)

    read()
    return median_seconds(lambda: [read() for _ in range(files)])


def _texts(content: bytes):
    if not content.startswith(b"PK"):
        yield content
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for name in archive.namelist():
            yield from _texts(archive.read(name))


def aemo_files(paths: list[Path], table: bytes | None) -> tuple[float, float]:
    """Our CPU and pandas', in turns. From a file of several tables, pandas is given only the rows of prices."""
    import pandas

    def with_pandas() -> None:
        for text in (text for path in paths for text in _texts(path.read_bytes())):
            rows = (
                b"\n".join(x for x in text.splitlines() if x[2:].startswith(table))
                if table
                else text.partition(b"\n")[2]
            )
            assert len(pandas.read_csv(io.BytesIO(rows), parse_dates=["SETTLEMENTDATE"], low_memory=False))

    def cpu(work) -> float:
        began = time.process_time()
        work()
        return time.process_time() - began

    turns = [(cpu(lambda: list(map(_total, paths))), cpu(with_pandas))]
    while len(turns) < 9 and sum(map(sum, turns)) < 10:
        turns.append((cpu(lambda: list(map(_total, paths))), cpu(with_pandas)))
    return sorted(turns, key=lambda turn: turn[0] / turn[1])[len(turns) // 2]


def real_files() -> list[Row]:
    """They are read from the `shared` folder beside the project, if it is there."""
    results = []
    for name, pattern, table in AEMO_FILES:
        if paths := sorted((SHARED / "data").glob(pattern)):
            (seconds, baseline), _ = in_own_process(aemo_files, paths, table)
            results.append(
                Row(
                    work=f"Read AEMO's C/I/D files, {name} ({len(paths)})",
                    unit="ms of CPU",
                    figure=1000 * seconds,
                    baseline="pandas.read_csv with dates parsed",
                    baseline_figure=1000 * baseline,
                    target=f"within {TARGET_RATIO} times",
                    met=seconds <= TARGET_RATIO * baseline,
                )
            )
    return results


def run(scale: int = 1) -> list[Row]:
    results = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "made-up-prices.csv"
        for form in FORMS:
            total = write(path, form)
            seconds, peak_mb = in_own_process(ours, path, scale, total)
            baseline, _ = in_own_process(with_pandas, path, scale, form)
            results.append(
                Row(
                    work=f"Read {scale * ROWS_PER_FILE:,} price rows, {form.name}",
                    unit="s",
                    figure=seconds,
                    baseline="pandas.read_csv with dates parsed",
                    baseline_figure=baseline,
                    target=f"within {TARGET_RATIO} times",
                    met=seconds <= TARGET_RATIO * baseline,
                    peak_mb=peak_mb,
                    leaves_out="Storing and publishing. Only the general reader makes a Decimal of each price; "
                    "the rest are exact integers. A larger scale reads the million-row file that many times.",
                )
            )
    return results + (real_files() if scale == 1 else [])
