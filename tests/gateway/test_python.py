"""`Market.connect`, and dry runs over HTTP. RETAIL owes $63,800 of its limit of $100,000."""

from asyncio import to_thread
from decimal import Decimal

import pytest

import gridclear
from tests.gateway.support import TERMS


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


async def test_a_connected_market_sees_and_does_what_its_user_may(site):
    def use():
        mine, all_of_it = (gridclear.Market.connect(site.url, site.tokens[user]) for user in ("retail", "boss"))
        assert mine.do("deposit.pay", amount=800)["balance"] == Decimal(800)
        assert mine.do("deposit.pay", amount=1, dry_run=True)["balance"] == Decimal(801)
        assert [(row["company"], row["outstandings"]) for row in mine.positions()] == [("RETAIL", 63_000)]
        assert [row["company"] for row in all_of_it.positions()] == ["GEN", "OTHER", "RETAIL"]
        assert (len(mine.view("participants")), len(mine.statements()), len(mine.alerts())) == (1, 0, 0)
        for step, fields, code in (
            ("deposit.withdraw", {"amount": 801}, "deposit_too_small"),
            ("call.issue", {"participant": "GEN", "dry_run": True}, "not_permitted"),
        ):
            with pytest.raises(gridclear.Refusal) as refused:
                mine.do(step, **fields)
            assert refused.value.code == code
        with pytest.raises(gridclear.Refusal, match="token"):
            gridclear.Market.connect(site.url, "wrong")

    await to_thread(use)


async def test_a_dry_run_leaves_no_request_notice_or_audit_entry(site):
    before = [await site.view("boss", kind) for kind in ("reallocations", "notices", "audit")]
    tried = await site.api("retail").post("/dry-runs/reallocation.submit", json=TERMS | {"values": 100})
    assert tried.json()["result"]["status"] == "submitted"
    assert [await site.view("boss", kind) for kind in ("reallocations", "notices", "audit")] == before
