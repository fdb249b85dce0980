"""Pages and forms that the browser tests do not reach, and markets in trouble."""

import re
from datetime import timedelta
from pathlib import Path

import pytest

from gridclear.calendars import AEST
from gridclear.messages.prudentials import PayDeposit
from gridclear_feeds.health import ReportFeed
from gridclear_gateway.web.portal import formats, plots
from gridclear_market.replay import Replay
from gridclear_market.script import read_script
from tests.gateway.support import PASSWORD, TERMS, add_users, crawl, hidden, open_site

EXAMPLES = Path(__file__).parents[2] / "examples"
WEM_DEFAULT = """
market: WEM
start: 2021-07-01T08:00
end: 2021-07-16T12:00
participants:
  - {id: SELLER, credit_support: 1000}
  - {id: BUYER, credit_support: 1000}
steps:
  - {at: 2021-07-01T08:00, do: wem.price.set, day: 2021-07-01, until: 2021-07-31, price: 50}
  - {at: 2021-07-01T08:00, do: wem.stem.trade, seller: SELLER, buyer: BUYER, day: 2021-07-01, until: 2021-07-31,
     mwh: 10, price: 60}
  - {at: 2021-07-01T08:00, by: BUYER, do: wem.payment.withhold}
  - {at: 2021-07-16T10:00, do: wem.margin_call.issue, participant: BUYER}
"""


@pytest.mark.parametrize(
    ("example", "defaulter", "headings"),
    [
        ("credit.yaml", "RECKLESS", ["Shortfalls", "Default notices", "Overdue or short paid"]),
        ("auction.yaml", "TRADER", ["Latest weekly residue", "Closed out", "Your awards"]),
        (None, "BUYER", ["WEM margin calls", "WEM payment defaults", "WEM shortfalls and levies", "Prepay it"]),
    ],
)
async def test_every_page_opens_on_a_market_with_a_default(market, play, example, defaulter, headings):
    if example:
        script = read_script(EXAMPLES / example, market.catalogue.commands)
        await Replay(script).play(market, script.scenario.end)
    else:
        await play(WEM_DEFAULT)
    now = await market.clock()
    market.now = lambda: now
    users = {"boss": ("operator", None), "defaulter": ("participant", defaulter)}
    async with open_site(market, await add_users(market, users)) as site:
        pages = [await crawl(await site.portal(user), 4, skip=("do", "everything", "api")) for user in users]
    text = "".join(page for found in pages for page in found.values())
    assert [heading for heading in headings if heading not in text] == []


async def test_the_operator_sees_a_failing_feed_and_can_discard_a_quarantined_message(site, monkeypatch):
    await site.market.execute(ReportFeed(origin="current", error="The directory timed out."))
    monkeypatch.setitem(site.market.catalogue.owners[PayDeposit].commands, PayDeposit, lambda *_: 1 / 0)
    assert (await site.api("retail").post("/commands/deposit.pay", json={"amount": 1})).json()["code"] == "quarantined"
    boss = await site.portal("boss")
    assert "price feed is failing" in (await boss.get("/")).text
    page = (await boss.get("/operations")).text
    assert "The directory timed out." in page and "ZeroDivisionError" in page
    name = re.search(r"quarantine.discard\?id=([\w.]+)", page)[1]
    sent = await boss.post(
        "/do/quarantine.discard", data=boss.csrf | {"id": name, "_seen": "yes", "_back": "/operations"}
    )
    page = (await boss.get(sent.headers["location"])).text
    assert "Discard quarantined: accepted" in page and "ZeroDivisionError" not in page
    assert "accepted" not in (await boss.get("/operations?done=quarantine.discard:made-up")).text


async def test_users_tokens_and_subscriptions_are_managed_by_form(start_site):
    site = await start_site(webhook_key="k" * 32)
    boss = await site.portal("boss")
    user = {"name": "new", "role": "read_only", "participant": "GEN", "password": PASSWORD}
    refused = await boss.post("/users", data=boss.csrf | user | {"role": "operator"})
    assert refused.status_code == 409 and 'value="GEN"' in refused.text and PASSWORD not in refused.text
    await boss.post("/users", data=boss.csrf | user)
    await boss.post("/operations/hosts", data=boss.csrf | {"origin": site.url})
    new = await site.portal("new")
    page = (await new.post("/account/tokens", data=new.csrf | {"label": "reports", "read_only": "false"})).text
    api = site.api(re.search('id="secret">([^<]+)', page)[1])
    assert (await api.get("/me")).json() == {"name": "new", "role": "read_only", "participant": "GEN", "company": "GEN"}
    await new.post(
        "/account/subscriptions", data=new.csrf | {"channel": "webhook", "target": site.url, "severity": "info"}
    )
    await site.do("retail", "reallocation.submit", **TERMS, values=1)
    assert "Reallocation submitted" in (await new.get("/alerts")).text
    assert "Queued" in (await boss.get("/operations")).text
    for action in re.findall(r'action="(/account/[^"]+)"', (await boss.get("/users/new")).text):
        await boss.post(action, data=boss.csrf)
    assert ((await api.get("/me")).status_code, await site.view("boss", "subscriptions")) == (401, [])
    await boss.post("/users/new/standing", data=boss.csrf | {"disabled": "true"})
    assert (await new.get("/")).status_code == 303


async def test_a_form_takes_a_profile_and_a_group_and_shows_the_effect_first(site):
    retail = await site.portal("retail")
    profile = " ".join(["100"] * 24 + ["0"] * 24)
    review = await retail.post("/do/reallocation.submit", data=retail.csrf | TERMS | {"values": profile})
    assert "+$2,400.00" in review.text and await site.view("retail", "reallocations") == []
    carried = {name: hidden(review.text, name) for name in (*TERMS, "values", "_csrf", "_key", "_seen")}
    answer = await retail.post("/do/reallocation.submit", data=carried, follow_redirects=True)
    assert "20300604.RS0001" in answer.text
    assert (await retail.get("/reallocations/20300604.RS0001")).text.count("<li><small>") == 48
    trial = {"deposit": "1,000", "guarantee.amount": "$500", "guarantee.start": "", "futures.contract": ""}
    assert "+$1,500.00" in (await retail.post("/do/position.what_if", data=retail.csrf | trial)).text


async def test_every_command_has_a_form(demo_site):
    portals = {
        role: await demo_site.portal(user)
        for role, user in {"operator": "operator", "participant": "steady", "clearing": "harbour"}.items()
    }
    for tag, kind in demo_site.market.catalogue.commands.items():
        if not tag.startswith(("gateway.", "feed.")):
            page = (await portals[min(kind.roles)].get(f"/do/{tag}")).text
            needed = [name for name, field in kind.model_fields.items() if field.is_required()]
            assert [name for name in needed if not re.search(f'name="{name}[".]', page)] == [], tag


def test_a_deadline_is_shown_in_sydney_time_with_daylight_saving():
    row = {"due": "2030-01-10T10:00:00+10:00"}
    assert formats.PageColumn.parse("due||sydney").text(row, AEST) == "10 Jan 2030 11:00 Sydney"
    assert formats.PageColumn.parse("due||perth").text(row, AEST) == "10 Jan 2030 08:00 AWST"
    assert formats.until(row["due"], formats.moment(row["due"]) - timedelta(minutes=90)) == "in 1 h 30 min"


def test_thinning_a_long_line_keeps_a_single_spike():
    points = [(float(n), 15_000.0 if n == 4_321 else -900.0 if n == 77 else 80.0) for n in range(10_080)]
    kept = plots.thinned(points)
    assert len(kept) < 710 and {points[4_321], points[77], points[0], points[-1]} <= set(kept)


async def test_odd_input_to_a_page_gets_an_explanation_and_no_fault(site):
    retail = await site.portal("retail")
    queries = (
        "after=%00&days=x offset=99999999999999999999999 done=deposit.pay:%00 price=1e999&payments=0 day=0000-00-00"
    )
    for path in ("/", "/notices", "/companies/RETAIL/forecast", "/companies/RETAIL/workings", "/statements/%00/1"):
        for query in queries.split():
            assert (await retail.get(f"{path}?{query}")).status_code < 500, (path, query)
    forms = {
        "auction.bid": [{"bids": "{"}, {"bids.x.y": "1"}, {"bids.0": "1", "bids": "[]"}, {"bids.0.legs": "[[1]]"}],
        "position.what_if": [{"guarantee.colour": "1"}, {"forecast.runs": "1"}, {"deposit": "\x00"}],
        "reallocation.upload": [{"file": "text"}, {"_file": "\u20ac"}, {"_file": "AAAA", "_file_name": "\x00"}],
    }
    for tag, bodies in forms.items():
        for body in bodies:
            response = await retail.post(f"/do/{tag}", data=retail.csrf | body)
            assert (response.status_code, 'role="alert"' in response.text) == (422, True), body
    broken = await retail.post(
        "/do/deposit.pay", content=b"--x\r\n\xff", headers={"Content-Type": "multipart/form-data; boundary=x"}
    )
    assert broken.status_code == 400
