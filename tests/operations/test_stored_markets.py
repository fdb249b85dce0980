"""Markets written by each release still open, add up and trade. Fix a failure here in the code, not in the data."""

import asyncio
import json
import lzma
import sys
from datetime import timedelta

import pytest
from sqlalchemy import select

from gridclear.messages.base import MESSAGE_TYPES, Outcome
from gridclear.runtime import Table, backup, wire
from gridclear.runtime.clock import advance, set_stamp
from gridclear.runtime.database import SQLITE_FILE
from gridclear.runtime.embedded import open_embedded
from gridclear.runtime.tables import Timer, Waiting
from gridclear_gateway.accounts import Accounts
from gridclear_market.services import all_services
from gridclear_registry.tables import PARTICIPANTS
from tests.operations.stored_markets import PASSWORD, STORED, USER, figures
from tests.operations.support import do, findings

FILES = sorted(STORED.glob("*/*.backup.xz"))


def unpacked(file, path):
    """A backup is also an embedded market's database."""
    path.write_bytes(lzma.decompress(file.read_bytes()))
    return path


def models_of(service):
    modules = [
        m for name, m in list(sys.modules.items()) if name.partition(".")[0] in ("gridclear", f"gridclear_{service}")
    ]
    return {
        found.name: found.model for module in modules for found in vars(module).values() if isinstance(found, Table)
    }


def parse_every_row(store):
    """Returns the services that have rows in tables of their own."""
    with store.connection() as connection:
        for service, tables in store.schema.services.items():
            models = models_of(package := "feeds" if service == "metering" else service)
            for kind, body in connection.execute(select(tables.records.c.kind, tables.records.c.body)):
                if isinstance(row := models[kind].model_validate_json(body), Timer):
                    MESSAGE_TYPES[row.tag].model_validate_json(row.body)
                elif isinstance(row, Waiting):
                    wire.decode(row.wire)
                if type(row).__module__.startswith(f"gridclear_{package}"):
                    yield service
            for outcome in connection.scalars(select(tables.inbox.c.outcome)):
                Outcome.model_validate_json(outcome)


@pytest.mark.parametrize("release", sorted(path.name for path in STORED.iterdir()))
def test_every_row_of_every_service_still_parses(release, tmp_path):
    services, covered = {service.name for service in all_services()}, set()
    for file in STORED.glob(f"{release}/*.backup.xz"):
        with backup.open_backup(unpacked(file, tmp_path / "market.backup")) as store:
            covered.update(parse_every_row(store))
    assert covered == services


@pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parent.name}-{file.name.partition('.')[0]}")
async def test_a_stored_market_opens_passes_the_audit_and_carries_on(file, tmp_path):
    async def nothing(_):
        pass

    unpacked(file, tmp_path / SQLITE_FILE)
    expected = json.loads(file.with_name(file.name.replace("backup.xz", "json")).read_text())
    async with open_embedded(all_services(), tmp_path) as market:
        assert await asyncio.to_thread(figures, market.store) == expected
        assert await findings(market.store) == []
        await set_stamp(market)
        if file.name.startswith("nem"):
            assert await Accounts(market).sign_in(USER, PASSWORD, "127.0.0.1", timedelta(hours=1))

        stopped = await market.clock()
        await advance(market, later := stopped + timedelta(days=14), nothing)
        assert await market.clock() > stopped
        market.now = lambda: later
        trader = next(row for row in market.read("registry", PARTICIPANTS) if row.kind == "market")
        lodged = await do(market, "credit_support.lodge", trader.id, amount="12.34", form="cash")
        assert lodged.status == "accepted"
        after = await asyncio.to_thread(figures, market.store)
        assert after["balances"][account := f"credit_support:{trader.company}"] != expected["balances"].get(account)
        assert expected["statements"].items() <= after["statements"].items()
        assert await findings(market.store) == []
