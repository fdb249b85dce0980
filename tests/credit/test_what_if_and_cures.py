from datetime import datetime
from decimal import Decimal

import pytest

from gridclear.calendars import AEST
from gridclear.messages.base import MESSAGE_TYPES
from gridclear.runtime.workspace import Workspace
from gridclear_prudentials.tables import CALLS
from tests.credit.books import CLEARER, answers, book, futures, party, reallocation
from tests.support.market import refusals

NOW = "2019-06-04T10:00"
CALL = f"- {{at: {NOW}, do: call.issue, participant: R}}"
# R's margin is $552,000. All that it owes is called, since its trading limit is nil.
PARTIES = [party("R", -10, credit_support=552_000), party("G", 90, credit_support=900_000), CLEARER]
HEDGE = "credit: R, debit: G, region: NSW1, agreement: SWAP, day_type: FLAT, strike: 60, start: 2019-06-03"


def tuesday(*steps, participants=PARTIES, end="2019-06-04T11:00"):
    return book("2019-06-02T00:00", end, participants, steps, lambda end: Decimal("123.47") + end.hour)


def what_if(fields, by="R"):
    return f"- {{at: {NOW}, by: {by}, do: position.what_if, {fields}}}"


PROPOSALS = {
    "deposit": ("deposit: 1234.56", f"- {{at: {NOW}, by: R, do: deposit.pay, amount: 1234.56}}"),
    "guarantee": (
        "guarantee: {amount: 7000, start: 2019-06-05, expiry: 2019-06-20}",
        f"- {{at: {NOW}, by: R, do: credit_support.lodge, amount: 7000, start: 2019-06-05, expiry: 2019-06-20}}",
    ),
    "reallocation": (
        f"reallocation: {{{HEDGE}, end: 2019-07-31, values: 3}}",
        reallocation(NOW, "R", "G", 3, "2019-06-03", "2019-07-31", "SWAP", more="day_type: FLAT, strike: 60"),
    ),
    "futures": (
        "futures: {contract: BNM9, contracts: 1, lodgement_price: 90}",
        futures(NOW, "R", "BNM2019", 1, 90, "2019-06-03", "2019-06-04", "2019-06-30"),
    ),
}


@pytest.mark.parametrize("kinds", [*([kind] for kind in PROPOSALS), list(PROPOSALS)], ids="+".join)
async def test_a_what_if_equals_what_then_happens(play, kinds):
    path = "price: 300, until: 2019-07-09T00:00"
    steps = [
        CALL,
        what_if(", ".join(PROPOSALS[kind][0] for kind in kinds) + f", forecast: {{{path}}}"),
        f"- {{at: {NOW}, by: R, do: position.get}}",
        *(PROPOSALS[kind][1] for kind in kinds),
        f"- {{at: {NOW}, by: R, do: position.forecast, {path}}}",
    ]
    result = await play(*tuesday(*steps, end=NOW))
    effect, untouched, forecast = answers(result)
    assert refusals(result) == {}
    assert (effect["before"], effect["after"]) == (untouched, result["positions"]["R"])
    assert effect["forecast_before"] != effect["forecast_after"] == forecast
    assert effect["call_remaining"] == result["calls"][0]["remaining"] != result["calls"][0]["amount"]
    for name in ("maximum_credit_limit", "prudential_margin", "credit_support_shortfall"):
        assert effect["credit_limit_after"][name] == result["credit_limits"]["R"][name]


async def test_a_what_if_foresees_the_prudential_check(play):
    terms = "credit: G, debit: R, region: NSW1, agreement: $, day_type: FLAT, start: 2019-06-03, end: 2019-06-03"
    steps = [what_if(f"reallocation: {{{terms}, values: 10}}", by) for by in "RG"]
    result = await play(*tuesday(*steps, reallocation(NOW, "G", "R", 10, "2019-06-03")))
    debit, credit = answers(result)
    assert (debit["margin_change"], credit["margin_change"], credit["refusal"]) == ("-480.00", "480.00", None)
    assert debit["refusal"]["code"] == refusals(result)[4] == "insufficient_margin"


async def test_a_futures_what_if_counts_margins_up_to_a_settlement_price(play):
    step = what_if("futures: {contract: BNM2019, contracts: 10, lodgement_price: 90, settlement_price: 91}")
    (effect,) = answers(await play(*tuesday(step)))
    assert Decimal(effect["margin_change"]) == 552_000 + 21_840


async def test_a_what_if_that_is_empty_wrong_or_about_others_is_refused(play):
    steps = [
        what_if(""),
        what_if(f"reallocation: {{{HEDGE}, end: 2019-07-31, values: 3}}", "CLEARER"),
        what_if("futures: {contract: XYZ, contracts: 1, lodgement_price: 90}"),
        what_if("futures: {contract: BNH2019, contracts: 1, lodgement_price: 90}"),
        what_if("guarantee: {amount: 5, expiry: 2019-06-01}"),
        what_if(f"reallocation: {{{HEDGE.replace('NSW1', 'SA1')}, end: 2019-07-31, values: 3}}"),
    ]
    codes = ["invalid", "not_a_party", "bad_contract", "bad_contract", "already_expired", "price_missing"]
    assert list(refusals(await play(*tuesday(*steps))).values()) == codes


async def send(market, step, by="R"):
    fields = dict(step)
    command = MESSAGE_TYPES[fields.pop("do")].model_validate(fields)
    outcome = await market.execute(command, by, at=datetime(2019, 6, 4, 11, tzinfo=AEST))
    assert outcome.refusal is None
    return outcome.result


async def apply(market, step):
    if step["do"] == "reallocation.submit":
        await send(market, step | {"debit": "G", "ref": "cure"})
        keyed = {name: value for name, value in step.items() if name != "values"}
        keyed |= {"do": "reallocation.authorise", "debit": "G", "ref": "cure", "total": 48 * Decimal(step["values"])}
        await send(market, keyed, "G")
    elif step["do"] == "futures.request":
        price = {"do": "futures_price.set", "day": "2019-06-03", "contract": step["contract"], "price": 90}
        await send(market, price, "operator")
        await send(market, step | {"ref": "cure", "clearing_participant": "CLEARER", "lodgement_price": 90})
        await send(market, {"do": "futures.confirm", "ref": "cure", "contracts_held": 99}, "CLEARER")
    else:
        await send(market, step, "operator" if "participant" in step else "R")


@pytest.mark.parametrize("smaller", [False, True], ids=["as suggested", "one step less"])
@pytest.mark.parametrize(
    ("kind", "field", "step_size"),
    [
        ("deposit", "amount", "0.01"),
        ("credit_support", "amount", "0.01"),
        ("reallocation", "values", "0.0003"),
        ("energy_reallocation", "values", "0.001"),
        ("futures", "contracts", "1"),
    ],
)
async def test_a_suggested_cure_meets_the_call_and_nothing_smaller_does(play, market, kind, field, step_size, smaller):
    steps = [
        "- {at: 2019-06-02T00:00, by: R, do: credit_support.lodge, amount: 777, expiry: 2019-06-04}",
        CALL,
        f"- {{at: {NOW}, by: R, do: deposit.pay, amount: 1000}}",
    ]
    await play(*tuesday(*steps))
    cures = await send(market, {"do": "call.cures"})
    (step,) = (cure["step"] for cure in cures["cures"] if cure["kind"] == kind)
    size = Decimal(step[field]) - smaller * Decimal(step_size)
    await apply(market, step | {field: int(size) if kind == "futures" else size})
    (call,) = market.read("prudentials", CALLS)
    assert call.status == ("open" if smaller else "met")


async def test_the_suggested_limit_increase_meets_the_call_where_credit_support_is_to_spare(play, market):
    rich = party("R", -10, credit_support=3_000_000, prudential_margin=2_990_000)
    await play(*tuesday(CALL, participants=[rich]))
    cures = {cure["kind"]: cure for cure in (await send(market, {"do": "call.cures"}))["cures"]}
    assert "already covers" in cures["credit_limit"]["text"]
    assert cures["futures"]["size"] is None
    await apply(market, cures["credit_limit"]["step"])
    assert market.read("prudentials", CALLS)[0].status == "met"


async def test_on_the_markets_first_day_a_cure_covers_only_the_intervals_that_have_passed(play):
    steps = f"- {{at: {NOW}, by: R, do: call.cures}}"
    (found,) = answers(await play(*book("2019-06-04T08:00", NOW, PARTIES, steps)))
    cures = {cure["kind"]: cure for cure in found["cures"]}
    assert (found["needed"], cures["reallocation"]["size"]) == ("2200.00", "2200.00")
    assert cures["energy_reallocation"]["size"] == "22.000"
    assert cures["reallocation"]["step"]["values"][19:21] == ["550.0000", "0"]


async def test_after_the_deadline_cures_are_due_by_the_default_notice(play):
    steps = "- {at: 2019-06-05T12:00, by: R, do: call.cures}"
    (found,) = answers(await play(*tuesday(CALL, steps, end="2019-06-05T12:00")))
    assert found["deadline"] == "2019-06-06T13:00:00+10:00"


async def test_cures_are_offered_for_a_breach_that_has_no_call_yet(play):
    steps = [f"- {{at: {NOW}, by: {by}, do: call.cures}}" for by in "RG"]
    result = await play(*tuesday(*steps, CALL))
    breached, within = answers(result)
    assert (breached["call"], breached["needed"]) == (None, result["calls"][0]["amount"])
    assert (within["needed"], within["cures"]) == ("0.00", [])


async def test_looking_ahead_writes_nothing_even_for_a_moment(play, market, monkeypatch):
    await play(*tuesday(CALL, PROPOSALS["reallocation"][1]))
    written = []
    monkeypatch.setattr(Workspace, "write", lambda _, table, *__: written.append(table.name))
    proposal = {"deposit": 5, "futures": {"contract": "BNM9", "contracts": 1, "lodgement_price": 9}, "forecast": {}}
    for step in ({"do": "position.forecast"}, {"do": "call.cures"}, {"do": "position.what_if"} | proposal):
        await send(market, step)
    assert written == []
