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


# The work, whether the regions take turns, and the delimiter. A file that is not as published takes the general reader.
FORMS = (("as published", False, ","), ("regions interleaved", True, ","), ("saved with semicolons", False, ";"))


def write(path: Path, interleaved: bool, delimiter: str = ",") -> Decimal:
    """Made-up prices as PRICE_AND_DEMAND has them, and their total."""
    rng = random.Random(1)
    ends = [f"{FIRST_END + timedelta(minutes=5 * n):%Y/%m/%d %H:%M:%S}" for n in range(ROWS_PER_FILE // len(REGIONS))]
    if interleaved:
        rows = ((region, end) for end in ends for region in REGIONS)
    else:
        rows = ((region, end) for region in REGIONS for end in ends)
    total = Decimal(0)
    with path.open("w", newline="\r\n") as file:
        file.write("REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE\n".replace(",", delimiter))
        for region, end in rows:
            rrp = Decimal(rng.randrange(-5_000, 40_000)).scaleb(-2)
            total += rrp
            demand = Decimal(rng.randrange(80_000, 1_200_000)).scaleb(-2)
            file.write(delimiter.join([region, end, str(demand), str(rrp), "TRADE\n"]))
    return total


def ours(path: Path, files: int, total: Decimal) -> float:
    assert _total(path) == total
    return median_seconds(lambda: [_total(path) for _ in range(files)])


def _total(path: Path) -> Decimal:
    return sum((series.total() for series in read_prices([load(path)]).series.values()), Decimal(0))


def with_pandas(path: Path, files: int, delimiter: str) -> float:
    import pandas

    assert pandas.read_csv(path, sep=delimiter, parse_dates=["SETTLEMENTDATE"])["SETTLEMENTDATE"].dtype.kind == "M"
    return median_seconds(
        lambda: [len(pandas.read_csv(path, sep=delimiter, parse_dates=["SETTLEMENTDATE"])) for _ in range(files)]
    )


def run(scale: int = 1) -> list[Row]:
    results = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "made-up-prices.csv"
        for form, interleaved, delimiter in FORMS:
            total = write(path, interleaved, delimiter)
            seconds, peak_mb = in_own_process(ours, path, scale, total)
            baseline, _ = in_own_process(with_pandas, path, scale, delimiter)
            results.append(
                Row(
                    work=f"Read {scale * ROWS_PER_FILE:,} price rows, {form}",
                    unit="s",
                    figure=seconds,
                    baseline="pandas.read_csv with dates parsed",
                    baseline_figure=baseline,
                    target=f"within {TARGET_RATIO} times",
                    met=seconds <= TARGET_RATIO * baseline,
                    peak_mb=peak_mb,
                    leaves_out="Storing and publishing. Prices as published are summed as exact integers, with no "
                    "Decimal for each. A larger scale reads the million-row file that many times.",
                )
            )
    return results
