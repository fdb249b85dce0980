"""Each dollar has one purpose, only a receipt records it, and a loss falls where the rules put it."""

from decimal import Decimal

import pytest

from tests.controls.books import (
    MWH,
    PAID,
    WEEK,
    deal,
    decide,
    figure,
    first_week,
    futures,
    margins,
    mark,
    owed,
    party,
    priced,
    refused,
    step,
    told,
)

PAIR = [party("RET", -10), party("GEN", 10)]
WITHHOLD = step("06-23T09:00", "payment.withhold", "RET")


async def test_withholding_never_pays_a_spot_or_futures_invoice(run):
    steps = [step("06-07T09:00", f"{kind}.withhold", "RET", pays=999_999_999) for kind in ("payment", "futures")]
    result = await run(
        PAID, PAIR, steps, futures(end="06-08"), mark("06-07T17:00", "06-07", 150), prices=100, auto_pay=False
    )
    assert (owed(result), figure(result, "RET", "deposits")) == ({"RET": -WEEK, "GEN": WEEK}, 0)
    assert len(result["default_notices"]) == 2


async def test_the_operator_alone_is_told_of_each_receipt_on_a_participants_word(run):
    steps = [step("06-07T09:00", do, "RET", amount=7) for do in ("deposit.pay", "credit_support.lodge", "payment.pay")]
    result = await run("06-08T00:00", PAIR, steps, step("06-07T10:00", "deposit.pay", participant="RET", amount=1))
    assert told(result, "receipt_unconfirmed") == 2 * [(None, "06-07T09:00")]  # there was no invoice to pay


@pytest.mark.parametrize(
    "secured",
    [
        step("06-23T14:00", "credit_support.draw", participant="RET"),
        step("06-23T14:00", "deposit.pay", "RET", amount=WEEK),
    ],
)
async def test_a_futures_minimum_does_not_trap_money_that_is_for_the_bill(run, secured):
    drawn = secured["do"] == "credit_support.draw"
    steps = [*futures("06-21T10:00", "06-18"), step("06-21T11:00", "futures.withhold", "RET"), WITHHOLD, secured]
    steps += [mark(f"{day}T17:00", day, 110) for day in ("06-21", "06-22", "06-23")]
    result = await run(PAID, [party("RET", -10, 200_000 if drawn else 0), PAIR[1]], steps, prices=first_week(100))
    assert (owed(result), refused(result)) == ({}, [])


@pytest.mark.parametrize("week", ["2027-06-06", "2027-06-13"])
async def test_a_deposit_for_a_week_does_not_stand_for_the_futures_minimum(run, week):
    steps = [*futures(), mark("06-07T17:00", "06-07", 108), mark("06-08T17:00", "06-08", 100)]
    steps += [
        step("06-09T12:00", "deposit.withdraw", "RET", amount=8 * MWH - 1),
        step("06-09T12:05", "deposit.pay", "RET", amount=WEEK, period_start=week),
    ]
    result = await run("06-10T12:00", [party("RET", support=10**6)], steps, mark("06-09T17:00", "06-09", 108))
    assert margins(result) == [8 * MWH, 0, 174_719]


@pytest.mark.parametrize(("agreed", "taken", "again"), [(50 * MWH - 1, 1, 0), (1, 50 * MWH - 1, 50 * MWH - 1)])
async def test_a_reset_needs_the_formulas_minimum(run, agreed, taken, again):
    steps = [
        *futures(),
        mark("06-07T17:00", "06-07", 150),
        mark("06-08T17:00", "06-08", 100),
        mark("06-09T17:00", "06-09", 150),
    ]
    steps += [
        step("06-09T11:30", "futures.agree_minimum", ref="f", amount=agreed),
        step("06-09T12:00", "deposit.withdraw", "RET", amount=taken),
    ]
    result = await run(
        "06-10T12:00",
        [party("RET", support=10**6)],
        steps,
        step("06-09T13:00", "futures.agree_minimum", ref="f") if again else [],
    )
    assert (told(result, "futures_reset"), margins(result)) == ([], [50 * MWH, 0, again])


@pytest.mark.parametrize(
    "more",
    [
        [],
        [step("06-23T09:00", "payment.withhold", "BOTH-R")],
        [step("06-23T09:00", "payment.withhold", "BOTH-R", pays=5000)],
    ],
)
async def test_a_shortfall_is_shared_by_what_companies_are_owed_net(run, more):
    both = [party("BOTH-G", 10, company="BOTH"), party("BOTH-R", -9, company="BOTH", prudential_margin=None)]
    result = await run(
        PAID, [*both, party("GEN", 10), party("RET", "-5.5"), party("GOOD", "-5.5")], WITHHOLD, more, prices=100
    )
    assert owed(result) == {"RET": -101_640, "GEN": 92_400, "BOTH-G": 9240}


@pytest.mark.parametrize(
    "why",
    [
        decide("06-21T09:00", "default.declare", participant="RET"),
        decide("06-21T09:00", "payout.hold", participant="RET"),
    ],
)
async def test_what_is_due_to_a_company_in_default_or_held_is_kept_against_its_debts(run, why):
    def prices(at):
        return -100 if str(at) <= "2027-06-13 00:00:00" else 1000

    result = await run("07-01T15:00", PAIR, why, WITHHOLD, prices=prices)
    assert owed(result) == {"RET": WEEK - 10 * WEEK, "GEN": 10 * WEEK - WEEK}
    assert told(result, "payout_kept") == [("RET", "06-24T14:00")]


async def test_a_release_pays_what_was_held(run):
    steps = [
        decide("06-21T09:00", "payout.hold", participant="GEN"),
        step("06-25T09:00", "position.get", "GEN"),
        decide("06-25T10:00", "payout.release", participant="GEN"),
    ]
    result = await run("06-25T12:00", PAIR, steps, prices=first_week(100))
    assert [result["answers"][0]["result"][name] for name in ("deposits", "outstandings")] == [
        "184800.00",
        "-184800.00",
    ]
    assert (figure(result, "GEN"), result["ledger"]["bank"]) == (0, "0.00")


@pytest.mark.parametrize("paid", [0, 100_000, 1_000_000])
async def test_a_revision_of_an_unpaid_week_bears_interest_only_on_what_was_paid(run, paid):
    """The refund is paid on 12 July, 18 days after the week, and interest is $1 a day on $10,000."""
    steps = [
        priced("06-13T00:00", 1000),
        step("06-23T09:00", "payment.withhold", "RET", pays=paid),
        priced("06-13T00:00", at="06-30T09:00"),
    ]
    result = await run("07-13T15:00", PAIR, steps, **{"billing.interest_rate": "0.0365"})
    refund = max(paid - WEEK, 0)
    (revised,) = (row for row in result["statements"] if (row["participant"], row["run"]) == ("RET", "revised"))
    assert (revised["due"][:10], Decimal(revised["total"])) == ("2027-07-13", 9 * WEEK + Decimal(refund * 19) / 10_000)
    assert owed(result) == ({} if refund else {"RET": paid - WEEK, "GEN": WEEK - paid})
    assert [row["company"] for row in result["default_notices"]] == ["RET"]


async def test_a_creditor_refunds_no_cash_that_it_never_had_even_when_nothing_is_paid_for_it(run):
    steps = [priced("06-13T00:00", 1000), priced("06-13T00:00", at="06-30T09:00")]
    result = await run("07-13T15:00", PAIR, steps, auto_pay=False)
    assert (owed(result), [row["company"] for row in result["default_notices"]]) == (
        {"RET": -WEEK, "GEN": WEEK},
        ["RET"],
    )


@pytest.mark.parametrize("week", ["2027-05-30", "2026-06-07"])
async def test_a_deposit_for_a_week_before_the_opening_is_refused(run, week):
    result = await run(
        "06-08T00:00", PAIR, step("06-07T09:00", "deposit.pay", "RET", amount=250_000, period_start=week)
    )
    assert refused(result) == [("deposit.pay", "not_a_week")]


@pytest.mark.parametrize(("to", "applied"), [({"to": "2027-06-06"}, 900), ({}, 0)])
async def test_a_deposits_week_can_be_changed_or_freed(run, to, applied):
    steps = [step("06-07T09:00", "deposit.pay", "RET", amount=900, period_start="2027-08-01")]
    steps += [decide("06-08T09:00", "deposit.move", participant="RET", period_start="2027-08-01", **to)]
    steps += [step("06-23T09:00", "deposit.withdraw", "RET", amount=900)]
    result = await run("06-23T12:00", [party("RET", -10, 10**6)], steps, prices=100)
    assert (owed(result), figure(result, "RET", "deposits")) == ({"RET": applied - WEEK}, 0)


@pytest.mark.parametrize("ref", ["20270607.RS0001", "20300101.rs0002"])
async def test_a_ref_cannot_look_like_an_id(run, ref):
    request = futures()[1] | {"ref": ref.replace("RS", "FO")}
    result = await run(
        "06-08T00:00", PAIR, deal("06-07T10:00", "RET", "GEN", 1, "06-28", ref=ref)[:1], futures()[0], request
    )
    assert refused(result) == [("reallocation.submit", "ref_like_an_id"), ("futures.request", "ref_like_an_id")]
