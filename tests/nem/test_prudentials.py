import json
from datetime import datetime
from decimal import Decimal

from gridclear.messages.prudentials import GetPosition
from gridclear.runtime.embedded import open_embedded
from gridclear_market.services import all_services
from tests.support import market as scenarios
from tests.support.books import START, book, flat_prices, owes, participant, registered, step
from tests.support.market import crossings, refusals

END = "2022-06-06T00:00"
A_DAY = 31_680


def except_at(time, usual=100):
    return lambda at: None if at == datetime.fromisoformat(time) else usual


async def test_a_breach_is_strictly_above_the_limit_and_warnings_come_first(play):
    result = await play(book(END, support=11_000), flat_prices(END))  # 100 intervals reach the limit exactly
    assert crossings(result) == [("RETAIL", "limit_breached", "2022-06-05T08:25")]
    assert [(w["level"], w["at"][11:16]) for w in result["warnings"]] == [("0.8", "06:40"), ("0.95", "07:55")]


async def test_warning_levels_can_be_set(play):
    result = await play(book(END, support=11_000, parameters={"prudential.warning_levels": ["0.5"]}), flat_prices(END))
    assert [warning["at"][11:16] for warning in result["warnings"]] == ["04:10"]


async def test_a_crossing_and_its_return_inside_one_batch_are_both_found(play):
    spike = {datetime(2022, 6, 5, 1): 1000, datetime(2022, 6, 5, 1, 5): -1000}
    result = await play(book(END, support=500), flat_prices(END, NSW1=lambda at: spike.get(at, 0)))
    assert [crossing[1:] for crossing in crossings(result)] == [
        ("limit_breached", "2022-06-05T01:00"),
        ("limit_restored", "2022-06-05T01:05"),
    ]


async def test_a_negative_limit_is_breached_from_the_start_without_warnings(play):
    result = await play(book(END, others=[participant("THIN", prudential_margin=100)]), flat_prices(END))
    assert (crossings(result), result["warnings"]) == ([("THIN", "limit_breached", START)], [])


async def test_one_regions_debt_counts_while_anothers_price_is_missing(play):
    both = participant("BOTH", -12, 10**6)
    both["connection_points"].append({"id": "SA", "region": "SA1", "mw": -12})
    result = await play(book(END, others=[both]), flat_prices(END, NSW1=100, SA1=except_at("2022-06-05T03:00")))
    assert (owes(result), owes(result, "BOTH")) == (A_DAY, 2 * A_DAY - 110)
    assert [result["positions"][name]["complete"] for name in ("RETAIL", "BOTH")] == [True, False]


async def test_a_late_price_corrects_the_position_and_its_alert_carries_the_time_of_receipt(play):
    late = step("2022-06-05T12:02", "price.set", region="NSW1", end="2022-06-05T03:00", rrp=15_000)
    result = await play(book(END, late, support=30_000), flat_prices(END, NSW1=except_at("2022-06-05T03:00")))
    assert owes(result) == A_DAY - 110 + 16_500
    assert crossings(result) == [("RETAIL", "limit_breached", "2022-06-05T12:02")]


async def test_a_revised_price_on_an_earlier_day_can_restore_a_limit(play):
    end = "2022-06-06T12:00"
    revised = step("2022-06-06T01:00", "price.set", region="NSW1", end="2022-06-05T01:00", until=END, rrp=0)
    result = await play(book(end, revised, support=A_DAY), flat_prices(end))
    assert [crossing[1:] for crossing in crossings(result)] == [
        ("limit_breached", "2022-06-06T00:05"),
        ("limit_restored", "2022-06-06T01:00"),
    ]
    assert owes(result) == 11 * 110 + A_DAY // 2


async def test_only_intervals_after_the_start_and_up_to_the_end_accrue(play):
    result = await play(book("2022-06-05T11:02", start="2022-06-05T10:00"), flat_prices("2022-06-07", "2022-06-01"))
    assert owes(result) == 12 * 110


async def test_a_dollar_offset_accrues_as_time_passes_for_companies_with_no_prices(play):
    traders = [participant("BUYER"), participant("SELLER", support=480)]
    steps = [
        *registered(START, credit="BUYER", debit="SELLER"),
        step(START, "prudential_margin.set", participant="SELLER", amount=380),
    ]
    result = await play(book(END, *steps, others=traders, files=[]))
    assert owes(result, "SELLER") == 480
    assert crossings(result) == [("SELLER", "limit_breached", "2022-06-05T05:05")]


async def test_a_point_changes_hands_and_closes(play):
    handover = step("2022-06-05T06:00", "point.register", participant="NEW", id="RETAIL-1", region="NSW1", mw=-24)
    close = step("2022-06-05T20:00", "point.close", id="RETAIL-1", end="2022-06-05T12:00")
    result = await play(book(END, handover, close, others=[participant("NEW", support=10**6)]), flat_prices(END))
    assert (owes(result), owes(result, "NEW")) == (A_DAY // 4, A_DAY // 2)


async def test_a_change_of_gst_revalues_what_has_accrued(play):
    result = await play(book(END, step(END, "parameter.set", name="gst", value="0.15")), flat_prices(END))
    assert owes(result) == 288 * 115


async def test_a_deposit_can_be_withdrawn_only_within_the_margin(play):
    def withdraw(amount, by="RETAIL", **more):
        return step(END, "deposit.withdraw", by, amount=amount, **more)

    steps = [withdraw(5001), withdraw(3321), withdraw(1, "GEN", participant="RETAIL"), withdraw(3320)]
    result = await play(
        book(END, step(START, "deposit.pay", "RETAIL", amount=5000), *steps, support=30_000), flat_prices(END)
    )
    assert refusals(result) == {2: "deposit_too_small", 3: "insufficient_margin", 4: "not_permitted"}
    assert result["positions"]["RETAIL"]["trading_margin"] == "0.00"


async def test_a_guarantee_counts_from_its_start_to_the_end_of_its_last_day(play):
    def lodge(**dates):
        return step(START, "credit_support.lodge", "RETAIL", amount=10**6, **dates)

    end = "2022-06-08T00:00"
    steps = [lodge(expiry="2022-06-05"), lodge(start="2022-06-06", expiry="2022-06-06")]
    result = await play(book(end, *steps, support=0), flat_prices(end))
    assert crossings(result) == [("RETAIL", "limit_breached", "2022-06-07T00:00")]


async def test_an_explanation_adds_up_to_the_position(play):
    asked = step(END, "position.explain", "RETAIL", day="2022-06-05")
    result = await play(book(END, *registered(START, 3, agreement="SWAP", strike=40), asked), flat_prices(END))
    explained = result["answers"][0]["result"]
    assert sum(Decimal(working["amount"]) for working in explained["intervals"]) == 144 * 60 - A_DAY
    assert [Decimal(day["amount"]) for day in explained["days"]] == [-owes(result)]


async def test_history_shows_where_the_company_stood_at_the_time(play):
    steps = [step("2022-06-05T12:00", "deposit.pay", "RETAIL", amount=1000), step(END, "position.history", "RETAIL")]
    readings = (await play(book(END, *steps), flat_prices(END)))["answers"][0]["result"]["readings"]
    assert [Decimal(r["outstandings"]) for r in readings] == [110 * n - 1000 * (n > 144) for n in range(1, 289)]


async def test_the_live_cache_has_the_position_and_a_restart_rebuilds_it(tmp_path):
    end = "2022-06-07T09:00"
    for scenario in (book(end, *registered(END)), None):
        async with open_embedded(all_services(), tmp_path) as market:
            if scenario:
                await scenarios.play(market, scenario, flat_prices(end))
            cached = json.loads(await market.live.get("positions", "RETAIL"))
            assert Decimal(cached["outstandings"]) == 2 * A_DAY + 108 * 110 - 480
            assert cached == (await market.execute(GetPosition(), "RETAIL", at=await market.clock())).result


async def test_a_company_that_an_unpriced_region_holds_back_raises_one_alert(play):
    def tick(at):
        return step(at, "clock.advance", to=at)

    late = step("2022-06-05T09:00", "price.set", region="SA1", end="2022-06-05T00:05", until="2022-06-05T09:00", rrp=1)
    steps = [
        *registered(START, agreement="MWh", region="SA1"),
        tick("2022-06-05T03:00"),
        tick("2022-06-05T04:00"),
        late,
    ]
    result = await play(book("2022-06-05T09:10", *steps), flat_prices(END))
    told = [n for n in result["notices"] if n["kind"].startswith("assessment") and n["participant"] == "RETAIL"]
    assert [(notice["kind"], notice["at"][11:16]) for notice in told] == [
        ("assessment_stalled", "03:00"),
        ("assessment_resumed", "09:10"),
    ]
    assert "no SA1 price" in told[0]["text"]


async def test_a_market_can_refuse_to_take_a_participants_word_for_its_money(play):
    claims = [step(START, do, "RETAIL", amount=5) for do in ("deposit.pay", "credit_support.lodge")]
    recorded = step(START, "deposit.pay", participant="RETAIL", amount=7)
    result = await play(book(END, *claims, recorded, parameters={"operator_records_receipts": True}), flat_prices(END))
    assert (refusals(result), owes(result)) == ({1: "not_permitted", 2: "not_permitted"}, A_DAY - 7)


async def test_a_debt_that_waits_on_another_regions_price_still_counts_in_a_check(play):
    steps = [
        step(START, "deposit.pay", "RETAIL", amount=A_DAY + 5),
        *registered(START, agreement="MWh", region="SA1"),
        *(step(END, "deposit.withdraw", "RETAIL", amount=amount) for amount in (6, 5)),
    ]
    late = flat_prices(END, NSW1=100, SA1=lambda at: 0 if str(at) <= "2022-06-05 23:45:00" else None)
    result = await play(book(END, *steps, support=0), late)
    assert refusals(result) == {4: "insufficient_margin"}
    assert result["file_warnings"] == [
        "There is no SA1 price for 3 of the intervals ending from 2022-06-05 23:50 to 2022-06-06 00:00, "
        "so the position of GEN, RETAIL leaves them out"
    ]


async def test_dollar_debits_on_unpriced_days_cannot_share_one_margin(play):
    swapped, payer = {"credit": "GEN", "debit": "PAYER"}, participant("PAYER", support=900)
    steps = [*registered(END, ref="a", **swapped), *registered(END, ref="b", **swapped)]
    assert refusals(await play(book(END, *steps, others=[payer], files=[]))) == {4: "insufficient_margin"}


async def test_prices_that_the_clock_has_left_behind_alert_at_their_time_of_receipt(play):
    noon = "2022-06-05T12:00"
    late = step(noon, "price.set", region="NSW1", end="2022-06-05T00:05", until=noon, rrp=100)
    result = await play(book(noon, step(noon, "clock.advance", to=noon), late, support=1000, files=[]))
    assert crossings(result) == [("RETAIL", "limit_breached", noon)]
