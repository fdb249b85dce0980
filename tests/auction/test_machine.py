"""Two traders who would take any cash that the auction lets go. The model works their exposure out for itself."""

import asyncio
from collections import Counter
from contextlib import AsyncExitStack
from datetime import datetime, timedelta
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from gridclear.calendars import AEST
from gridclear.runtime.clock import advance
from gridclear.runtime.embedded import open_embedded
from gridclear_auction.tables import ACCOUNTS, HOLDINGS, NEXT_QUARTER
from gridclear_market.services import all_services
from tests.auction.book import assert_books_agree, scenario
from tests.auction.test_money import NETWORKS, units
from tests.support.market import play

SETUP = NETWORKS + "".join(
    units(name, "2026Q1", 10, 1000)
    + units(name, "2026Q1", 8, 400, 2, cancelled=True)
    + units(name, "2026Q1", 10, 200, 3)
    + units(name, "2025Q4", 10, 300)
    + units(name, "2025Q4", 4, 800, 2, cancelled=True)
    + f"- {{by: {name}, do: auction.lodge_security, amount: 5000}}\n"
    for name in ("ANN", "BOB")
)
SETUP += "- {do: auction.set_unit_fees, quarter: 2025Q3, allocation: 3, cancellation: 7}\n"
SETUP += "- {do: auction.schedule, auction: A202506, following: 1}\n"
ACCEPTED = Counter()

traders, amounts = st.sampled_from(["ANN", "BOB"]), st.sampled_from([1, 200, 2000, 2200])
lots = st.fixed_dictionaries(
    {"quarter": st.sampled_from(["2026Q1", "2025Q4"]), "category": st.just("VICSA"), "units": st.integers(1, 4)}
)
entries = st.lists(
    st.builds(lambda lot, price: lot | {"price": price}, lots, st.sampled_from([599, 0, 250, 900])), max_size=2
)


class AuctionTraders(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.runner, self.stack, self.folder = asyncio.Runner(), AsyncExitStack(), TemporaryDirectory()
        opening = open_embedded(all_services(), Path(self.folder.name), partitions=1, keep_live=False)
        self.market = self.runner.run(self.stack.enter_async_context(opening))
        self.runner.run(play(self.market, scenario("2025-06-13", "2025-06-14", SETUP)))
        self.now = datetime(2025, 6, 14, tzinfo=AEST)

    def teardown(self):
        try:
            assert_books_agree(self.market)
        finally:
            self.runner.run(self.stack.aclose())
            self.runner.close()
            self.folder.cleanup()

    def send(self, tag, by="operator", **fields):
        command = self.market.catalogue.commands[f"auction.{tag}"].model_validate(fields)
        outcome = self.runner.run(self.market.execute(command, by, at=self.now))
        assert outcome.status in ("accepted", "refused"), outcome
        ACCEPTED[tag] += outcome.status == "accepted"
        return outcome.result if outcome.status == "accepted" else None

    def accounts(self):
        return {row.participant: row for row in self.market.read("auction", ACCOUNTS)}

    def exposure(self, name):
        """Of the sales that have been made, which no offer can undo."""
        (next_one,), soon, later = self.market.read("auction", NEXT_QUARTER), 0, 0
        for row in self.market.read("auction", HOLDINGS):
            if row.participant == name and row.status != "paid" and row.cancelled:
                bought = [trade for trade in row.allocated if trade.tranche <= row.cancelled[-1].tranche]
                cost = Fraction(sum(t.units * t.price for t in bought)) / sum(t.units for t in bought)
                loss = sum(t.units * (cost - Fraction(t.price)) for t in row.cancelled)
                soon, later = (soon + loss, later) if row.quarter <= next_one.quarter else (soon, later + loss)
        return max(0, max(0, soon) + later)

    def short(self, name):
        return max(0, self.exposure(name) - Fraction(self.accounts()[name].cash_security) - Fraction(1, 200))

    @rule(name=traders, offers=entries)
    def offer(self, name, offers):
        self.send("offer", name, offers=offers)

    @rule(name=traders, offers=entries)
    def offer_and_take_all_that_it_frees(self, name, offers):
        self.send("offer", name, offers=offers)
        if (free := self.send("margin", name)["trading_margin"])[0] not in "-0":
            assert not (self.send("withdraw_security", name, amount=free) and self.short(name))

    @rule(name=traders, bids=entries)
    def bid(self, name, bids):
        self.send("bid", name, bids=[bid | {"units": 15} for bid in bids])

    @rule(name=traders, amount=amounts)
    def lodge(self, name, amount):
        self.send("lodge_security", name, amount=amount)

    @rule(pair=st.permutations(["ANN", "BOB"]), lot=lots, tranche=st.sampled_from([1, 3]))
    def assign(self, pair, lot, tranche):
        before = [self.short(name) for name in pair]
        if proposed := self.send("assign", pair[0], to=pair[1], tranche=tranche, **lot):
            self.send("accept_assignment", pair[1], assignment=proposed["id"])
        assert all(self.short(name) <= was for name, was in zip(pair, before, strict=True))

    @rule(name=traders, lot=lots)
    def return_units(self, name, lot):
        self.send("return_units", participant=name, tranche=1, reason="Made up", **lot)

    @rule(name=traders, amount=amounts, later=st.booleans())
    def pay(self, name, amount, later):
        self.send("withhold", name, pays=amount) if later else self.send("pay", name, amount=amount)

    @rule(name=traders, declared=st.sampled_from([False, False, True]))
    def close_out(self, name, declared):
        if declared:
            self.send("default", participant=name, reason="Made up")
        if self.send("close_out", participant=name):
            self.send("reinstate", participant=name)

    @rule(days=st.sampled_from([3, 35, 95]))
    def wait(self, days):
        self.now += timedelta(days=days)
        self.runner.run(advance(self.market, self.now, lambda _: asyncio.sleep(0)))

    @invariant()
    def the_operator_sees_the_true_exposure(self):
        for name, account in self.accounts().items():
            assert abs(Fraction(account.exposure) - self.exposure(name)) <= Fraction(1, 200)
            assert account.cash_security >= 0


def test_no_order_of_steps_frees_cash_that_a_loss_needs():
    chosen = settings(
        max_examples=6,
        stateful_step_count=25,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(seed(2026)(AuctionTraders), settings=chosen)
    assert all(ACCEPTED[tag] for tag in ("offer", "withdraw_security", "accept_assignment")), ACCEPTED
