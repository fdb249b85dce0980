"""How long `gridclear --help` and the calculators take, from a cold process to their answer."""

import subprocess
import sys
from pathlib import Path

from benchmarks.measure import Row, median_seconds

HAS_A_SIZE = False
SHARED = Path(__file__).resolve().parents[2] / "shared"
ON_SHARED_FILES = [
    "prices summary data/prices/PRICE_AND_DEMAND_202109_NSW1.csv",
    "auction margin cases/auction-margin.yaml",
    "auction residue data/nemweb/PUBLIC_DISPATCHIS_202508201810_0000000477155219.CSV",
    "auction clear --bids data/auction/PUBLIC_SRBID_A202506_NSWQLD_ONLY.CSV "
    "--offers data/auction/PUBLIC_SROFFER_A202506_20250616142639.CSV",
    "futures margins cases/futures-margins.yaml",
    "futures cash-price BNU2021 " + " ".join(f"data/prices/PRICE_AND_DEMAND_20210{month}_NSW1.csv" for month in "789"),
    "wem exposure cases/wem-exposure.yaml",
    "wem shortfall cases/wem-shortfall.yaml",
]


def _seconds(*arguments: str) -> float:
    folder = SHARED if SHARED.exists() else None
    return median_seconds(
        lambda: subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True), 5
    )


def run(scale: int) -> list[Row]:
    bare, rows = _seconds("-c", "pass"), []
    for line in ["--help", *(ON_SHARED_FILES if SHARED.exists() else ())]:
        seconds, name = _seconds("-m", "gridclear_cli", *line.split()), " ".join(line.split()[:2])
        rows.append(Row(f"gridclear {name}", "s", seconds, "python -c pass", bare, "under 1 s", seconds < 1))
    return rows
