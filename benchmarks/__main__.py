"""`python -m benchmarks [NAME...] [--scale N] [--growth]`."""

import argparse
import os
import platform
from dataclasses import replace
from importlib import import_module
from pkgutil import iter_modules

import benchmarks
from benchmarks.measure import Row

GROWN, MOST_GROWTH = 10, 12


def describe(row: Row) -> str:
    lines = [
        f"{row.work}: {row.figure:,.4g} {row.unit}"
        if row.figure < 1000
        else f"{row.work}: {row.figure:,.0f} {row.unit}"
    ]
    if row.baseline_figure:
        lines.append(f"{row.baseline}: {row.baseline_figure:,.3f}; ratio {row.figure / row.baseline_figure:.2f}")
    if row.peak_mb:
        lines.append(f"peak memory {row.peak_mb:,.0f} MB")
    if row.target:
        lines.append(f"target {row.target}" + {True: ": met", False: ": MISSED", None: ""}[row.met])
    if row.leaves_out:
        lines.append(f"leaves out {row.leaves_out}")
    return "\n    ".join(lines)


def growth(small: Row, large: Row) -> str:
    """How many times as long ten times the size takes, or for memory how many times as much."""

    def times(first: float, second: float) -> float:
        return GROWN * first / second if small.unit.endswith("/s") else second / first

    ours = times(small.figure, large.figure)
    text = f"growth {ours:.1f} times; target at most {MOST_GROWTH}: {'met' if ours <= MOST_GROWTH else 'MISSED'}"
    if small.baseline_figure and large.baseline_figure:
        text += f"; the baseline's is {times(small.baseline_figure, large.baseline_figure):.1f}"
    return text


def main() -> None:
    modules = (found.name for found in iter_modules(benchmarks.__path__) if not found.name.startswith("_"))
    known = {name: module for name in modules if hasattr(module := import_module(f"benchmarks.{name}"), "run")}
    parser = argparse.ArgumentParser(prog="benchmarks")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(known)}; all if none")
    parser.add_argument("--scale", type=int, default=1, help="10 runs each at ten times the size")
    parser.add_argument("--growth", action="store_true", help="run each again at ten times the size, and compare")
    options = parser.parse_args()
    if unknown := set(options.names) - known.keys():
        parser.error(f"there is no benchmark {', '.join(sorted(unknown))}")
    print(f"Python {platform.python_version()}, {os.cpu_count()} cores, {platform.machine()}, scale {options.scale}")
    for name in options.names or known:
        rows = known[name].run(options.scale)
        print(*map(describe, rows), sep="\n", flush=True)
        if options.growth and getattr(known[name], "HAS_A_SIZE", True):
            for small, large in zip(rows, known[name].run(GROWN * options.scale), strict=False):
                print(f"{describe(replace(large, target=''))}\n    {growth(small, large)}", flush=True)


if __name__ == "__main__":
    main()
