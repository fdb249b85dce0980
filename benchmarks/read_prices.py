"""Reading a million price rows, validated and exact, beside pandas reading them as floats."""

import random
import tempfile
from datetime import datetime, timedelta
from decimal import Decimal
from pathlib import Path

from benchmarks.measure import Row, in_own_process, median_seconds
from gridclear.calendars import AEST, REGIONS
from gridclear.files import load
from gridclear_feeds.price_files import read_prices

ROWS_PER_FILE = 1_000_000
TARGET_RATIO = 2
FIRST_END = datetime(2021, 10, 1, 0, 5, tzinfo=AEST)


def write(path: Path, interleaved: bool) -> Decimal:
    """Made-up prices as PRICE_AND_DEMAND has them, and their total."""
    rng = random.Random(1)
    ends = [f"{FIRST_END + timedelta(minutes=5 * n):%Y/%m/%d %H:%M:%S}" for n in range(ROWS_PER_FILE // len(REGIONS))]
    if interleaved:
        rows = ((region, end) for end in ends for region in REGIONS)
    else:
        rows = ((region, end) for region in REGIONS for end in ends)
    total = Decimal(0)
    with path.open("w", newline="\r\n") as file:
        file.write("REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE\n")
        for region, end in rows:
            rrp = Decimal(rng.randrange(-5_000, 40_000)).scaleb(-2)
            total += rrp
            file.write(f"{region},{end},{Decimal(rng.randrange(80_000, 1_200_000)).scaleb(-2)},{rrp},TRADE\n")
    return total


def ours(path: Path, files: int, total: Decimal) -> float:
    series = read_prices([load(path)]).series.values()
    assert sum(len(each.rrp) for each in series) == ROWS_PER_FILE
    assert sum(each.total() for each in series) == total
    del series
    return median_seconds(lambda: [len(read_prices([load(path)]).series) for _ in range(files)])


def with_pandas(path: Path, files: int) -> float:
    import pandas

    assert pandas.read_csv(path, parse_dates=["SETTLEMENTDATE"])["SETTLEMENTDATE"].dtype.kind == "M"
    return median_seconds(lambda: [len(pandas.read_csv(path, parse_dates=["SETTLEMENTDATE"])) for _ in range(files)])


def run(scale: int = 1) -> list[Row]:
    results = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "made-up-prices.csv"
        for order, interleaved in (("region by region", False), ("regions interleaved", True)):
            total = write(path, interleaved)
            seconds, peak_mb = in_own_process(ours, path, scale, total)
            baseline, _ = in_own_process(with_pandas, path, scale)
            results.append(
                Row(
                    work=f"Read {scale * ROWS_PER_FILE:,} price rows, {order}",
                    unit="s",
                    figure=seconds,
                    baseline="pandas.read_csv with dates parsed",
                    baseline_figure=baseline,
                    target=f"within {TARGET_RATIO} times",
                    met=seconds <= TARGET_RATIO * baseline,
                    peak_mb=peak_mb,
                    leaves_out="Storing and publishing. A larger scale reads the million-row file that many times.",
                )
            )
    return results
