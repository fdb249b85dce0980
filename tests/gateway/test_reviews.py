"""Reviews, second people and the audit trail. RETAIL's margin starts at $36,200."""

import re
from html import unescape

import pytest

from tests.gateway.support import add_users


def text_of(response):
    return " ".join(unescape(re.sub(r"<[^>]+>", " ", response.text)).split())


async def confirmed(client, review, **more):
    form = review.text[review.text.index('class="confirm"') :]
    carried = {
        name: unescape(value) for name, value in re.findall(r'type="hidden" name="([^"]+)" value="([^"]*)"', form)
    }
    return await client.post(
        re.search('action="(/do/[^"]+)"', review.text)[1], data=carried | more, follow_redirects=True
    )


async def margin(site, company="RETAIL"):
    return (await site.api("boss").get(f"/positions/{company}")).json()["trading_margin"]


async def add(site, **users):
    site.tokens = site.tokens | await add_users(site.market, users)


async def post(site, user, tag, **fields):
    return await site.api(user).post(f"/commands/{tag}", json=fields)


@pytest.mark.parametrize(
    ("tag", "receipt"), [("deposit.pay", "The balance is $1,000.50"), ("credit_support.lodge", "of $1,000.50 recorded")]
)
async def test_money_shows_the_margin_afterwards_and_counts_only_once_confirmed(site, tag, receipt):
    retail = await site.portal("retail")
    review = await retail.post(f"/do/{tag}", data=retail.csrf | {"amount": "$1,000.50", "_back": "/"})
    assert "Trading margin $36,200.00 $37,200.50 +$1,000.50" in text_of(review)
    assert 'value="$1,000.50"' in (await confirmed(retail, review, _edit="yes")).text
    assert await margin(site) == "36200.00"
    for _ in range(2):  # as a double click would
        assert receipt in text_of(await confirmed(retail, review))
    assert await margin(site) == "37200.50"
    (entry,) = await site.view("retail", "audit", do=tag)
    assert "trading margin from 36200.00 to 37200.50" in entry["change"]


async def test_a_price_set_by_hand_shows_everyone_that_it_moves_and_is_in_everyones_trail(site):
    boss = await site.portal("boss")
    form = {"region": "NSW1", "end": "2030-06-03T12:05", "until": "2030-06-03T13:00", "rrp": "300"}
    review = await boss.post("/do/price.set", data=boss.csrf | form)
    # An hour of 10 MW at $200 more, with GST.
    assert "$36,200.00 $34,000.00 \u2212$2,200.00" in text_of(review) and "+$2,200.00" in review.text
    assert "0 prices added, and 12 revised" in text_of(await confirmed(boss, review))
    await site.do("boss", "parameter.set", name="gst", value="0.15")
    trail = {entry["do"]: entry for entry in await site.view("other", "audit")}
    assert trail["price.set"]["subject"] == "end 2030-06-03 12:05, until 2030-06-03 13:00, region NSW1, rrp 300"
    assert trail["price.set"]["change"] == "NSW1 price from 100 to 300"
    assert re.fullmatch(r"gst from 0\.10? to 0\.15", trail["parameter.set"]["change"])


async def test_the_trail_has_wem_and_futures_prices_before_and_after(site):
    await site.do("boss", "market.open", market="WEM")
    await site.do("boss", "wem.price.set", day="2030-06-04", price=[50] * 47 + [70])
    await site.do("boss", "wem.price.set", day="2030-06-04", until="2030-06-05", price=90, stem_price=60)
    for price in (120000, 130000):
        await site.do("boss", "wem.capacity_price.set", year=2029, price=price)
    for contract, price in (("BNU2030", "101.50"), ("BNU0", "99.25")):
        await site.do("boss", "futures_price.set", day="2030-06-03", contract=contract, price=price)
    trail = [
        entry for entry in await site.view("other", "audit") if entry["do"].endswith("price.set") and entry["user"]
    ]
    assert [entry["change"] for entry in trail] == [
        "WEM price from none to between 50 and 70",
        "WEM price from between 50 and 70 to 90; STEM price from none to 60",
        "capacity price from none to 120000",
        "capacity price from 120000 to 130000",
        "BNU2030 price from none to 101.50",
        "BNU0 price from 101.50 to 99.25",
    ]
    assert trail[1]["subject"] == "day 2030-06-04, until 2030-06-05, price 90, stem_price 60"
    boss = await site.portal("boss")
    review = await boss.post("/do/wem.price.set", data=boss.csrf | {"day": "2030-06-04", "price": "95"})
    assert "Price 95 Firm Yes It changes the WEM price from 90 to 95." in text_of(review)


async def test_the_review_of_auction_security_shows_the_auctions_own_margin(site):
    await site.do("retail", "auction.lodge_security", amount=400)
    retail = await site.portal("retail")
    for tag, left in {"lodge_security": "$550.00", "withdraw_security": "$250.00"}.items():
        review = text_of(await retail.post(f"/do/auction.{tag}", data=retail.csrf | {"amount": "150"}))
        assert f"Auction trading margin {left}" in review and "No trading margin changes" not in review


async def test_what_cannot_be_undone_needs_its_name_typed(site):
    await site.do("boss", "auction.schedule", auction="A203006", closes="2030-06-04T14:00")
    boss = await site.portal("boss")
    for tag, form, name in (
        ("auction.cancel", {"auction": "A203006"}, "A203006"),
        ("default.declare", {"participant": "RETAIL", "reason": "Insolvent"}, "RETAIL"),
    ):
        review = await boss.post(f"/do/{tag}", data=boss.csrf | form)
        for wrong in ("", "GEN"):
            assert (await confirmed(boss, review, _name=wrong)).status_code == 422
        assert await site.view("boss", "audit", do=tag) == []
        await confirmed(boss, review, _name=name)
        (entry,) = await site.view("retail", "audit", do=tag)
        assert entry["status"] == "accepted" and name in entry["subject"]
    assert await site.view("gen", "audit", do="default.declare") == []


async def test_a_receipt_is_pending_until_the_operator_confirms_it(site):
    await site.do("boss", "parameter.set", name="operator_records_receipts", value=True)
    retail, boss = await site.portal("retail"), await site.portal("boss")
    review = await retail.post("/do/deposit.pay", data=retail.csrf | {"amount": "500", "_back": "/"})
    assert "until the operator confirms" in review.text and "+$500.00" in review.text
    assert "pending as AP000001" in text_of(await confirmed(retail, review))
    claim = await post(site, "retail", "credit_support.lodge", amount=900_000_000)
    assert (claim.status_code, await margin(site)) == (202, "36200.00")
    assert len(await site.view("boss", "notices", kind="approval_needed")) == 2
    assert (await post(site, "retail", "deposit.pay", participant="GEN", amount=1)).status_code == 403
    assert (await post(site, "retail", "approval.approve", id="AP000001")).status_code == 403
    for tag in ("approval.approve", "approval.decline"):
        assert (await post(site, "gen", tag, id="AP000001")).status_code == 404
    assert "Confirm receipt" in (await boss.get("/approvals")).text

    review = await boss.post("/do/approval.approve", data=boss.csrf | {"id": "AP000001"})
    assert "$36,200.00 $36,700.00" in text_of(review)
    await confirmed(boss, review)
    await site.do("boss", "approval.decline", id="AP000002", reason="No such guarantee came.")
    for name in ("AP000001", "AP000002"):
        assert (await post(site, "boss", "approval.approve", id=name)).json()["code"] == "already_decided"
    assert await margin(site) == "36700.00"
    assert [row["status"] for row in await site.view("retail", "approvals")] == ["accepted", "declined"]
    answer = await site.api("retail").get(claim.headers["location"].removeprefix("/api/v1"))
    assert "No such guarantee came." in answer.json()["detail"]


async def test_a_second_user_must_approve_from_the_threshold_up_and_to_loosen_it(site):
    assert (await post(site, "retail", "approval.require", amount=1000)).json()["code"] == "no_second_user"
    await add(site, second=("participant", "RETAIL"))
    await site.do("retail", "approval.require", amount=1000)
    await site.do("retail", "deposit.pay", amount="999.99")
    for _ in range(2):
        held = await site.api("retail").post(
            "/commands/deposit.pay", json={"amount": 1000}, headers={"Idempotency-Key": "k"}
        )
        assert held.json()["result"]["id"] == "AP000001"
    assert (await post(site, "retail", "approval.approve", id="AP000001")).json()["code"] == "same_user"
    assert await margin(site) == "37199.99"
    await site.do("second", "approval.approve", id="AP000001")
    assert await margin(site) == "38199.99"
    assert (await site.api("retail").get(f"/outcomes/deposit.pay/{held.json()['id']}")).json()["status"] == "accepted"
    assert [(await post(site, "retail", "approval.require", **new)).status_code for new in ({}, {"amount": 5})] == [
        202,
        200,
    ]


async def test_a_bid_that_waits_for_a_colleague_is_sealed_from_the_operator(site):
    await add(site, second=("participant", "RETAIL"))
    await site.do("boss", "auction.schedule", auction="A203006", closes="2030-06-04T14:00")
    await site.do("retail", "approval.require", amount=10**9)
    bid = {"quarter": "2030Q3", "category": "VICSA", "units": 5, "price": "91357"}
    assert (await post(site, "retail", "auction.bid", auction="A203006", bids=[bid])).status_code == 202
    assert await site.view("boss", "approvals") == await site.view("retail", "auction_bids") == []
    boss, second = await site.portal("boss"), await site.portal("second")
    assert (await boss.post("/do/approval.approve", data=boss.csrf | {"id": "AP000001"})).status_code == 404
    await confirmed(second, await second.post("/do/approval.approve", data=second.csrf | {"id": "AP000001"}))
    assert "91357" in str(await site.view("retail", "auction_bids"))
    assert "91357" not in str([await site.view("boss", kind) for kind in ("audit", "notices")])
