"""Durable commands a second through prudentials, embedded, beside the `eventsourcing` library on SQLite."""

import asyncio
import gc
import statistics
import tempfile
import time
from decimal import Decimal
from pathlib import Path

from benchmarks.measure import Row, in_own_process

CLIENTS = 200
EACH = 20


async def _deposits(folder: Path, each: int, own_word: bool) -> float:
    from gridclear.messages.prudentials import GetPosition, PayDeposit
    from gridclear.messages.registry import RegisterParticipant
    from gridclear.runtime.embedded import open_embedded
    from gridclear_market.services import all_services

    names = [f"P{number}" for number in range(CLIENTS)]
    async with open_embedded(all_services(), folder) as market:
        await market.submit([market.envelope(RegisterParticipant(id=name)) for name in names])

        async def client(name: str) -> None:
            for _ in range(each):
                await market.execute(
                    PayDeposit(participant=name, amount=Decimal("1.25")), name if own_word else "operator"
                )

        gc.freeze()  # as `gridclear serve` does
        gc.set_threshold(5_000, 20, 20)
        began = time.perf_counter()
        await asyncio.gather(*map(client, names))
        seconds = time.perf_counter() - began
        assert Decimal((await market.execute(GetPosition(), names[-1])).result["deposits"]) == Decimal("1.25") * each
    return CLIENTS * each / seconds


def with_gridclear(each: int, own_word: bool = False) -> float:
    with tempfile.TemporaryDirectory() as folder:
        return asyncio.run(_deposits(Path(folder), each, own_word))


def with_eventsourcing(each: int, batched: bool) -> float:
    from eventsourcing.application import Application

    from benchmarks._aggregate import Account

    with tempfile.TemporaryDirectory() as folder:
        settings = {"PERSISTENCE_MODULE": "eventsourcing.sqlite", "SQLITE_DBNAME": f"{folder}/events.sqlite"}
        application = Application(settings | {"AGGREGATE_CACHE_MAXSIZE": str(CLIENTS)})
        with application.recorder.datastore.transaction(commit=False) as cursor:
            for pragma, expected in (("journal_mode", "wal"), ("synchronous", 2)):  # as gridclear's: WAL and FULL
                cursor.execute(f"PRAGMA {pragma}")
                assert cursor.fetchone()[0] == expected
        application.save(*(accounts := [Account() for _ in range(CLIENTS)]))
        ids, began = [account.id for account in accounts], time.perf_counter()
        for _ in range(each):
            accounts = [application.repository.get(name) for name in ids]
            for account in accounts:
                account.deposit(Decimal("1.25"))
                if not batched:
                    application.save(account)
            if batched:
                application.save(*accounts)
        seconds = time.perf_counter() - began
        assert application.repository.get(ids[-1]).balance == Decimal("1.25") * each
    return CLIENTS * each / seconds


def run(scale: int) -> list[Row]:
    ours = [in_own_process(with_gridclear, EACH * scale) for _ in range(3)]
    rate, rows = statistics.median(rate for rate, _ in ours), []
    for batched in (False, True):
        theirs = statistics.median(in_own_process(with_eventsourcing, EACH * scale, batched)[0] for _ in range(3))
        rows.append(
            Row(
                f"{CLIENTS * EACH * scale:,} durable deposits from {CLIENTS} clients",
                "commands/s",
                rate,
                baseline=f"eventsourcing with its cache, {CLIENTS if batched else 'one'} to a commit",
                baseline_figure=theirs,
                peak_mb=max(peak for _, peak in ours),
                leaves_out="HTTP; and from the baseline, the inbox, position, ledger posting, views and audit trail",
            )
        )
    told = statistics.median(in_own_process(with_gridclear, EACH * scale, True)[0] for _ in range(3))
    work = "The same on each participant's own word, of which the operator gets a notice"
    return [*rows, Row(work, "commands/s", told, "recorded by the operator", rate)]
