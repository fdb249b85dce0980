"""A figure that cannot be trusted says so on every page, and the operator's corrections are there to be used."""

import re
from datetime import timedelta

from gridclear.messages.registry import AdvanceClock
from gridclear_feeds.health import ReportFeed
from tests.gateway.support import NOW, add_users


async def later(site, minutes):
    at = NOW + timedelta(minutes=minutes)
    site.market.now = lambda: at
    await site.market.execute(AdvanceClock(to=at))


async def test_an_incomplete_position_is_never_green(site):
    retail, boss = await site.portal("retail"), await site.portal("boss")
    assert "tile good" in (await retail.get("/")).text
    await later(site, 90)
    position = (await site.api("retail").get("/positions/RETAIL")).json()
    assert (position["status"], position["complete"], position["stale"]) == ("ok", False, False)
    assert [(span["subject"], span["intervals"]) for span in position["missing"]] == [("NSW1", 12)]
    ranking = (await site.api("boss").get("/positions")).json()["items"]
    assert {row["company"]: row["complete"] for row in ranking} == {"RETAIL": False, "GEN": False, "OTHER": True}
    for path in ("", "/workings", "/forecast", "/security"):
        page = (await retail.get(f"/companies/RETAIL{path}")).text
        assert "No NSW1 price for 12 intervals" in page and "tile good" not in page and "meter good" not in page
    assert "2 of these positions are incomplete" in (await boss.get("/")).text
    assert len(await site.view("retail", "notices", kind="position_incomplete")) == 1


async def test_a_participant_hears_that_the_feed_has_stopped_but_not_why(site):
    await site.market.execute(ReportFeed(origin="current", error="A private host timed out.", stale_seconds=900))
    await later(site, 17)
    page = (await (await site.portal("retail")).get("/")).text
    assert "Prices have stopped arriving" in page and "tile good" not in page and "private host" not in page
    assert [row["severity"] for row in await site.view("retail", "notices", kind="prices_stale")] == ["warning"]


async def test_the_operator_voids_a_deposit_from_its_page_and_the_trail_has_the_reason(site):
    await site.do("retail", "deposit.pay", amount=500)
    boss = await site.portal("boss")
    assert "deposit.void" not in (await (await site.portal("retail")).get("/companies/RETAIL/security")).text
    movement = re.search(r"deposit.void\?[^\"]*movement=(\d+)", (await boss.get("/companies/RETAIL/security")).text)[1]
    await boss.post(
        "/do/deposit.void",
        data=boss.csrf | {"_seen": "yes"} | {"participant": "RETAIL", "movement": movement, "reason": "It bounced"},
    )
    assert (await site.api("retail").get("/positions/RETAIL")).json()["deposits"] == "0.00"
    (entry,) = await site.view("boss", "audit", do="deposit.void")
    assert entry["subject"] == f"participant RETAIL, movement {movement}, reason It bounced"


async def test_a_forecast_page_with_no_prices_says_so_and_only_what_is_asked_for_is_refused(site):
    await site.do("boss", "market.open", market="WEM")
    await site.do("boss", "participant.register", id="WEST", market="WEM")
    await site.do("boss", "point.register", id="Q1", participant="OTHER", region="QLD1", mw=-1)
    site.tokens = site.tokens | await add_users(site.market, {"west": ("participant", "WEST")})
    for user, path in {"west": "/wem/WEST/forecast", "other": "/companies/OTHER/forecast"}.items():
        portal = await site.portal(user)
        page = await portal.get(path)
        assert page.status_code == 200 and 'role="alert"' not in page.text
        assert f'<a href="{path}" aria-current="page">Forecast</a>' in page.text
        assert (await portal.get(path, params={"replay_from": "2029-01-01"})).status_code == 409
