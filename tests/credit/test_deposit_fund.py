from decimal import Decimal

from tests.credit.books import answers, book, party
from tests.operations.support import findings
from tests.support.market import refusals

RETAILER = party("R", credit_support=1000, prudential_margin=0)
MOVEMENTS = """
- {at: 2019-03-12T15:00, by: R, do: deposit.pay, amount: 365000}
- {at: 2019-03-22T09:00, by: R, do: deposit.withdraw, amount: 292000}
"""


def spring(*steps, **more):
    return book("2019-03-10T00:00", "2019-05-02T00:00", [RETAILER, party("S")], [MOVEMENTS, *steps], None, **more)


async def test_interest_on_daily_closing_balances_is_credited_monthly_at_each_days_rate(play):
    steps = """
    - {at: 2019-04-20T09:00, do: parameter.set, name: deposit.interest_rate, value: 0, start: 2019-04-21}
    - {at: 2019-05-01T09:00, by: R, do: deposit.record}
    """
    result = await play(*spring(steps, parameters={"deposit.interest_rate": "0.05"}))
    # March: ten days at $50 and ten at $10. April: twenty days on $73,600.
    income = [(m["at"][:10], m["amount"]) for m in answers(result)[0]["movements"] if m["kind"] == "income"]
    assert income == [("2019-04-01", "600.00"), ("2019-05-01", "201.64")]
    assert result["positions"]["R"]["deposits"] == result["ledger"]["deposit:R"] == "73801.64"


async def test_without_a_rate_no_interest_is_made_up(play):
    assert (await play(*spring()))["positions"]["R"]["deposits"] == "73000.00"


async def test_the_record_shows_each_kind_of_entry_and_may_end_in_debit(play, market):
    steps = """
    - {at: 2019-03-25T09:00, do: deposit.credit_income, participant: R, amount: 12.34}
    - {at: 2019-03-26T09:00, do: deposit.deduct, participant: R, amount: 73100, reason: A loss in the fund}
    - {at: 2019-04-01T09:00, by: R, do: deposit.record, first_day: 2019-03-13}
    - {at: 2019-04-01T09:00, by: S, do: deposit.record, participant: R}
    - {at: 2019-04-01T09:00, by: R, do: deposit.credit_income, participant: R, amount: 1}
    - {at: 2019-04-01T09:00, by: R, do: deposit.withdraw, amount: 1}
    """
    result = await play(*spring(steps))
    (record,) = answers(result)
    names = ("opening", "deposits", "income", "returned", "deductions", "closing")
    assert [record[name] for name in names] == ["365000.00", "0.00", "12.34", "292000.00", "73100.00", "-87.66"]
    assert Decimal(result["positions"]["R"]["outstandings"]) == Decimal("87.66")
    assert refusals(result) == {6: "not_permitted", 7: "not_permitted", 8: "deposit_too_small"}
    assert await findings(market.store) == []


async def test_a_deposit_for_one_week_that_paid_another_is_no_longer_set_aside(play):
    steps = """
    - {at: 2019-02-20T09:00, by: R, do: deposit.pay, amount: 184800, period_start: 2019-02-17}
    - {at: 2019-02-20T09:00, by: R, do: payment.withhold}
    - {at: 2019-03-01T15:00, by: R, do: deposit.pay, amount: 500}
    - {at: 2019-03-01T16:00, by: R, do: deposit.withdraw, amount: 500}
    - {at: 2019-03-01T17:00, by: R, do: deposit.record}
    """
    retailer = party("R", -10, credit_support=9_000_000, prudential_margin=0)
    result = await play(*book("2019-01-27T00:00", "2019-03-02T00:00", [retailer], steps))
    assert (refusals(result), answers(result)[0]["applied"]) == ({}, "184800.00")
