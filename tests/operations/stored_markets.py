"""Makes the stored markets that every later release must open: `python -m tests.operations.stored_markets`.

Run it once for each release, just before it is tagged. Never make an earlier release's again. All the data is made up.
"""

import asyncio
import json
import lzma
import shutil
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

from gridclear.runtime import backup
from gridclear.runtime.clock import set_stamp
from gridclear.runtime.embedded import open_embedded
from gridclear_cli.auditing import books_at_rest
from gridclear_gateway.accounts import Accounts
from gridclear_gateway.commands import NewUser
from gridclear_market.replay import Replay
from gridclear_market.script import read_script
from gridclear_market.services import all_commands, all_services
from tests.simulation.trading import Trading
from tests.support.shared import ROOT

STORED = Path(__file__).with_name("stored")
EXAMPLES = ("auction", "credit", "feeds", "futures", "wem")
USER, PASSWORD = "made-up-operator", "a made-up password"


def figures(store):
    with books_at_rest(store) as books:
        statements = {row["id"]: row["total"] for row in books.rows("settlement", "statements")}
        return {
            "statements": statements,
            "balances": {r["account"]: r["amount"] for r in books.rows("settlement", "balances")},
        }


async def _fill(market, name):
    """Each stops short of its end, so that deadlines are set and invoices are open."""
    if name == "nem":
        await Trading(market).run(days=10)
        await set_stamp(market)
        await Accounts(market).add_user(NewUser(name=USER, role="operator"), PASSWORD)
    else:
        script = read_script(ROOT / "examples" / f"{name}.yaml", all_commands())
        steps = script.steps[:-1]
        await Replay(replace(script, steps=steps)).play(market, steps[-1][1].at)


async def make(name, folder):
    with TemporaryDirectory() as scratch:
        async with open_embedded(all_services(), Path(scratch) / name, partitions=2 if name == "nem" else 1) as market:
            await _fill(market, name)
            backup.back_up(market.store, file := Path(scratch) / "market.backup")
            (folder / f"{name}.json").write_text(json.dumps(figures(market.store), indent=1) + "\n")
        (folder / f"{name}.backup.xz").write_bytes(lzma.compress(file.read_bytes(), preset=9))


if __name__ == "__main__":
    shutil.rmtree(release := STORED / version("gridclear"), ignore_errors=True)
    release.mkdir(parents=True)
    for market_name in ("nem", *EXAMPLES):
        asyncio.run(make(market_name, release))
