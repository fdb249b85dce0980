"""Nothing frees security or margin that the record does not justify."""

import pytest

from tests.controls.books import (
    MWH,
    WEEK,
    deal,
    decide,
    figure,
    first_week,
    futures,
    margins,
    mark,
    party,
    priced,
    refused,
    step,
)
from tests.wem import books as wem

NO_MARGIN = [("reallocation.authorise", "insufficient_margin")]
CALCULATED = party("RET", -10, 1_500_000, prudential_margin=None)


def withdraw(at, amount, by="RET"):
    return step(at, "deposit.withdraw", by, amount=amount)


def pay(at, amount, by="RET", **more):
    return step(at, "deposit.pay", by, amount=amount, **more)


@pytest.mark.parametrize(
    ("credit", "debit", "values", "more", "cost"),
    [
        ("FRIEND", "SHELL", 100_000, {}, 4_800_000),
        ("SHELL", "FRIEND", -100_000, {}, 4_800_000),
        ("FRIEND", "SHELL", 10, {"agreement": "MWh"}, 48_000),
        ("FRIEND", "SHELL", 10, {"agreement": "FLOOR", "strike": 130}, 14_400),
    ],
)
@pytest.mark.parametrize("short", [0, 1])
async def test_a_debit_for_tomorrow_needs_margin(run, credit, debit, values, more, cost, short):
    everyone = [party("FRIEND"), party("SHELL", support=cost - short)]
    result = await run("06-08T12:00", everyone, deal("06-08T10:00", credit, debit, values, "06-09", **more), prices=100)
    assert refused(result) == (NO_MARGIN if short else [])


@pytest.mark.parametrize("short", [0, 1])
async def test_the_projection_counts_the_partys_own_energy_up_to_the_first_ex_ante_day(run, short):
    """Lodged on Tuesday 8 June, with a holiday that is not national, the 17th is ex ante: 11 days of energy."""
    everyone = [party("FRIEND"), party("RET", -10, 11 * 26_400 + 480 - short)]
    result = await run("06-08T12:00", everyone, deal("06-08T10:00", "FRIEND", "RET", 10, "06-09"), prices=100)
    assert refused(result) == (NO_MARGIN if short else [])


async def test_a_company_in_default_takes_no_debit_even_an_ex_ante_one_but_may_take_a_credit(run):
    steps = [decide("06-07T09:00", "default.declare", participant="SHELL")]
    steps += deal("06-08T10:00", "FRIEND", "SHELL", 1, "06-28") + deal(
        "06-08T10:00", "SHELL", "FRIEND", 1, "06-28", ref="b"
    )
    result = await run("06-08T12:00", [party("FRIEND"), party("SHELL", support=10**6)], steps)
    assert ([row["step"] for row in result["refused"]], refused(result)) == ([3], NO_MARGIN)


@pytest.mark.parametrize("day", ["06-09", "06-28"])
async def test_a_registered_debit_counts_in_a_withdrawal(run, day):
    steps = [pay("06-08T09:00", 5000), *deal("06-08T10:00", "FRIEND", "RET", 100, day)]
    result = await run(
        "06-08T12:00",
        [party("FRIEND"), party("RET")],
        steps,
        withdraw("06-08T11:00", 201),
        withdraw("06-08T11:00", 200),
    )
    assert (refused(result), figure(result, "RET", "deposits")) == ([("deposit.withdraw", "insufficient_margin")], 4800)


async def test_a_credit_that_backs_a_debit_cannot_be_given_up(run):
    steps = deal("06-08T10:00", "SHELL", "RICH", 100, "06-09") + deal(
        "06-08T10:00", "FRIEND", "SHELL", 100, "06-10", ref="b"
    )
    steps += [step("06-08T11:00", "reallocation.deregister", by, ref="r", reason="Agreed") for by in ("SHELL", "RICH")]
    result = await run("06-11T00:00", [party("FRIEND"), party("SHELL"), party("RICH", support=4800)], steps)
    assert (refused(result), figure(result, "SHELL")) == ([("reallocation.deregister", "insufficient_margin")], 0)


@pytest.mark.parametrize(
    "prices", [[priced("06-07T00:00")], [priced("06-07T00:00"), priced("06-10T12:00", after="06-07T00:30")]]
)
async def test_no_security_leaves_while_a_price_is_overdue(run, prices):
    steps = [pay("06-06T00:00", 3_000_000), *prices, withdraw("06-10T12:00", 1)]
    steps.append(step("06-10T12:00", "credit_support.return", participant="RET", ref="CS1"))
    result = await run("06-10T13:00", [party("RET", -100, 1)], steps)
    assert refused(result) == [("deposit.withdraw", "price_missing"), ("credit_support.return", "price_missing")]


@pytest.mark.parametrize(("expiry", "lasts"), [("06-08", False), ("06-23", False), ("06-24", True)])
async def test_a_guarantee_frees_cash_only_if_it_lasts_until_the_debt_is_due(run, expiry, lasts):
    lodge = step("06-08T00:00", "credit_support.lodge", participant="RET", amount=600_000, expiry=f"2027-{expiry}")
    result = await run(
        "06-08T01:00",
        [party("RET", -10)],
        pay("06-06T00:00", 600_000),
        lodge,
        withdraw("06-08T00:00", 600_000),
        prices=1000,
    )
    assert figure(result, "RET", "deposits") == (0 if lasts else 600_000)


async def test_a_short_guarantee_backs_no_debit_and_lets_no_long_one_go(run):
    steps = [step("06-08T09:00", "credit_support.lodge", participant="RET", amount=10**6, expiry="2027-06-09")]
    steps += deal("06-08T10:00", "FRIEND", "RET", 100, "06-07") + deal(
        "06-08T10:00", "FRIEND", "RET", 1, "06-07", ref="b"
    )
    steps.append(step("06-08T11:00", "credit_support.return", participant="RET", ref="CS1"))
    result = await run("06-08T12:00", [party("FRIEND"), party("RET", support=4800)], steps)
    assert refused(result) == [*NO_MARGIN, ("credit_support.return", "insufficient_margin")]


@pytest.mark.parametrize("paid", [0, 100_000])
async def test_what_was_paid_short_backs_nothing(run, paid):
    steps = [
        step("06-23T09:00", "payment.withhold", "BAD", pays=paid),
        *deal("06-25T10:00", "OTHER", "GEN", 1, "06-24"),
    ]
    steps += [pay("06-25T11:00", 10, "GEN"), *deal("06-25T11:00", "OTHER", "GEN", 1, "06-24", ref="b")]
    result = await run(
        "06-25T12:00", [party("BAD", -10), party("GEN", 10), party("OTHER")], steps, prices=first_week(100)
    )
    assert (figure(result, "GEN"), refused(result)) == (paid - WEEK - 10, 2 * NO_MARGIN)


@pytest.mark.parametrize(("more", "left"), [({}, 1_500_000), ({"override": "Replaced next week."}, 560_000)])
async def test_a_return_below_the_credit_limit_needs_an_override(run, more, left):
    steps = [step("06-06T00:00", "credit_support.lodge", participant="RET", ref="G", amount=940_000)]
    steps.append(step("06-06T00:10", "credit_support.return", participant="RET", ref="G", **more))
    result = await run("06-06T01:00", [CALCULATED | {"credit_support": 560_000}], steps)
    assert figure(result, "RET", "credit_support") == left
    assert refused(result) == ([] if more else [("credit_support.return", "below_credit_limit")])


@pytest.mark.parametrize("undone", [("GEN", "RET", 6), ("RET", "GEN", -6)])
async def test_a_hedge_that_is_handed_back_gives_no_relief(run, undone):
    steps = deal("06-07T10:00", "RET", "GEN", 6, "06-27", "07-03", agreement="MWh")
    steps += deal("06-25T10:00", *undone, "06-27", "07-03", ref="back", agreement="MWh")
    result = await run("06-27T09:00", [CALCULATED | {"margin_offsets": True}, party("GEN", 100)], steps)
    limit = result["credit_limits"]["RET"]
    assert (refused(result), limit["prudential_margin"], limit["maximum_credit_limit"]) == (
        [],
        "552000.00",
        "1500000.00",
    )


@pytest.mark.parametrize(
    ("half_hours", "relieved"), [(range(12), False), (range(44, 48), False), (range(20, 32), True)]
)
async def test_peak_futures_relieve_only_load_in_peak_hours(run, half_hours, relieved):
    load = party(
        "RET", [-120 // len(half_hours) if n in half_hours else 0 for n in range(48)], 400_000, prudential_margin=None
    )
    result = await run("06-07T12:00", [load], futures(contract="PNM2027", contracts=60, mwh_per_contract=945))
    # A quarter of the flat load's $551,900, of which two days in seven are not peak.
    assert figure(result, "RET", "prudential_margin") == (40_000 if relieved else 138_000)


@pytest.mark.parametrize("end", ["07-01T00:10", "07-03T12:00"])
async def test_futures_give_no_relief_after_their_quarter(run, end):
    result = await run(end, [CALCULATED], futures("06-27T10:00", "06-25", end="07-06"))
    assert figure(result, "RET", "prudential_margin") == 552_000


@pytest.mark.parametrize("instructed", [False, True])
async def test_no_withdrawal_is_made_on_an_old_futures_minimum(run, instructed):
    steps = [
        *futures(),
        mark("06-07T17:00", "06-07", 150),
        mark("06-08T17:00", "06-08", 100),
        mark("06-10T17:00", "06-10", 200),
    ]
    steps.append(step("06-11T12:00", "futures.instruct_withdrawal" if instructed else "futures.withdraw", "RET"))
    result = await run("06-11T13:00", [party("RET", support=10**6)], steps, mark("06-11T12:30", "06-09", 100))
    assert refused(result) == ([] if instructed else [("futures.withdraw", "price_missing")])
    assert (figure(result, "RET", "deposits"), sum(margins(result))) == (50 * MWH, 100 * MWH)


CAP = deal("06-06T10:00", "A", "B", 100, "06-07", "06-30")
PAIR = [party("A"), party("B", support=900_000)]


def notice(at, by, after=None):
    return step(
        at,
        "reallocation.deregister",
        by,
        ref="r",
        reason="The contract ends.",
        **({"after": f"2027-{after}"} if after else {}),
    )


@pytest.mark.parametrize(("after", "days"), [(None, 13), ("06-19T00:00", 13)])
async def test_the_operator_cannot_end_a_reallocation_before_the_notices_allow(run, after, days):
    steps = [
        notice("06-07T12:00", "A", "06-20T00:00"),
        notice("06-07T12:00", "B", "06-25T00:00"),
        notice("06-08T00:00", "operator", after),
    ]
    result = await run("06-20T00:00", PAIR, CAP, steps)
    assert (refused(result), figure(result, "A")) == ([("reallocation.deregister", "before_the_notices")], -4800 * days)


@pytest.mark.parametrize(
    "first",
    [
        [notice("06-07T10:00", "A", "06-08T00:00")],
        [notice("06-10T09:00", "A"), step("06-10T09:30", "reallocation.withdraw_notice", "A", ref="r")],
    ],
)
async def test_a_notice_that_has_lapsed_or_is_withdrawn_cannot_be_matched(run, first):
    result = await run("06-12T00:00", PAIR, CAP, first, notice("06-10T12:00", "B"), notice("06-10T13:00", "operator"))
    assert (refused(result), figure(result, "A")) == ([("reallocation.deregister", "no_notice")], -4800 * 5)


async def test_a_withdrawal_can_be_made_to_wait_for_approval(run):
    steps = [
        pay("06-07T09:00", 1000),
        decide("06-07T09:00", "withdrawal.require_approval", participant="RET"),
        withdraw("06-07T10:00", 1),
    ]
    steps += [
        decide("06-07T11:00", "withdrawal.approve", participant="RET", amount=300),
        withdraw("06-07T12:00", 200),
        withdraw("06-07T12:00", 101),
    ]
    steps += [
        decide("06-07T13:00", "withdrawal.require_approval", participant="RET", required=False),
        withdraw("06-07T14:00", 500),
    ]
    result = await run("06-07T15:00", [party("RET")], steps)
    assert (refused(result), figure(result, "RET", "deposits")) == (2 * [("deposit.withdraw", "approval_needed")], 300)


async def test_a_hold_stops_withdrawals_of_auction_security_too(run):
    steps = [
        step("06-07T09:00", "auction.lodge_security", "RET", amount=9),
        decide("06-07T10:00", "payout.hold", participant="RET"),
    ]
    steps += [step(at, "auction.withdraw_security", "RET", amount=4) for at in ("06-07T11:00", "06-07T13:00")]
    result = await run(
        "06-07T15:00",
        [party("RET", agreements=["auction"])],
        steps,
        decide("06-07T12:00", "payout.release", participant="RET"),
    )
    assert (refused(result), result["ledger"]["auction:security:RET"]) == (
        [("auction.withdraw_security", "payouts_held")],
        "5.00",
    )


@pytest.mark.parametrize(("expiry", "left"), [("2019-10-20", 1000), ("2020-01-20", 0)])
async def test_a_wem_guarantee_frees_a_prepayment_only_if_it_lasts(run, expiry, left):
    steps = [
        wem.step("2019-10-01T09:00", "prepayment.pay", "C", amount=1000),
        wem.step("2019-10-01T09:00", "charge.add", participant="C", kind="operator_fee", amount=-900),
        wem.step("2019-10-03T09:00", "credit_support.lodge", "C", amount=5000, expiry=expiry),
        wem.step("2019-10-03T09:00", "prepayment.withdraw", "C", amount=1000),
    ]
    result = await run(wem.scenario("2019-10-01T08:00", "2019-10-03T09:00", [wem.customer("C")], steps), {})
    assert (figure(result, "C", "deposits"), len(refused(result))) == (left, bool(left))
