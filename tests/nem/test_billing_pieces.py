"""A large billing run is issued in several commits, and comes out whole whatever happens between them."""

import asyncio
from datetime import datetime

import pytest

from gridclear.calendars import AEST
from gridclear.messages.prudentials import GetPosition
from gridclear.messages.registry import AdvanceClock
from gridclear.runtime.embedded import open_embedded
from gridclear.runtime.store import Store
from gridclear_market.services import all_services
from gridclear_settlement import issuing
from gridclear_settlement.tables import BALANCES, INVOICES, PIECES, STATEMENTS
from tests.support import books
from tests.support.market import play

BEFORE = "2022-06-12T00:00"
AFTER_THE_FINAL, AFTER_PAYMENT = datetime(2022, 7, 7, tzinfo=AEST), datetime(2022, 7, 9, tzinfo=AEST)
WEEK = 7 * 31_680  # for 12 MW at $100
OWED = {"RETAIL": -WEEK, "GEN": 6 * WEEK} | {f"R{n}": -WEEK for n in range(5)}


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(issuing, "PIECE", 2)


async def played(market):
    """To just before the first final run. The last of its statements has a deposit for the week."""
    deposit = books.step("2022-06-06T10:00", "deposit.pay", "RETAIL", amount=1000, period_start="2022-06-05")
    book = books.book("2022-07-06T00:00", deposit, others=[books.participant(f"R{n}", -12, 10**7) for n in range(5)])
    book["participants"][1] = books.participant("GEN", 72)
    await play(market, book, books.flat_prices(BEFORE))
    assert finals(market) == {}


def finals(market):
    return {row.participant: row.total for row in market.read("settlement", STATEMENTS) if row.run == "final"}


async def test_each_piece_has_its_own_commit_and_other_commands_go_between(market):
    await played(market)
    run = asyncio.create_task(market.execute(AdvanceClock(to=AFTER_THE_FINAL), at=AFTER_THE_FINAL))
    await asyncio.sleep(0)
    seen = set()
    while not run.done():
        assert (await market.execute(GetPosition(), "GEN", at=AFTER_THE_FINAL)).status == "accepted"
        seen.add(len(finals(market)))
    assert seen & {2, 4, 6}
    assert finals(market) == OWED | {"RETAIL": 1000 - WEEK}


async def test_a_run_that_is_cut_off_is_finished_at_the_next_start(tmp_path, monkeypatch):
    async with open_embedded(all_services(), tmp_path) as market:
        await played(market)
        commit = Store.commit

        def fail_on_the_third_piece(store, *changes):
            if len(finals(market)) == 4:
                raise OSError("the power has gone")
            commit(store, *changes)

        with monkeypatch.context() as patch, pytest.raises(OSError, match="power"):
            patch.setattr(Store, "commit", fail_on_the_third_piece)
            await market.execute(AdvanceClock(to=AFTER_THE_FINAL), at=AFTER_THE_FINAL)
        assert len(finals(market)) == 4
    async with open_embedded(all_services(), tmp_path) as market:
        await market.drain()
        assert finals(market) == OWED | {"RETAIL": 1000 - WEEK}
        assert market.keys("settlement", PIECES) == []


async def test_payment_waits_for_a_run_that_the_clock_has_overtaken(market):
    await played(market)
    await market.execute(AdvanceClock(to=AFTER_PAYMENT), at=AFTER_PAYMENT)
    assert finals(market).keys() == OWED.keys()
    assert {row.status for row in market.read("settlement", INVOICES) if row.participant[1].isdigit()} == {"paid"}
    assert {row.amount for row in market.read("settlement", BALANCES) if row.account[:-1] == "participant:R"} == {0}
