"""AEMO's published results and reports, and the questions that a trader asks of them."""

import csv
from decimal import Decimal

from gridclear.messages.feeds import LoadFile
from gridclear.model import Attachment
from tests.auction.book import assert_books_agree, lines, scenario
from tests.auction.calculators import run
from tests.auction.test_money import flow, units
from tests.gateway.support import add_users, open_site
from tests.support.market import price_file, refusals
from tests.support.shared import shared

SURPLUS = "SETTLEMENTDATE,SETTLEMENTRUNNO,PERIODID,INTERCONNECTORID,REGIONID,SURPLUSVALUE"
RESULTS = "CONTRACTID,VERSIONNO,INTERCONNECTORID,FROMREGIONID,UNITSOFFERED,UNITSSOLD,CLEARINGPRICE"
ALLOCATIONS = "CONTRACTYEAR,QUARTER,VERSIONNO,INTERCONNECTORID,FROMREGIONID,MAXIMUMUNITS,AUCTIONFEE,AUCTIONFEE_SALES"


def basslink():
    with shared("data/auction-2026/A202606_basslink_results.csv").open() as file:
        return {(row["CONTRACTID"], row["FROMREGIONID"]): row for row in csv.DictReader(file)}


async def test_basslinks_first_auction_has_aemos_24_tranche_sizes(play):
    report = await play(scenario("2026-06-01", "2026-06-02", "- {do: auction.schedule, auction: A202606}"))
    lots = report["auction"]["auctions"][0]["products"]
    sizes = {(x["contract"], x["from_region"]): x["primary_units"] for x in lots if x["interconnector"] == "T-V-MNSP1"}
    assert (len(sizes), sizes) == (24, {name: int(row["UNITSOFFERED"]) for name, row in basslink().items()})


def test_the_bids_of_june_2026_give_aemos_basslink_results(file):
    bids, offers = (
        shared("data/auction-2026/A202606_bids_six_products.csv"),
        file("o.csv", "contract,category,units,price", "C2029Q2T01,QLDNSW,108,0"),
    )
    found = [
        row
        for row in run("clear", "--bids", bids, "--offers", offers, "--add-primary")["products"]
        if "TAS" in row["category"]
    ]
    assert len(found) == 5
    for row in found:
        aemo = basslink()[row["contract"], row["from_region"]]
        assert (row["units_sold"], Decimal(row["price"])) == (int(aemo["UNITSSOLD"]), Decimal(aemo["CLEARINGPRICE"]))


def test_the_offers_of_september_2022_price_aemos_115_units_as_it_did(file):
    """The bids were not to hand, so one high bid stands for the 115 units that AEMO sold."""
    bids = file("b.csv", "contract,category,units,price", "C2022Q4T12,QLDNSW,115,50000")
    offers = shared("data/auction-2026/A202209_offers_QLDNSW_lowest.csv")
    (row,) = run("clear", "--bids", bids, "--offers", offers)["products"]
    assert (row["units_sold"], row["price"]) == (115, "12800.71")


def test_energyconnect_units_can_be_bid_for(file):
    bids, offers = (
        file(name, "contract,category,units,price", f"C2027Q2T11,NSWSA,{row}")
        for name, row in (("b", "40,5000"), ("o", "30,0"))
    )
    (row,) = run("clear", "--bids", bids, "--offers", offers)["products"]
    assert (row["interconnector"], row["units_sold"], row["price"]) == ("NSW1-SA1", 30, "5000.00")


async def test_history_and_the_portfolio_use_aemos_prices_and_payouts(play):
    folder = shared("data/auction")
    files = [
        *folder.glob("PUBLIC_SRRES*"),
        *folder.glob("AUCUNITS*"),
        shared("data/auction-2026/auction_units_2025_weeks_27_28.csv"),
    ]
    steps = units("ANN", "2025Q3", 10, 30_000, category="QLDNSW") + units("ANN", "2025Q3", 4, 29_000, 2, "QLDNSW", True)
    steps += units("ANN", "2027Q4", 2, 700, 1, "QLDNSW") + units("ANN", "2026Q4", 1, 50, 1, "QLDNSW")
    steps += "- {at: 2025-07-02, by: ANN, do: auction.history, category: QLDNSW}\n- {by: ANN, do: auction.portfolio}\n"
    steps += "- {by: BOB, do: auction.portfolio, participant: ANN}"
    report = await play(scenario("2025-06-30", "2025-07-03", steps) | {"files": list(map(str, files))})
    history, portfolio = (answer["result"] for answer in report["answers"])
    past = {row["quarter"]: row for row in history["products"]}
    assert past["2025Q2"]["payout"] == {
        "per_unit": "76554.12",
        "until": "2025-06-30",
        "complete": True,
        "source": "aemo",
    }
    assert (past["2025Q3"]["payout"]["complete"], past["2025Q3"]["prices"][0]["price"]) == (False, "31051.93")
    soon, unpriced, _ = portfolio["holdings"]
    assert [Decimal(soon[n]) for n in ("cost", "mark", "trading_position")] == [180_000, 6 * Decimal("1051.93"), -4000]
    assert (unpriced["latest_price"], unpriced["mark"]) == (None, None)
    assert [(row["day"][:7], Decimal(row["amount"])) for row in portfolio["cash_due"]] == [
        ("2025-07", 4 * 29_000 - 300_000),
        ("2026-10", -50),
        ("2027-10", -1400),
    ]
    assert list(refusals(report)) == [7]


async def test_what_my_bids_would_have_won_in_a_published_auction(play):
    files = {
        "b.csv": "contract,category,units,price\nC2025Q3T12,VICSA,6,90\nC2025Q3T12,VICSA,6,40",
        "o.csv": "contract,category,units,price\nC2025Q3T12,VICSA,10,0",
    }
    steps = "".join(
        "- {by: ANN, do: auction.what_if, bid_file: b.csv, offer_file: o.csv,\n"
        f"   bids: [{{quarter: {quarter}, category: VICSA, units: 7, price: 55}}]}}\n"
        for quarter in ("2025Q3", "2025Q4")
    )
    report = await play(scenario("2025-06-30", "2025-07-01", steps), files)
    (row,) = report["answers"][0]["result"]["products"]
    assert [Decimal(row[name]) for name in ("price_before", "price", "my_units_bought", "my_cost")] == [40, 55, 4, 220]
    assert refusals(report) == {2: "unknown_product"}


async def test_settled_residue_outranks_the_estimate_and_allocations_give_units_and_fees(play, market):
    rows = ["2025/06/01,2,1,V-SA,VIC1,5100", "2025/06/01,1,1,V-SA,VIC1,9", "2025/06/01,2,2,V-SA,SA1,-7"]
    files = {
        "s.csv": "\n".join([SURPLUS, *rows]),
        "a.csv": f"{ALLOCATIONS}\n2025,2,2,V-SA,VIC1,100,1.2345,3\n2025,2,1,V-SA,VIC1,50,9,9",
        "p.csv": price_file("2025-06-01", "2025-06-08", VIC1=60, SA1=70),
    }
    steps = units("ANN", "2025Q2", 10, 1) + flow(120, "2025-06-01", "2025-06-08")
    report = await play(scenario("2025-06-01", "2025-07-04", steps) | {"files": list(files)}, files)
    assert lines(report, "ANN", "distribution", "fee") == [(2014 * 100 + 5100) / 10, Decimal("-12.35")]
    found = {row["category"]: (row["total"], row["settled_intervals"]) for row in report["auction"]["residue"]}
    assert found == {"VICSA": ("206500.00", 2), "SAVIC": ("-7.00", 2)}
    assert_books_agree(market)


async def load(market, *rows):
    outcome = await market.execute(LoadFile(file=Attachment(name="f.csv", content="\n".join(rows).encode())))
    return outcome.refusal.reason if outcome.refusal else [outcome.result[n] for n in ("loaded", "revised", "ignored")]


async def test_the_highest_version_stands_whatever_the_order_of_loading(market):
    for version, expected in ((2, [1, 0, 0]), (1, [0, 0, 1]), (3, [0, 1, 0])):
        assert await load(market, RESULTS, f"C2025Q3T12,{version},V-SA,VIC1,9,9,{version}") == expected
        assert await load(market, SURPLUS, f"2025/06/01,{version},1,V-SA,VIC1,{version}") == expected


async def test_a_bad_row_is_named(market):
    for header, good, bad in (
        (SURPLUS, "2025/06/01,1,1,V-SA,VIC1,5", "2025/06/01,1,289,V-SA,VIC1,5"),
        (SURPLUS, "2025/06/01,1,1,V-SA,VIC1,5", "2025/06/01,1,1,V-SA,VIC1,6"),
        (RESULTS, "C2025Q3T12,1,V-SA,VIC1,9,9,5", "C2025Q3T13,1,V-SA,VIC1,9,9,5"),
        (RESULTS, "C2025Q3T12,1,V-SA,VIC1,9,9,5", "C2025Q3T11,1,V-SA,VIC1,9,9,"),
        (ALLOCATIONS, "2025,2,1,V-SA,VIC1,50,9,9", "2025,5,1,V-SA,VIC1,50,9,9"),
    ):
        assert "row 3" in await load(market, header, good, bad)


async def test_the_portal_shows_the_portfolio_and_draws_prices_against_payouts(play, market):
    steps = units("ANN", "2025Q3", 10, 100)
    steps += "- {by: ANN, do: auction.assign, to: BOB, quarter: 2025Q3, category: VICSA, tranche: 1, units: 1}"
    reports = "STARTDATE,RESIDUEYEAR,QUARTER,INTERCONNECTORID,FROMREGIONID,DISTRIBUTEDSURPLUS,AUCTIONFEES,"
    files = {
        "r.csv": f"{RESULTS}\nC2025Q3T11,1,V-SA,VIC1,9,9,150\nC2025Q3T12,1,V-SA,VIC1,9,9,223.45",
        "u.csv": f"{reports}ACCUMULATEDNETPAYMENT\n2025/06/29,2025,2,V-SA,VIC1,1,0,93240",
    }
    await play(scenario("2025-06-29", "2025-06-30", steps) | {"files": list(files)}, files)
    now = await market.clock()
    market.now = lambda: now
    users = {"ann": ("participant", "ANN"), "bob": ("participant", "BOB")}
    async with open_site(market, await add_users(market, users)) as site:
        own, other = [(await (await site.portal(user)).get("/auction")).text for user in users]
    assert all(text in own for text in ("1,234.50", "777.00", "Units of 2025Q3", "what a unit cost, and what it paid"))
    assert ["1,234.50" in other, "accept_assignment" in other, "accept_assignment" in own] == [False, True, False]
