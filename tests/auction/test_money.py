"""Distributions, fees, payments and close-out. 120 MW across a $10 spread earns each of 120 units $10 an hour."""

from decimal import Decimal

from tests.auction.book import assert_books_agree, by_participant, holdings, lines, notices, scenario
from tests.support.market import price_file, refusals
from tests.support.shared import shared

NETWORKS = """
- {do: auction.appoint_network, participant: SANET, region: SA1}
- {do: auction.appoint_network, participant: VICNET, region: VIC1}
"""


def units(participant, quarter, count, price, tranche=1, category="VICSA", cancelled=False):
    return (
        f"- {{do: auction.register_units, participant: {participant}, quarter: {quarter}, category: {category}, "
        f"tranche: {tranche}, units: {count}, price: {price}, cancelled: {str(cancelled).lower()}}}\n"
    )


def flow(mw, first, until):
    return f"- {{do: flow.set, interconnector: V-SA, mw: {mw}, end: {first}T00:05, until: {until}T00:00}}\n"


async def replay(play, start, end, steps, priced_until, **parameters):
    prices = price_file(start, priced_until, VIC1=60, SA1=70)
    return await play(scenario(start, end, steps, **parameters) | {"files": ["p.csv"]}, {"p.csv": prices})


async def test_holders_share_the_positive_intervals_and_the_importer_gets_the_rest(play, market):
    steps = NETWORKS + units("ANN", "2025Q2", 30, 1) + units("BOB", "2025Q2", 12, 1, category="SAVIC")
    steps += flow(120, "2025-06-01", "2025-06-06") + flow(-60, "2025-06-06", "2025-06-08")
    report = await replay(play, "2025-06-01", "2025-07-09", steps, "2025-06-08")
    assert lines(report, "ANN", "distribution", "purchase") == [30 * 10 * 5 * 24]
    assert lines(report, "BOB", "distribution") == []
    assert lines(report, "SANET", "residue") == [90 * 10 * 5 * 24]
    assert lines(report, "VICNET", "residue") == [-60 * 10 * 2 * 24]
    assert {row["status"] for row in report["auction"]["invoices"]} == {"paid"}
    assert_books_agree(market)


async def test_a_week_waits_for_a_missing_flow_and_a_revision_bills_the_difference(play, market):
    steps = units("ANN", "2025Q2", 30, 1) + flow(120, "2025-06-01", "2025-06-07")
    steps += flow(120, "2025-06-07", "2025-06-08").replace("{do", "{at: 2025-07-04, do")
    steps += flow(0, "2025-06-07", "2025-06-08").replace("{do", "{at: 2025-07-05, do")
    steps += "- {do: auction.revise, period_start: 2025-06-01}\n- {do: auction.revise, period_start: 2025-06-29}\n"
    report = await replay(play, "2025-06-01", "2025-07-06", steps + NETWORKS, "2025-06-08")
    (waiting,) = notices(report, "distribution_waiting")
    assert "V-SA's flow in 288 intervals, the first ending 2025-06-07 00:05" in waiting["text"]
    assert refusals(report) == {6: "not_distributed"}
    assert lines(report, "ANN", "distribution") == [30 * 10 * 7 * 24, -30 * 10 * 24]
    assert lines(report, "SANET", "residue") == [90 * 10 * 7 * 24, -90 * 10 * 24]  # kept until it was appointed
    assert_books_agree(market)


async def test_a_changed_price_is_revised_on_the_billing_calendars_day(play):
    steps = units("ANN", "2025Q2", 30, 1) + flow(120, "2025-06-01", "2025-06-08")
    steps += "- {at: 2025-07-04, do: price.set, region: SA1, end: 2025-06-02T12:00, rrp: 190}"
    document = scenario("2025-06-01", "2025-07-15", steps) | {"files": ["p.csv"]}
    document["parameters"]["billing.revision_weeks"] = [5]
    report = await play(document, {"p.csv": price_file("2025-06-01", "2025-06-08", VIC1=60, SA1=70)})
    revised = report["auction"]["invoices"][1]
    assert (revised["amount"], revised["due"][:10]) == (f"{30 * 120 / 12:.2f}", "2025-07-16")


async def test_fees_never_take_a_distribution_below_zero_and_a_poor_quarter_is_topped_up(play, market):
    fees = "budget: 5000, cancellation_share: 0.4, expected_allocated: 100, expected_cancelled: 40"  # $30 and $50
    steps = f"{NETWORKS}- {{do: auction.set_fees, quarter: 2025Q2, {fees}}}\n"
    steps += units("ANN", "2025Q2", 10, 1) + units("ANN", "2025Q2", 4, 1, 2, cancelled=True)
    steps += units("ANN", "2025Q3", 2, 1) + flow("0.1", "2025-06-22", "2025-07-01")  # 20 cents a unit a day
    steps += flow(120, "2025-07-01", "2025-07-06")
    report = await replay(play, "2025-06-22", "2025-07-31", steps, "2025-07-06")
    week, rest = 6 * 7 * Decimal("0.2"), 6 * 2 * Decimal("0.2")
    assert lines(report, "ANN", "distribution") == [week, rest, 2 * 10 * 5 * 24]
    assert lines(report, "ANN", "fee") == [-week, -rest, -(10 * 30 + 4 * 50 - week - rest) - 2 * 30]
    assert (lines(report, "ANN", "top_up"), lines(report, "SANET", "top_up")) == ([60], [-60])
    assert report["ledger"]["auction:fees"] == "560.00"
    assert_books_agree(market)


async def test_real_flows_give_holders_what_aemo_paid_for_each_unit(play):
    steps = units("ANN", "2025Q2", 10, 1, category="QLDNSW")
    archive = str(shared("data/nemweb/PUBLIC_TRADINGIS_20250601_20250607.zip"))
    report = await play(scenario("2025-06-01", "2025-07-04", steps) | {"files": [archive]})
    published = Decimal("3584206.82") / 1200  # in AUCUNITS_20250601.R013
    assert abs(lines(report, "ANN", "distribution")[0] / 10 / published - 1) < Decimal("0.025")


async def test_units_are_due_on_the_fourteenth_business_day_and_a_late_payment_cures_the_default(play, market):
    steps = NETWORKS + units("ANN", "2025Q3", 10, 100) + units("BOB", "2025Q3", 5, 100)
    steps += """\
- {by: ANN, do: auction.withhold, pays: 300}
- {by: ANN, do: auction.pay}
- {do: auction.close_out, participant: ANN}
- {at: 2025-07-21, by: ANN, do: auction.pay, amount: 700.01}
- {do: auction.reinstate, participant: ANN}
- {by: ANN, do: auction.pay}"""
    report = await play(scenario("2025-06-30", "2025-07-22", steps))
    assert refusals(report) == {6: "nothing_owed", 7: "not_in_default", 8: "overpayment", 9: "debt_unpaid"}
    (missed,) = notices(report, "auction_payment_missed")
    assert (missed["at"][:10], "$700.00" in missed["text"]) == ("2025-07-18", True)
    assert lines(report, "SANET", "proceeds") == [500 + 300, 700]
    assert by_participant(report["auction"]["accounts"], "status")["ANN"] == "good"
    assert {row["status"] for row in report["auction"]["holdings"]} == {"paid"}
    assert_books_agree(market)


async def test_a_profit_stops_covering_a_loss_when_its_quarter_is_next_to_be_settled(play):
    steps = units("ANN", "2025Q4", 10, 100) + units("ANN", "2025Q4", 10, 160, 2, cancelled=True)
    steps += units("ANN", "2026Q1", 10, 100) + units("ANN", "2026Q1", 10, 50, 2, cancelled=True)
    report = await play(scenario("2025-07-17", "2025-07-19", steps))
    (short,) = notices(report, "auction_margin_short")
    assert (short["at"][:10], short["short"]) == ("2025-07-18", "500.00")


async def test_close_out_sets_profit_against_loss_and_leaves_a_debt_that_proceeds_wait_for(play, market):
    steps = NETWORKS + units("ANN", "2025Q2", 7, 100) + units("ANN", "2025Q3", 10, 100)
    steps += units("ANN", "2025Q3", 6, 20, 2, cancelled=True)
    steps += units("ANN", "2026Q1", 3, 100) + units("ANN", "2026Q1", 2, 140, 2, cancelled=True)
    steps += """\
- {by: ANN, do: auction.lodge_security, amount: 150}
- {by: ANN, do: auction.withhold, pays: 50}
- {at: 2025-07-21, do: auction.close_out, participant: ANN}
- {do: auction.close_out, participant: ANN}
- {at: 2025-07-22, by: ANN, do: auction.pay}
- {at: 2025-07-23, do: auction.reinstate, participant: ANN}"""
    report = await play(scenario("2025-06-30", "2025-07-24", steps))
    assert refusals(report) == {11: "already_closed_out"}
    (record,) = report["auction"]["close_outs"]
    figures = ("total_loss", "total_profit", "other_amounts", "security_applied", "debt", "refund")
    assert [Decimal(record[name]) for name in figures] == [6 * 80, 2 * 40, 50, 150, 200, 0]
    assert [row["units_forfeited"] for row in record["positions"]] == [4, 1]
    assert holdings(report) == {("ANN", "2025Q2", "VICSA"): 7}
    assert lines(report, "SANET", "proceeds") == [50, 480 - 200 - 50, 200]
    assert by_participant(report["auction"]["accounts"], "status")["ANN"] == "good"
    assert_books_agree(market)


async def test_a_defaulters_distributions_are_set_off_and_those_of_forfeited_units_are_taken_back(play, market):
    steps = NETWORKS + units("ANN", "2025Q2", 1, 1) + units("ANN", "2025Q3", 10, 5000)
    steps += flow(120, "2025-06-29", "2025-07-06") + "- {by: ANN, do: auction.withhold}\n"
    steps += "- {at: 2025-08-04, do: auction.close_out, participant: ANN}"
    report = await replay(play, "2025-06-29", "2025-08-05", steps, "2025-07-06")
    assert lines(report, "ANN", "distribution") == [480, 12_000, -12_000]
    assert lines(report, "ANN", "brought_forward") == [-50_000 + 12_480, -12_000]
    assert report["auction"]["close_outs"][0]["refund"] == "480.00"
    assert lines(report, "SANET", "residue", "proceeds") == [119 * 480, 110 * 1200, 12_480, 12_000, -12_480]
    assert report["ledger"]["auction:participant:ANN"] == report["ledger"]["auction:proceeds"] == "0.00"
    assert_books_agree(market)
