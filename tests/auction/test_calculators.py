import json
from decimal import Decimal
from xml.etree import ElementTree

import pytest

from gridclear.errors import InputError
from tests.auction.calculators import data_rows, run
from tests.support.shared import ROOT, shared

CASES = ROOT / "examples" / "cases"
MADE_UP = ("--bids", CASES / "auction-bids.csv", "--offers", CASES / "auction-offers.csv")


def test_price_and_units_sold_equal_aemos_in_all_eleven_published_products(tmp_path):
    folder = shared("data/auction")
    (bids,), (offers,) = folder.glob("PUBLIC_SRBID*"), folder.glob("PUBLIC_SROFFER*")
    found = run("clear", "--bids", bids, "--offers", offers, "--out", tmp_path)["products"]
    ours = {(row["contract"], row["interconnector"], row["from_region"]): row for row in found}
    published = [
        row for path in folder.glob("PUBLIC_SRRES*") for row in data_rows(path) if row[2:4] == ["NSW1-QLD1", "NSW1"]
    ]
    assert (len(published), len(ours)) == (11, 12)
    for row in published:
        result = ours[row[0], *row[2:4]]
        assert (result["units_sold"], Decimal(result["price"])) == (int(row[5]), Decimal(row[6]))
        (written,) = data_rows(*tmp_path.glob(f"PUBLIC_SRRES_{row[0]}_*"))
        assert (written[:6], Decimal(written[6]), written[7]) == (row[:6], Decimal(row[6]), row[7])


def test_distributable_residue_is_within_two_and_a_half_per_cent_of_aemos_in_all_six_directions():
    found = run("residue", shared("data/nemweb/PUBLIC_TRADINGIS_20250601_20250607.zip"))["directions"]
    ours = {(row["interconnector"], row["from_region"]): Decimal(row["distributable"]) for row in found}
    published = {(row[8], row[9]): Decimal(row[12]) for row in data_rows(shared("data/auction/AUCUNITS_20250601.R013"))}
    assert ours.keys() == published.keys()
    assert max(abs(ours[name] / published[name] - 1) for name in published) < Decimal("0.025")


def test_the_margin_case_gives_its_expected_file():
    found = run("margin", shared("cases/auction-margin.yaml"))
    expected = json.loads(shared("cases/auction-margin.expected.json").read_text())
    found["holdings"] = [{name: row[name] for name in expected["holdings"][0]} for row in found["holdings"]]
    assert {name: found[name] for name in expected} == expected


def test_the_formula_as_printed_ignores_the_next_quarters_loss_and_counts_its_profit(file):
    def exposure(reading, next_price):
        sold = "category: VICSA, allocated: [{tranche: 1, units: 1, price: 100}], cancelled: [{tranche: 2, units: 1"
        rows = [f"  - {{quarter: {q}, {sold}, price: {p}}}]}}" for q, p in (("2025Q3", next_price), ("2025Q4", 50))]
        return run("margin", file("m.yaml", f"reading: {reading}", "next_quarter: 2025Q3", "holdings:", *rows))[
            "exposure"
        ]

    assert [exposure("losses", 80), exposure("losses", 130)] == ["70.00", "50.00"]
    assert [exposure("as_printed", 80), exposure("as_printed", 130)] == ["50.00", "20.00"]


def test_a_margin_case_cannot_sell_units_that_it_never_had(file):
    holding = "{quarter: 2026Q1, category: VICSA, cancelled: [{tranche: 2, units: 1, price: 5}]}"
    with pytest.raises(InputError, match="2026Q1 VICSA sells more units than it holds"):
        run("margin", file("m.yaml", "next_quarter: 2025Q3", f"holdings: [{holding}]"))


PUBLIC_HEADER = "I,RESIDUE_PRICE_BID,,1,CONTRACTID,INTERCONNECTORID,REGIONID,UNITS,BIDPRICE,LINKEDBIDFLAG,AUCTIONID"


def test_public_rows_that_share_a_flag_are_one_bid_and_identical_rows_are_not(file):
    rows = ["C2026Q1T10,V-SA,SA1,6,10,7", "C2026Q1T10,V-SA,VIC1,6,10,7", *["C2026Q1T10,V-SA,VIC1,4,30,"] * 2]
    bids = file("b.csv", PUBLIC_HEADER, *(f"D,RESIDUE_PRICE_BID,,1,{row},A202506" for row in rows))
    offers = file("o.csv", "contract,category,units,price", "C2026Q1T10,SAVIC,10,0", "C2026Q1T10,VICSA,10,0")
    found = run("clear", "--bids", bids, "--offers", offers)["products"]
    assert [(row["from_region"], row["units_sold"], row["price"]) for row in found] == [
        ("SA1", 2, "0.00"),
        ("VIC1", 10, "20.00"),
    ]


def test_a_linked_bid_has_one_price(file):
    bids = file("b.csv", "contract,category,units,price,link", "C2026Q1T10,SAVIC,1,5,1", "C2026Q1T10,VICSA,1,6,1")
    with pytest.raises(InputError, match=r"row 3, column price: expected one price .* begins in row 2"):
        run("clear", "--bids", bids, "--offers", CASES / "auction-offers.csv")


@pytest.mark.parametrize("row", ["C2030Q3T1,V-SA,VIC1", "C2030Q3T12,V-SA,NSW1"])
def test_a_bid_for_a_mistyped_product_is_an_error(file, row):
    bids = file("b.csv", "contract,interconnector,region,units,price", "C2030Q3T12,v-sa,VIC,1,5", f"{row},1,5")
    with pytest.raises(InputError, match=r"\Ab.csv, row 3[^\n]*\Z"):
        run("clear", "--bids", bids, "--offers", CASES / "auction-offers.csv")


def test_swapped_files_are_refused():
    folder = shared("data/auction")
    with pytest.raises(InputError) as raised:
        run("clear", "--offers", *folder.glob("PUBLIC_SRBID*"), "--bids", *folder.glob("PUBLIC_SROFFER*"))
    assert len(raised.value.problems) == 2


def test_primary_units_can_be_added_to_participants_files(file):
    bids = file("b.csv", "contract,category,units,price", "C2025Q3T12,NSWQLD,99,5")
    offers = file("o.csv", "contract,category,units,price")
    bare, filled = (run("clear", "--bids", bids, "--offers", offers, *flag) for flag in ([], ["--add-primary"]))
    assert (bare["products"][0]["units_sold"], "--add-primary" in bare["warnings"][-1]) == (0, True)
    assert (filled["products"][0]["units_sold"], "--add-primary" in str(filled["warnings"])) == (55, False)


def test_a_what_if_gives_the_change_in_price_and_the_traders_own_award():
    found = run("clear", *MADE_UP, "--bid", "c2030q3t12:vicsa:25@14,000", "--offer", "C2030Q4T11:VICSA:20@100")
    names = ("price_before", "price", "my_units_bought", "my_units_sold", "my_cost")
    assert [[row[name] for name in names] for row in found["what_if"]] == [
        ["12800.00", "13500.00", 25, 0, "337500.00"],  # 90 units are bid above the last offer's price, and 87 lie below
        ["8650.25", "6000.00", 0, 20, "-120000.00"],
    ]


@pytest.mark.parametrize("typed", ["10@5", "C2030Q3T13:VICSA:1@5", "C2030Q3T12:VICSA:0@5", "C2030Q3T12:VICSA:1@-5"])
def test_a_mistyped_what_if_says_what_was_expected(typed):
    with pytest.raises(InputError, match=r"--bid .*: expected"):
        run("clear", *MADE_UP, "--bid", typed)


def test_curves_are_drawn_for_the_chosen_products(tmp_path):
    run("clear", *MADE_UP, "--only", "2030Q4", "--curves", tmp_path / "curves.svg")
    (chart,) = ElementTree.parse(tmp_path / "curves.svg").findall("{*}g")
    assert [text.text for text in chart.findall("{*}text")][:2] == ["C2030Q4T11 VICSA", "73 sold at $8,650.25"]
    assert [path.get("d").count("H") for path in chart.findall("{*}path[@fill='none']")] == [4, 2]


@pytest.mark.parametrize("no", ["FALSE", "No", "-", "n/a"])
def test_a_spreadsheets_no_links_nothing(file, no):
    """As a link's name, it would be refused for having two prices."""
    header, offers = "contract,category,units,price,link", CASES / "auction-offers.csv"
    found = [
        run(
            "clear",
            "--bids",
            file("b.csv", header, f"C2026Q1T10,SAVIC,1,5,{flag}", f"C2026Q1T10,VICSA,1,6,{flag}"),
            "--offers",
            offers,
        )
        for flag in (no, "0")
    ]
    assert found[0] == found[1]
