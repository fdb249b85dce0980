"""Self-interested WEM participants, under the weekly rules or the monthly ones, with prices that may be late.

The model is the machine's own sums: what each company's load has cost, and what it has really paid in and taken out.
The long run is `python -m tests.wem.machine`.
"""

import argparse
from datetime import date, timedelta
from decimal import Decimal
from inspect import getmembers

from hypothesis import strategies as st
from hypothesis.stateful import initialize, invariant, rule

from gridclear.calendars import DAY, days
from gridclear.messages.registry import AdvanceClock
from gridclear.runtime.clock import advance
from gridclear.wem.periods import interval_start, month_of, trading_day
from gridclear_capacity.tables import ALLOCATIONS, DAILY
from gridclear_market.services import all_commands
from gridclear_prudentials.tables import CREDIT_SUPPORT
from gridclear_settlement.tables import POSTINGS, STATEMENTS
from gridclear_settlement.wem.tables import INVOICES
from tests.controls import machine
from tests.controls.machine import SelfInterest, among, choice
from tests.support.market import play
from tests.wem.books import customer, generator, scenario, step

MW = {"GEN": 30, "RET": -10, "THIN": -20}
CREDITS = 40
anyone, customers = st.sampled_from(sorted(MW)), st.sampled_from(["RET", "THIN"])
amounts = st.sampled_from([1, 10_000, 100_000, 3_000_000])

# It keeps the NEM machine's market, `send` and closing audit, and none of its rules.
Unruled = type(
    "Unruled",
    (SelfInterest,),
    {name: None for name, each in getmembers(SelfInterest) if any("hypothesis_stateful" in x for x in dir(each))},
)


class WesternSelfInterest(Unruled):
    @initialize(
        first=st.sampled_from([date(2026, 11, 1), date(2026, 11, 1), date(2023, 9, 20)]), auto_pay=st.booleans()
    )
    def open_in_the_west(self, first, auto_pay):
        self.first, self.auto_pay, self.now = first, auto_pay, interval_start(first) + timedelta(hours=1)
        self.prices, self.unpriced, start = {}, [], f"{first}T08:00"
        steps = [step(start, "capacity_price.set", year=first.year + n, price=0) for n in range(-1, 3)]
        months = {"month": month_of(first), "until": f"{first.year + 3}-01"}
        steps += [step(start, "ircr.set", participant=name, mw=-mw, **months) for name, mw in MW.items() if mw < 0]
        steps += [step(start, "capacity_rates.set", day=first, until=first + 1000 * DAY, targeted=0, shared=0)]
        steps += [step(start, "credits.set", participant="GEN", facility="GEN_G", credits=CREDITS)]
        book = [generator("GEN", 30), customer("RET", 10, 1_000_000), customer("THIN", 20, 100_000)]
        rules = {"auto_pay": auto_pay, "operator_records_receipts": True, "wem__exposure_method": "daily"}
        self.runner.run(
            play(self.market, scenario(start, f"{first}T09:00", book, steps, wem__bank_bill_rate=0, **rules))
        )
        self.pass_days(3, 50, late=False)

    def report(self, name):
        found = self.send("wem.position.get", name).result["position"]
        return {key: Decimal(found[key]) for key in ("outstandings", "trading_margin")} | {
            "complete": found["complete"]
        }

    def price(self, day, price):
        self.send("wem.price.set", day=day, price=price)
        self.prices[day] = price

    # Time and prices

    @rule(
        count=st.sampled_from([1, 2, 9, 33]), price=st.sampled_from([50, 50, -20, 900]), late=st.sampled_from([0, 0, 1])
    )
    def pass_days(self, count, price, late):
        today, until = trading_day(self.now), self.now + count * DAY
        coming = list(days(today, trading_day(until) - DAY))
        self.unpriced += [coming.pop()] if late else []
        if coming:
            self.send("wem.price.set", day=coming[0], until=coming[-1], price=price)
            self.prices |= dict.fromkeys(coming, price)

        async def pass_time():
            await advance(self.market, until, machine._no_feed)
            await self.market.execute(AdvanceClock(to=until), at=until)

        self.runner.run(pass_time())
        self.now = until

    @rule(price=st.sampled_from([0, 300]))
    def a_late_price_comes(self, price):
        if self.unpriced:
            self.price(self.unpriced.pop(0), price)

    # Participants

    def free(self, name, tag, **fields):
        """Security leaves only a complete position that can spare it."""
        if self.send(tag, **fields):
            after = self.report(name)
            self.require(after["complete"] and after["trading_margin"] >= 0, f"{name} is left uncovered")

    @rule(name=anyone, amount=amounts, prepaid=st.booleans())
    def take_out_a_prepayment(self, name, amount, prepaid):
        if prepaid:
            self.send("wem.prepayment.pay", participant=name, amount=amount)
        self.free(name, "wem.prepayment.withdraw", by=name, amount=amount)

    @rule(name=anyone, which=choice)
    def ask_for_support_back(self, name, which):
        if held := among(self.read("prudentials", CREDIT_SUPPORT, f"{name}|"), which):
            self.free(name, "credit_support.return", participant=name, ref=held.ref, override="Agreed")

    @rule(name=customers, pays=st.sampled_from([999_999_999, 1000, 0, None]))
    def hold_back(self, name, pays):
        self.send("wem.payment.resume", name) if pays is None else self.send("wem.payment.withhold", name, pays=pays)

    @rule(name=anyone, tag=st.sampled_from(["wem.prepayment.pay", "wem.payment.pay", "credit_support.lodge"]))
    def claim_a_receipt(self, name, tag):
        self.require(not self.send(tag, name, amount=1), "a participant recorded its own receipt")

    @rule(to=customers, credits=st.sampled_from([5, 25, 41]), ahead=st.sampled_from([-1, 1, 12]), by_day=st.booleans())
    def allocate(self, to, credits, ahead, by_day):
        day, terms = trading_day(self.now) + ahead * DAY, {"customer": to, "credits": credits}
        if by_day:
            made = self.send("wem.allocation.make", "GEN", facility="GEN_G", day=day, until=day + 9 * DAY, **terms)
            self.require(not made or ahead > 0, "a closed day was allocated")
        elif made := self.send("wem.allocation.submit", "GEN", month=month_of(day), **terms):
            self.send("wem.allocation.accept", to, ref=made.result["id"])

    @rule(which=choice, how=st.sampled_from(["withdraw", "reverse", "reject", "amend", "cancel"]))
    def undo_an_allocation(self, which, how):
        closed = self.allocated(self.first, trading_day(self.now))
        if how == "cancel" and (row := among(self.read("capacity", DAILY), which)):
            self.send("wem.allocation.cancel", "GEN", id=row.id)
        elif how != "cancel" and (row := among(self.read("capacity", ALLOCATIONS), which)):
            for by in (row.generator, row.customer):
                self.send(f"wem.allocation.{how}", by, ref=row.id, **({"credits": 1} if how == "amend" else {}))
        self.require(self.allocated(self.first, trading_day(self.now)) == closed, "a closed day was changed")

    def allocated(self, first, last):
        rows = self.read("capacity", DAILY)
        return [sum(row.credits for row in rows if row.first <= day <= row.last) for day in days(first, last)]

    # The operator

    @rule(name=customers, amount=amounts, brief=st.booleans())
    def lodge_support(self, name, amount, brief):
        self.send("credit_support.lodge", participant=name, amount=amount, expiry=self.now.date() if brief else None)

    @rule(name=anyone)
    def record_a_payment(self, name):
        owing = -sum(min(row.outstanding, 0) for row in self.read("settlement", INVOICES) if row.participant == name)
        self.received += owing * bool(self.send("wem.payment.pay", participant=name))

    @rule(name=customers, amount=amounts)
    def claw_back(self, name, amount):
        self.send("wem.clawback.record", participant=name, amount=amount, reason="Void")

    @rule(
        name=customers,
        tags=st.sampled_from(
            [
                ["margin_call.issue"],
                ["margin_call.cancel"],
                ["default.declare", "cure_notice.issue"],
                ["credit_support.draw", "default.draw"],
                ["cure_notice.issue", "participant.suspend"],
                ["default.remedy", "participant.reinstate"],
            ]
        ),
    )
    def enforce(self, name, tags):
        for tag in tags:
            self.send(
                f"wem.{tag}", participant=name, **({"reason": "Why"} if tag.endswith(("declare", "remedy")) else {})
            )

    # What must always hold

    @invariant()
    def each_company_owes_what_its_energy_cost_less_what_it_paid(self):
        """With levies and clawbacks as they were billed. Credits are worth nothing here, and there is no interest."""
        postings = self.read("settlement", POSTINGS)
        ended = sum(price for day, price in self.prices.items() if day < trading_day(self.now))
        for name, mw in MW.items():
            own = (f"participant:{name}", f"prepayment:{name}")
            cash = sum(
                x.amount * ((x.destination in own) - (x.source in own)) for x in postings if x.memo[:9] != "Statement"
            )
            billed = (x for row in self.read("settlement", STATEMENTS) if row.participant == name for x in row.lines)
            levied = -sum(x.amount for x in billed if x.kind in ("default_levy", "levy_reallocation", "clawback"))
            position = self.report(name)
            expected = -mw * 24 * ended * Decimal("1.1") + levied - cash
            self.require(position["outstandings"] == expected, f"{name} owes {expected}, not {position}")
            self.require(position["complete"] == (not self.unpriced), f"{name}'s gaps are misreported")

    @invariant()
    def no_day_has_more_allocated_than_there_is(self):
        today = trading_day(self.now)
        self.require(max(self.allocated(today, today + 45 * DAY)) <= CREDITS, "credits were allocated twice")

    @invariant()
    def invoices_are_paid_only_by_receipts(self):
        if not self.auto_pay:
            paid = (x for x in self.read("settlement", POSTINGS) if x.source == "bank" and x.memo[:10] == "Payment on")
            self.require(sum(x.amount for x in paid) == self.received, "money that never came was recorded as received")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--examples", type=int, default=200)
    parser.add_argument("--steps", type=int, default=30)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    machine.run(options.examples, options.steps, options.seed, WesternSelfInterest)
    theirs = (tag for tag, kind in all_commands().items() if kind.roles != {"operator"} and not kind.is_question)
    untried = {tag for tag in theirs if tag.startswith("wem.")} - machine.SENT.keys()
    assert not untried, f"No run tried {sorted(untried)}"
    print(f"{options.examples} runs passed. Accepted steps:", dict(sorted(machine.SENT.items())))
