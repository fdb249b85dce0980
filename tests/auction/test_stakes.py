"""What a submission's answer says that it could cost, and files that name a quarter."""

from decimal import Decimal

from tests.auction.book import scenario
from tests.auction.calculators import run
from tests.auction.test_desk import RESULTS
from tests.auction.test_money import units

STEPS = """\
- {do: auction.schedule, auction: A202506}
- {by: ANN, do: auction.bid, bids: [{quarter: 2025Q3, category: VICSA, units: 4, price: 900},
                                    {quarter: 2026Q2, category: VICSA, units: 1, price: 7}]}
- {by: ANN, do: auction.upload_bids, file: bids.csv, dry_run: true}
- {by: ANN, do: auction.lodge_security, amount: 5000}
- {by: ANN, do: auction.offer, offers: [{quarter: 2025Q3, category: VICSA, units: 3, price: 499}], dry_run: true}
- {by: ANN, do: auction.products}"""


async def test_a_dry_run_gives_the_greatest_cost_the_change_and_the_distance_from_the_last_price(play):
    files = {
        "r.csv": f"{RESULTS}\nC2025Q3T10,1,V-SA,VIC1,9,9,70\nC2025Q3T11,1,V-SA,VIC1,9,9,1000",
        "bids.csv": "Quarter,Category,Units,Price,Link\n2025Q3,VICSA,100,9500000,\nQ3 2025,VICSA,2,10,a\n"
        "2025-Q4,SAVIC,3,10,a\n2026Q1,VICSA,,,",
    }
    steps = units("ANN", "2025Q3", 10, 800) + STEPS
    report = await play(scenario("2025-06-13", "2025-06-14", steps) | {"files": ["r.csv"]}, files)
    bids, offers = (row["result"] for row in report["dry_runs"])
    whole = [bids["stakes"][name] for name in ("amount", "amount_before", "units", "units_before")]
    assert whole == ["950000050.00", "3607.00", 105, 5]
    assert [
        (row["quarter"], row["amount"], row["percent_from_last"], row["far_from_last"])
        for found in (bids, offers)
        for row in found["stakes"]["products"]
    ] == [
        ("2025Q3", "950000020.00", "949900.0", True),
        ("2025Q4", "30.00", None, False),
        ("2026Q2", "0.00", None, False),
        ("2025Q3", "1497.00", "-50.1", True),
    ]
    assert Decimal(offers["trading_margin"]) == 5000 - 3 * (800 - 499)
    (held,) = (row for row in report["answers"][0]["result"]["products"] if row["units_held"] or row["last_price"])
    assert [held[name] for name in ("contract", "category", "units_held")] == ["C2025Q3T12", "VICSA", 10]
    assert Decimal(held["last_price"]) == 1000


def test_the_calculator_takes_a_quarter_for_the_one_tranche_of_it_that_is_on_offer(file):
    bids = file("b.csv", "Quarter,Category,Units,Price a unit", '2031Q1,VICNSW,10,"9,000"')
    offers = file("o.csv", "contract,category,units,price", "C2031Q1T10,VICNSW,8,0")
    (row,) = run("clear", "--bids", bids, "--offers", offers)["products"]
    assert (row["contract"], row["units_sold"], row["price"]) == ("C2031Q1T10", 8, "9000.00")
