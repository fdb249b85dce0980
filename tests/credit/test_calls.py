from datetime import datetime
from decimal import Decimal

import pytest

from gridclear.calendars import Calendar
from gridclear.parameters import shipped
from gridclear_prudentials.rules import calls
from tests.credit.books import CLEARER, book, futures, notices, party, reallocation, times
from tests.support.market import crossings, refusals

# At $100 from Sunday 3 March 2019, R owes 58 hours x $1,100 = $63,800 on Tuesday at 10:00, against a limit of $50,000.
# At the summer average of $72.94 it would owe 58 x 10 x 72.94 x 1.1 = $46,535.72.
AMOUNT = Decimal("17264.28")
RETAILER = party("R", -10, credit_support=60_000, prudential_margin=10_000)
GENERATOR = party("G", 50, prudential_margin=0)
CALL = "- {at: 2019-03-05T10:00, do: call.issue, participant: R}"  # due at 10:00 market time, in daylight saving


def called(*steps, end="2019-03-06T11:00", participants=(RETAILER, GENERATOR, CLEARER), **more):
    return book("2019-03-03T00:00", end, participants, [CALL, *steps], **more)


def deposit(amount, at="2019-03-05T15:00"):
    return f"- {{at: {at}, by: R, do: deposit.pay, amount: {amount}}}"


def guarantee(amount, at="2019-03-05T15:00", more=""):
    return f"- {{at: {at}, by: R, do: credit_support.lodge, amount: {amount}, {more}}}"


def outcome(result):
    (call,) = result["calls"]
    return call["status"], Decimal(call["remaining"])


@pytest.mark.parametrize(
    ("issued", "deadline"),
    [
        ("2022-06-07T12:00:00+10:00", "2022-06-08T11:00:00+10:00"),  # noon itself is not after noon
        ("2022-06-07T12:00:01+10:00", "2022-06-09T11:00:00+10:00"),
        ("2022-06-10T11:30:00+10:00", "2022-06-13T11:00:00+10:00"),  # Queensland works on the Queen's Birthday
        ("2022-01-11T11:30:00+10:00", "2022-01-13T10:00:00+10:00"),  # 12:30 in Sydney
        ("2022-09-30T11:30:00+10:00", "2022-10-03T10:00:00+10:00"),  # daylight saving begins
        ("2022-04-01T10:30:00+10:00", "2022-04-04T11:00:00+10:00"),  # and ends
        ("2022-04-14T11:30:00+10:00", "2022-04-19T11:00:00+10:00"),  # Easter
        ("2022-04-14T15:00:00+10:00", "2022-04-20T11:00:00+10:00"),
        ("2019-01-25T09:00:00+10:00", "2019-01-29T10:00:00+10:00"),  # Australia Day, observed
        ("2022-01-11T23:30:00+10:00", "2022-01-13T10:00:00+10:00"),  # already the 12th in Sydney
        ("2022-06-04T09:00:00+10:00", "2022-06-06T11:00:00+10:00"),  # a Saturday
    ],
)
def test_a_call_is_due_at_eleven_in_sydney_on_the_business_day_after_it_is_deemed_given(issued, deadline):
    given = calls.deemed_given(datetime.fromisoformat(issued), shipped(), Calendar())
    assert calls.response_deadline(given, shipped(), Calendar()).isoformat() == deadline


async def test_the_call_amount_takes_outstandings_back_to_the_typical_accrual(play):
    (call,) = (await play(*called(end="2019-03-05T11:00")))["calls"]
    assert (call["outstandings"], call["typical_accrual"], call["amount"]) == ("63800.00", "46535.72", str(AMOUNT))
    assert (call["status"], call["deadline"]) == ("open", "2019-03-06T10:00:00+10:00")


async def test_the_call_amount_is_at_least_the_breach(play):
    poor = party("R", -10, credit_support=20_000, prudential_margin=10_000)
    assert (await play(*called(end="2019-03-05T11:00", participants=[poor])))["calls"][0]["amount"] == "53800.00"


async def test_the_typical_accrual_leaves_out_weeks_that_have_been_paid(play):
    steps = "- {at: 2019-03-05T00:00, do: call.issue, participant: R}"
    (call,) = (await play(*book("2019-01-27T00:00", "2019-03-05T01:00", [RETAILER], steps)))["calls"]
    assert Decimal(call["outstandings"]) == 30 * 26_400  # the first week was paid on 1 March
    assert Decimal(call["typical_accrual"]) == 30 * 240 * Decimal("72.94") * Decimal("1.1")


async def test_no_call_is_issued_unless_a_step_or_auto_calls_says_so(play):
    result = await play(*book("2019-03-03T00:00", "2019-03-07T00:00", [RETAILER]))
    assert result["positions"]["R"]["status"] == "breached"
    assert "calls" not in result


async def test_the_daily_assessment_calls_once_on_a_business_day_at_half_past_eleven(play):
    result = await play(*book("2019-03-07T12:00", "2019-03-14T00:00", [RETAILER, GENERATOR], auto_calls=True))
    assert crossings(result) == [("R", "limit_breached", "2019-03-09T09:30")]
    assert [(call["company"], call["issued"]) for call in result["calls"]] == [("R", "2019-03-11T10:30:00+10:00")]


async def test_auto_calls_can_begin_on_a_later_day(play):
    steps = "- {at: 2019-03-03T09:00, do: parameter.set, name: auto_calls, value: true, start: 2019-03-07}"
    result = await play(*book("2019-03-03T00:00", "2019-03-08T00:00", [RETAILER], steps))
    assert times(notices(result, "call_issued")) == ["2019-03-07T10:30"]


DOLLARS = ("2019-03-05T15:00", "R", "G")


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        pytest.param([deposit(AMOUNT)], ("met", 0), id="a deposit"),
        pytest.param([deposit("17264.27")], ("defaulted", Decimal("0.01")), id="a cent short"),
        pytest.param([guarantee(AMOUNT)], ("met", 0), id="a guarantee"),
        pytest.param([guarantee(AMOUNT, more="start: 2019-03-06")], ("met", 0), id="one that starts in time"),
        pytest.param([guarantee(AMOUNT, more="expiry: 2019-03-05")], ("defaulted", AMOUNT), id="one that expires"),
        pytest.param([reallocation(*DOLLARS, 360, "2019-03-04")], ("met", 0), id="a reallocation"),
        pytest.param(
            [reallocation(*DOLLARS, 900, "2019-03-06")], ("met", 0), id="one that earns enough by the deadline"
        ),
        pytest.param([reallocation(*DOLLARS, 9000, "2019-03-07")], ("defaulted", AMOUNT), id="one for later days"),
        pytest.param(
            [deposit(5000), guarantee("7464.28"), reallocation(*DOLLARS, 1, "2019-03-04", agreement="MWh")],
            ("met", 0),
            id="a combination",
        ),
        pytest.param([deposit(AMOUNT, "2019-03-06T09:59")], ("met", 0), id="a minute early"),
        pytest.param([deposit(AMOUNT, "2019-03-06T10:00")], ("met_late", 0), id="not before eleven"),
        pytest.param(
            [deposit(9000, "2019-03-05T09:00")], ("defaulted", AMOUNT - 9000), id="a deposit before the notice"
        ),
    ],
)
async def test_what_meets_a_call(play, steps, expected):
    result = await play(*called(*steps))
    assert refusals(result) == {}
    assert outcome(result) == expected
    assert len(notices(result, "default_notice")) == (expected[0] != "met")


async def test_replacing_a_guarantee_that_expires_is_not_more_credit_support(play):
    steps = [guarantee(5000, "2019-03-04T09:00", "expiry: 2019-03-05"), guarantee(AMOUNT)]
    assert outcome(await play(*called(*steps))) == ("defaulted", 5000)


async def test_a_company_in_breach_cannot_give_a_reallocation_back(play):
    steps = [
        reallocation(*DOLLARS, 100, "2019-03-04"),
        reallocation("2019-03-05T15:00", "G", "R", 100, "2019-03-06", ref="back"),
    ]
    assert outcome(await play(*called(*steps))) == ("defaulted", AMOUNT - 4800)


async def test_an_agreed_limit_meets_a_call_only_with_credit_support_for_all_of_it(play):
    steps = [
        "- {at: 2019-03-05T09:00, do: credit_limit.determine, participant: R, regions: {NSW1: {load_mwh: 5}}}",
        "- {at: 2019-03-05T11:00, do: credit_limit.agree, participant: R, increase: 64000}",
        guarantee(43_999, "2019-03-05T12:00"),
        guarantee(1, "2019-03-05T13:00"),
    ]
    result = await play(*called(*steps))
    # With 5 MWh a day the limit is $40,000, and the typical accrual $969.49.
    assert result["calls"][0]["amount"] == "62830.51"
    assert result["credit_limits"]["R"]["maximum_credit_limit"] == "104000.00"
    assert times(notices(result, "call_met")) == ["2019-03-05T13:00"]


async def test_a_futures_request_counts_for_its_relief_and_the_margin_paid_by_the_deadline(play):
    steps = [
        "- {at: 2019-06-04T10:00, do: call.issue, participant: R}",
        futures("2019-06-04T12:00", "R", "BNM2019", 1, 90, "2019-06-03", "2019-06-04", "2019-06-30"),
        "- {at: 2019-06-04T17:00, do: futures_price.set, day: 2019-06-04, contract: BNM2019, price: 95}",
    ]
    retailer = party("R", -10, credit_support=552_000)
    result = await play(*book("2019-06-02T00:00", "2019-06-05T12:00", [retailer, CLEARER], steps))
    (call,) = result["calls"]
    # The margin falls from $552,000 to $496,000, and 2,184 MWh rise by $5.
    assert [(each["kind"], each["amount"]) for each in call["responses"]] == [
        ("futures", "56000.00"),
        ("futures", "10920.00"),
    ]
    assert (call["amount"], call["status"], notices(result, "default_notice")) == ("63800.00", "met", [])


async def test_nothing_is_returned_before_the_deadline_of_a_call_that_was_met(play):
    steps = """
    - {at: 2019-03-05T16:00, by: R, do: deposit.withdraw, amount: 1}
    - {at: 2019-03-05T16:00, do: credit_support.return, participant: R, ref: CS1}
    - {at: 2019-03-06T10:30, by: R, do: deposit.withdraw, amount: 1}
    """
    assert refusals(await play(*called(deposit(900_000), steps))) == {3: "under_call", 4: "under_call"}


async def test_a_holiday_declared_after_the_notice_puts_the_deadline_back(play):
    result = await play(*called("- {at: 2019-03-05T15:00, do: calendar.set, day: 2019-03-06, business_day: false}"))
    assert (result["calls"][0]["status"], result["calls"][0]["deadline"]) == ("open", "2019-03-07T10:00:00+10:00")


async def test_a_call_needs_a_breach_and_can_be_withdrawn(play):
    steps = """
    - {at: 2019-03-05T10:10, do: call.issue, participant: G}
    - {at: 2019-03-05T10:10, do: call.issue, participant: R}
    - {at: 2019-03-05T10:10, by: R, do: call.withdraw, participant: R, reason: Please}
    - {at: 2019-03-05T10:20, do: call.withdraw, participant: R, reason: A price was wrong}
    - {at: 2019-03-05T10:30, do: call.withdraw, participant: R, reason: Again}
    """
    result = await play(*called(steps))
    assert refusals(result) == {2: "within_limit", 3: "call_unmet", 4: "not_permitted", 6: "no_call"}
    assert (outcome(result)[0], notices(result, "default_notice")) == ("withdrawn", [])


async def test_meeting_a_call_before_one_the_next_day_cures_the_default(play):
    steps = [deposit(AMOUNT, "2019-03-07T11:59"), "- {at: 2019-03-07T12:30, do: participant.suspend, participant: R}"]
    result = await play(*called(*steps, end="2019-03-07T13:00"))
    (default,) = result["default_notices"]
    assert (default["cure_by"], default["status"]) == ("2019-03-07T12:00:00+10:00", "cured")
    assert (outcome(result)[0], refusals(result)) == ("met_late", {3: "no_default"})


async def test_an_unmet_call_runs_through_drawing_and_revocation_to_suspension(play):
    steps = [
        reallocation("2019-03-03T09:00", "G", "R", 10, "2019-03-20", "2019-03-30"),
        futures("2019-03-04T10:00", "R", "BNH2019", 1, 90, "2019-03-01", "2019-03-20", "2019-03-30"),
        """
        - {at: 2019-03-06T09:00, do: credit_support.draw, participant: R}
        - {at: 2019-03-06T11:00, do: credit_support.draw, participant: R, amount: 60000.01}
        - {at: 2019-03-06T11:00, do: credit_support.draw, participant: R, amount: 25000}
        - {at: 2019-03-06T11:00, by: R, do: deposit.withdraw, amount: 1}
        - {at: 2019-03-06T12:00, do: default.revoke_hedges, participant: R}
        - {at: 2019-03-07T11:00, do: participant.suspend, participant: R}
        - {at: 2019-03-07T13:00, do: participant.suspend, participant: R}
        - {at: 2019-03-07T14:00, do: participant.suspend, participant: R}
        - {at: 2019-03-07T14:00, do: participant.reinstate, participant: R}
        """,
    ]
    result = await play(*called(*steps, end="2019-03-09T00:00", auto_calls=True))
    assert refusals(result) == {
        7: "no_default",
        8: "too_little_to_draw",
        10: "in_default",
        12: "cure_period",
        14: "already_suspended",
        15: "in_default",
    }
    assert outcome(result) == ("defaulted", AMOUNT)
    assert [kind for _, kind, _ in crossings(result)] == ["limit_breached"]
    for kind in ("reallocation_deregistered", "futures_terminated"):
        assert times(notices(result, kind)) == ["2019-03-06T12:00"]
    position = result["positions"]["R"]
    assert (position["deposits"], position["credit_support"]) == ("25000.00", "35000.00")
    assert Decimal(position["unbilled"]) == 109 * 1100  # nothing accrues after its suspension
    assert result["ledger"]["deposit:R"] == "25000.00"


async def test_suspension_leaves_a_transfer_of_the_point_that_was_already_registered(play):
    steps = """
    - {at: 2019-03-07T12:30, do: point.register, id: R-1, participant: S, region: NSW1, mw: -10, start: 2019-03-08}
    - {at: 2019-03-07T13:00, do: participant.suspend, participant: R}
    """
    last_resort = party("S", credit_support=900_000, prudential_margin=0)
    result = await play(*called(steps, end="2019-03-09T00:00", participants=[RETAILER, last_resort]))
    assert [result["positions"][name]["unbilled"] for name in "RS"] == ["119900.00", "26400.00"]


async def test_the_operator_declares_and_ends_defaults_and_then_reinstates(play):
    steps = """
    - {at: 2019-03-05T11:00, do: default.declare, participant: R, reason: An administrator was appointed}
    - {at: 2019-03-06T13:00, do: participant.suspend, participant: R}
    - {at: 2019-03-06T14:00, do: default.end, participant: R}
    - {at: 2019-03-06T14:00, do: default.end, participant: R, reference: R.default1}
    - {at: 2019-03-06T14:00, do: default.end, participant: R}
    - {at: 2019-03-06T15:00, do: participant.reinstate, participant: R}
    """
    result = await play(*called(steps, end="2019-03-08T00:00"))
    assert refusals(result) == {4: "which_default"}
    assert [default["status"] for default in result["default_notices"]] == ["cured", "cured"]
    assert (outcome(result)[0], len(notices(result, "reinstated"))) == ("withdrawn", 1)
