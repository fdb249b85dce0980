"""The auction's rules alone, without spot prices, so that a short run reaches several quarters."""

import asyncio
from collections import Counter
from contextlib import AsyncExitStack
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, rule

from gridclear.calendars import AEST
from gridclear.runtime.clock import advance
from gridclear.runtime.embedded import open_embedded
from gridclear_auction import accounts
from gridclear_market.services import all_services
from tests.auction.book import assert_books_agree
from tests.auction.machine import TRADERS, AuctionRules
from tests.controls.machine import run
from tests.support.market import play

ACCEPTED = Counter()


class AuctionTraders(AuctionRules, RuleBasedStateMachine):
    received = 0

    def __init__(self):
        super().__init__()
        self.runner, self.stack, self.folder = asyncio.Runner(), AsyncExitStack(), TemporaryDirectory()
        opening = open_embedded(all_services(), Path(self.folder.name), partitions=1, keep_live=False)
        self.market = self.runner.run(self.stack.enter_async_context(opening))
        self.read, self.now = self.market.read, datetime(2025, 6, 14, tzinfo=AEST)
        everyone = [*({"id": name} for name in TRADERS), {"id": "SANET", "kind": "transmission"}]
        self.runner.run(play(self.market, {"start": "2025-06-13", "end": "2025-06-14", "participants": everyone}))
        self.auction("appoint_network", participant="SANET", region="SA1")

    def teardown(self):
        try:
            assert_books_agree(self.market)
        finally:
            self.runner.run(self.stack.aclose())
            self.runner.close()
            self.folder.cleanup()

    def require(self, holds, what):
        assert holds, what

    def send(self, tag, by="operator", **fields):
        command = self.market.catalogue.commands[tag].model_validate(fields)
        outcome = self.runner.run(self.market.execute(command, by, at=self.now))
        assert outcome.status in ("accepted", "refused"), outcome
        ACCEPTED[tag] += outcome.status == "accepted"
        return outcome if outcome.status == "accepted" else None

    def wait(self, hours, *_):
        self.now += timedelta(hours=hours)
        self.runner.run(advance(self.market, self.now, lambda _: asyncio.sleep(0)))

    @rule(days=st.sampled_from([3, 35, 95]))
    def let_time_pass(self, days):
        self.wait(24 * days)


def test_no_order_of_steps_frees_cash_that_a_loss_needs():
    run(examples=6, steps=25, number=2026, machine=AuctionTraders)
    assert all(ACCEPTED[f"auction.{tag}"] for tag in ("offer", "withdraw_security", "accept_assignment")), ACCEPTED


@pytest.mark.long
def test_the_search_finds_an_offer_that_frees_cash(monkeypatch):
    def by_the_offers_alone(*arguments):
        found = assess(*arguments)
        exposure = max(0, -sum(row.trading_position for row in found.holdings if row.quarter > found.next_quarter))
        offered = any(row.without_offers is not None for row in found.holdings)
        return found.but(trading_margin=found.cash_security - exposure) if offered else found

    assess = accounts.assess
    monkeypatch.setattr(accounts, "assess", by_the_offers_alone)
    with pytest.raises(AssertionError, match="that a loss needs"):
        run(examples=100, steps=5, machine=AuctionTraders)
