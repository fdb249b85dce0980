"""Margin that cannot be gamed, fees, part payments, corrections, and units that move outside an auction."""

from decimal import Decimal

import pytest

from tests.auction.book import assert_books_agree, by_participant, holdings, lines, notices, results, scenario
from tests.auction.calculators import run
from tests.auction.test_money import NETWORKS, flow, replay, units
from tests.support.market import refusals
from tests.support.shared import shared

OPEN = "- {do: auction.schedule, auction: A202506}\n"
JUNE = ("2025-06-13", "2025-06-17")


def fault(name):
    return shared(f"faults/auction/{name}.yaml").read_text()


def offer(*entries):
    listed = ", ".join(
        f"{{quarter: {q}, category: VICSA, units: {count}, price: {price}}}" for q, count, price in entries
    )
    return f"- {{by: ANN, do: auction.offer, offers: [{listed}]}}\n"


def cash(report):
    return by_participant(report["auction"]["accounts"], "cash_security")


async def test_an_offer_frees_no_cash_and_covers_no_other_offer(play):
    steps = units("ANN", "2026Q1", 10, 10_000) + units("ANN", "2026Q1", 10, 4000, 2, cancelled=True)
    steps += units("ANN", "2026Q1", 10, 2000, 3) + units("ANN", "2026Q2", 10, 1000) + OPEN
    steps += "- {by: ANN, do: auction.lodge_security, amount: 60000}\n" + offer(("2026Q1", 1, 5999))
    steps += "- {by: ANN, do: auction.withdraw_security, amount: 0.01}\n" + offer(
        ("2026Q1", 1, 5999), ("2026Q2", 1, 999)
    )
    steps += "- {do: auction.void_security, participant: ANN, amount: 5, reason: Bounced}\n"
    report = await play(scenario("2025-06-13", "2025-06-14", steps))
    assert refusals(report) == {8: "insufficient_margin", 9: "insufficient_margin"}
    assert {notice["short"] for notice in notices(report, "auction_margin_short")} == {"5.00", "60000.00"}


def test_as_printed_stops_the_average_at_the_last_cancellation(file):
    case = fault("average-purchase-price")
    found = [run("margin", file("c.yaml", case, f"reading: {name}"))["exposure"] for name in ("as_printed", "losses")]
    assert found == ["12000.00", "0.00"]


async def test_at_the_close_only_the_offers_that_lost_their_cover_lapse(play):
    steps = units("ANN", "2026Q1", 9, 100) + OPEN + "- {by: ANN, do: auction.lodge_security, amount: 250}\n"
    steps += offer(("2026Q1", 2, 50), ("2026Q1", 3, 50), ("2026Q1", 4, 100))
    steps += "- {do: auction.void_security, participant: ANN, amount: 150, reason: Bounced}\n"
    steps += "- {by: BOB, do: auction.bid, bids: [{price: 200, quarter: 2026Q1, category: VICSA, units: 99}]}"
    report = await play(scenario(*JUNE, steps))
    sold = by_participant(report["auction"]["awards"], "awards")["ANN"]
    assert [(award["entry"], award["units"]) for award in sold] == [(1, 2), (3, 4)]
    assert len(notices(report, "auction_entries_lapsed")) == 1


async def test_a_profit_that_stops_counting_takes_its_offer_with_it(play):
    report = await play(fault("offer-loses-cover"))
    assert holdings(report)["SELLER", "2027Q1", "VICSA"] == 10
    assert report["auction"]["results"][0]["units_cancelled"] == 0


async def test_a_payout_makes_a_shortfall_good_first_and_surplus_cash_can_go_back(play, market):
    steps = units("ANN", "2025Q3", 10, 100) + units("ANN", "2025Q3", 10, 160, 2, cancelled=True)
    steps += units("ANN", "2026Q1", 10, 100) + units("ANN", "2026Q1", 10, 50, 2, cancelled=True)
    steps += "- {by: ANN, do: auction.lodge_security, amount: 70}\n- {by: BOB, do: auction.lodge_security, amount: 9}"
    report = await play(scenario("2025-06-30", "2025-07-19", steps, return_security=True))
    assert cash(report) == {"ANN": "500.00", "BOB": "0.00"}
    assert "$430.00" in notices(report, "auction_payment_kept")[0]["text"]
    assert_books_agree(market)


async def test_a_holders_fees_come_off_all_its_categories_pro_rata(play, market):
    steps = "- {do: auction.set_unit_fees, quarter: 2025Q2, allocation: 20, cancellation: 0}\n"
    steps += units("ANN", "2025Q2", 30, 1) + units("ANN", "2025Q2", 10, 1, category="SAVIC")
    steps += units("ANN", "2025Q2", 5, 1, category="QLDNSW")  # its residue is still awaited
    steps += flow(120, "2025-06-01", "2025-06-05") + flow(-120, "2025-06-05", "2025-06-08")
    steps += "- {at: 2025-06-08, do: price.set, region: SA1, rrp: 50, end: 2025-06-05T00:05, until: 2025-06-08T00:00}"
    report = await replay(play, "2025-06-01", "2025-07-04", steps, "2025-06-08")
    assert lines(report, "ANN", "distribution") == [10 * 10 * 72, 30 * 10 * 96]
    assert lines(report, "ANN", "fee") == [-45 * 20 / 5, -45 * 20 * 4 / 5]
    assert_books_agree(market)


async def test_close_out_collects_the_fees(play, market):
    report = await play(fault("close-out-fees"))
    (closed,) = report["auction"]["close_outs"]
    assert (closed["refund"], closed["fees"], report["ledger"]["auction:fees"]) == ("39300.00", "700.00", "700.00")
    assert_books_agree(market)


async def test_a_part_payment_is_shared_over_the_purchases(play):
    steps = NETWORKS + units("ANN", "2025Q3", 3, 100) + units("ANN", "2025Q3", 1, 100, category="SAVIC")
    report = await play(scenario("2025-06-30", "2025-07-19", steps + "- {by: ANN, do: auction.withhold, pays: 360}"))
    assert (lines(report, "SANET", "proceeds"), lines(report, "VICNET", "proceeds")) == ([270], [90])


async def test_a_voided_payment_is_a_default_on_unpaid_units_until_it_is_paid_again(play, market):
    void = "do: auction.void_payment, statement: SRA-ANN-units-20250701-1, reason: Bounced"
    steps = NETWORKS + units("ANN", "2025Q3", 10, 100) + f"- {{at: 2025-07-21, {void}, amount: 1000.01}}\n"
    steps += (
        f"- {{{void}, amount: 400}}\n- {{at: 2025-07-22, by: ANN, do: auction.margin}}\n- {{by: ANN, do: auction.pay}}"
    )
    report = await play(scenario("2025-06-30", "2025-07-23", steps))
    assert list(refusals(report)) == [4]
    assert "$400.00" in notices(report, "auction_payment_missed")[0]["text"]
    assert [row["quarter"] for row in report["answers"][0]["result"]["holdings"]] == ["2025Q3"]
    assert lines(report, "SANET", "proceeds") == [1000, -400, 400]
    assert [row["status"] for row in report["auction"]["holdings"]] == ["paid"]
    assert_books_agree(market)


async def test_only_a_close_outs_debt_can_be_written_off(play, market):
    write_off = "do: auction.write_off, reason: Liquidated, statement: SRA-ANN"
    steps = NETWORKS + units("ANN", "2025Q3", 10, 100) + units("ANN", "2025Q3", 10, 70, 2, cancelled=True)
    steps += f"""\
- {{by: ANN, do: auction.lodge_security, amount: 120}}
- {{by: ANN, do: auction.withhold}}
- {{at: 2025-07-21, {write_off}-units-20250701-1}}
- {{do: auction.close_out, participant: ANN}}
- {{at: 2025-07-22, {write_off}-close-out-20250721-1}}
- {{{write_off}-close-out-20250721-1}}"""
    report = await play(scenario("2025-06-30", "2025-07-23", steps))
    assert refusals(report) == {7: "nothing_overdue", 10: "unknown_statement"}
    assert "$180.00" in notices(report, "debt_written_off")[0]["text"]
    assert (report["ledger"]["auction:participant:ANN"], lines(report, "SANET", "proceeds")) == ("0.00", [120])
    assert_books_agree(market)


async def test_an_assignment_needs_consent_and_cover_and_carries_its_price(play, market):
    assign = "by: ANN, do: auction.assign, quarter: 2025Q3, category: VICSA, tranche: 1"
    accept = "do: auction.accept_assignment, assignment: SRA-ASSIGN"
    steps = units("ANN", "2025Q3", 10, 900) + units("BOB", "2025Q3", 4, 100)
    steps += units("BOB", "2025Q3", 2, 100, 2, cancelled=True)
    steps += f"""\
- {{{assign}, units: 11, to: BOB}}
- {{{assign}, units: 4, to: SANET}}
- {{{assign}, units: 4, to: BOB}}
- {{by: ANN, {accept}-1}}
- {{by: OLD, {accept}-1}}
- {{by: BOB, {accept}-1}}
- {{by: BOB, do: auction.lodge_security, amount: 800}}
- {{by: BOB, {accept}-1}}
- {{by: BOB, {accept}-1}}
- {{{assign}, units: 1, to: OLD}}
- {{{assign}, units: 1, to: OLD}}
- {{by: OLD, do: auction.end_assignment, assignment: SRA-ASSIGN-2}}
- {{by: OLD, {accept}-2}}
- {{at: 2025-07-02, by: OLD, {accept}-3}}"""
    report = await play(scenario("2025-06-30", "2025-07-03", steps))
    assert refusals(report) == {
        4: "not_held",
        5: "not_eligible",
        7: "not_assignee",
        8: "unknown_assignment",
        9: "insufficient_margin",  # its average price would rise to $500, on two units sold at $100
        12: "not_proposed",
        16: "not_proposed",
        17: "already_billed",
    }
    assert (lines(report, "ANN", "purchase"), lines(report, "BOB", "purchase")) == ([-5400], [-400, -3600])
    assert_books_agree(market)


async def test_returned_units_lose_their_price_and_join_the_next_tranche(play, market):
    back = "do: auction.return_units, participant: ANN, quarter: 2026Q1, category: VICSA, tranche: 1, reason: The loop"
    steps = units("ANN", "2026Q1", 8, 900) + OPEN + f"- {{{back}, units: 9}}\n- {{{back}, units: 3}}\n"
    steps += "- {by: BOB, do: auction.bid, bids: [{price: 5, quarter: 2026Q1, category: VICSA, units: 99}]}\n"
    report = await play(scenario(*JUNE, steps + "- {by: ANN, do: auction.portfolio}"))
    assert refusals(report) == {3: "not_held"}
    assert results(report) == {("C2026Q1T10", "VICSA"): (13, 13, "5.00")}
    assert [Decimal(row["amount"]) for row in report["answers"][0]["result"]["cash_due"]] == [-5 * 900]
    assert_books_agree(market)


async def test_a_seller_is_told_once_when_its_open_offers_lose_their_cover(play):
    report = await play(fault("offer-loses-cover"))
    (told,) = notices(report, "auction_offers_uncovered")
    assert (told["participant"], told["at"][:10], "$" in told["text"]) == ("SELLER", "2026-01-21", False)


async def test_cash_goes_back_oldest_first_with_its_interest_and_voided_cash_earns_none(play, market):
    """At 3.65%, $10,000 earns $1 a day, and $2 once the rate has doubled."""
    steps = """\
- {by: ANN, do: auction.lodge_security, amount: 10000}
- {by: BOB, do: auction.lodge_security, amount: 10000}
- {at: 2025-07-02, by: ANN, do: auction.lodge_security, amount: 20000}
- {at: 2025-07-03, by: ANN, do: auction.lodge_security, amount: 900000}
- {at: 2025-07-05, do: auction.void_security, participant: ANN, amount: 900000, reason: Bounced}
- {by: ANN, do: auction.withdraw_security, amount: 15000}
- {do: parameter.set, name: auction.interest_rate, value: 0.073, start: 2025-07-08}
- {at: 2025-07-10, do: auction.default, participant: BOB, reason: Insolvent}
- {do: auction.close_out, participant: BOB}"""
    report = await play(scenario("2025-06-30", "2025-07-19", steps, return_security=True, interest_rate="0.0365"))
    paid = [Decimal(notice["amount"]) for notice in notices(report, "auction_interest_paid")]
    assert paid == [5 + 0.5 * 3, 1.5 * (6 + 2 * 10)]
    assert (lines(report, "BOB", "interest"), report["auction"]["close_outs"][0]["refund"]) == ([8 + 2 * 2], "10012.00")
    assert Decimal(report["ledger"]["auction:interest"]) == -sum(paid) - 12
    assert_books_agree(market)


async def test_close_out_calls_in_the_fees_on_paid_units_and_they_are_not_taken_again(play, market):
    steps = "- {do: auction.set_unit_fees, quarter: 2025Q2, allocation: 20, cancellation: 50}\n"
    steps += units("ANN", "2025Q2", 10, 1) + units("ANN", "2025Q2", 4, 1, 2, cancelled=True)
    steps += flow(120, "2025-06-01", "2025-06-08") + "- {by: ANN, do: auction.lodge_security, amount: 1000}\n"
    steps += "- {do: auction.default, participant: ANN, reason: Insolvent}\n- {do: auction.close_out, participant: ANN}"
    report = await replay(play, "2025-06-01", "2025-07-04", steps, "2025-06-08")
    assert report["auction"]["close_outs"][0]["refund"] == "600.00"
    assert (lines(report, "ANN", "fee"), lines(report, "ANN", "distribution")) == ([-400], [6 * 1680])
    assert_books_agree(market)


ASSIGN = "by: ANN, do: auction.assign, to: BOB, category: VICSA, tranche: 1, units: 4"
ACCEPT = "by: BOB, do: auction.accept_assignment, assignment: SRA-ASSIGN"
RETURN = "do: auction.return_units, participant: ANN, quarter: 2025Q3, category: VICSA, tranche: 1, reason: The loop"


async def test_paid_units_earn_for_their_taker_from_the_next_week_even_in_a_revision(play, market):
    steps = "- {do: auction.set_unit_fees, quarter: 2025Q2, allocation: 20, cancellation: 0}\n"
    steps += units("ANN", "2025Q2", 10, 700) + flow(120, "2025-06-01", "2025-06-15")
    steps += f"- {{at: 2025-06-04, {ASSIGN}, quarter: 2025Q2}}\n- {{{ACCEPT}-1}}\n"
    steps += flow(240, "2025-06-01", "2025-06-08").replace("{do", "{at: 2025-07-11, do")
    steps += "- {do: auction.revise, period_start: 2025-06-01}\n- {by: BOB, do: auction.portfolio}\n"
    report = await replay(play, "2025-06-01", "2025-07-12", steps + f"- {{{ASSIGN}, quarter: 2025Q2}}", "2025-06-15")
    assert lines(report, "ANN", "distribution", "fee") == [10 * 1680, -200, 6 * 1680, 10 * 1680]
    assert lines(report, "BOB", "distribution", "fee", "purchase") == [4 * 1680]
    (held,) = report["answers"][0]["result"]["holdings"]
    assert (held["units"], held["cost"], list(refusals(report).values())) == (4, "2800.00", ["quarter_over"])
    assert_books_agree(market)


async def test_one_whose_payment_bounces_still_owes_for_the_units_that_it_passed_on(play, market):
    steps = NETWORKS + units("ANN", "2025Q3", 10, 100) + f"- {{{ASSIGN}, quarter: 2025Q3}}\n"
    steps += f"""\
- {{at: 2025-07-02, {ASSIGN}, quarter: 2025Q3}}
- {{by: ANN, do: auction.pay}}
- {{{ACCEPT}-1}}
- {{{ASSIGN}, quarter: 2025Q3}}
- {{{ACCEPT}-2}}
- {{at: 2025-07-21, do: auction.void_payment, statement: SRA-ANN-units-20250701-1, reason: Bounced}}
- {{do: auction.close_out, participant: ANN}}
- {{at: 2025-07-22, by: ANN, do: auction.pay}}"""
    report = await play(scenario("2025-06-30", "2025-07-25", steps))
    assert refusals(report) == {5: "already_billed", 7: "not_held"}  # BOB was told that it would owe their price
    (closed,) = report["auction"]["close_outs"]
    assert (closed["debt"], closed["positions"][0]["units_forfeited"]) == ("400.00", 6)
    assert (holdings(report)["BOB", "2025Q3", "VICSA"], sum(lines(report, "SANET", "proceeds"))) == (4, 400)
    assert_books_agree(market)


async def test_paid_units_that_are_returned_get_their_price_back_and_give_up_their_distributions(play, market):
    steps = NETWORKS + units("ANN", "2025Q3", 10, 5000) + flow(120, "2025-06-29", "2025-07-06")
    steps += f"- {{at: 2025-08-04, {RETURN}, units: 3}}\n- {{{RETURN}, units: 8}}"
    report = await replay(play, "2025-06-29", "2025-08-09", steps, "2025-07-06")
    assert list(refusals(report).values()) == ["not_held"]
    assert (lines(report, "ANN", "distribution"), lines(report, "ANN", "cancellation")) == ([12_000, -3600], [15_000])
    assert lines(report, "SANET", "proceeds") == [50_000, -15_000]
    assert report["ledger"]["auction:participant:ANN"] == report["ledger"]["auction:proceeds"] == "0.00"
    assert_books_agree(market)


@pytest.mark.parametrize(("then", "proceeds"), [("auction.pay, amount: 700", 700), ("auction.withhold", 0)])
async def test_a_return_is_set_against_an_open_bill_and_is_not_credited_twice_in_a_close_out(
    play, market, then, proceeds
):
    steps = NETWORKS + units("ANN", "2025Q3", 10, 100) + f"- {{at: 2025-07-02, {RETURN}, units: 3}}\n"
    steps += f"- {{by: ANN, do: {then}}}\n- {{at: 2025-07-21, do: auction.close_out, participant: ANN}}"
    report = await play(scenario("2025-06-30", "2025-07-25", steps))
    assert [(row["debt"], row["refund"]) for row in report["auction"]["close_outs"]] == [("0.00", "0.00")] * (
        not proceeds
    )
    assert sum(lines(report, "SANET", "proceeds")) == proceeds
    assert report["ledger"]["auction:participant:ANN"] == report["ledger"]["auction:proceeds"] == "0.00"
    assert_books_agree(market)
