"""gridclear's prices and residue beside AEMO's."""

from decimal import Decimal

from tests.auction.book import scenario
from tests.auction.test_desk import RESULTS, SURPLUS
from tests.auction.test_money import flow, units
from tests.support.market import price_file

REPORTS = (
    "STARTDATE,RESIDUEYEAR,QUARTER,INTERCONNECTORID,FROMREGIONID,DISTRIBUTEDSURPLUS,AUCTIONFEES,ACCUMULATEDNETPAYMENT"
)


async def compared(play, start, end, steps, files):
    report = await play(scenario(start, end, steps) | {"files": [n for n in files if n not in steps]}, files)
    result = report["answers"][-1]["result"]
    figures = {
        (row["period"], row["category"], row["figure"]): (row["difference"] and Decimal(row["difference"]), row["note"])
        for row in result["figures"]
    }
    return figures, result["warnings"]


async def test_a_cleared_auction_stands_beside_aemos_latest_results_unless_its_bids_are_given(play):
    rows = ["C2025Q3T12,2,V-SA,VIC1,10,9,41.5", "C2025Q4T11,1,V-SA,VIC1,10,10,7", "C2026Q1T10,1,V-SA,VIC1,10,10,9"]
    files = {
        "r.csv": "\n".join([RESULTS, *rows]),
        "bids.csv": "contract,category,units,price\nC2025Q4T11,VICSA,12,7",
        "offers.csv": "contract,category,units,price\nC2025Q4T11,VICSA,10,0",
    }
    given = "interconnector: V-SA, from_region: VIC1, version: 1, units_offered: 1, units_sold: 1, price: 1"
    steps = f"""\
- {{do: auction.schedule, auction: A202506}}
- {{by: ANN, do: auction.bid, bids: [{{quarter: 2025Q3, category: VICSA, units: 12, price: 40}}]}}
- {{at: 2025-06-17, by: BOB, do: auction.reconcile, bid_file: bids.csv, offer_file: offers.csv,
   reports: {{results: [{{contract: C2025Q3T12, {given}}}, {{contract: C2025Q3T11, {given}}}]}}}}"""
    figures, warnings = await compared(play, "2025-06-13", "2025-06-18", steps, files)
    assert {(name[0], name[2]): difference for name, (difference, _) in figures.items()} == {
        ("C2025Q3T11", "price"): None,
        ("C2025Q3T12", "price"): 1.5,
        ("C2025Q3T12", "units_offered"): 0,
        ("C2025Q3T12", "units_sold"): -1,
        **{("C2025Q4T11", figure): 0 for figure in ("price", "units_offered", "units_sold")},
    }
    assert warnings == ["1 of the auction figures that are loaded are left out, for want of bids, prices or flows"]


async def test_settled_residue_is_compared_with_the_estimate_that_it_replaces(play):
    """120 MW across a $10 spread is $100 an interval."""
    files = {
        "s.csv": f"{SURPLUS}\n2025/06/01,1,1,V-SA,VIC1,130\n2025/06/02,1,9,V-SA,SA1,-7\n2025/06/02,1,9,MARINUS,SA1,1",
        "u.csv": f"{REPORTS}\n2025/06/01,2025,2,V-SA,VIC1,201000,0,0\n2025/06/08,2025,2,V-SA,VIC1,5,0,0",
        "p.csv": price_file("2025-06-01", "2025-06-08", VIC1=60, SA1=70),
    }
    steps = units("ANN", "2025Q2", 1, 1) + flow(120, "2025-06-01", "2025-06-08")
    steps += "- {at: 2025-06-09, do: auction.reconcile}"
    figures, warnings = await compared(play, "2025-06-01", "2025-06-10", steps, files)
    assert figures == {
        ("2025-06-01", "VICSA", "distributable"): (
            201_000 - (2014 * 100 + 130),
            "2 of 2,016 intervals are from AEMO's settled residue",
        ),
        ("2025-06-01", "VICSA", "settled"): (130 - 200, "2 intervals"),
        ("2025-06-01", "SAVIC", "settled"): (-7, "2 intervals"),
    }
    assert [text.split()[0] for text in warnings] == ["V-S-MNSP1", "MARINUS", "1"]
