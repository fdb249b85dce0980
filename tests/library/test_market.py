"""`gridclear.Market`. RETAIL's 12 MW costs $31,680 a day at $100/MWh."""

import gc
import json
from datetime import date
from decimal import Decimal

import pytest

import gridclear
from tests.support.books import START, book, step, terms
from tests.support.market import price_file
from tests.support.shared import shared

END = "2022-06-06T00:00"
PRICES = step(END, "price.set", region="NSW1", end="2022-06-05T00:05", until=END, rrp=100)
BOOK = book(END, PRICES, support=30_000, files=[])


async def test_a_replay_gives_the_expected_statements_inside_a_running_event_loop():
    frame = gridclear.Market.replay(shared("cases/nem-june-2022.yaml")).statements().to_frame()
    expected = json.loads(shared("cases/nem-june-2022.expected.json").read_text())["statements"]
    assert frame[list(expected[0])].astype(str).to_dict("records") == expected
    assert {type(amount) for amount in frame["total"]} == {Decimal}


def test_a_kept_market_opens_takes_steps_and_raises_refusals_with_their_code(tmp_path):
    gridclear.Market.replay(BOOK, tmp_path)
    market = gridclear.Market.open(tmp_path)
    assert market.do("deposit.pay", by="RETAIL", amount=2000.10)["balance"] == Decimal("2000.10")
    assert market.do({"do": "deposit.pay", "by": "RETAIL", "amount": 5}, dry_run=True)["balance"] == Decimal("2005.10")
    with pytest.raises(gridclear.Refusal) as refused:
        market.do("deposit.withdraw", by="RETAIL", amount=2000)
    assert refused.value.code == "insufficient_margin"
    assert market.positions()["RETAIL"]["outstandings"] == Decimal("29679.90")
    assert [(row["kind"], row["outstandings"]) for row in market.alerts()][1:] == [
        ("limit_restored", Decimal("29679.90"))
    ]
    assert "2000.10" in market.view("deposits")._repr_html_()


def test_a_later_step_moves_the_clock_past_the_deadlines_on_the_way():
    market = gridclear.Market.replay(BOOK)
    market.do(
        "price.set", at="2022-06-12T00:00", region="NSW1", end="2022-06-06T00:05", until="2022-06-12T00:00", rrp=100
    )
    market.do("position.get", at="2022-06-18T00:00", by="GEN")
    assert market.statements()["GEN.20220605.preliminary"]["total"] == 7 * 31_680


@pytest.mark.parametrize(
    ("call", "says"),
    [
        (lambda market: market.do("deposit.pey"), "Did you mean deposit.pay"),
        (lambda market: market.do("deposit.pay", by="RETAIL", amount=0.1 + 0.2), "not exact"),
        (lambda market: market.do("deposit.pay", by="RETAIL"), "amount"),
        (lambda market: market.do("position.get", by="RETAIL", at=START), "forward"),
        (lambda market: market.view("depsits"), "Did you mean deposits"),
        (lambda _: gridclear.Market.open("absent"), "no market here"),
    ],
)
def test_bad_input_names_its_cause(call, says):
    with pytest.raises(gridclear.InputError, match=says):
        call(gridclear.Market.replay(BOOK))


def test_a_scratch_market_is_deleted_with_its_object():
    folder = gridclear.Market.replay(BOOK)._access.folder
    gc.collect()
    assert not folder.exists()


def test_a_deal_with_an_outsider_takes_no_check_and_is_billed_to_one_side(tmp_path, gridclear_command):
    (prices := tmp_path / "prices.csv").write_bytes(price_file(START, "2022-07-10T00:00", NSW1=100))
    deal = terms(id="20220101.RS0001", credit="AEMOGEN", debit="RETAIL", values=1000, start="2022-01-01")
    del deal["contract_confirmed"]
    market = gridclear.Market.replay(
        book("2022-07-10T00:00", support=0, files=[prices], reallocations=[deal]), tmp_path / "kept"
    )
    assert [row["company"] for row in market.positions()] == ["GEN", "RETAIL"]
    assert market.statements()["RETAIL.20220605.final"]["reallocations"] == -48_000
    assert market.do("reallocation.import", **deal)["start"] == date(2022, 1, 1)
    with pytest.raises(gridclear.Refusal, match="other terms"):
        market.do("reallocation.import", **deal | {"values": 1})
    assert gridclear_command("audit", "--data-dir", tmp_path / "kept").returncode == 0
