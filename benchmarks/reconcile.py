"""A retailer's week against AEMO's SET_ENERGY_TRANSACTIONS, with all of that table's columns."""

import random
import statistics
import tempfile
import time
from collections.abc import Callable
from datetime import datetime, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any

from benchmarks.measure import Row, in_own_process

POINTS, TARGET_RATIO = 100, 5
START, TABLE = datetime.fromisoformat("2026-11-29"), "SETTLEMENTS,ENERGY_TRANSACTION,1"
COLUMNS = (
    "SETTLEMENTDATE,VERSIONNO,PERIODID,PARTICIPANTID,CONNECTIONPOINTID,METER_TYPE,REGIONID,RRP,TLF,CE_MWH,UFEA_MWH,"
    "ACE_MWH,ASOE_MWH,TOTAL_MWH,ACE_AMOUNT,ASOE_AMOUNT,TOTAL_AMOUNT,CASE_ID,DME_MWH,AGGREGATE_READ_FLAG,"
    "INDIVIDUAL_READ_FLAG,LASTCHANGED"
)


def write(folder: Path, count: int) -> tuple[dict[str, Any], Decimal]:
    """Every interval differs from the book, in volume and UFE. Returns the book and AEMO's total."""
    chance, total = random.Random(1), Decimal(0)
    points = [
        {
            "id": f"N{number:04}",
            "region": "NSW1",
            "loss_factor": Decimal(chance.randint(9500, 10500)).scaleb(-4),
            "mw": [-chance.randint(5, 40) for _ in range(48)],
        }
        for number in range(count)
    ]
    prices, lines = ["REGION,SETTLEMENTDATE,RRP"], ["C,NEMP.WORLD,SETTLEMENTS,AEMO,R", f"I,{TABLE},{COLUMNS}"]
    for interval in range(7 * 288):
        rrp, day = Decimal(chance.randint(-5_000, 40_000)).scaleb(-2), START + timedelta(days=interval // 288)
        prices.append(f"NSW1,{START + timedelta(minutes=5 * interval + 5):%Y/%m/%d %H:%M:%S},{rrp}")
        head = f'D,{TABLE},"{day:%Y/%m/%d %H:%M:%S}",8,{interval % 288 + 1},R'
        for point in points:
            mwh, ufe = (Decimal(-chance.randint(1, most)).scaleb(-8) for most in (300_000_000, 3_000_000))
            total += (amount := round((mwh + ufe) * point["loss_factor"] * rrp, 8))
            energy = f"{mwh:f},{ufe:f},{mwh + ufe:f},0,{mwh + ufe:f},{amount:f},0,{amount:f},1,{mwh:f}"
            lines.append(
                f'{head},{point["id"]},CUSTOMER,NSW1,{rrp},{point["loss_factor"]},{energy},1,0,"2026/12/09 10:00:00"'
            )
    (folder / "prices.csv").write_text("\n".join(prices) + "\n")
    (folder / "aemo.csv").write_text("\n".join([*lines, f'C,"END OF REPORT",{len(lines) + 1}\n']))
    own = {"id": "R", "prudential_margin": 0, "connection_points": points}
    book = {"start": START, "end": START + timedelta(days=7), "files": [folder / "prices.csv"], "participants": [own]}
    return book, total


def _cpu_seconds(work: Callable[[], object]) -> float:
    """The median of three, after one that loads the libraries."""
    times = []
    for _ in range(4):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return statistics.median(times[1:])


def ours(book: dict[str, Any], path: Path, total: Decimal) -> float:
    import gridclear

    def reconcile() -> None:
        (week,) = gridclear.reconcile(book, path).report()["weeks"]
        assert week["complete"] and abs(week["aemo"] - total) < Decimal("0.01")
        assert (week["causes"]["price"], week["causes"]["loss_factor"]) == (0, 0)

    return _cpu_seconds(reconcile)


def with_pandas(path: Path) -> float:
    import pandas

    return _cpu_seconds(lambda: pandas.read_csv(path, skiprows=1, low_memory=False))


def run(scale: int = 1) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        book, total = write(Path(folder), POINTS * scale)
        seconds, peak_mb = in_own_process(ours, book, Path(folder) / "aemo.csv", total)
        baseline, _ = in_own_process(with_pandas, Path(folder) / "aemo.csv")
    return [
        Row(
            work=f"Reconcile a week of {POINTS * scale:,} points, {POINTS * scale * 2016:,} rows",
            unit="s of CPU",
            figure=seconds,
            baseline="pandas.read_csv of AEMO's file",
            baseline_figure=baseline,
            target=f"within {TARGET_RATIO} times",
            met=seconds <= TARGET_RATIO * baseline,
            peak_mb=peak_mb,
            leaves_out="Loading Python's libraries, and listing each interval. The book is replayed on estimates.",
        )
    ]
