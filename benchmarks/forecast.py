"""The chance of a call on 10,000 price paths, beside the exact projection of one path."""

import json
import random
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

import gridclear
from benchmarks import books
from benchmarks.measure import Row, in_own_process
from gridclear.calendars import REGIONS
from gridclear.messages.risk import EstimateRisk, RiskTerms
from gridclear.nem.terms import RegisteredElsewhere
from gridclear_cli.made_up_prices import price_file

HISTORY, START, NOW = (datetime.fromisoformat(at) for at in ("2025-11-01", "2026-10-18", "2026-11-17T09:00"))
PATHS = RiskTerms().paths


def write_book(folder: Path, companies: int) -> Path:
    """A year of prices with a crisis in it, and limits that leave about half the retailers at risk."""
    crisis = NOW - timedelta(days=150), NOW - timedelta(days=145)
    (folder / "prices.csv").write_bytes(price_file(REGIONS, HISTORY, NOW, crisis))
    chance, participants = random.Random(3), books.participants(companies)
    for each in participants:
        each["credit_support"] = chance.randrange(4_000_000, 14_000_000)
        del each["prudential_margin"]
    steps = books.reallocations(5 * companies, companies, START, (NOW + timedelta(days=40)).date(), spread_days=0)
    deals = [
        {"id": step["ref"]} | {name: step[name] for name in RegisteredElsewhere.model_fields.keys() & step.keys()}
        for step in steps[::2]
    ]
    book = {"start": START.isoformat(), "end": NOW.isoformat(), "files": ["prices.csv"], "participants": participants}
    (path := folder / "book.yaml").write_text(json.dumps(book | {"reallocations": deals}, indent=0))
    return path


def everyone(book: Path) -> tuple[float, list[str]]:
    """The seconds, and the companies that need more security: those that have longest to find it first."""
    valued, began = gridclear.value(book), time.perf_counter()
    risks = valued.risks()
    assert all(len(risk["days"]) == 22 for risk in risks), "a company has no estimate"
    seconds, at_risk = time.perf_counter() - began, [risk for risk in risks if risk["security"]]
    return seconds, [risk["company"] for risk in sorted(at_risk, key=lambda risk: risk["security"]["before"])[::-1]]


def one(book: Path, company: str) -> tuple[float, float]:
    """The seconds for a company at risk, through the services: its estimate, and its exact projection."""
    market = gridclear.Market.replay(book)

    def timed(step: str, **fields: object) -> tuple[float, gridclear.results.Record]:
        began = time.perf_counter()
        found = market.do(step, by=company, **fields)
        return time.perf_counter() - began, found

    exact = sorted(timed("position.forecast", until=(NOW + timedelta(days=21)).isoformat())[0] for _ in range(3))
    runs = sorted((timed(EstimateRisk.tag) for _ in range(3)), key=lambda run: run[0])
    assert runs[1][1]["security"], "the company should be at risk, so that a hedge is sought too"
    return runs[1][0], exact[1]


def run(scale: int) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        book = write_book(Path(folder), companies := 200 * scale)
        (seconds, at_risk), peak = in_own_process(everyone, book)
        (single, exact), _ = in_own_process(one, book, at_risk[0])
    return [
        Row(
            f"{PATHS:,} paths, 21 days and {companies:,} companies, of which {len(at_risk)} need more security",
            "s",
            seconds,
            baseline="the exact projection of one path for each company, extrapolated",
            baseline_figure=exact * companies,
            target="10 s and 1 GB",
            met=seconds <= 10 and peak <= 1024,
            peak_mb=peak,
            leaves_out="reading the files, and hedges",
        ),
        Row(
            "One company, with its hedge, from a stored market with nothing in memory",
            "s",
            single,
            baseline="its exact projection of one path",
            baseline_figure=exact,
            target="1 s",
            met=single <= 1,
        ),
    ]
