"""The week of 27 January 2019 is paid on 1 March: debtors at 09:30 market time, and creditors at 13:00."""

import os
import random
from decimal import Decimal

import pytest

from gridclear_settlement.rules import shortfall
from tests.credit.books import CLEARER, answers, book, futures, notices, party, reallocation, times
from tests.support.market import refusals

WEEK = 184_800
WITHHOLD = "- {at: 2019-01-27T09:00, by: R, do: payment.withhold}"


def member(name, mw, **more):
    return party(name, mw, prudential_margin=0, **more)


GENERATORS = [member("A", 5), member("B", 3), member("C", 2)]


def market(participants, *steps, end="2019-03-02T00:00", **more):
    return book("2019-01-27T00:00", end, participants, steps, **more)


def shorts(result, number=0, field="short"):
    return {share["participant"]: Decimal(share[field]) for share in result["shortfalls"][number]["shares"]}


def outstanding(result, week="2019-01-27"):
    return {
        row["participant"]: Decimal(row["outstanding"]) for row in result["invoices"] if row["period_start"] == week
    }


def assert_books_agree(result):
    """Invoices, the ledger and positions say the same of every company."""
    by_company = dict.fromkeys(result["positions"], Decimal(0))
    for name in {row["participant"] for row in result["invoices"]}:
        rows = [row for row in result["invoices"] if row["participant"] == name]
        owed = sum(Decimal(row["outstanding"]) for row in rows)
        assert Decimal(result["ledger"][f"participant:{name}"]) == owed
        by_company[rows[0]["company"]] -= owed
    assert by_company == {name: Decimal(position["unpaid"]) for name, position in result["positions"].items()}


def test_odd_cents_go_by_largest_remainder_and_then_to_the_first_id():
    owed = dict.fromkeys("CAB", Decimal(10))
    assert shortfall.shares(Decimal("0.05"), owed) == {"A": Decimal("0.02"), "B": Decimal("0.02"), "C": Decimal("0.01")}


async def test_deposits_then_credit_support_are_used_before_creditors_go_short(play):
    steps = [
        "- {at: 2019-01-27T09:00, by: R, do: payment.withhold, pays: 4800}",
        "- {at: 2019-01-27T09:00, by: R, do: deposit.pay, amount: 20000}",
        "- {at: 2019-01-27T09:00, by: R, do: credit_support.lodge, amount: 10000, form: cash}",
    ]
    result = await play(*market([member("R", -10, credit_support=50_000), *GENERATORS], *steps))
    (drawn,) = notices(result, "security_drawn")
    assert (drawn["deposits"], drawn["credit_support"]) == ("20000.00", "60000.00")
    assert shorts(result) == {"A": 50_000, "B": 30_000, "C": 20_000}
    assert times(notices(result, "payment_short")) == 3 * ["2019-03-01T13:00"]
    assert result["default_notices"][0]["cure_by"] == "2019-03-04T12:00:00+10:00"
    assert result["ledger"]["credit_support:R"] == result["ledger"]["deposit:R"] == "0.00"
    assert_books_agree(result)


async def test_credit_support_that_covers_the_debt_cures_the_default_and_is_used_up(play):
    result = await play(*market([member("R", -10, credit_support=2_000_000), *GENERATORS], WITHHOLD))
    assert "shortfalls" not in result
    assert result["default_notices"][0]["status"] == "cured"
    assert Decimal(result["positions"]["R"]["credit_support"]) == 2_000_000 - WEEK


async def test_a_late_payment_before_creditors_are_paid_leaves_nobody_short(play):
    result = await play(
        *market([member("R", -10), *GENERATORS], WITHHOLD, "- {at: 2019-03-01T12:00, by: R, do: payment.pay}")
    )
    assert "shortfalls" not in result
    assert set(outstanding(result).values()) == {0}


async def test_recoveries_are_passed_on_in_proportion_and_oldest_first_until_all_are_whole(play):
    steps = """
    - {at: 2019-03-04T10:00, by: R, do: payment.pay, amount: 1000.01}
    - {at: 2019-03-08T15:00, by: R, do: payment.pay, amount: 999999}
    - {at: 2019-03-08T15:00, by: R, do: payment.pay, amount: 184799.99}
    """
    result = await play(*market([member("R", -10), *GENERATORS], WITHHOLD, steps, end="2019-03-09T00:00"))
    assert [notice["paid"] for notice in notices(result, "shortfall_recovered")[:3]] == ["500.01", "300.00", "200.00"]
    assert refusals(result) == {3: "overpayment"}
    assert shorts(result, 0, "recovered") == shorts(result)
    assert shorts(result, 1, "recovered") == {"A": 500, "B": 300, "C": 200}
    assert [default["status"] for default in result["default_notices"]] == ["cured", "notified"]
    assert_books_agree(result)


async def test_in_a_partial_market_creditors_recover_before_the_residue(play):
    steps = "- {at: 2019-03-01T15:00, by: R, do: payment.pay, amount: 40000}"
    result = await play(*market([member("R", -10), member("C", 2)], WITHHOLD, steps))
    assert Decimal(result["shortfalls"][0]["unshared"]) == WEEK * Decimal("0.8")
    assert outstanding(result) == {"C": 0, "R": 40_000 - WEEK}


async def test_a_defaulters_own_generator_is_not_paid_while_it_owes(play):
    company = [member("R", -10, company="X"), party("A", 5, company="X")]
    result = await play(*market([*company, *GENERATORS[1:]], WITHHOLD))
    assert Decimal(notices(result, "payment_missed")[0]["amount"]) == WEEK / 2
    assert shorts(result) == {"B": 55_440, "C": 36_960}
    assert_books_agree(result)


async def test_a_net_creditor_does_not_default_on_a_revision_due_the_same_day(play):
    steps = """
    - {at: 2019-03-06T09:00, do: charge.add, participant: A, kind: fee, amount: -2400, period_start: 2019-01-27}
    - {at: 2019-03-06T09:00, do: billing.revise, period_start: 2019-01-27}
    - {at: 2019-03-06T09:00, by: A, do: payment.withhold}
    - {at: 2019-03-06T09:00, by: R, do: payment.withhold, pays: 166560}
    """
    scenario = market([member("R", -10), *GENERATORS], steps, end="2019-03-09T00:00")
    result = await play(
        scenario[0] | {"parameters": {"billing.interest_rate": 0, "billing.revision_carry_days": 0}}, scenario[1]
    )
    assert [notice["participant"] for notice in notices(result, "payment_missed")] == ["R"]
    assert shorts(result) == {"A": 9_000, "B": 5_544, "C": 3_696}
    assert_books_agree(result)


async def test_what_a_defaulter_earns_later_goes_to_those_it_left_short(play):
    steps = [WITHHOLD, reallocation("2019-01-27T09:00", "R", "A", 4850, "2019-02-04")]
    generators = [member("A", 5, credit_support=200_000), *GENERATORS[1:]]
    result = await play(*market([member("R", -10), *generators], *steps, end="2019-03-09T00:00"))
    assert [notice["amount"] for notice in notices(result, "payment_set_off")] == ["48000.00"]
    assert shorts(result, 0, "recovered") == {"A": 24_000, "B": 14_400, "C": 9_600}
    assert_books_agree(result)


async def test_a_futures_minimum_is_kept_until_its_term_ends_and_then_recovered(play):
    steps = [
        WITHHOLD,
        futures("2019-02-28T10:00", "R", "BNH2019", 1, 90, "2019-02-27", "2019-02-28", "2019-03-29"),
        """
        - {at: 2019-02-28T17:00, do: futures_price.set, day: 2019-02-28, contract: BNH2019, price: 100}
        - {at: 2019-03-01T14:00, do: payment.recover, participant: R}
        - {at: 2019-03-01T14:30, by: R, do: deposit.record}
        - {at: 2019-03-01T15:00, do: default.revoke_hedges, participant: R}
        - {at: 2019-03-01T16:00, do: payment.recover, participant: R}
        - {at: 2019-03-01T16:00, do: payment.recover, participant: A}
        """,
    ]
    result = await play(*market([member("R", -10), *GENERATORS, CLEARER], *steps))
    assert answers(result)[0]["closing"] == "21600.00"
    assert shorts(result, 0, "recovered") == {"A": 10_800, "B": 6_480, "C": 4_320}
    assert refusals(result) == {10: "nothing_overdue"}
    assert_books_agree(result)


@pytest.mark.parametrize("seed", range(int(os.environ.get("GRIDCLEAR_TEST_SEEDS", 3))))
async def test_no_cent_is_made_or_lost_among_several_defaulters(play, seed):
    """Dollar reallocations alone, so that creditors are owed just what debtors owe and the market holds no cash."""
    chance, names, steps = random.Random(seed), "PQRST", []
    for number in range(12):
        credit, debit = chance.sample(names, 2)
        day, values = chance.choice(["02-07", "02-13", "02-20"]), Decimal(chance.randrange(1, 99_999)) / 100
        steps.append(reallocation("2019-01-27T09:00", credit, debit, values, f"2019-{day}", ref=f"r{number}"))
    for name in chance.sample(names, 4):
        steps.append(f"- {{at: 2019-01-27T09:00, by: {name}, do: payment.withhold, pays: {chance.randrange(900)}}}")
    for day in range(9, 24):
        amount = Decimal(chance.randrange(1, 500_000)) / 100
        steps.append(f"- {{at: 2019-03-{day:02}T15:00, by: {chance.choice(names)}, do: payment.pay, amount: {amount}}}")
    everyone = [member(name, None, credit_support=chance.randrange(2000)) for name in names]
    result = await play(*market(everyone, *steps, end="2019-03-24T00:00", prices=None))
    kept = sum(Decimal(amount) for account, amount in result["ledger"].items() if account.startswith("deposit:"))
    assert Decimal(result["ledger"]["bank"]) == -kept
    assert result["shortfalls"]
    by_statement = {row["statement"]: Decimal(row["outstanding"]) for row in result["invoices"]}
    for day in result["shortfalls"]:
        left = Decimal(day["unpaid"]) - Decimal(day["recovered"])
        assert left == -sum(by_statement[name] for name in day["debts"])
        assert left == sum(by_statement[share["statement"]] for share in day["shares"])
    assert_books_agree(result)
