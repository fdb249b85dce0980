"""A WEM company's pages. It owes $132,000 after ten days, against a trading limit of $435,000."""

from tests.gateway.support import add_users, open_site
from tests.wem.books import customer, scenario
from tests.wem.test_outlook import NOW, RETAILER
from tests.wem.test_weekly import START, prices


async def test_a_retailer_sees_its_forecast_workings_and_what_if_and_nobody_elses(market, play):
    await play(scenario(START, NOW, [*RETAILER, customer("OTHER", 1)], [prices()]))
    now = await market.clock()
    market.now = lambda: now
    async with open_site(market, await add_users(market, {"desk": ("participant", "R")})) as site:
        desk = await site.portal("desk")
        for path, shown in {
            "/": ["$51.65/MWh or more", "100% of unbilled energy is estimated", "/wem/R/workings"],
            "/wem/R/forecast?price=100": ["23 Nov 2026 08:00 AWST"],
            "/wem/R/forecast?replay_from=2027-06-01": ["2027-06-01 lacks prices"],
            "/wem/R/workings?day=2026-11-02": ["$13,200.00", "$132,000.00", "2 Nov 2026 08:30 AWST"],
        }.items():
            text = (await desk.get(path)).text
            assert [each for each in shown if each.lower() not in text.lower()] == [], path
        tried = await desk.post("/do/wem.position.what_if", data=desk.csrf | {"prepayment": "1000"})
        assert "304,000.00" in tried.text
        assert [(await desk.get(f"/wem/OTHER/{page}")).status_code for page in ("forecast", "workings")] == [404, 404]
