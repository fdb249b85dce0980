"""The auction's grid, its review and its template."""

import re
from html import unescape

from playwright.async_api import expect

from tests.gateway.test_browser import LAYOUT_FAULTS, browse, file, is_accessible, press  # noqa: F401

GRID = "/auction/A203006/entries"


async def open_auction(site):
    held = {"quarter": "2030Q4", "category": "VICSA", "tranche": 1, "units": 10, "price": 800}
    await site.do("boss", "auction.register_units", participant="RETAIL", **held)
    await site.do("boss", "auction.schedule", auction="A203006", closes="2030-06-04T14:00")


def wrong(response):
    return dict(re.findall(r'id="([^"]*)\.error">([^<]*)', response.text))


def carried(response):
    form = response.text.partition('class="confirm"')[2]
    return {name: unescape(value) for name, value in re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', form)}


async def test_each_wrong_field_is_marked_in_plain_words_and_keeps_what_was_keyed(site):
    await open_auction(site)
    portal = await site.portal("retail")
    keyed = {"2030Q3.VICSA.units": "10.5", "2030Q3.VICSA.price": "$9,000", "2030Q4.SAVIC.units": "3"}
    keyed |= {"bids.0.category": "VICSA", "bids.0.units": "1", "bids.0.price": "-1"}
    response = await portal.post(f"{GRID}/bids", data=portal.csrf | keyed)
    assert {name: text.split()[2] for name, text in wrong(response).items()} == {
        "2030Q3.VICSA.units": "units,",
        "2030Q4.SAVIC.price": "price",
        "bids.0.quarter": "quarter.",
        "bids.0.price": "price",
    }
    assert (response.status_code, 'value="10.5"' in response.text) == (422, True)
    too_many = {"2030Q4.VICSA.units": "11", "2030Q4.VICSA.price": "900"}
    assert list(wrong(await portal.post(f"{GRID}/offers", data=portal.csrf | too_many))) == ["2030Q4.VICSA.units"]
    assert await site.view("retail", "auction_bids") == await site.view("retail", "auction_offers") == []


async def test_the_grid_and_the_template_both_give_back_what_is_lodged(site):
    await open_auction(site)
    leg = {"quarter": "2030Q3", "category": "VICSA", "units": 5}
    bids = [
        leg | {"price": "70.125"},
        leg | {"price": "60"},
        {"price": "9", "legs": [leg, leg | {"quarter": "2030Q4"}]},
    ]
    await site.do("retail", "auction.bid", bids=bids)
    portal = await site.portal("retail")

    template = await portal.get("/auction/A203006/template/bids")
    sent = await site.api("retail").post("/commands/auction.upload_bids", files={"file": ("t.csv", template.content)})
    stakes = sent.json()["result"]["stakes"]
    assert (sent.json()["result"]["entries"], stakes["amount"], stakes["amount_before"]) == (3, "740.63", "740.63")
    assert "70.125" not in (await (await site.portal("gen")).get("/auction/A203006/template/bids")).text

    grid = (await portal.get(f"{GRID}/bids")).text
    keyed = dict(re.findall(r'<input name="([^"]+)" value="([^"]*)"', grid))
    keyed |= {"bids.0.quarter": "2030Q3", "bids.0.category": "VICSA"}
    kept, dropped = [await portal.post(f"{GRID}/bids", data=portal.csrf | keyed | x) for x in ({"_linked": "yes"}, {})]
    assert ["\u2212$90.00" in review.text for review in (kept, dropped)] == [False, True]
    again = await portal.post(f"{GRID}/bids", data=carried(dropped) | {"_edit": "yes"})
    assert ('value="70.125' in again.text, 'value="60' in again.text, " checked" in again.text) == (True, True, False)


async def test_bids_by_file_and_by_keyboard_stay_sealed_until_they_clear(site, browse):  # noqa: F811
    await open_auction(site)
    retail, gen = await browse(site, "retail"), await browse(site, "gen")
    await press(retail, "Residue auction", "link")
    await press(retail, "Bid or offer", "link")
    await retail.locator("[type=file]").first.set_input_files(
        file(b"Quarter,Category,Units,Price\n2030Q3,VICSA,50,91357\n")
    )
    await press(retail, "Upload bids")
    await press(retail, "Confirm")
    await expect(retail.get_by_role("cell", name="91,357")).to_be_visible()

    await gen.goto("/auction/A203006")
    await gen.get_by_role("link", name="Key in bids").press("Enter")
    await gen.get_by_label("2030Q3 VICSA units").focus()
    await gen.keyboard.type("100")
    await gen.keyboard.press("Tab")
    await gen.keyboard.type("7oo\n")
    await expect(gen.get_by_label("2030Q3 VICSA price")).to_be_focused()
    await is_accessible(gen)
    await gen.set_viewport_size({"width": 390, "height": 900})
    assert await gen.locator(".products").evaluate("grid => grid.parentElement.scrollWidth <= grid.offsetWidth")
    assert await gen.evaluate(LAYOUT_FAULTS) == []
    await gen.keyboard.press("Control+a")
    await gen.keyboard.type("700\n")
    await expect(gen.locator(".tile").first).to_contain_text("$70,000.00")
    await is_accessible(gen)
    await gen.get_by_role("button", name="Confirm").press("Enter")
    await expect(gen.locator(".banner")).to_contain_text("1 now stand")

    for user, sees in {"retail": True, "gen": False, "boss": False}.items():
        api, portal = site.api(user), await site.portal(user)
        kinds = ("auction_bids", "auction_margins", "auction_results", "auctions", "audit", "notices")
        responses = [await api.get(f"/views/{kind}") for kind in kinds]
        responses += [await api.get("/exports/views/auction_bids"), await api.get("/views/auction_bids?party=RETAIL")]
        responses += [await api.get("/views/auction_bids/A203006|RETAIL"), await portal.get("/auction/A203006")]
        responses += [await portal.get(path) for path in (f"{GRID}/bids", "/auction/A203006/template/bids")]
        assert any(re.search("91357|4567850|4,567,850", response.text) for response in responses) == sees

    # The tranche has 73 or 74 of 880 units, so GEN's bid is filled in part and sets the price.
    site.move_to("2030-06-04T14:00")
    await site.do("boss", "clock.advance", to="2030-06-04T14:00")
    await expect(retail.locator("#results tbody tr").first).to_contain_text("VICSA 50 $700.00")
    await press(retail, "C2030Q3T12", "link")
    await expect(retail.locator(".tile").first).to_contain_text("$700.00")
    await expect(retail.locator("figure")).to_contain_text("Clearing price")
