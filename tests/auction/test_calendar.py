from tests.auction.book import assert_books_agree, results, scenario
from tests.support.market import refusals


def primary(report, auction):
    (found,) = (row for row in report["auction"]["auctions"] if row["id"] == auction)
    return {(lot["quarter"], lot["category"]): lot["primary_units"] for lot in found["products"]}


async def test_unsold_and_forfeited_units_and_a_cancelled_tranche_join_the_next(play, market):
    steps = """
    - {do: auction.schedule, auction: A202506, following: 2}
    - {by: ANN, do: auction.bid, bids: [{price: 5, quarter: 2026Q2, category: VICSA, units: 3}]}
    - {by: BOB, do: auction.bid, bids: [{price: 5, quarter: 2026Q2, category: SAVIC, units: 10}]}
    - {by: BOB, do: auction.bid, auction: A202509, bids: []}
    - {at: 2025-06-17, by: ANN, do: auction.bid, bids: [{price: 5, quarter: 2026Q2, category: VICSA, units: 9}]}
    - {do: auction.cancel, auction: A202509}
    - {do: auction.default, participant: BOB, reason: Insolvent}
    - {do: auction.close_out, participant: BOB}
    """
    report = await play(scenario("2025-06-13", "2025-06-18", steps))
    assert refusals(report) == {4: "not_open"}
    assert [(row["status"], row["closes"][:16]) for row in report["auction"]["auctions"]] == [
        ("cleared", "2025-06-16T14:00"),
        ("cancelled", "2025-09-15T14:00"),
        ("open", "2025-12-15T14:00"),
    ]
    december = primary(report, "A202512")
    assert [december["2026Q2", name] for name in ("VICSA", "SAVIC")] == [7 + 10 + 10, 10 + 10 + 10]
    assert december["2028Q4", "VICSA"] == 10
    assert_books_agree(market)


async def test_the_calendar_keeps_one_auction_a_quarter_in_order(play):
    steps = """
    - {do: auction.schedule, auction: A202503}
    - {do: auction.schedule, auction: A202506, closes: 2025-07-01T10:00}
    - {do: auction.schedule, auction: A202506, opens: 2025-06-14T09:00}
    - {do: auction.schedule, auction: A202505, closes: 2025-06-20T10:00}
    - {by: ANN, do: auction.bid, bids: []}
    - {at: 2025-06-14T10:00, do: auction.schedule, auction: A202506, closes: 2025-06-18T10:00}
    - {at: 2025-06-17, by: ANN, do: auction.bid, bids: [{price: 5, quarter: 2025Q3, category: VICSA, units: 10}]}
    - {at: 2025-06-18T11:00, do: auction.schedule, auction: A202506, closes: 2025-06-20T10:00}
    - {do: auction.cancel, auction: A202506}
    """
    report = await play(scenario("2025-06-13", "2025-06-19", steps))
    assert refusals(report) == {
        1: "closes_too_soon",
        2: "wrong_quarter",
        4: "one_a_quarter",
        5: "no_open_auction",
        8: "already_cleared",
        9: "already_cleared",
    }
    assert results(report) == {("C2025Q3T12", "VICSA"): (10, 10, "5.00")}


async def test_a_new_category_divides_its_units_by_the_tranches_left(play):
    steps = """
    - {do: auction.schedule, auction: A202506}
    - &new {do: auction.define_category, id: NSWSA, interconnector: PEC, from_region: NSW1, to_region: SA1,
            first_auction: A202506, maximum_units: {2026Q1: 800}}
    - {do: auction.define_link, id: PEC, from_region: NSW1, to_region: SA1}
    - {<<: *new}
    - {<<: *new, id: OTHER}
    """
    report = await play(scenario("2025-06-13", "2025-06-14", steps))
    assert refusals(report) == {2: "unknown_interconnector", 5: "already_defined"}
    units = primary(report, "A202506")
    assert [units.get((quarter, "NSWSA")) for quarter in ("2025Q4", "2026Q1", "2028Q2")] == [None, 800 // 3, 800 // 12]


async def test_only_units_that_could_have_been_bought_earlier_are_registered(play):
    steps = """
    - {do: auction.schedule, auction: A202506}
    - &units {do: auction.register_units, participant: ANN, quarter: 2026Q1, category: VICSA,
              tranche: 3, units: 10, price: 9}
    - {<<: *units}
    - {<<: *units, tranche: 10}
    - {<<: *units, tranche: 11}
    - {<<: *units, tranche: 4, units: 111}
    - {<<: *units, tranche: 2, cancelled: true}
    - {<<: *units, participant: SANET}
    - {<<: *units, category: VICWA}
    - {<<: *units, tranche: 5, units: 4, price: 2, cancelled: true}
    """
    report = await play(scenario("2025-06-13", "2025-06-14", steps))
    assert list(refusals(report).values()) == [
        "already_registered",
        "auctioned_here",
        "not_yet_sold",
        "too_many_units",
        "not_held",
        "not_eligible",
        "unknown_category",
    ]
    assert primary(report, "A202506")["2026Q1", "VICSA"] == 10
    assert report["auction"]["accounts"][0]["exposure"] == "28.00"
