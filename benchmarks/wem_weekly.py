"""A year of the weekly WEM from half-hourly files, beside pandas working out each week's energy in floats.

The market is that of `wem_year`, with fees, daily allocations, a default, and meter revisions that are adjusted.
"""

import json
import time
from collections.abc import Iterator
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any

from benchmarks import wem_year
from benchmarks.measure import Row
from benchmarks.wem_year import BILATERAL_MWH, STEM_MWH, Totals
from gridclear.wem.periods import shifted

FIRST, WEEKS = date(2025, 6, 1), 52  # a Sunday
MOST_TIMES, MOST_MB = 5, 500


def _steps(scale: int, weeks: int) -> Iterator[dict[str, Any]]:
    (generators, customers), start = wem_year.names(scale), f"{FIRST}T08:00"
    last = str(FIRST + timedelta(weeks=weeks + 5))
    for year in (2024, 2025):
        yield {"at": start, "do": "wem.capacity_price.set", "year": year, "price": "194783.54"}
        needs = {"requirement_mw": 1900 * scale, "forecast_peak_mw": 1700 * scale}
        yield {"at": start, "do": "wem.requirement.set", "year": year, **needs}
    for name in generators:
        yield {"at": start, "do": "wem.credits.set", "participant": name, "facility": f"{name}_0", "credits": 100}
    for number, customer in enumerate(customers):
        generator = generators[number // 2]
        trade = {"at": start, "seller": generator, "buyer": customer, "day": str(FIRST), "until": last}
        yield trade | {"do": "wem.contract.set", "mwh": BILATERAL_MWH}
        yield trade | {"do": "wem.stem.trade", "mwh": STEM_MWH, "price": 55}
        terms = {"facility": f"{generator}_0", "customer": customer, "credits": 40, "day": "2025-06-02", "until": last}
        yield {"at": start, "by": generator, "do": "wem.allocation.make", **terms}
    yield {"at": start, "by": "RET000", "do": "wem.payment.withhold", "day": "2025-06-08"}
    yield {"at": "2025-08-04T11:00", "by": "RET000", "do": "wem.payment.pay"}
    for week in range(0, weeks - 4, 4):
        day = FIRST + timedelta(weeks=week)
        revised = {"day": str(day), "mwh": {f"{customers[-1]}_0": -7}}
        yield {"at": f"{day + timedelta(weeks=6)}T11:00", "do": "wem.meter.set", **revised}


def write_scenario(folder: Path, scale: int, weeks: int = WEEKS) -> Path:
    end = FIRST + timedelta(weeks=weeks, days=27)  # by when the last week is paid
    months = [month for n in range(13) if (month := shifted("2025-06", n)) <= f"{end - timedelta(days=28):%Y-%m}"]
    scenario = {
        "market": "WEM",
        "start": f"{FIRST}T08:00",
        "end": f"{end}T08:00",
        "parameters": {"wem.market_fee_rate": "1.5", "wem.regulator_fee_rate": "0.2"},
        "files": wem_year.write_files(folder, scale, months, (2024, 2025), end),
        "participants": [row | {"capacity_credits": None} for row in wem_year.participants(scale)],
        "steps": list(_steps(scale, weeks)),
    }
    (path := folder / "year.yaml").write_text(json.dumps(scenario, indent=0))
    return path


def with_gridclear(scenario: Path) -> tuple[float, Totals]:
    seconds, result = wem_year.replayed(scenario)
    assert [row["status"] for row in result["wem"]["shortfalls"] if row["levies"]] == ["closed"]
    assert any(row["run"] == "adjusted" for row in result["statements"])
    lines = [(row, line) for row in result["statements"] if row["run"] == "initial" for line in row["lines"]]
    capacity = [Decimal(line["amount"]) for _, line in lines if line["kind"] == "reserve_capacity"]
    assert max(capacity) > 0 and abs(sum(capacity)) <= Decimal("0.005") * len(capacity)
    return seconds, {
        (row["participant"], row["period_start"]): float(line["amount"])
        for row, line in lines
        if line["kind"] == "energy"
    }


def with_pandas(scenario: Path) -> tuple[float, Totals]:
    began, parts = time.perf_counter(), []
    import pandas as pd

    prices = pd.read_csv(scenario.with_name("prices.csv"), index_col=0).iloc[:, 0]
    week = pd.Series((pd.to_datetime(prices.index) - pd.Timestamp(f"{FIRST} 08:00")).days // 7, prices.index)
    for path in scenario.parent.glob("metered-*"):
        table = pd.read_csv(path, names=["start", "facility", "mwh"], header=0)
        at = prices.index.get_indexer(table.start)
        value = table.mwh * prices.to_numpy()[at]
        parts.append(value.groupby([table.facility.str[:6], week.to_numpy()[at]]).sum())
    bought = (BILATERAL_MWH + STEM_MWH) * prices.groupby(week).sum()
    totals = {
        (name, str(FIRST + timedelta(weeks=n))): value + bought[n] * (-2 if "GEN" in name else 1)
        for (name, n), value in pd.concat(parts).groupby(level=[0, 1]).sum().items()
        if n < WEEKS
    }
    return time.perf_counter() - began, totals


def run(scale: int) -> list[Row]:
    row = wem_year.compared(
        "a weekly WEM year", "weekly energy", scale, WEEKS, write_scenario, with_gridclear, with_pandas
    )
    target = f"{MOST_TIMES} times the baseline, and {MOST_MB} MB"
    return wem_year.judged(row, scale, target, MOST_TIMES * (row.baseline_figure or 0), MOST_MB)
