import html
import re
from decimal import Decimal
from functools import partial

import pytest

from gridclear.nem.risk import wording
from gridclear.reference.risk_watch import refresh
from gridclear.runtime import studies
from gridclear.runtime.clock import set_stamp
from gridclear.runtime.embedded import open_embedded
from gridclear_gateway.web import gateway
from gridclear_market.services import all_services
from tests.credit.books import party
from tests.forecast.books import on_history
from tests.gateway.support import add_users, open_site
from tests.support.market import play

PAGE = "/companies/R/forecast"


@pytest.fixture
async def site(tmp_path):
    everyone = [party("R", -10, credit_support=330_000, prudential_margin=0), party("RR", 5, "SA1")]
    async with open_embedded(all_services(), tmp_path) as market:
        await play(market, *on_history("2019-03-03T00:00", "2019-03-04T09:00", everyone))
        await set_stamp(market)
        users = {"boss": ("operator", None), "retail": ("participant", "R"), "other": ("participant", "RR")}
        async with open_site(market, await add_users(market, users)) as opened:
            yield opened


def link(page, text):
    return html.unescape(re.search(f'href="([^"]*)">{text}', page)[1])


async def test_a_desk_goes_from_its_chance_to_the_guarantee_that_lowers_it(site, monkeypatch):
    studied = []
    monkeypatch.setattr(
        gateway, "study", lambda market, sent: studied.append(sent.message.tag) or studies.study(market, sent)
    )
    retail, other = await site.portal("retail"), await site.portal("other")
    risk = await site.do("retail", "position.risk")
    page = (await retail.get(PAGE)).text
    assert risk["summary"] in page and "POE10 to POE1" in page and "with the change" not in page
    promised = "<b>1% chance of a call"
    hedged = (await retail.get(link(page, "The smallest hedge"))).text
    assert f"<b>{wording.percent(Decimal(risk['hedge']['call_chance']))} chance of a call" in hedged
    assert "agreement=MWh" in link(hedged, "Do this")
    tried = (await retail.get(case := link(page, "The smallest guarantee"))).text
    assert promised in tried and "Limit with the change" in tried
    assert link(tried, "Do this").startswith(f"/do/credit_support.lodge?amount={risk['security']['amount']}")
    assert set(studied) == {"position.risk", "position.forecast", "position.what_if"}

    form = retail.csrf | {"name": "Plan <A>", "case": case.partition("?")[2], "_seen": "yes"}
    assert (await retail.post("/do/what_if.save", data=form)).status_code == 303
    assert link((await retail.get(PAGE)).text, "Plan &lt;A&gt;") == case
    assert (await site.view("other", "saved_cases"), (await other.get(PAGE)).status_code) == ([], 404)
    await site.do("retail", "what_if.save", name="Plan <A>")
    assert await site.view("retail", "saved_cases") == []

    refused = await retail.get(PAGE, params={"stress": "june-2022"})
    assert "no price loaded for the interval ending 2022-06-01" in refused.text and risk["summary"] in refused.text


async def test_the_operator_sees_each_companys_loss_and_those_with_no_estimate(site):
    await site.do("retail", "risk.set_alert", chance="0.05")
    await refresh(site.market, partial(studies.study, site.market))
    loss = (await site.do("boss", "position.risk", participant="R"))["uncovered_loss"]
    page = (await (await site.portal("boss")).get("/risks")).text
    assert f"${float(loss['one_in_100']):,.2f}" in page
    assert "0 whole days of prices for SA1" in page
    assert [row["company"] for row in await site.view("other", "risks")] == ["RR"]
    assert len(await site.view("retail", "notices", kind="breach_forecast")) == 1
