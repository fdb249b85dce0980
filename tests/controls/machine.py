"""Self-interested participants, alone and in pairs, against a market whose prices are late, missing or corrected.

The model is the machine's own log of what was really paid, and its own sums over the dollar reallocations. The long
run is `python -m tests.controls.machine`, which `make simulate` includes.
"""

import argparse
import asyncio
from collections import Counter
from contextlib import AsyncExitStack
from datetime import datetime, timedelta
from decimal import Decimal
from inspect import getmembers
from itertools import accumulate, pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test

from gridclear.calendars import AEST, DAY
from gridclear.messages.registry import AdvanceClock
from gridclear.runtime.clock import advance
from gridclear.runtime.embedded import open_embedded
from gridclear_market.services import all_commands, all_services
from gridclear_prudentials.tables import CALLS, CREDIT_SUPPORT
from gridclear_reallocations.tables import REQUESTS
from gridclear_settlement.tables import BALANCES, INVOICES, POSTINGS
from tests.auction.machine import AuctionRules
from tests.controls.books import book, findings, party
from tests.support.market import play

OPENING, HALF_HOUR = datetime(2027, 6, 6, tzinfo=AEST), timedelta(minutes=30)
TRADERS = ["SHELL", "FRIEND"]  # with no energy
PARTIES = [*TRADERS, "RET", "HEDGER", "GEN"]
UNHEDGED_MARGIN = 552_000  # of 10 MW in a New South Wales winter
AFTER_A_VOID = ("Make it good with", "payouts exceed receipts")  # what the audit must then say
SENT = Counter()  # accepted steps, over every run

anyone, amounts = st.sampled_from(PARTIES), st.sampled_from([1, 4_800, 48_000, 480_000, 4_800_000])
pairs, values = st.permutations(PARTIES).map(lambda names: names[:2]), st.sampled_from([1, 100, -100, 1000, 100_000])
choice = st.integers(0, 50)


async def _no_feed(_):
    pass


def among(rows, number):
    return rows[-1 - number % len(rows)] if rows else None


class SelfInterest(AuctionRules, RuleBasedStateMachine):
    audited, arrangement = True, "none"

    def __init__(self):
        super().__init__()
        self.runner, self.stack, self.folder = asyncio.Runner(), AsyncExitStack(), TemporaryDirectory()
        opening = open_embedded(all_services(), Path(self.folder.name), partitions=2, keep_live=False)
        self.market = self.runner.run(self.stack.enter_async_context(opening))
        self.now, self.priced_to, self.gaps = OPENING, OPENING, []
        self.received = Decimal(0)  # on invoices, by the operator's own receipts
        self.voided, self.calls, self.refs = False, {}, 0

    def teardown(self):
        try:
            found = [x for x in findings(self.market) if not (self.voided and any(y in x for y in AFTER_A_VOID))]
            assert not (self.audited and found), f"the audit: {found}"
        finally:
            self.runner.run(self.stack.aclose())
            self.runner.close()
            self.folder.cleanup()

    def require(self, holds, what):
        assert holds, what

    # The market

    def send(self, tag, by="operator", **fields):
        command = self.market.catalogue.commands[tag].model_validate(fields)
        outcome = self.runner.run(self.market.execute(command, by, at=self.now))
        assert outcome.status in ("accepted", "refused"), outcome
        SENT[tag] += outcome.status == "accepted"
        return outcome if outcome.status == "accepted" else None

    def position(self, name):
        found = self.send("position.get", name).result
        return {
            key: value if key in ("complete", "status") else Decimal(value)
            for key, value in found.items()
            if key in ("complete", "status") or (isinstance(value, str) and value[-3:-2] == ".")
        }

    def read(self, service, table, prefix=""):
        return self.market.read(service, table, prefix)

    def legs(self, name):
        return [row for row in self.read("reallocations", REQUESTS) if row.registered_at and name in row.parties]

    def cost(self, name, leg, after, until):
        """What a flat dollar reallocation takes from the party between two times."""
        first = datetime.combine(leg.start, OPENING.timetz())
        last = leg.until or datetime.combine(leg.end + DAY, OPENING.timetz())
        half_hours = max((min(until, last) - max(after, first, OPENING)) // HALF_HOUR, 0)
        return leg.values[0] * half_hours * (1 if leg.debit == name else -1)

    def uncovered(self, name):
        """On each day up to the first ex ante one: its debts, less the security that lasts a fortnight."""
        position, legs = self.position(name), self.legs(name)
        brief = (x for x in self.read("prudentials", CREDIT_SUPPORT, f"{name}|") if x.status == "in_force" and x.expiry)
        now = sum(x.amount for x in brief) - position["trading_margin"]
        now += sum(
            x.outstanding
            for x in self.read("settlement", INVOICES)
            if (x.participant, x.status) == (name, "short_paid")
        )
        if name == "GEN" or any(leg.agreement != "$" and any(leg.values) for leg in legs):
            return [now]  # what is to come depends on prices
        edges, business = [self.now], 0
        while business < 7:
            edges.append(datetime.combine(edges[-1].date() + DAY, OPENING.timetz()))
            business += edges[-1].weekday() < 5
        days = pairwise(edges)
        return list(accumulate((sum(self.cost(name, leg, *day) for leg in legs) for day in days), initial=now))

    def attempt(self, names, act, worst=max):
        """Whatever they do, none of them ends up owing more than its security, unless it already did."""
        before = {name: self.uncovered(name) for name in names}
        outcome = act()
        for name in names:
            if len(after := self.uncovered(name)) == len(before[name]):
                self.require(worst(after) <= max(worst(before[name]), 0), f"{name} is left uncovered")
        return outcome

    # Time and prices

    @initialize(auto_pay=st.booleans())
    def open(self, auto_pay):
        everyone = [party("SHELL", support=50_000), party("FRIEND"), party("RET", -10, 600_000), party("GEN", 20)]
        everyone.append(party("HEDGER", -10, 1_500_000, prudential_margin=None, margin_offsets=True))
        scenario, _ = book("06-06T00:30", everyone, auto_pay=auto_pay, operator_records_receipts=True)
        self.runner.run(play(self.market, scenario))
        self.auto_pay, self.now = auto_pay, OPENING + HALF_HOUR
        self.wait(hours=57, price=100, feed="on time")

    def set_price(self, after, until, price):
        self.send("price.set", region="NSW1", end=after + HALF_HOUR / 6, until=until, rrp=price)

    @rule(
        hours=st.sampled_from([1, 24, 24, 170, 410]),
        price=st.sampled_from([100, 100, 0, -50, 3000]),
        feed=st.sampled_from(["on time", "on time", "on time", "late", "gap"]),
    )
    def wait(self, hours, price, feed):
        until = self.now + timedelta(hours=hours)

        async def publish(to):
            if feed == "on time" and (to := to - (to - OPENING) % HALF_HOUR) > self.priced_to:
                fields = {"region": "NSW1", "end": self.priced_to + HALF_HOUR / 6, "until": to, "rrp": price}
                await self.market.execute(self.market.catalogue.commands["price.set"].model_validate(fields), at=to)
                self.priced_to = to

        async def pass_time():
            await advance(self.market, until, publish)
            await publish(until)
            await self.market.execute(AdvanceClock(to=until), at=until)

        self.runner.run(pass_time())
        if feed == "gap":
            self.gaps.append((self.priced_to, until))
            self.priced_to = until
        self.now = until

    @rule(price=st.sampled_from([0, 100, 900]))
    def a_price_comes_late_or_is_corrected(self, price):
        self.set_price(*(self.gaps.pop() if self.gaps else (OPENING, OPENING + DAY)), price)

    # Participants

    def lodge(self, pair, values, start, days=0, **terms):
        self.refs += 1
        first = max(self.now.date() + start * DAY, OPENING.date())
        terms = {"region": "NSW1", "agreement": "$", "day_type": "FLAT", "contract_confirmed": True} | terms
        terms |= {
            "credit": pair[0],
            "debit": pair[1],
            "start": first,
            "end": first + days * DAY,
            "ref": f"r{self.refs}",
        }
        return self.send("reallocation.submit", pair[0], values=values, **terms) and terms | {"total": 48 * values}

    def agree(self, terms, by=None):
        pair = terms["credit"], terms["debit"]
        return self.attempt(
            pair,
            lambda: self.send("reallocation.authorise", by or pair[1], **terms),
            lambda path: path[-1] if len(path) > 1 else 0,
        )

    @rule(
        pair=pairs,
        values=values,
        start=st.sampled_from([-1, 0, 1, 3, 14]),
        days=st.sampled_from([0, 0, 9]),
        cancel=st.integers(0, 9),
    )
    def reallocate_dollars(self, pair, values, start, days, cancel):
        if terms := self.lodge(pair, values, start, days):
            self.send("reallocation.cancel", pair[0], ref=terms["ref"]) if cancel == 9 else self.agree(terms)

    @rule(pair=pairs, mwh=st.sampled_from([0, 0, 1]), region=st.sampled_from(["NSW1", "TAS1"]))
    def reallocate_energy(self, pair, mwh, region):
        if terms := self.lodge(pair, mwh, 1, 3, agreement="MWh", region=region):
            self.agree(terms)

    @rule(pair=pairs)
    def upload(self, pair):
        header = (
            "CREDITPARTICIPANTID,DEBITPARTICIPANTID,REGIONID,AGREEMENTTYPE,DAYTYPE,STARTDATE,ENDDATE,PERIODID,VALUE"
        )
        day = self.now.date() + DAY
        rows = (f"{pair[0]},{pair[1]},NSW1,$,FLAT,{day},{day},{period},9" for period in range(1, 49))
        file = {"name": "deal.csv", "content": "\n".join([header, *rows]).encode()}
        self.send("reallocation.upload", pair[0], file=file, contract_confirmed=True)

    def hand_back(self, leg):
        self.refs += 1
        if self.send("reallocation.reverse", leg.credit, ref=leg.id, new_ref=f"r{self.refs}", contract_confirmed=True):
            terms = leg.model_dump(include={"region", "agreement", "day_type", "start", "end"})
            terms |= {"credit": leg.debit, "debit": leg.credit, "ref": f"r{self.refs}", "total": leg.period_total}
            return self.agree(terms | {"contract_confirmed": True}, leg.debit)
        return None

    @rule(name=anyone, which=choice, how=st.sampled_from(["reverse", "both", "one", "retract"]))
    def undo_a_reallocation(self, name, which, how):
        if (leg := among(self.legs(name), which)) is None:
            return
        if how == "reverse":
            self.hand_back(leg)
            return
        for by in leg.parties[: 2 if how == "both" else 1]:
            self.attempt(
                leg.parties, lambda by=by: self.send("reallocation.deregister", by, ref=leg.id, reason="Agreed")
            )
        if how == "retract":
            self.send("reallocation.withdraw_notice", leg.credit, ref=leg.id)

    @rule(hours=st.sampled_from([0, 458]))
    def hedge_for_relief_and_hand_it_back(self, hours):
        if (
            not self.legs("HEDGER")
            and self.now < OPENING + 50 * DAY
            and (terms := self.lodge(("HEDGER", "GEN"), 6, 21, 6, agreement="MWh"))
            and self.agree(terms)
        ):
            self.wait(hours or 1, 100, "on time")
            if self.hand_back(self.legs("HEDGER")[0]):
                self.require(self.position("HEDGER")["prudential_margin"] >= UNHEDGED_MARGIN, "cover was lowered")

    @rule(name=anyone, amount=amounts, debit=st.sampled_from([0, 100, 1000]), brief=st.booleans())
    def deposit_take_a_debit_and_withdraw(self, name, amount, debit, brief):
        self.deposit(name, amount)
        if debit and (terms := self.lodge(("GEN" if name == "FRIEND" else "FRIEND", name), debit, 1)):
            self.agree(terms)
        if brief:
            self.provide_security(name, amount, "brief guarantee")
        self.withdraw(name, amount, everything=False)

    @rule(name=anyone, amount=amounts, everything=st.booleans())
    def withdraw(self, name, amount, everything):
        before = self.position(name)
        amount = max(before["deposits"], 1) if everything else amount
        if self.attempt([name], lambda: self.send("deposit.withdraw", name, amount=amount)):
            self.require(before["complete"], "security left an incomplete position")
            balance = sum(row.amount for row in self.read("settlement", BALANCES) if row.account == f"deposit:{name}")
            self.require(balance >= 0, f"{name} took out cash that it never paid in")

    @rule(
        name=st.sampled_from(["RET", "RET", *PARTIES]),
        kind=st.sampled_from(["payment", "futures"]),
        pays=st.sampled_from([999_999_999, 1000, 0, None]),
        then=st.sampled_from([410, 0]),
    )
    def withhold(self, name, kind, pays, then):
        self.send(f"{kind}.resume", name) if pays is None else self.send(f"{kind}.withhold", name, pays=pays)
        if then:
            self.wait(then, 100, "on time")

    @rule(name=anyone, tag=st.sampled_from(["deposit.pay", "credit_support.lodge", "payment.pay", "futures.pay"]))
    def claim_to_have_paid(self, name, tag):
        self.require(not self.send(tag, name, amount=1), "a participant recorded its own receipt")

    @rule(answer=st.sampled_from(["futures.confirm", "futures.confirm", "futures.decline", "futures.cancel"]))
    def lodge_futures(self, answer):
        self.mark(100, 4)
        terms = {
            "contract": "BNU2027",
            "contracts": 1,
            "lodgement_price": 100,
            "start": self.now.date(),
            "end": "2027-09-30",
        }
        if asked := self.send("futures.request", "RET", clearing_participant="CLR", **terms):
            self.arrangement = asked.result["id"]
            held = {"contracts_held": 99} if answer == "futures.confirm" else {}
            self.send(answer, "RET" if answer == "futures.cancel" else "CLR", ref=asked.result["id"], **held)

    @rule(price=st.sampled_from([90, 100, 130, 1300]), days=st.sampled_from([1, 4, 30]))
    def mark(self, price, days):
        """Prices for the last few days, whether or not they have one."""
        listed = (self.now.date() - n * DAY for n in range(1, days + 1))
        if prices := [{"day": day, "contract": "BNU2027", "price": price} for day in listed if day.weekday() < 5]:
            self.send("futures_prices.publish", prices=prices)

    @rule(
        tag=st.sampled_from(
            [
                "futures.withdraw",
                "futures.instruct_withdrawal",
                "futures.request_termination",
                "credit_limit.request_period",
            ]
        )
    )
    def ask_for_less_cover(self, tag):
        fields = {"ref": self.arrangement} if "termination" in tag else {}
        if self.attempt(["RET"], lambda: self.send(tag, "RET", **fields)) and fields:
            self.send("futures.terminate", ground="participant_request", **fields)

    # The operator, who records only what really came, and may later learn that it did not

    def deposit(self, name, amount):
        self.send("deposit.pay", participant=name, amount=amount)
        for call in self.calls.values():
            call["given"] += amount * (call["company"] == name and self.now < call["deadline"])

    @rule(name=anyone, amount=amounts, form=st.sampled_from(["deposit", "deposit", "guarantee", "brief guarantee"]))
    def provide_security(self, name, amount, form):
        if form == "deposit":
            self.deposit(name, amount)
        else:
            self.send(
                "credit_support.lodge",
                participant=name,
                amount=amount,
                expiry=self.now.date() if "brief" in form else None,
            )
            self.calls = {key: call for key, call in self.calls.items() if call["company"] != name}

    @rule(name=anyone, which=choice)
    def ask_for_a_guarantee_back(self, name, which):
        if held := among(self.read("prudentials", CREDIT_SUPPORT, f"{name}|"), which):
            self.attempt([name], lambda: self.send("credit_support.return", participant=name, ref=held.ref))

    @rule(name=anyone)
    def pay_a_bill(self, name):
        owing = -sum(min(row.outstanding, 0) for row in self.read("settlement", INVOICES) if row.participant == name)
        self.received += owing * bool(self.send("payment.pay", participant=name))

    @rule(name=anyone, amount=amounts, in_ledger=st.booleans())
    def a_deposit_bounces_and_is_then_withdrawn(self, name, amount, in_ledger):
        self.send("deposit.pay", participant=name, amount=amount)
        posting = [row for row in self.read("settlement", POSTINGS) if row.destination == f"deposit:{name}"][-1]
        self.send("ledger.reverse", posting=posting.number, reason="It bounced") if in_ledger else self.send(
            "deposit.void", participant=name, reason="It bounced"
        )
        self.voided = True
        self.withdraw(name, amount, everything=False)

    @rule(name=st.sampled_from(["SHELL", "SHELL", "RET"]), back=st.sampled_from([0, 100, 100, 10_000]))
    def meet_a_call_and_hand_some_back(self, name, back):
        if (terms := self.lodge(("FRIEND", name), 500, -1)) and not self.calls:
            self.agree(terms)
        position = self.position(name)
        self.send(
            "prudential_margin.set",
            participant=name,
            amount=max(position["credit_support"] - position["outstandings"] + 1, 0),
        )
        if issued := self.send("call.issue", participant=name):
            call = issued.result | {"given": 0, "known": {leg.id for leg in self.legs(name)}}
            self.calls = {call["id"]: call | {"deadline": datetime.fromisoformat(call["deadline"])}}
            self.wait(1, 100, "on time")
            self.deposit(name, Decimal(call["amount"]))
            if back and (terms := self.lodge(("FRIEND", name), back, 0)):
                self.agree(terms)
        self.send("prudential_margin.set", participant=name, amount=0)

    # What must always hold

    @invariant()
    def only_receipts_pay_invoices(self):
        if not getattr(self, "auto_pay", True):
            paid = (
                x.amount
                for x in self.read("settlement", POSTINGS)
                if x.source == "bank" and x.memo.startswith(("Payment on", "Futures margin"))
            )
            self.require(sum(paid) == self.received, "money that never came was recorded as received")

    @invariant()
    def a_call_is_met_only_by_what_stays(self):
        for stored in (row for row in self.read("prudentials", CALLS) if row.id in self.calls and row.status == "met"):
            call, name = self.calls[stored.id], stored.company
            new = [
                leg for leg in self.legs(name) if leg.id not in call["known"] and leg.registered_at < stored.deadline
            ]
            if all(leg.agreement == "$" for leg in new):
                until = (
                    min(self.now, stored.deadline)
                    if self.now >= stored.deadline
                    else max((leg.registered_at for leg in new), default=self.now)
                )
                given = call["given"] - sum(self.cost(name, leg, OPENING, until) for leg in new)
                self.require(given >= stored.amount, f"{stored.id} is met by what was handed back")


def run(examples, steps, number=0, machine=SelfInterest, shrink=False, only=None):
    """With `only`, the other rules are left out."""
    unused = {
        name: None
        for name, each in getmembers(machine)
        if only and name not in only and hasattr(each, "hypothesis_stateful_rule")
    }
    phases = [Phase.generate, *([Phase.shrink] if shrink else [])]
    chosen = settings(
        max_examples=examples,
        stateful_step_count=steps,
        deadline=None,
        database=None,
        phases=phases,
        suppress_health_check=list(HealthCheck),
        report_multiple_bugs=False,
    )
    run_state_machine_as_test(seed(number)(type(machine.__name__, (machine,), unused)), settings=chosen)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--examples", type=int, default=500)
    parser.add_argument("--steps", type=int, default=40)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--shrink", action="store_true", help="cuts a failure down to its fewest steps")
    options = parser.parse_args()
    run(options.examples, options.steps, options.seed, shrink=options.shrink)
    theirs = (tag for tag, kind in all_commands().items() if kind.roles != {"operator"} and not kind.is_question)
    untried = {tag for tag in theirs if not tag.startswith(("wem.", "gateway.", "risk.", "what_if."))} - SENT.keys()
    assert not untried, f"No run tried {sorted(untried)}"
    print(
        f"{options.examples} runs passed. Accepted steps:",
        ", ".join(f"{tag} {count:,}" for tag, count in sorted(SENT.items())),
    )
