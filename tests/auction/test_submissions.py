from decimal import Decimal

import pytest

from gridclear.messages.base import CommandAnswered, ViewChanged
from gridclear.model import Attachment
from gridclear.runtime.shard import Shard
from gridclear_auction import allocation
from gridclear_auction.book_files import BookReader
from gridclear_auction.rules.book import OrderBook
from gridclear_auction.rules.clearing import clear
from gridclear_auction.rules.verification import UnverifiedError
from tests.auction.book import assert_books_agree, by_participant, holdings, notices, results, scenario
from tests.auction.calculators import data_rows
from tests.support.market import refusals
from tests.support.shared import shared

JUNE = ("2025-06-13", "2025-06-17")  # A202506 closes at 14:00 on the 16th
OPEN = "- {do: auction.schedule, auction: A202506}\n"
HELD = """- {do: auction.register_units, participant: ANN, quarter: 2026Q1,
   category: VICSA, tranche: 2, units: 8, price: 900}
"""


def report_file(*rows):
    return "\n".join(["C,NEM,SRBID,ANN,NEMMCO", *rows, f'C,"END OF REPORT",{len(rows) + 2}'])


def bid_file(prices, legs):
    return report_file(
        "I,RESIDUE_PRICE_BID,,2,OPTIONID,BIDPRICE",
        *(f"D,RESIDUE_PRICE_BID,,2,{row}" for row in prices),
        "I,RESIDUE_FUNDS_BID,,2,OPTIONID,CONTRACTID,INTERCONNECTORID,FROMREGIONID,UNITS",
        *(f"D,RESIDUE_FUNDS_BID,,2,{row}" for row in legs),
    )


def offer_file(*rows):
    header = "I,SRA,OFFER,1,AUCTIONID,OPTIONID,TRANCHEID,INTERCONNECTORID,REGIONID,OFFER_PRICE,OFFER_UNITS"
    return report_file(header, *(f"D,SRA,OFFER,1,{row}" for row in rows))


GOOD_BIDS = bid_file(["1,700.5"], ["1,C2025Q3T12,V-SA,VIC1,4", "1,C2025Q4T11,V-SA,SA1,2", "1,C2026Q1T10,V-SA,SA1,0"])


def june(steps, **parameters):
    return scenario(*JUNE, OPEN + HELD + steps, **parameters)


def bids(price, units=10, quarter="2026Q1"):
    return f"do: auction.bid, bids: [{{price: {price}, quarter: {quarter}, category: VICSA, units: {units}}}]"


def offers(price, units=5, do="auction.offer"):
    return f"do: {do}, offers: [{{price: {price}, quarter: 2026Q1, category: VICSA, units: {units}}}]"


async def test_a_bad_bid_file_is_refused_whole_naming_each_bad_row_and_the_one_before_stands(play):
    prices = ["1,500", "2,-4", "3,1.1234567", "4,80", "4,81", "5,90"]
    legs = [
        "1,C2025Q3T12,V-SA,VIC1,9",
        "2,C2025Q3T12,V-SA,VIC1,1",
        "3,C2025Q3T11,V-SA,VIC1,1",
        "4,C2025Q3T12,V-SA,NSW1,1",
        "6,C2025Q3T12,V-SA,VIC1,1",
        "7,C2025Q3T12,V-SA,VIC1,2.5",
    ]
    steps = "".join(f"- {{by: ANN, do: auction.upload_bids, file: {name}.csv}}\n" for name in ("good", "bad", "cut"))
    files = {"good.csv": GOOD_BIDS, "bad.csv": bid_file(prices, legs), "cut.csv": GOOD_BIDS.rpartition("\n")[0]}
    report = await play(june(steps), files)
    bad, cut = (row["reason"] for row in report["refused"])
    assert [line.split(",")[1].split(":")[0] for line in bad.splitlines()] == [
        f" row {n}" for n in (4, 5, 7, 8, 12, 13, 14, 15)
    ]
    assert "trailer" in cut
    assert holdings(report) == {
        ("ANN", "2025Q3", "VICSA"): 4,
        ("ANN", "2025Q4", "SAVIC"): 2,
        ("ANN", "2026Q1", "VICSA"): 8,
    }


@pytest.mark.parametrize("empty", ["", report_file(), bid_file([], [])])
async def test_an_empty_file_withdraws_the_last(play, empty):
    steps = "- {by: BOB, do: auction.upload_bids, file: a.csv}\n- {by: BOB, do: auction.upload_bids, file: b.csv}"
    report = await play(june(steps), {"a.csv": GOOD_BIDS, "b.csv": empty})
    assert (report["refused"], results(report)) == ([], {})


async def test_a_file_must_be_the_senders_own_and_for_this_auction(play):
    row = "1,C2026Q1T10,V-SA,VIC1,950,5"
    files = {
        "BOB_SROFFER_A202506.csv": offer_file(f"A202506,{row}"),
        "ANN_SROFFER_A202503.csv": offer_file(f"A202506,{row}"),
        "old.csv": offer_file(f"A202503,{row}"),
        "twice.csv": offer_file(f"A202506,{row}", f"A202506,{row}"),
        "bids.csv": GOOD_BIDS,
        "many.csv": offer_file(*["A202506,1,C2026Q1T10,V-SA,VIC1,950,1"] * 3),
        "ANN_SROFFER_A202506.csv": offer_file(f"A202506,{row}"),
    }
    steps = "".join(f"- {{by: ANN, do: auction.upload_offers, file: {name}}}\n" for name in files)
    report = await play(june(f"{steps}- {{by: BOB, {bids(1000, 12)}}}", most_entries=2), files)
    assert refusals(report) == dict.fromkeys(range(3, 8), "bad_input") | {8: "too_many"}
    assert "row 4" in report["refused"][3]["reason"]
    assert results(report) == {("C2026Q1T10", "VICSA"): (10, 12, "950.00")}
    assert holdings(report) == {("ANN", "2026Q1", "VICSA"): 6, ("BOB", "2026Q1", "VICSA"): 12}


async def test_a_later_submission_replaces_the_last_until_the_moment_of_the_close(play):
    steps = f"""\
- {{by: BOB, {bids(50)}}}
- {{at: 2025-06-16T14:00, by: BOB, {bids(60, quarter="2026Q2")}}}
- {{at: 2025-06-16T14:00:01, by: BOB, {bids(70)}, auction: A202506}}
- {{by: BOB, do: auction.bid, bids: []}}
- {{by: ANN, {offers(950)}, auction: A202506}}"""
    report = await play(june(steps))
    assert refusals(report) == {5: "auction_closed", 6: "no_open_auction", 7: "auction_closed"}
    assert results(report) == {("C2026Q2T09", "VICSA"): (10, 10, "60.00")}


async def test_only_eligible_participants_take_part(play):
    steps = f"""\
- {{by: NEW, {bids(5)}}}
- {{by: SANET, {bids(5)}}}
- {{by: operator, {bids(5)}}}
- {{do: auction.register_units, participant: OLD, quarter: 2026Q1, category: VICSA, tranche: 1, units: 5, price: 1}}
- {{by: OLD, {offers(5)}}}
- {{do: agreement.sign, participant: OLD, agreement: auction_secondary, authorised_user: kim}}
- {{by: OLD, user: lee, {offers(5)}}}
- {{by: OLD, user: kim, {offers(5)}}}
- {{by: BOB, {bids(5, quarter="2025Q2")}}}
- {{by: BOB, {offers(5)}}}
- {{by: BOB, {bids(99)}}}
- {{do: auction.default, participant: BOB, reason: Insolvent}}
- {{by: BOB, {bids(99)}}}"""
    report = await play(june(steps))
    assert refusals(report) == {
        3: "no_agreement",
        4: "not_eligible",
        5: "not_permitted",
        7: "no_agreement",
        9: "not_authorised_user",
        11: "unknown_product",
        12: "not_held",
        15: "in_default",
    }
    assert results(report) == {("C2026Q1T10", "VICSA"): (10, 0, "0.00")}
    assert [notice["participant"] for notice in notices(report, "auction_entries_lapsed")] == ["BOB"]


async def test_an_offer_below_cost_needs_cash_security_until_it_lapses(play, market):
    steps = f"""\
- {{by: ANN, {offers(900)}}}
- {{by: ANN, {offers(700, do="auction.margin")}}}
- {{by: ANN, do: auction.lodge_security, amount: 999.99}}
- {{by: ANN, {offers(700)}}}
- {{by: ANN, do: auction.lodge_security, amount: 100.01}}
- {{by: ANN, {offers(700)}}}
- {{by: ANN, do: auction.withdraw_security, amount: 100.01}}
- {{by: ANN, do: auction.withdraw_security, amount: 100}}
- {{at: 2025-06-16T15:00, by: ANN, do: auction.withdraw_security, amount: 1000.01}}
- {{by: ANN, do: auction.withdraw_security, amount: 1000}}"""
    report = await play(june(steps))
    assert refusals(report) == {6: "insufficient_margin", 9: "insufficient_margin", 11: "not_held"}
    assert report["answers"][0]["result"]["trading_margin"] == "-1000.00"
    assert by_participant(report["auction"]["accounts"], "cash_security") == {"ANN": "0.00"}
    assert_books_agree(market)


async def test_nothing_sealed_reaches_anyone_but_its_owner_before_the_clearing(play, monkeypatch):
    sent, send = [], Shard._send
    monkeypatch.setattr(Shard, "_send", lambda self, event, *rest: (sent.append(event), send(self, event, *rest)))
    steps = f"""\
- {{by: ANN, do: auction.lodge_security, amount: 2000}}
- {{by: ANN, {offers("612.34", 3)}}}
- {{by: ANN, {offers("12.34", 3)}}}
- {{by: ANN, {offers("612.34", 7777)}}}
- {{by: ANN, do: auction.withdraw_security, amount: 2000}}
- {{by: ANN, do: auction.lodge_security, amount: 1}}
- {{by: ANN, {bids("612.34", 7777)}}}
- {{by: ANN, do: auction.upload_bids, file: bad.csv}}
- {{do: auction.publication, auction: A202506}}
- {{do: auction.margin}}"""
    bad = bid_file(["1,612.3456789"], ["1,C2026Q1T10,V-SA,VIC1,7777.5"])
    report = await play(scenario(JUNE[0], "2025-06-16T13:59", OPEN + HELD + steps), {"bad.csv": bad})
    assert len(report["refused"]) == 6
    assert sum(isinstance(event, CommandAnswered) and bool(event.outcome.refusal) for event in sent) >= 4
    private = [event for event in sent if isinstance(event, ViewChanged) and event.audience == ("ANN",)]
    others = "".join(event.model_dump_json(exclude={"outcome": {"id"}}) for event in sent if event not in private)
    for secret in ("12.34", "7777", "862.98"):  # the last is the exposure of three units offered $287.66 below cost
        assert secret in "".join(event.data for event in private)
        assert secret not in others + str(report)


async def test_published_files_have_no_names_and_clear_to_the_published_result(play):
    steps = f"""\
- {{by: ANN, do: auction.upload_bids, file: a.csv}}
- {{by: ANN, {offers(950)}}}
- {{by: BOB, {bids("1000.123456", 16)}}}
- {{at: 2025-06-16T15:00, by: OLD, do: auction.publication, auction: A202506}}"""
    report = await play(june(steps), {"a.csv": GOOD_BIDS})
    files = [Attachment.model_validate(file) for file in report["answers"][0]["result"]["files"]]
    assert len(files) == 12 + 2
    assert not any(name in file.content for file in files for name in (b"ANN", b"BOB"))
    assert b"D,RESIDUE_PUBLIC_DATA,,1,C2026Q1T10,1,V-SA,VIC1,15,15,1000.12,0" in files[2].content
    readers = [BookReader(file, {}) for file in files[-2:]]
    book = OrderBook(readers[0].bids(), readers[1].offers())
    assert [reader.warnings for reader in readers] == [[], []]
    assert sorted(len(bid.legs) for bid in book.bids) == [1, 2]
    assert sorted(filter(None, clear(book).units_sold.values())) == [2, 4, 15]


async def test_aemos_bids_give_aemos_prices_through_the_service_with_its_own_tranches(play):
    folder = shared("data/auction")
    bids = (folder / "PUBLIC_SRBID_A202506_NSWQLD_ONLY.CSV").read_bytes()
    report = await play(scenario(*JUNE, OPEN + "- {by: BOB, do: auction.upload_bids, file: b.csv}"), {"b.csv": bids})
    rows = [
        row for path in folder.glob("PUBLIC_SRRES*") for row in data_rows(path) if row[2:4] == ["NSW1-QLD1", "NSW1"]
    ]
    published = {(row[0], "NSWQLD"): (int(row[5]), int(row[5]), f"{Decimal(row[6]):.2f}") for row in rows}
    assert len(published) == 11
    assert published.items() <= results(report).items()


async def test_an_unverified_result_allocates_nothing_and_the_operator_can_try_again(play, monkeypatch):
    faults = [UnverifiedError("a better bid is left out")] * 2

    def faulty(book):
        if faults:
            raise faults.pop()
        return clear(book)

    monkeypatch.setattr(allocation, "clear", faulty)
    again = "do: auction.clear, auction: A202506"
    steps = f"- {{by: BOB, {bids(5)}}}\n- {{{again}}}\n- {{at: 2025-06-16T15:00, by: BOB, {bids(9)}}}\n"
    report = await play(june(steps + f"- {{{again}}}\n" * 3))
    assert refusals(report) == {4: "not_closed", 5: "auction_closed", 6: "unverified", 8: "not_closed"}
    assert len(notices(report, "auction_unverified")) == 1
    assert results(report) == {("C2026Q1T10", "VICSA"): (10, 10, "5.00")}
