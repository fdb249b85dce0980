"""A WEM financial year from half-hourly files to the August reallocation, beside pandas working in floats.

The market is made up: a third of its participants generate, and each participant has five facilities.
"""

import contextlib
import io
import json
import random
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date
from decimal import Decimal
from itertools import product
from pathlib import Path
from typing import Any

from benchmarks.measure import Row, median_run
from gridclear.calendars import days
from gridclear.wem.periods import INTERVALS, first_day, hot_season, interval_start, last_day, shifted

MONTHS = [shifted("2021-07", later) for later in range(12)]
START, END, LAST_DAY = "2021-07-01T08:00", "2022-09-01T08:00", "2022-08-31"
FACILITIES_EACH = 5
BILATERAL_MWH, STEM_MWH = 3, 1  # that each customer buys from a generator in every interval

Totals = dict[tuple[str, str], float]  # energy, by participant and period


def names(scale: int) -> tuple[list[str], list[str]]:
    return [f"GEN{n:03}" for n in range(20 * scale)], [f"RET{n:03}" for n in range(40 * scale)]


def _stamps(first: date, last: date) -> Iterator[str]:
    return (f"{interval_start(day, slot):%Y-%m-%d %H:%M}" for day in days(first, last) for slot in range(INTERVALS))


def write_files(folder: Path, scale: int, months: list[str], seasons: tuple[int, ...], last: date) -> list[str]:
    rng, (generators, customers) = random.Random(1), names(scale)
    rows = (
        f"{stamp},{rng.randint(-2000, 14000) / 100},{rng.randint(1000_000, 4000_000) / 1000}\n"
        for span in (*map(hot_season, seasons), (first_day(months[0]), last))
        for stamp in _stamps(*span)
    )
    (folder / "prices.csv").write_text("Trading Interval,Final Price ($/MWh),Total Generation (MW)\n" + "".join(rows))
    output = [f"{n / 1000}" for n in range(4_000, 12_000)]
    consumption = [f"{-n / 1000}" for n in range(2_000, 6_000)]
    everyone = [(name, output) for name in generators] + [(name, consumption) for name in customers]
    for month, part in product(months, range(scale)):  # in parts, since a file may hold at most 100 MB
        stamps = list(_stamps(first_day(month), last_day(month)))
        with (folder / f"metered-{month}-{part}.csv").open("w") as file:
            file.write("Trading Interval,Facility Code,Metered Schedule (MWh)\n")
            for (name, values), number in product(everyone[part::scale], range(FACILITIES_EACH)):
                readings = zip(stamps, rng.choices(values, k=len(stamps)), strict=True)
                file.writelines(f"{stamp},{name}_{number},{mwh}\n" for stamp, mwh in readings)
    return ["prices.csv", *sorted(file.name for file in folder.glob("metered-*"))]


def _steps(scale: int) -> Iterator[dict[str, Any]]:
    generators, customers = names(scale)
    for year in (2020, 2021):
        yield {"at": START, "do": "wem.capacity_price.set", "year": year, "price": "114134.15"}
        needs = {"requirement_mw": 2000 * scale, "forecast_peak_mw": 1700 * scale}
        yield {"at": START, "do": "wem.requirement.set", "year": year, **needs}
    for number, customer in enumerate(customers):
        generator = generators[number // 2]
        trade = {"at": START, "seller": generator, "buyer": customer, "day": START[:10], "until": LAST_DAY}
        yield trade | {"do": "wem.contract.set", "mwh": BILATERAL_MWH}
        yield trade | {"do": "wem.stem.trade", "mwh": STEM_MWH, "price": 55}
        for month in MONTHS:
            step, terms = {"at": f"{month}-03T11:00", "ref": f"{customer}.{month}"}, {"month": month, "credits": 40}
            yield step | terms | {"by": generator, "do": "wem.allocation.submit", "customer": customer}
            yield step | {"by": customer, "do": "wem.allocation.accept"}
    for at, by, do, fields in (
        ("2021-11-01", "RET000", "withhold", {"segment": "non_stem", "day": "2021-09-01"}),
        ("2021-11-12", "RET000", "pay", {"amount": 300_000}),
        ("2021-11-15", "RET001", "withhold", {"segment": "stem", "day": "2021-11-04"}),
        ("2021-11-19", "RET002", "withhold", {"segment": "levy"}),
        ("2022-01-17", "RET002", "pay", {}),
        ("2022-03-15", "RET000", "pay", {"amount": 100_000}),
    ):
        yield {"at": f"{at}T11:00", "by": by, "do": f"wem.payment.{do}", **fields}


def participants(scale: int) -> list[dict[str, Any]]:
    generators, customers = names(scale)
    return [
        {
            "id": name,
            "credit_support": 0 if name in customers[:3] else 10_000_000,
            "capacity_credits": 100 if name in generators else 0,
            "facilities": [
                {
                    "id": f"{name}_{n}",
                    **({"kind": "generator", "mw": 16} if name in generators else {"kind": "load", "mw": -8}),
                }
                for n in range(FACILITIES_EACH)
            ],
        }
        for name in (*generators, *customers)
    ]


def write_scenario(folder: Path, scale: int) -> Path:
    files = write_files(folder, scale, MONTHS, (2020, 2021), date.fromisoformat(LAST_DAY))
    scenario = {"market": "WEM", "start": START, "end": END, "files": files}
    scenario |= {"participants": participants(scale), "steps": list(_steps(scale))}
    (path := folder / "year.yaml").write_text(json.dumps(scenario, indent=0))
    return path


def replayed(scenario: Path) -> tuple[float, dict[str, Any]]:
    began, printed = time.perf_counter(), io.StringIO()
    from gridclear_cli import running

    with contextlib.redirect_stdout(printed):
        running.replay(scenario, None, None, as_json=True)
    seconds, result = time.perf_counter() - began, json.loads(printed.getvalue())
    assert result["refused"] == [], result["refused"][:3]
    return seconds, result


def with_gridclear(scenario: Path) -> tuple[float, Totals]:
    seconds, result = replayed(scenario)
    assert {row["id"].partition(".")[0] for row in result["wem"]["shortfalls"] if row["levies"]} == {"stem", "non_stem"}
    (year,) = result["wem"]["levy_reallocations"]
    assert Decimal(year["pool"]) > 0 and sum(map(Decimal, year["adjustments"].values())) == 0
    return seconds, {
        (statement["participant"], statement["period_start"][:7]): float(line["amount"])
        for statement in result["statements"]
        for line in statement["lines"]
        if line["kind"] == "balancing"
    }


def with_pandas(scenario: Path) -> tuple[float, Totals]:
    began, totals = time.perf_counter(), {}
    import pandas as pd

    prices = pd.read_csv(scenario.with_name("prices.csv"), index_col=0).iloc[:, 0]
    for path in scenario.parent.glob("metered-*"):
        month, table = path.name[8:15], pd.read_csv(path, names=["start", "facility", "mwh"], header=0)
        price = table.start.map(prices)
        metered = (table.mwh * price).groupby(table.facility.str[:6]).sum()
        bought = (BILATERAL_MWH + STEM_MWH) * prices[table.start.unique()].sum()
        totals |= {(name, month): value + bought * (-2 if "GEN" in name else 1) for name, value in metered.items()}
    return time.perf_counter() - began, totals


def compared(
    work: str,
    baseline: str,
    scale: int,
    periods: int,
    write: Callable[[Path, int], Path],
    *sides: Callable[[Path], tuple[float, Totals]],
) -> Row:
    """Gridclear and then pandas, which must agree on each participant's energy in each period."""
    with tempfile.TemporaryDirectory() as folder:
        scenario = write(Path(folder), scale)
        ((seconds, totals), peak), ((theirs, floats), _) = (median_run(side, scenario, scale=scale) for side in sides)
    assert totals.keys() == floats.keys() and len(totals) == 60 * scale * periods
    assert all(abs(total - floats[name]) < 0.011 for name, total in totals.items()), "the totals differ"
    return Row(
        f"Replay of {work}, {60 * scale:,} participants, {300 * scale:,} half-hourly facilities",
        "s",
        seconds,
        baseline=f"pandas, {baseline} in floats",
        baseline_figure=theirs,
        peak_mb=peak,
        leaves_out="the live cache; and from the baseline, capacity, fees, prudentials, defaults and durability",
    )


def judged(row: Row, scale: int, target: str, most_seconds: float, most_mb: float) -> list[Row]:
    met = row.figure <= most_seconds and (row.peak_mb or 0) < most_mb
    return [replace(row, target=target if scale == 1 else "", met=met)]


def run(scale: int) -> list[Row]:
    row = compared(
        "a WEM year with defaults", "monthly balancing", scale, len(MONTHS), write_scenario, with_gridclear, with_pandas
    )
    return judged(row, scale, "60 s and 1 GB", 60, 1024)
