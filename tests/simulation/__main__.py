"""`make simulate`: runs seeds, and prints the command that reproduces each failure."""

import argparse
import logging
import signal
import sys
import time
from collections import Counter
from contextlib import suppress

from tests.simulation import workloads
from tests.simulation.seeds import run_seed

parser = argparse.ArgumentParser(prog="make simulate", description=__doc__)
parser.add_argument("--seeds", type=int, default=1000)
parser.add_argument("--first", type=int, default=0)
parser.add_argument("--workload", choices=workloads.names(), help="each in turn, if not given")
parser.add_argument("--length", type=int, default=1, help="plays a stretch this many times as long")
parser.add_argument("--hurried", action="store_true", help="makes every seed a hurried one")
options = parser.parse_args()
if options.seeds > 1:  # a stale owner's handlers may fail on rows that it should not see, and then it is fenced
    logging.disable()

signal.signal(signal.SIGTERM, signal.default_int_handler)
happened, passed, failed = Counter(), 0, 0
with suppress(KeyboardInterrupt):
    for seed in range(options.first, options.first + options.seeds):
        verdict = run_seed(seed, options.workload, options.length, options.hurried)
        happened += verdict.happened
        passed += not verdict.findings
        if verdict.findings:
            failed += 1
            print(f"FAILED {verdict.about}", *verdict.findings[:5], sep="\n  ")
            again = f"--first {seed} --seeds 1 --workload {verdict.workload} --length {options.length}"
            again += " --hurried" if options.hurried else ""
            print(f"  make simulate ARGS='{again}'", flush=True)
print(", ".join(f"{kind}: {count:,}" for kind, count in sorted(happened.items())))
print(f"{passed} passed, {failed} failed, in {time.process_time():.0f} s of CPU")
sys.exit(0 if passed == options.seeds else 1)
