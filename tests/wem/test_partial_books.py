"""Books that lack an input, or are only part of the market; transfers; and what follows a margin call."""

from decimal import Decimal

import pytest

from tests.controls.books import findings
from tests.support.market import refusals
from tests.wem.books import answers, customer, generator, lines, notices, scenario, step

START, BILLED = "2021-07-01T08:00", "2021-09-09T08:00"
PRICES = step(START, "price.set", day="2021-07-01", until="2021-09-30", price=50)
DEMAND = step(START, "price.set", day="2019-12-01", until="2020-03-31", demand=100)
PEAKS = [f"2020-02-0{day}T{hour}:00" for day in range(3, 7) for hour in (16, 17, 18)]


def year(requirement=30, **more):
    return [
        step(START, "capacity_price.set", year=2020, price=120_000, **more),
        step(START, "requirement.set", year=2020, requirement_mw=requirement, forecast_peak_mw=25),
    ]


def july(result):
    return {row["participant"]: Decimal(row["mw"]) for row in result["wem"]["ircrs"] if row["month"] == "2021-07"}


def three(second=10):
    unmetered = {"id": "B", "facilities": [{"id": "B_L", "kind": "load"}]}
    return [generator("G", 20, credits=30), customer("A", 10), customer("B", second) if second else unmetered]


async def test_an_unknown_ircr_holds_up_the_bill_and_leaves_the_position_incomplete(play):
    result = await play(scenario(START, BILLED, three(), [PRICES, *year()]))
    assert result["statements"] == []
    assert "the IRCR of A, B for 2021-07" in notices(result, "billing_waiting")[0]["text"]
    assert [(span["kind"], span["subject"]) for span in result["positions"]["A"]["missing"]] == [("IRCR", "A")]


async def test_an_ircr_that_is_taken_back_is_unknown_again(play):
    given = step(START, "ircr.set", participant="A", month="2021-07", mw=7)
    steps = [PRICES, *year(), given, step("2021-07-03", "position.get", "A"), given | {"at": "2021-07-04", "mw": None}]
    result = await play(scenario(START, "2021-07-04T01:00", three(), steps))
    assert (answers(result)[0]["position"]["complete"], result["positions"]["A"]["complete"]) == (True, False)


@pytest.mark.parametrize("credits", [None, 12])
async def test_a_partial_book_is_not_charged_for_the_whole_market(play, credits):
    book = [customer("A", 10) | {"capacity_credits": credits}]
    result = await play(scenario(START, "2021-07-03", book, [PRICES, DEMAND, *year(4581, credits=4965)]))
    assert (july(result), result["positions"]["A"]["complete"]) == ({}, False)
    assert "wem.ratios.set" in notices(result, "ircr_waiting")[0]["text"]


async def test_published_peaks_and_ratios_give_a_partial_book_its_ircr(play):
    steps = [
        step(START, "peaks.set", intervals=PEAKS[:11]),
        step(START, "peaks.set", intervals=PEAKS),
        step(START, "meter.set", day="2020-02-03", until="2020-02-06", mwh={"A_L": -6}),
        step(START, "ratios.set", month="2021-07", ntdl="1.1", tdl="1.5", total="0.98"),
    ]
    result = await play(scenario(START, "2021-07-03", [customer("A", 10)], [*steps, PRICES, *year(credits=4965)]))
    assert (refusals(result), july(result)) == ({1: "bad_peaks"}, {"A": Decimal("17.64")})
    assert result["positions"]["A"]["complete"]


async def test_an_ircr_waits_for_a_reading_at_the_peaks(play):
    late = step("2021-07-02T10:00", "meter.set", day="2019-12-01", until="2019-12-31", mwh={"B_L": -5})
    result = await play(scenario(START, "2021-07-03", three(None), [DEMAND, *year(), late]))
    assert "B_L has no reading" in notices(result, "ircr_waiting")[0]["text"]
    assert [(row["at"][:10], row["mw"]) for row in result["wem"]["ircrs"]] == [("2021-07-02", "15.000")] * 2


async def test_published_peaks_outlast_a_revision_of_demand(play):
    january = {"day": "2020-01-13", "until": "2020-01-16"}
    steps = [
        step(START, "meter.set", **january, mwh={"A_L": -15}),
        step("2021-07-02", "price.set", **january, demand=200),
        step("2021-07-03", "ircr.determine", month="2021-07"),
    ]
    assert july(await play(scenario(START, "2021-07-03", three(), [DEMAND, *year(), *steps]))) == {"A": 15, "B": 15}


async def test_credits_go_with_their_facility_by_day(play):
    sale = step("2021-07-05", "facility.register", id="G_G", kind="generator", participant="H", start="2021-07-21")
    result = await play(scenario(START, BILLED, [generator("G", 0, credits=31), generator("H")], [*year(), sale]))
    assert [lines(result, f"{name}.non_stem.202107")[0][1] for name in "GH"] == ["200000.00", "110000.00"]


async def test_transitional_and_spare_credits_are_paid_for_by_ircr(play):
    steps = [PRICES, DEMAND, *year(100, transitional_price=114_000)]
    steps.append(step(START, "credits.set", participant="G", facility="G_G", credits=110, transitional=True))
    result = await play(scenario(START, BILLED, [generator("G", 0), customer("A", 10)], steps))
    assert lines(result, "G.non_stem.202107")[0] == ("reserve_capacity", "1045000.00")
    assert [amount for _, amount in lines(result, "A.non_stem.202107")[:2]] == ["-1000000.00", "-45000.00"]


async def test_a_generator_above_its_limit_cannot_give_away_next_months_credits(play):
    offer = step("2021-07-20", "allocation.submit", "G", customer="A", month="2021-08", credits=1)
    book = [customer("G", 5) | {"capacity_credits": 1}, customer("A")]
    assert refusals(await play(scenario(START, "2021-07-20", book, [offer, PRICES, *year()]))) == {
        1: "insufficient_margin"
    }


CALL = step("2021-07-12T09:00", "margin_call.issue", participant="A")  # 11 x 13,200 - 87,000 = 58,200


@pytest.mark.parametrize(("amount", "status"), [(58_200, "met"), (58_199, "overdue")])
async def test_credit_support_of_the_amount_called_meets_the_call(play, amount, status):
    lodged = step("2021-07-12T12:00", "credit_support.lodge", "A", amount=amount, form="cash")
    result = await play(scenario(START, "2021-07-14", [customer("A", 10, 100_000)], [PRICES, CALL, lodged]))
    assert [call["status"] for call in result["wem"]["margin_calls"]] == [status]


async def test_a_missed_call_allows_a_drawing_until_it_is_cancelled(play, market):
    def draw(at):
        return step(at, "credit_support.draw", participant="A", amount=60_000) | {"do": "wem.credit_support.draw"}

    steps = [draw("2021-07-12T10:00"), draw("2021-07-14T10:00"), step("2021-07-14T11:00", "position.get", "A")]
    steps += [step("2021-07-14T12:00", "margin_call.cancel", participant="A"), draw("2021-07-14T13:00")]
    result = await play(scenario(START, "2021-07-15", [customer("A", 10, 100_000)], [*steps, PRICES, CALL]))
    assert refusals(result) == {1: "not_in_default", 5: "not_in_default"}
    (report,) = answers(result)
    assert (report["margin_call"], report["position"]["deposits"]) == ("58200.00", "60000.00")
    assert [call["status"] for call in result["wem"]["margin_calls"]] == ["cancelled"]
    assert findings(market) == []


async def test_a_new_entrant_has_an_estimated_credit_limit_until_the_operator_sets_one(play):
    back = step("2021-07-01T09:00", "credit_support.return", participant="A", ref="CS1")
    steps = [back, step("2021-07-03T09:00", "position.get", "A"), PRICES]
    steps += [step("2021-07-03T10:00", "credit_limit.set", participant="A", amount=5)]
    steps += [step("2021-07-02", "meter.set", day="2021-07-01", until="2021-07-02", mwh={"A_LL": -50})]
    result = await play(scenario(START, "2021-07-05", [customer("A", 10, 900_000)], steps))
    assert refusals(result) == {1: "below_credit_limit"}
    assert (answers(result)[0]["credit_limit"], result["wem"]["risk_reports"]["A"]["credit_limit"]) == (
        "924000.00",
        "5.00",
    )
    assert [notice["facility"] for notice in notices(result, "unknown_facility")] == ["A_LL"]


async def test_a_position_is_assessed_only_to_where_prices_stop(play):
    result = await play(scenario(START, "2021-07-04T09:00", [customer("A", 10)], [PRICES | {"until": None}]))
    assert (result["positions"]["A"]["assessed_to"][:16], result["positions"]["A"]["complete"]) == (
        "2021-07-02T08:00",
        False,
    )


async def test_a_company_is_suspended_after_its_cure_notice_and_reinstated_once_it_has_remedied(play):
    def act(at, do, **fields):
        return step(f"2021-07-{at}", do, participant="A", **fields)

    steps = [
        act("14T09:00", "participant.suspend"),
        act("14T10:00", "cure_notice.issue"),
        act("14T11:00", "cure_notice.issue", until="2021-07-22T10:00"),
        act("15T10:00", "participant.suspend"),
        act("15T10:01", "participant.suspend"),
        step("2021-07-15T11:00", "allocation.submit", "A", customer="A", month="2021-07", credits=1),
        act("15T12:00", "participant.reinstate"),
        act("15T13:00", "credit_support.lodge", amount=10**6),
        act("15T14:00", "participant.reinstate"),
    ]
    result = await play(scenario(START, "2021-07-16", [customer("A", 10, 100_000)], [*steps, PRICES, CALL]))
    assert refusals(result) == {
        1: "no_cure_notice",
        3: "bad_deadline",
        4: "cure_period",
        6: "suspended",
        7: "in_default",
    }
    assert len(notices(result, "reinstated")) == 1


async def test_the_steps_that_the_markets_share_serve_a_missed_call_in_the_wem(play):
    def act(at, do, **fields):
        return step(f"2021-07-{at}", do, participant="A", **fields) | {"do": do}

    steps = [act("14T10:00", "credit_support.draw", amount=1000), act("14T10:00", "wem.cure_notice.issue")]
    steps += [act("15T11:00", "participant.suspend"), act("15T12:00", "call.withdraw", reason="It has refinanced.")]
    steps += [act("15T13:00", "credit_support.lodge", amount=10**6), act("15T14:00", "participant.reinstate")]
    result = await play(scenario(START, "2021-07-16", [customer("A", 10, 100_000)], [*steps, PRICES, CALL]))
    assert (refusals(result), result["positions"]["A"]["deposits"]) == ({}, "1000.00")
    assert [len(notices(result, kind)) for kind in ("suspended", "margin_call_cancelled", "reinstated")] == [1, 1, 1]


async def test_a_declared_event_may_be_given_any_time_to_cure_and_a_long_suspension_is_alerted(play):
    def act(at, do, **fields):
        return step(f"2021-{at}", do, participant="A", **fields)

    steps = [act("07-02", "default.remedy", reason="Solvent"), act("07-02", "default.declare", reason="Insolvent")]
    steps += [act("07-03", "cure_notice.issue", until="2021-08-01"), act("08-02", "participant.suspend")]
    steps += [act("11-01", "participant.reinstate"), act("11-02", "default.remedy", reason="Solvent")]
    result = await play(scenario(START, "2021-11-03", [customer("A")], [*steps, act("11-03", "participant.reinstate")]))
    assert refusals(result) == {1: "not_in_default", 5: "in_default"}
    assert [notice["at"][:10] for notice in notices(result, "long_suspension")] == ["2021-10-31"]
