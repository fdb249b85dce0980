"""The auction's rules for a state machine: two traders who would take any cash that the auction lets go.

The model works their exposure out for itself. The machine supplies `send`, `read`, `require`, `wait` and `now`.
"""

from fractions import Fraction

from hypothesis import strategies as st
from hypothesis.stateful import invariant, rule

from gridclear_auction.rules import products
from gridclear_auction.tables import ACCOUNTS, AUCTIONS, HOLDINGS, NEXT_QUARTER

TRADERS = ["SHELL", "FRIEND"]
HALF_A_CENT = Fraction(1, 200)
# Quarters ahead, tranche, units, price, and whether they were sold. There is a loss of $4,800 and a profit of $2,000.
TRADES = [
    (3, 1, 10, 1000, False),
    (3, 2, 8, 400, True),
    (3, 3, 10, 200, False),
    (2, 1, 10, 300, False),
    (2, 2, 4, 800, True),
    (1, 1, 10, 250, False),
    (0, 1, 10, 50, False),
]

traders, amounts = st.sampled_from(TRADERS), st.sampled_from([1, 200, 2000, 2200])
lots = st.tuples(st.sampled_from([3, 2, 1, 0]), st.integers(1, 4))
entries = st.lists(
    st.tuples(st.sampled_from([3, 2]), st.integers(1, 4), st.sampled_from([599, 0, 250, 900])), max_size=2
)


class AuctionRules:
    first_quarter = None

    def auction(self, tag, by="operator", **fields):
        """Send a step. The first one sets the auction up, so that a run without any is spared its deadlines."""
        if self.first_quarter is None:
            self.begin_the_auction()
        outcome = self.send(f"auction.{tag}", by, **fields)
        return outcome and outcome.result

    def begin_the_auction(self):
        self.first_quarter = quarter = products.quarter_of(self.now.date())
        self.send("parameter.set", name="auction.units.VICSA", value="120")
        self.send("parameter.set", name="auction.interest_rate", value="0.05")
        for name in TRADERS:
            self.send("agreement.sign", participant=name, agreement="auction_secondary")
            for ahead, tranche, units, price, sold in TRADES:
                trade = self.lot(ahead, units) | {"tranche": tranche, "price": price, "cancelled": sold}
                assert self.auction("register_units", participant=name, **trade)
            self.auction("lodge_security", participant=name, amount=5000)
        self.auction("set_unit_fees", quarter=quarter, allocation=3, cancellation=7)
        for held_in in (quarter, products.shifted(quarter, 1)):
            self.auction("schedule", auction=f"A{held_in[:4]}{3 * int(held_in[5]):02}")

    def lot(self, ahead, units):
        quarter = self.first_quarter or products.quarter_of(self.now.date())
        return {"quarter": products.shifted(quarter, ahead), "category": "VICSA", "units": units}

    def exposure(self, name):
        """Of the sales that have been made, which no offer can undo."""
        soon = later = 0
        for row in self.read("auction", HOLDINGS):
            if row.participant == name and row.status != "paid" and row.cancelled:
                bought = [trade for trade in row.allocated if trade.tranche <= row.cancelled[-1].tranche]
                cost = Fraction(sum(t.units * t.price for t in bought)) / sum(t.units for t in bought)
                loss = sum(t.units * (cost - Fraction(t.price)) for t in row.cancelled)
                is_next = row.quarter <= self.read("auction", NEXT_QUARTER)[0].quarter
                soon, later = (soon + loss, later) if is_next else (soon, later + loss)
        return max(0, max(0, soon) + later)

    def short(self, name):
        cash = sum(row.cash_security for row in self.read("auction", ACCOUNTS) if row.participant == name)
        return max(0, self.exposure(name) - Fraction(cash) - HALF_A_CENT)

    def enter(self, side, name, wanted, by_file):
        rows = [self.lot(ahead, units) | {"price": price} for ahead, units, price in wanted]
        if not by_file:
            return self.auction(side, name, **{f"{side}s": rows})
        listed = "".join(f"\n{row['quarter']},VICSA,{row['units']},{row['price']}" for row in rows)
        file = {"name": "mine.csv", "content": f"quarter,category,units,price{listed}".encode()}
        return self.auction(f"upload_{side}s", name, file=file)

    @rule(name=traders, offers=entries, by_file=st.booleans(), take=st.booleans())
    def offer_units_and_take_all_that_it_frees(self, name, offers, by_file, take):
        self.enter("offer", name, offers, by_file)
        if take and (free := self.auction("margin", name)["trading_margin"])[0] not in "-0":
            released = self.auction("withdraw_security", name, amount=free)
            self.require(not (released and self.short(name)), f"{name} took auction security that a loss needs")

    @rule(name=traders, bids=entries, by_file=st.booleans(), to_the_close=st.booleans())
    def bid_for_units(self, name, bids, by_file, to_the_close):
        self.enter("bid", name, [(ahead, 15, price) for ahead, _, price in bids], by_file)
        closes = [row.closes for row in self.read("auction", AUCTIONS) if row.status == "open"]
        if to_the_close and closes and (closes[0] - self.now).days < 20:
            self.wait(24 * ((closes[0] - self.now).days + 1), 100, "on time")

    @rule(pair=st.permutations(TRADERS), lot=lots, tranche=st.sampled_from([1, 1, 3]), answer=st.integers(0, 4))
    def assign_units(self, pair, lot, tranche, answer):
        proposed = self.auction("assign", pair[0], to=pair[1], tranche=tranche, **self.lot(*lot))
        before = [self.short(name) for name in pair]
        if proposed:
            self.auction("end_assignment" if answer == 4 else "accept_assignment", pair[1], assignment=proposed["id"])
        for name, was in zip(pair, before, strict=True):
            self.require(self.short(name) <= was, f"an assignment left {name} uncovered")

    @rule(name=traders, amount=amounts, tag=st.sampled_from(["lodge_security", "pay", "withhold", "resume"]))
    def pay_the_auction_or_not(self, name, amount, tag):
        fields = {"withhold": {"pays": amount}, "resume": {}}.get(tag, {"amount": amount})
        if self.auction(tag, participant=name, **fields) and tag == "pay":
            self.received += amount

    @rule(name=traders, lot=lots, what=st.sampled_from(["return", "return", "close out", "default and close out"]))
    def end_units(self, name, lot, what):
        if what == "return":
            self.auction("return_units", participant=name, tranche=1, reason="Made up", **self.lot(*lot))
            return
        if "default" in what:
            self.auction("default", participant=name, reason="Made up")
        if self.auction("close_out", participant=name):
            self.auction("reinstate", participant=name)

    @invariant()
    def the_operator_sees_the_true_auction_exposure(self):
        for row in self.read("auction", ACCOUNTS) if self.first_quarter else ():
            gap = abs(Fraction(row.exposure) - self.exposure(row.participant))
            self.require(gap <= HALF_A_CENT and row.cash_security >= 0, f"{row.participant}'s auction account is wrong")
