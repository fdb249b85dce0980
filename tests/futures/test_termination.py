import pytest

from tests.futures.book import (
    PARTICIPANTS,
    arrangement,
    confirm,
    deposit,
    invoices,
    notices,
    registered,
    request,
    run,
    step,
    times,
    worth,
)
from tests.support.market import refusals

RISING = {"05-02": 151, "05-03": 153, "05-04": 156, "05-05": 160}
END = "05-06T12:00"


def terminate(at, ground, **fields):
    return step(at, "futures.terminate", ref="a", ground=ground, **fields)


async def test_a_missed_payment_is_a_default_event_only_until_it_is_paid(play):
    steps = [
        *registered(),
        step("05-03T08:00", "futures.withhold", "RETAILER", pays=80),
        terminate("05-03T10:59", "default_event"),
        step("05-03T12:00", "futures.pay", "RETAILER", amount=22_001),
        step("05-03T12:00", "futures.pay", "RETAILER"),
        step("05-03T12:00", "futures.resume", "RETAILER"),
        terminate("05-03T12:05", "default_event"),
    ]
    result = await run(play, steps, RISING, END)
    assert refusals(result) == {4: "no_default", 5: "overpayment", 8: "no_default"}
    assert [(n["at"][5:16], n["amount"]) for n in notices(result, "futures_payment_missed")] == [
        ("05-03T11:00", "22000.00")
    ]
    assert deposit(result) == worth(10)


async def test_without_auto_pay_a_payment_at_eleven_is_on_time_and_a_debt_is_not_billed_twice(play):
    steps = [*registered(), step("05-03T11:00", "futures.pay", "RETAILER", ref="a")]
    result = await run(play, steps, RISING, "05-05T12:00", parameters={"auto_pay": False})
    assert list(invoices(result, "amount", "status").values()) == [
        (worth(1), "paid"),
        (worth(2), "overdue"),
        (worth(3), "overdue"),
    ]


async def test_a_termination_for_default_stands_when_the_default_is_cured(play):
    steps = [
        *registered(),
        step("05-03T08:00", "futures.withhold", "RETAILER"),
        terminate("05-03T12:00", "default_event"),
        step("05-03T13:00", "futures.pay", "RETAILER"),
    ]
    result = await run(play, steps, RISING, END)
    assert (arrangement(result)["status"], arrangement(result)["ground"]) == ("terminated", "default_event")
    assert invoices(result, "status") == {"05-03": "paid"}


@pytest.mark.parametrize("at", ["05-04T08:00", "05-04T10:00", "05-04T23:00"])
async def test_calculation_days_up_to_and_including_the_date_of_termination_stay_payable(play, at):
    steps = [
        *registered(),
        terminate(at, "prudential_breach"),
        terminate(at, "prudential_breach", reason="Its guarantee was not renewed."),
        step("05-05T10:00", "deposit.withdraw", "RETAILER", amount=worth(3)),
    ]
    result = await run(play, steps, RISING, END)
    assert refusals(result) == {3: "reason_needed"}
    assert invoices(result, "paid") == {"05-03": worth(1), "05-04": worth(2)}


async def test_a_missed_or_short_daily_confirmation_is_a_ground_where_it_is_a_condition(play):
    steps = [
        request(),
        step("05-02T10:05", "futures.impose_condition", ref="a", daily_confirmation=True),
        confirm(),
        step("05-02T10:15", "futures.impose_condition", ref="a", condition="Too late."),
        confirm("05-03T17:00"),
        terminate("05-04T16:00", "condition_not_met"),
        confirm("05-05T09:00", held=9),
        confirm("05-06T09:00"),
        terminate("05-09T08:00", "condition_not_met"),
    ]
    result = await run(play, steps, RISING | {"05-06": 160}, "05-10T18:00")
    assert refusals(result) == {4: "wrong_status", 6: "no_breach"}
    assert times(result, "futures_confirmation_missed") == ["05-04T17:00"]
    assert times(result, "futures_holding_short") == ["05-05T09:00"]
    assert arrangement(result)["status"] == "terminated"


async def test_without_the_condition_a_short_holding_alerts_but_is_no_ground(play):
    steps = [*registered(), confirm("05-03T12:00", held=0), terminate("05-04T12:00", "condition_not_met")]
    result = await run(play, steps, RISING, END)
    assert (times(result, "futures_holding_short"), refusals(result)) == (["05-03T12:00"], {4: "no_breach"})


async def test_termination_on_request_needs_the_request_and_the_operators_requirements(play):
    steps = [
        *registered(),
        terminate("05-03T12:00", "participant_request"),
        step("05-03T12:10", "futures.request_termination", "RETAILER", ref="a"),
        step("05-03T12:20", "futures.require", ref="a", requirement="Lodge a guarantee."),
        terminate("05-03T12:30", "participant_request"),
        step("05-03T12:40", "prudential_margin.set", participant="RETAILER", amount=1_100_000),
        terminate("05-03T12:50", "participant_request", reason="Promised."),
        step("05-03T13:00", "credit_support.lodge", "RETAILER", amount=100_000),
        terminate("05-03T13:10", "participant_request", reason="Lodged."),
    ]
    result = await run(play, steps, RISING, END)
    assert refusals(result) == {3: "not_requested", 6: "reason_needed", 8: "insufficient_margin"}
    assert times(result, "futures_terminated") == ["05-03T13:10"]


async def test_a_request_to_terminate_is_refused_while_the_limit_is_met_only_through_the_arrangement(play):
    """Its 10 MW of load is wholly covered, so it has no prudential margin until the arrangement ends."""
    point = {"id": "LOAD", "region": "NSW1", "mw": -10}
    participants = [{"id": "RETAILER", "credit_support": 50_000, "connection_points": [point]}, *PARTICIPANTS[1:]]
    steps = [
        *registered("07-05"),
        step("07-05T12:00", "futures.request_termination", "RETAILER", ref="a"),
        step("07-05T12:00", "position.get", "RETAILER"),
        terminate("07-05T12:10", "participant_request"),
        terminate("07-05T12:20", "participant_request", check_prudentials=False),
    ]
    result = await run(play, steps, {"07-04": 150}, "07-05T13:00", "07-05T00:00", participants=participants)
    assert not result["answers"][0]["result"]["trading_margin"].startswith("-")
    assert refusals(result) == {5: "insufficient_margin"}
    assert result["positions"]["RETAILER"]["status"] == "breached"


async def test_revoking_a_defaulters_hedges_ends_its_arrangements_and_requests(play):
    steps = [
        *registered(),
        request("05-02T11:00", ref="b"),
        step("05-03T08:00", "futures.withhold", "RETAILER"),
        step("05-04T08:00", "default.revoke_hedges", participant="RETAILER"),
        step("05-04T14:00", "participant.suspend", participant="RETAILER"),
        request("05-04T15:00", start="2022-05-05", lodgement_price=153),
    ]
    result = await run(play, steps, RISING, END)
    assert [row["status"] for row in result["futures"]["arrangements"]] == ["terminated", "cancelled"]
    assert invoices(result, "status") == {"05-03": "overdue", "05-04": "overdue"}
    assert refusals(result) == {7: "suspended"}
