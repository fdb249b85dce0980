"""Replay of April to June 2022, five regions, to statements, beside a pandas script that works in floats."""

import contextlib
import io
import json
import tempfile
import time
from collections import defaultdict
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

import yaml

import gridclear
from benchmarks import books
from benchmarks.measure import Row, median_run
from gridclear.calendars import REGIONS

START, END = datetime.fromisoformat("2022-04-01"), datetime.fromisoformat("2022-07-01")
HOLIDAYS = ["2022-04-15", "2022-04-18", "2022-04-25"]
REAL_PRICES = Path(__file__).resolve().parents[2] / "shared/data/prices"


def write_scenario(folder: Path, scale: int) -> Path:
    files = [REAL_PRICES / f"PRICE_AND_DEMAND_20220{month}_{region}.csv" for month in "456" for region in REGIONS]
    if not REAL_PRICES.exists():
        from gridclear_cli.made_up_prices import price_file

        files = [folder / "made-up.csv"]
        files[0].write_bytes(price_file(REGIONS, START, END, (END.replace(month=6), END)))
    scenario = {
        "start": START.isoformat(),
        "end": END.isoformat(),
        "files": [str(file) for file in files],
        "participants": books.participants(200 * scale),
        "steps": books.reallocations(1000 * scale, 200 * scale, START, date(2022, 6, 30), spread_days=85),
    }
    (path := folder / "quarter.yaml").write_text(json.dumps(scenario, indent=0))
    return path


def with_gridclear(scenario: Path) -> tuple[float, dict[tuple[str, str], Decimal]]:
    began, printed = time.perf_counter(), io.StringIO()
    from gridclear_cli import running

    with contextlib.redirect_stdout(printed):
        running.replay(scenario, None, None, as_json=True)
    seconds, result, totals = time.perf_counter() - began, json.loads(printed.getvalue()), {}
    assert result["refused"] == [], result["refused"][:3]
    for statement in result["statements"]:
        totals[statement["participant"], statement["period_start"]] = Decimal(statement["total"])
    return seconds, totals


def write_book(scenario: Path) -> Path:
    book = json.loads(scenario.read_text())
    book["reallocations"] = books.registered(book.pop("steps"))
    (path := scenario.with_name("book.yaml")).write_text(json.dumps(book, indent=0))
    return path


def with_value(book: Path) -> tuple[float, dict[tuple[str, str], Decimal]]:
    began = time.perf_counter()
    rows = gridclear.value(book).statements()
    return time.perf_counter() - began, {(row["participant"], str(row["period_start"])): row["total"] for row in rows}


def with_pandas(path: Path) -> tuple[float, dict[tuple[str, str], float]]:
    began = time.perf_counter()
    import numpy as np
    import pandas as pd

    scenario = yaml.load(path.read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    table = pd.concat(pd.read_csv(file, parse_dates=["SETTLEMENTDATE"]) for file in scenario["files"])
    prices = table.pivot(index="SETTLEMENTDATE", columns="REGION", values="RRP")
    begins = prices.index - pd.Timedelta(minutes=5)
    day, half_hour = begins.normalize(), begins.hour * 2 + begins.minute // 30
    business = (begins.dayofweek < 5) & ~day.isin(pd.to_datetime(HOLIDAYS))
    applies = {"FLAT": True, "BUSINESS": business, "NON_BUSINESS": ~business}

    def shaped(values):
        return np.broadcast_to(np.array(values, float), 48)[half_hour]

    amounts = defaultdict(float)
    for participant in scenario["participants"]:
        for point in participant["connection_points"]:
            rrp = prices[point["region"]].to_numpy()
            amounts[participant["id"]] += shaped(point["mw"]) / 12 * float(point["loss_factor"]) * rrp * 1.1
    for step in scenario["reallocations"]:
        rrp = prices[step["region"]].to_numpy()
        spread = rrp - step.get("strike", 0)
        rate = {"$": 1, "CAP": spread.clip(0), "FLOOR": (-spread).clip(0)}.get(step["agreement"], spread)
        amount = shaped(step["values"]) / 6 * rate * ((day >= step["start"]) & applies[step["day_type"]])
        amounts[step["credit"]] += amount
        amounts[step["debit"]] -= amount
    week = (day - pd.to_timedelta((begins.dayofweek + 1) % 7, "D")).strftime("%Y-%m-%d")
    totals = pd.DataFrame(amounts).groupby(week).sum().unstack().to_dict()
    return time.perf_counter() - began, totals


def run(scale: int) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        scenario = write_scenario(Path(folder), scale)
        (seconds, totals), peak = median_run(with_gridclear, scenario, scale=scale)
        book = write_book(scenario)
        (baseline, floats), _ = median_run(with_pandas, book, scale=scale)
        (valuing, valued), valuing_peak = median_run(with_value, book, scale=scale)
    assert all(valued[name] == total for name, total in totals.items()), "value() differs from the replay"
    assert len(totals) == 200 * scale * 12
    assert all(abs(float(total) - floats[name]) < 0.25 for name, total in totals.items()), "the totals differ"
    prices = "AEMO's prices" if REAL_PRICES.exists() else "made-up prices"
    return [
        Row(
            f"Replay of a quarter of {prices}, {200 * scale:,} participants, {1000 * scale:,} reallocations",
            "s",
            seconds,
            baseline="pandas, weekly totals in floats",
            baseline_figure=baseline,
            target="within 8 times, 30 s and 1 GB" if scale == 1 else "",
            met=seconds <= min(8 * baseline, 30) and peak <= 1024,
            peak_mb=peak,
            leaves_out="the live cache; and from the baseline, checks, alerts, statements, the ledger and durability",
        ),
        Row(
            "The same weekly totals by value(), to the cent",
            "s",
            valuing,
            baseline="pandas, weekly totals in floats",
            baseline_figure=baseline,
            target="faster than the baseline",
            met=valuing < baseline,
            peak_mb=valuing_peak,
            leaves_out="nothing: both sides import their libraries, and read the same book and price files",
        ),
    ]
