"""What a benchmark is.

A benchmark is a module of this package with `run(scale) -> list[Row]`. `scale` is 1 for the stated size and 10 for
ten times that. It makes up its own data, checks that the work gave the right answer, and measures its baseline too.
"""

import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Row:
    work: str
    unit: str
    figure: float
    baseline: str = ""
    baseline_figure: float | None = None
    target: str = ""
    met: bool | None = None
    peak_mb: float | None = None
    leaves_out: str = ""


def median_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def percentile(samples: Sequence[float], share: float) -> float:
    return sorted(samples)[min(len(samples) - 1, int(share * len(samples)))]


def peak_mb() -> float:
    if sys.platform == "linux":  # getrusage carries a parent's peak over into its child
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def _measured(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, float]:
    return function(*arguments), peak_mb()


def in_own_process(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """A module-level function's result, and the peak memory in MB of a fresh process that ran it."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, function, arguments).result()


def median_run(function: Callable[..., tuple[float, Any]], *arguments: Any, scale: int) -> tuple[Any, float]:
    """As `in_own_process`, for a function that returns its seconds first: the middle run, and the highest peak.

    Beyond the stated size a run takes minutes, so there is only one.
    """
    repeats = 3 if scale == 1 else 1
    runs = sorted((in_own_process(function, *arguments) for _ in range(repeats)), key=lambda run: run[0][0])
    return runs[len(runs) // 2][0], max(peak for _, peak in runs)
