from datetime import date
from decimal import Decimal

import pytest

from gridclear.errors import InputError
from gridclear.files import Source, load
from gridclear.messages.feeds import LoadFile
from gridclear.model import Attachment
from gridclear.parameters import shipped
from gridclear_auction.rules import products, residue
from gridclear_feeds.flow_files import FlowBook
from tests.auction.calculators import data_rows, run
from tests.support.shared import shared

FLOWS = "SETTLEMENTDATE,INTERCONNECTORID,METEREDMWFLOW,MWLOSSES"


def read(*paths):
    book = FlowBook()
    for path in paths:
        with Source(load(shared(f"data/mmsdm/{path}"))) as source:
            book.read(source)
    return book


@pytest.fixture
def prices(file):
    rows = (f"{name},2025/06/01 00:{m:02}:00,{rrp}" for m in (5, 10) for name, rrp in (("VIC1", 30), ("SA1", 50)))
    return file("p.csv", "REGION,SETTLEMENTDATE,RRP", *rows)


def totals(*files):
    return {row["category"]: (row["total"], row["distributable"]) for row in run("residue", *files)["directions"]}


def test_aemos_worked_example_gives_490_whichever_way_the_link_is_measured():
    share = Decimal(2) / 3
    assert round(residue.interval_residue(30, 50, 30, 3, share), 20) == 490
    assert round(residue.interval_residue(50, 30, -30, 3, 1 - share), 20) == 490


def test_a_flow_is_the_mean_of_its_reading_and_the_next_unless_a_revenue_meter_has_it(file, prices):
    flows = file("f.csv", FLOWS, "2025/06/01 00:05:00,V-SA,120,0", "2025/06/01 00:10:00,V-SA,360,0")
    meter = file("m.csv", "interval_end,interconnector,flow_mwh,losses_mwh", "2025/06/01 00:10,V-SA,30,3")
    shares = file("s.csv", "interconnector,start,loss_share", "V-SA,2025-01-01,0.5")
    assert totals(prices, flows)["VICSA"][0] == f"{20 * (240 + 360) / 12:.2f}"
    assert totals(prices, flows, meter, shares)["VICSA"][0] == f"{20 * 240 / 12 + 50 * 28.5 - 30 * 31.5:.2f}"


def test_the_net_flow_of_parallel_links_picks_the_direction(file, prices):
    flows = file("f.csv", FLOWS, "2025/06/01 00:05:00,V-SA,12,0", "2025/06/01 00:05:00,V-S-MNSP1,-36,0")
    assert totals(prices, flows) == {"SAVIC": ("-40.00", "0.00"), "VICSA": ("0.00", "0.00")}


def test_a_missing_price_is_reported_and_never_taken_as_zero(file, prices):
    flows = file("f.csv", FLOWS, *(f"2025/06/01 00:{minute}:00,V-SA,12,0" for minute in (10, 15)))
    found = run("residue", prices, flows)
    assert found["directions"][1]["total"] == "20.00"
    assert any("SA1's price in 1 interval, the first ending 2025-06-01 00:15" in text for text in found["warnings"])
    with pytest.raises(InputError, match="cannot be valued without"):
        run("residue", flows)


def test_dispatch_flows_of_the_physical_run_average_to_aemos_half_hours():
    dispatch, trading = (
        read(f"PUBLIC_DVD_{table}_201912010000.zip").series["VIC1-NSW1", False]
        for table in ("DISPATCHINTERCONNECTORRES", "TRADINGINTERCONNECT")
    )
    assert len(both := dispatch.keys() & trading.keys()) > 200
    assert max(abs(dispatch[n][at] - trading[n][at]) for n in both for at in (0, 1)) < Decimal("0.011")


def test_the_loss_share_that_started_last_applies():
    loaded = read("PUBLIC_DVD_INTERCONNECTORCONSTRAINT_202105010000.zip").loss_shares
    days = (date(2019, 6, 30), date(2019, 7, 1), date(2021, 6, 30), date(2024, 7, 1))
    found = [str(residue.loss_share("VIC1-NSW1", day, loaded, shipped())) for day in days]
    assert found == ["0.32", "0.54", "0.41", "0.36"]


def test_tranches_equal_the_primary_units_of_aemos_june_2025_auction():
    categories, extra = products.by_direction(products.STANDARD_CATEGORIES.values()), {}
    rows = [row for row in data_rows(*shared("data/auction").glob("PUBLIC_SROFFER*")) if row[5] == "0"]
    for _, contract, *direction, count, _ in rows:
        quarter, tranche = products.parse_contract(contract)
        before, after = (
            products.released(categories[*direction], quarter, n, shipped()) for n in (tranche - 1, tranche)
        )
        extra[contract, *direction] = int(count) - (after - before)
    assert (len(extra), set(extra.values())) == (72, {0})


async def test_a_flow_loaded_again_changes_nothing_and_a_changed_one_is_a_revision(market):
    async def load_rows(*rows):
        content = "\n".join([FLOWS, *(f"2025/06/01 00:{row}" for row in rows)]).encode()
        outcome = await market.execute(LoadFile(file=Attachment(name="f.csv", content=content)))
        return (
            outcome.refusal.reason
            if outcome.refusal
            else [outcome.result[n] for n in ("loaded", "revised", "repeated")]
        )

    assert await load_rows("05,V-SA,1,0", "10,V-SA,2,0") == [2, 0, 0]
    assert await load_rows("05,v-sa,1.0,0", "10,V-SA,3,0", "15,V-SA,3,0") == [1, 1, 1]
    assert "row 3" in await load_rows("20,V-SA,1,0", "20,V-SA,2,0")
