"""Every entry can be corrected, and what rested on it is worked again."""

from decimal import Decimal

import pytest

from gridclear.errors import InputError
from tests.controls.books import (
    MWH,
    PAID,
    WEEK,
    book,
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
)
from tests.wem import books as wem

PAIR, BILL = [party("RET", -10), party("GEN", 10)], "RET.20270606.final"
TRADER = [party("RET", support=10**6)]
CALLED = [priced("06-08T00:00", 1000), step("06-08T11:30", "call.issue", participant="RET")]
BREACHED = [party("RET", -10, 100_000), party("GEN", 10)]


def status(result):
    return [call["status"] for call in result["calls"]]


@pytest.mark.parametrize("auto_pay", [False, True])
@pytest.mark.parametrize("corrected", ["06-08T11:30", "06-10T11:30"])
async def test_a_mistyped_futures_price_leaves_only_the_true_margins(run, auto_pay, corrected):
    steps = [*futures(), mark("06-07T17:00", "06-07", 1010), mark(corrected, "06-07", 101)]
    steps += [mark("06-08T17:00", "06-08", 110), mark("06-09T17:00", "06-09", 150)]
    steps.append(step("06-10T12:00", "futures.pay", "RET"))
    result = await run("06-10T13:00", TRADER, steps, auto_pay=auto_pay)
    assert margins(result) == [21_840, 196_560, 873_600]
    assert {row["status"] for row in result["futures"]["invoices"]} == {"replaced", "paid"}
    assert {row["status"] for row in result.get("default_notices", ())} <= {"cured"}
    if not auto_pay:
        assert figure(result, "RET", "deposits") == 1_092_000


async def test_a_price_corrected_upwards_after_a_reset_and_the_term_bills_the_difference(run):
    steps = [
        *futures(end="06-10"),
        mark("06-07T17:00", "06-07", 150),
        mark("06-08T17:00", "06-08", 110),
        step("06-09T12:00", "futures.withdraw", "RET"),
    ]
    steps += [mark("06-09T17:00", "06-09", 120), mark("06-16T09:00", "06-09", 125)]
    result = await run("06-16T12:00", TRADER, steps)
    assert (margins(result), figure(result, "RET", "deposits")) == ([50 * MWH, 0, 15 * MWH], 25 * MWH)


async def test_a_reallocation_cannot_be_handed_back_after_it_has_met_a_call(run):
    steps = deal("06-08T12:00", "RET", "GEN", 10_000, "06-07") + deal(
        "06-08T12:10", "GEN", "RET", [0] * 47 + [480_000], "06-08", ref="b"
    )
    result = await run("06-09T11:15", BREACHED, CALLED, steps)
    assert (refused(result), status(result), figure(result, "RET")) == (
        [("reallocation.authorise", "insufficient_margin")],
        ["met"],
        48_000,
    )


@pytest.mark.parametrize(("back", "after"), [(1, "defaulted"), (0, "met")])
async def test_a_call_is_open_again_if_what_met_it_is_undone_before_the_deadline(run, back, after):
    steps = [
        *deal("06-08T09:00", "GEN", "RET", 1000, "06-07"),
        step("06-08T10:00", "prudential_margin.set", participant="RET", amount=20_000),
    ]
    steps += [
        step("06-08T11:30", "call.issue", participant="RET"),
        step("06-08T12:00", "deposit.pay", "RET", amount=48_000),
    ]
    steps += deal("06-08T12:10", "GEN", "RET", [0] * 47 + [back], "06-08", ref="b")
    result = await run("06-09T11:15", [party("RET", support=50_000), party("GEN")], steps)
    assert (refused(result), status(result)) == ([], [after])


@pytest.mark.parametrize(("at", "after"), [("06-08T13:00", "open"), ("06-09T13:00", "defaulted")])
@pytest.mark.parametrize(
    ("given", "undone", "fields"),
    [
        ("credit_support.lodge", "credit_support.void", {"ref": "CS2"}),
        ("credit_support.lodge", "credit_support.amend", {"ref": "CS2", "amount": 50}),
        ("deposit.pay", "deposit.void", {}),
        ("deposit.pay", "deposit.amend", {"movement": 1, "amount": 50}),
        ("deposit.pay", "ledger.reverse", {"posting": 1}),
    ],
)
async def test_a_false_receipt_can_be_struck_out_and_the_call_that_it_met_reopens(
    run, given, undone, fields, at, after
):
    whose = {} if undone == "ledger.reverse" else {"participant": "RET"}
    steps = [step("06-08T12:00", given, "RET", amount=50_000_000), decide(at, undone, **whose, **fields)]
    result = await run(at, BREACHED, CALLED, steps)
    left = fields.get("amount", 0)
    assert (refused(result), status(result)) == ([], [after])
    assert figure(result, "RET", "trading_margin") == 100_000 - 528_000 + left
    assert Decimal(result["calls"][0]["remaining"]) == Decimal(result["calls"][0]["amount"]) - left


async def test_voiding_a_deposit_that_the_call_did_not_rest_on_leaves_it_met(run):
    steps = [
        step("06-07T12:00", "deposit.pay", "RET", amount=9),
        step("06-08T12:00", "deposit.pay", "RET", amount=10**6),
    ]
    result = await run(
        "06-10T00:00", BREACHED, CALLED, steps, decide("06-09T13:00", "deposit.void", participant="RET", movement=1)
    )
    assert (status(result), figure(result, "RET", "deposits")) == (["met"], 10**6)


async def test_a_reversed_deposit_cannot_be_withdrawn_or_reversed_twice(run):
    steps = [
        step("06-07T09:00", "deposit.pay", "RET", amount=5_000_000),
        decide("06-07T10:00", "deposit.void", participant="RET"),
    ]
    steps += [
        decide("06-07T10:30", "ledger.reverse", posting=1),
        step("06-07T11:00", "deposit.withdraw", "RET", amount=5_000_000),
    ]
    result = await run("06-08T00:00", TRADER, steps)
    assert (refused(result), result["ledger"]["deposit:RET"]) == ([("deposit.withdraw", "deposit_too_small")], "0.00")


@pytest.mark.parametrize("written_off", [False, True])
async def test_a_voided_deposit_that_was_withdrawn_is_a_debt_until_it_is_written_off(run, written_off):
    steps = [step("06-07T09:00", do, "RET", amount=70) for do in ("deposit.pay", "deposit.withdraw")]
    steps += [
        decide("06-07T10:00", do, participant="RET") for do in ("deposit.void", "deposit.write_off")[: 1 + written_off]
    ]
    result = await run("06-08T00:00", TRADER, steps, finds=None if written_off else "deposit.write_off")
    assert figure(result, "RET") == (0 if written_off else 70)


async def test_other_postings_cannot_be_changed_in_the_ledger_alone(run):
    steps = [
        step("06-07T09:00", "credit_support.lodge", "RET", amount=5, form="cash"),
        decide("06-07T10:00", "ledger.reverse", posting=1),
    ]
    result = await run(
        "06-08T00:00", TRADER, steps, decide("06-07T11:00", "credit_support.void", participant="RET", ref="CS2")
    )
    assert (refused(result), result["ledger"]["bank"]) == ([("ledger.reverse", "use_the_service")], "0.00")


@pytest.mark.parametrize(("expiry", "support"), [("2027-06-06", 0), ("2027-06-30", 5)])
async def test_a_guarantees_expiry_can_be_amended(run, expiry, support):
    steps = [step("06-06T09:00", "credit_support.lodge", "RET", amount=5, ref="G", expiry="2027-06-07")]
    result = await run(
        "06-09T00:00",
        [party("RET")],
        steps,
        decide("06-07T10:00", "credit_support.amend", participant="RET", ref="G", expiry=expiry),
    )
    assert figure(result, "RET", "credit_support") == support


@pytest.mark.parametrize(
    ("at", "gen", "finds"), [("06-24T12:00", 800, None), ("06-24T15:00", 0, "payouts exceed receipts by 800.00")]
)
async def test_a_dishonoured_payment_is_a_missed_one(run, at, gen, finds):
    result = await run(PAID, PAIR, decide(at, "payment.void", statement=BILL, amount=800), prices=100, finds=finds)
    assert owed(result) == {"RET": -800} | ({"GEN": gen} if gen else {})
    assert [row["reference"] for row in result["default_notices"]] == [BILL]


async def test_a_dishonoured_payment_is_made_good_from_credit_support(run):
    steps = [decide("06-25T09:00", "payment.void", statement=BILL) for _ in range(2)]
    result = await run("06-25T12:00", [party("RET", -10, 10**6), PAIR[1]], steps, prices=100)
    assert (owed(result), figure(result, "RET", "credit_support")) == ({}, 10**6 - WEEK)
    assert refused(result) == [("payment.void", "nothing_paid")]


async def test_a_dishonoured_futures_margin_leaves_the_deposit_and_is_a_default(run):
    void = decide("06-08T12:00", "futures.void_payment", statement="20270607.FO0001.20270608", amount=MWH)
    result = await run("06-08T13:00", TRADER, futures(), mark("06-07T17:00", "06-07", 103), void)
    assert (figure(result, "RET", "deposits"), len(result["default_notices"])) == (2 * MWH, 1)


async def test_a_debt_is_written_off_against_those_who_were_paid_short(run):
    steps = [
        step("06-23T09:00", "payment.withhold", "RET", pays=84_800),
        decide("06-25T09:00", "debt.write_off", statement=BILL),
    ]
    result = await run("06-25T12:00", [PAIR[0], party("A", 6), party("B", 4)], steps, prices=first_week(100))
    assert (owed(result), [figure(result, name) for name in ("RET", "A", "B")]) == ({}, [0, 0, 0])
    assert [share["written_off"] for share in result["shortfalls"][0]["shares"]] == ["60000.00", "40000.00"]
    assert (result["ledger"]["bad_debts"], result["default_notices"][0]["status"]) == ("0.00", "notified")


async def test_interest_on_a_late_payment_goes_to_the_creditors_who_waited_and_is_charged_once(run):
    steps = [
        step("06-23T09:00", "payment.withhold", "RET", pays=84_800),
        step("06-26T09:00", "payment.pay", "RET", amount=50_000),
        step("06-29T09:00", "payment.pay", "RET"),
    ]
    steps += 2 * [decide("06-29T10:00", "payment.charge_interest", statement=BILL)]
    result = await run(
        "06-29T12:00",
        [PAIR[0], party("A", 6), party("B", 4)],
        steps,
        prices=first_week(100),
        **{"billing.interest_rate": "0.0365"},
    )
    assert [figure(result, name) for name in ("RET", "A", "B")] == [5 * 2 + 5 * 5, -21, -14]
    assert refused(result) == [("payment.charge_interest", "nothing_late")]


async def test_a_correction_needs_a_reason_and_the_operator(run):
    steps = [
        step("06-07T09:00", "payout.hold", participant="RET", reason=" "),
        decide("06-07T09:00", "payout.hold", participant="RET") | {"by": "GEN"},
    ]
    assert [code for _, code in refused(await run("06-08T00:00", PAIR, steps))] == ["invalid", "not_permitted"]


OWNERS = [party("OLD", -10), party("NEW")]
TRANSFER = step("06-09T00:00", "point.register", id="OLD-1", participant="NEW")


@pytest.mark.parametrize(
    ("later", "fields", "old", "new"),
    [
        (TRANSFER, {}, 80_784, 105_600),
        (TRANSFER, {"end": "2027-06-07T00:00"}, 26_928 + 52_800, 105_600),
        (step("06-09T00:00", "point.close", id="OLD-1"), {}, 80_784, 0),
    ],
)
async def test_a_backdated_change_to_a_point_leaves_later_ones_standing(run, later, fields, old, new):
    change = step(
        "06-12T09:00",
        "point.register",
        id="OLD-1",
        participant="OLD",
        loss_factor="1.02",
        start="2027-06-06T00:00",
        **fields,
    )
    result = await run("06-13T00:00", OWNERS, later, change, prices=100)
    assert (figure(result, "OLD"), figure(result, "NEW")) == (old, new)


@pytest.mark.parametrize(("fields", "owes"), [({}, 166_320), ({"mw": -20}, 332_640), ({"loss_factor": 1}, 158_400)])
async def test_a_transfer_keeps_the_details_that_it_does_not_give(run, fields, owes):
    old = party("OLD") | {"connection_points": [{"id": "OLD-1", "region": "NSW1", "mw": -10, "loss_factor": "1.05"}]}
    result = await run("06-13T00:00", [old, party("NEW")], TRANSFER | {"at": "2027-06-07T00:00"} | fields, prices=100)
    assert figure(result, "NEW") == owes


def in_the_wem(end, *steps, **parameters):
    """C is billed $1,100 for the STEM week from 3 October 2019, which is paid on the 14th. G is owed it."""
    trade = wem.step(
        "2019-10-03T09:00", "stem.trade", seller="G", buyer="C", day="2019-10-03", mwh=[10] + [0] * 47, price=100
    )
    prices = wem.step("2019-10-03T09:00", "price.set", day="2019-10-03", price=0)
    return wem.scenario(
        "2019-10-03T08:00", end, [wem.generator("G"), wem.customer("C")], [trade, prices, *steps], **parameters
    ), {}


async def test_a_wem_facility_keeps_its_estimate_and_its_later_owner(run):
    moves = [("2019-10-03", "D", {}), ("2019-10-01", "C", {"mw": -20})]
    steps = [
        wem.step("2019-10-05T09:00", "facility.register", id="C_L", kind="load", participant=to, start=day, **more)
        for day, to, more in moves
    ]
    steps += [wem.step("2019-10-05T09:00", "price.set", day=f"2019-10-0{day}", price=100) for day in range(1, 5)]
    result = await run(
        wem.scenario("2019-10-01T08:00", "2019-10-05T10:00", [wem.customer("C", 10), wem.customer("D")], steps), {}
    )
    assert (figure(result, "C"), figure(result, "D")) == (2 * 52_800, 2 * 26_400)


async def test_a_dishonoured_wem_payment_is_a_default(run):
    void = wem.step("2019-10-20T09:00", "payment.void", statement="C.stem.20191003", amount=100, reason="Dishonoured")
    result = await run(*in_the_wem("2019-10-20T10:00", void), finds="payouts exceed receipts by 100.00")
    assert (figure(result, "C", "unpaid"), [row["missed"] for row in result["wem"]["defaults"]]) == (100, ["100.00"])


async def test_a_held_wem_payout_is_a_prepayment_until_it_is_released(run):
    hold = {"at": "2019-10-04T09:00", "do": "payout.hold", "participant": "G", "reason": "Under review"}
    steps = [
        hold,
        wem.step("2019-10-20T09:00", "position.get", "G"),
        hold | {"at": "2019-10-20T09:30", "do": "payout.release"},
    ]
    result = await run(*in_the_wem("2019-10-20T10:00", *steps, wem__exposure_method="daily"))
    assert (wem.answers(result)[0]["position"]["deposits"], figure(result, "G", "deposits")) == ("1100.00", 0)


async def test_a_wem_margin_call_reopens_when_its_prepayment_is_voided(run):
    steps = [
        wem.step("2019-10-04T09:00", "margin_call.issue", participant="C"),
        wem.step("2019-10-04T10:00", "prepayment.pay", "C", amount=1100),
    ]
    steps.append(wem.step("2019-10-08T10:00", "prepayment.void", participant="C", amount=1100, reason="It never came"))
    result = await run(*in_the_wem("2019-10-08T11:00", *steps))
    assert [(call["status"], call["remaining"]) for call in result["wem"]["margin_calls"]] == [("overdue", "1100.00")]


async def test_auction_security_can_be_voided(run):
    steps = [
        step("06-07T09:00", "auction.lodge_security", "RET", amount=9),
        decide("06-07T10:00", "auction.void_security", participant="RET", amount=7),
    ]
    result = await run("06-07T15:00", [party("RET", agreements=["auction"])], steps)
    assert result["ledger"]["auction:security:RET"] == "2.00"


async def test_a_kept_replay_is_carried_on_to_a_later_end(play):
    first, later = (
        step("06-07T09:00", "deposit.pay", "RET", amount=5),
        step("06-20T09:00", "deposit.pay", "RET", amount=7),
    )
    await play(*book("06-08T00:00", PAIR, first, prices=100))
    result = await play(*book(PAID, PAIR, first, later, prices=100))
    assert figure(result, "RET") == 11 * 26_400 + 15 * 1100 - 12


@pytest.mark.parametrize(
    ("end", "everyone", "steps", "why"),
    [
        ("06-07T12:00", PAIR, [5], "ends earlier"),
        (PAID, PAIR, [6], "Step 1 has changed"),
        (PAID, PAIR, [5, 5], "Step 2 has changed"),
        (PAID, PAIR, [], "taken out"),
        (PAID, TRADER, [5], "participants"),
    ],
)
async def test_a_kept_replay_whose_past_has_changed_is_refused(play, end, everyone, steps, why):
    await play(*book("06-08T00:00", PAIR, step("06-07T09:00", "deposit.pay", "RET", amount=5)))
    with pytest.raises(InputError, match=why):
        await play(*book(end, everyone, [step("06-07T09:00", "deposit.pay", "RET", amount=amount) for amount in steps]))
