"""A day of five-minute meters, from NEM12 to a kept, exact position, beside pandas reading its 300 rows as floats."""

import asyncio
import gc
import random
import tempfile
import time
from collections import Counter
from datetime import timedelta
from decimal import Decimal
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.long_run import START
from benchmarks.measure import Row, in_own_process, median_run
from gridclear.files import load
from gridclear.messages.feeds import LoadFile, SetPrice
from gridclear.messages.prudentials import ExplainPosition
from gridclear.meter_staging import staged
from gridclear.money import cents
from gridclear.runtime.settings import Settings
from gridclear.runtime.tables import NOTICES
from gridclear_market.replay import Replay
from gridclear_market.script import compile_script
from gridclear_market.services import all_services, open_market

METERS, POINTS = 20_000, 20
MOST_TIMES, MOST_MB, MOST_BYTES, MOST_MS = 5, 600, 4, 1000
END = START + timedelta(days=1)
PRICE = 100


def write(folder: Path, meters: int) -> Decimal:
    """Made-up NEM12, its 300 rows alone, and standing data. Gives what the retailer owes."""
    rng, draws, watt_hours = random.Random(1), np.random.default_rng(1), Counter()
    texts = np.array([f"{number / 1000:.3f}," for number in range(400)], "S6")
    with (
        open(folder / "nem12.csv", "w") as file,
        open(folder / "300.csv", "w") as rows,
        open(folder / "standing.csv", "w") as standing,
    ):
        print("100,NEM12,202506030400,MADEUP,MADEUP", file=file)
        print("nmi,point,dlf", file=standing)
        for meter in range(meters):
            print(
                f"41{meter:08}", f"TNI{meter % POINTS}", dlf := f"1.0{rng.randrange(100, 900)}", sep=",", file=standing
            )
            for suffix, sign, most in ("E1", 1, 400), ("B1", -1, 300):
                readings = draws.integers(most, size=288)
                watt_hours[dlf] += sign * int(readings.sum())
                row = f"300,{START:%Y%m%d},{texts[readings].tobytes().decode()}A,,,{END:%Y%m%d}030000,"
                print(f"200,41{meter:08},E1B1,{suffix},{suffix},N1,M{meter},kWh,5,", row, sep="\n", file=file)
                print(row, file=rows)
        print("900", file=file)
    return cents(sum(Decimal(dlf) * total for dlf, total in watt_hours.items()) / 10**6 * PRICE * Decimal("1.1"))


async def _load(market, path: Path) -> None:
    file = await staged(market, await asyncio.to_thread(load, path))
    outcome = await market.execute(LoadFile(file=file))
    assert outcome.status == "accepted" and not outcome.result["warnings"], outcome


async def _prepare(market, folder: Path) -> None:
    """The canary has a limit of nothing, which a price in Tasmania takes it over and back."""
    points = [{"id": f"TNI{number}", "region": "NSW1"} for number in range(POINTS)]
    canary = {"id": "CANARY", "prudential_margin": 0, "connection_points": [{"id": "C", "region": "TAS1", "mw": -1}]}
    book = {"start": START, "participants": [{"id": "RET", "connection_points": points}, canary]}
    await Replay(compile_script(book, "book", market.catalogue.commands, open)).play(market, END)
    market.now = lambda: END
    for region, rrp in ("NSW1", PRICE), ("TAS1", 0):
        await market.execute(SetPrice(region=region, end=START + timedelta(minutes=5), until=END, rrp=rrp))
    await _load(market, folder / "standing.csv")


async def _owed(market) -> Decimal:
    return Decimal((await market.execute(ExplainPosition(participant="RET"))).result["position"]["outstandings"])


def _size(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.iterdir())


async def _prepared(settings: Settings, folder: Path) -> None:
    async with open_market(settings, keep_live=False) as market:
        await _prepare(market, folder)


def ours(folder: Path, owed: Decimal) -> tuple[float, int]:
    """The CPU from opening a market that has its standing data to closing it, and the bytes by which it grew."""

    async def work(settings: Settings) -> None:
        async with open_market(settings, keep_live=False) as market:
            await _load(market, folder / "nem12.csv")
            assert await _owed(market) == owed

    all_services()  # imported before the clock starts, as pandas is
    gc.set_threshold(50_000, 20, 20)  # as the command line sets it
    with tempfile.TemporaryDirectory() as kept:
        in_own_process(prepared, settings := Settings(data_dir=Path(kept)), folder)
        began, before = time.process_time(), _size(Path(kept))
        asyncio.run(work(settings))
        return time.process_time() - began, _size(Path(kept)) - before


def prepared(settings: Settings, folder: Path) -> None:
    asyncio.run(_prepared(settings, folder))


def with_pandas(folder: Path) -> tuple[float, int]:
    import pandas

    began = time.process_time()
    rows = len(pandas.read_csv(folder / "300.csv", header=None))
    return time.process_time() - began, rows


async def alerts_while_loading(market, folder: Path, owed: Decimal) -> list[float]:
    """The milliseconds from sending each price until its alert is committed."""
    loading, samples = asyncio.create_task(_load(market, folder / "nem12.csv")), []

    def alerts() -> int:
        return sum(
            n.participant == "CANARY" and n.kind.startswith("limit_") for n in market.read("prudentials", NOTICES)
        )

    while not loading.done():
        before, began = await asyncio.to_thread(alerts), time.perf_counter()
        await market.answer_to(SetPrice(region="TAS1", end=END, rrp=-100 if len(samples) % 2 else 100))
        while await asyncio.to_thread(alerts) == before:
            assert time.perf_counter() < began + 120
            await asyncio.sleep(0.005)
        samples.append(1000 * (time.perf_counter() - began))
        await asyncio.sleep(0.2)
    await loading
    assert await _owed(market) == owed
    return samples


def embedded(folder: Path, owed: Decimal) -> list[float]:
    async def work(kept: Path) -> list[float]:
        async with open_market(Settings(data_dir=kept)) as market:
            await _prepare(market, folder)
            return await alerts_while_loading(market, folder, owed)

    with tempfile.TemporaryDirectory() as kept:
        return asyncio.run(work(Path(kept)))


def on_kafka(folder: Path, owed: Decimal) -> tuple[list[float], list[float]]:
    """Also the CPU that each of two replicas of feeds spent meanwhile."""
    from benchmarks.latency import cpu_seconds
    from tests.support.servers import Deployment, real_servers

    async def work(deployment: Deployment) -> tuple[list[float], list[float]]:
        async with open_market(deployment.settings) as market:
            replicas = [deployment.serve("feeds") for _ in range(2)]
            deployment.serve("prudentials")
            deployment.serve("registry", "settlement", "reallocations", "auction", "futures", "capacity", "gateway")
            await _prepare(market, folder)
            await asyncio.sleep(15)  # for the rebalance
            before = list(map(cpu_seconds, replicas))
            samples = await alerts_while_loading(market, folder, owed)
            return samples, [cpu_seconds(replica) - was for replica, was in zip(replicas, before, strict=True)]

    with real_servers() as servers, tempfile.TemporaryDirectory() as logs:
        deployment = Deployment(servers, Path(logs), partitions=4)
        try:
            return asyncio.run(work(deployment))
        finally:
            deployment.close()


def _waits(where: str, samples: list[float]) -> Row:
    work = f"Price to alert while it loads, {where}: {len(samples)} prices, median {median(samples):.0f} ms, slowest"
    return Row(work, "ms", max(samples), target=f"under {MOST_MS:,} ms", met=max(samples) < MOST_MS)


def costs(folder: Path, meters: int, owed: Decimal, scale: int) -> list[Row]:
    (seconds, grown), peak = median_run(ours, folder, owed, scale=scale)
    (baseline, _), _ = median_run(with_pandas, folder, scale=scale)
    each = grown / (2 * 288 * meters)
    return [
        Row(
            f"A day of {meters:,} meters with two channels, from NEM12 to a kept position",
            "s of CPU",
            seconds,
            baseline="pandas.read_csv on its 300 rows",
            baseline_figure=baseline,
            target=f"within {MOST_TIMES} times, and under {MOST_MB} MB",
            met=seconds <= MOST_TIMES * baseline and peak < MOST_MB,
            peak_mb=peak,
            leaves_out=f"imports, and loading the standing data, which puts the meters behind {POINTS} points",
        ),
        Row("On disk, for each reading", "bytes", each, target=f"at most {MOST_BYTES}", met=each <= MOST_BYTES),
    ]


def run(scale: int) -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        owed = write(folder := Path(scratch), meters := METERS * scale)
        rows = costs(folder, meters, owed, scale)
        rows.append(_waits("embedded", in_own_process(embedded, folder, owed)[0]))
        samples, spent = on_kafka(folder, owed)
    share = 100 * max(spent) / sum(spent)
    return [
        *rows,
        _waits("on Kafka", samples),
        Row(
            f"The busier of two replicas of feeds, of {sum(spent):.1f} s of CPU",
            "%",
            share,
            target="about half: at most 65%",
            met=share <= 65,
            leaves_out="parsing, which the file's sender does",
        ),
    ]
