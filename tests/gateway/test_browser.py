"""Whole days' work in headless Chromium."""

import shutil

import pytest
from playwright.async_api import async_playwright, expect

from tests.gateway.support import PASSWORD, TERMS, request_file
from tests.support.shared import unavailable

FLAGS = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"

expect.set_options(timeout=40_000)


@pytest.fixture
async def browse():
    """`await browse(site, user)` is a page that is signed in. A script error or a blocked resource fails the test."""
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        unavailable("The browser tests need chromium on the PATH.")
    faults = []
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium, args=[*FLAGS.split(), "--disable-sync"])

        async def signed_in(site, user, width=1280):
            page = await browser.new_page(base_url=site.url, viewport={"width": width, "height": 900})
            page.set_default_timeout(40_000)
            page.on("pageerror", faults.append)
            page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
            await page.goto("/")
            await page.get_by_label("Name").fill(user)
            await page.keyboard.press("Tab")
            await page.keyboard.type(PASSWORD)
            await page.keyboard.press("Enter")
            await expect(page.locator("#link")).to_have_text("Live")
            return page

        yield signed_in
        await browser.close()
    assert faults == []


async def fill(page, **values):
    for name, value in values.items():
        control = page.locator(f'main [name="{name}"]')
        is_choice = await control.evaluate("control => control.tagName") == "SELECT"
        await (control.select_option(value) if is_choice else control.fill(value))


def file(content):
    return {"name": "upload.csv", "mimeType": "text/csv", "buffer": content}


async def press(page, name, role="button"):
    await page.get_by_role(role, name=name, exact=True).first.click()


async def test_a_reallocation_a_spike_its_alert_and_the_deposit_that_cures_it(site, browse):
    retail, gen = await browse(site, "retail"), await browse(site, "gen")
    await press(gen, "Reallocations", "link")
    await press(retail, "Reallocations", "link")
    await retail.locator("[type=file]").set_input_files(file(request_file("<img src=x>")))
    await press(retail, "Review the effect")
    await expect(retail.locator(".effect tbody tr").first).to_contain_text("$36,200.00$41,000.00+$4,800.00")
    assert await site.view("boss", "reallocations") == []
    await press(retail, "Confirm")

    await press(gen, "Review", "link")  # which appears by itself
    await expect(gen.locator(".effect tbody tr").first).to_contain_text("$63,800.00$59,000.00\u2212$4,800.00")
    await fill(gen, **TERMS, total="8,400")
    await press(gen, "Authorise")
    await expect(gen.get_by_role("alert")).to_contain_text("These differ from the submitted request: total.")
    await fill(gen, total="4,800")
    await press(gen, "Authorise reallocation")
    await press(gen, "Confirm")
    await expect(gen.locator("#terms")).to_contain_text("Registered")
    await expect(gen.locator("#terms")).to_contain_text("<img src=x>")

    await press(retail, "Position", "link")
    margin = retail.locator(".tile").first
    await expect(margin).to_contain_text("$41,000.00")
    await retail.evaluate("window.neverReloaded = true")
    site.move_to("2030-06-04T10:30")
    # Half an hour of 10 MW at $12,000, with GST, is $66,000.
    await site.do("boss", "price.set", region="NSW1", end="2030-06-04T10:05", until="2030-06-04T10:30", rrp=12000)
    await expect(retail.locator(".toast.alert")).to_contain_text("above its trading limit of $100,000.00")
    await expect(margin).to_contain_text("\u2212$25,000.00")
    call = await site.do("boss", "call.issue", participant="RETAIL")
    await expect(retail.locator("#cures")).to_contain_text(f"Call notice {call['id']}")
    assert await retail.evaluate("window.neverReloaded")

    await retail.locator("#cures").get_by_role("link", name="Pay deposit").click()
    await expect(retail.get_by_label("Amount")).to_have_value(call["amount"])
    await press(retail, "Pay deposit")
    await press(retail, "Confirm")
    await expect(retail.locator(".banner")).to_contain_text("Deposit recorded")
    await expect(margin).not_to_contain_text("Breached")
    await expect(retail.locator("#cures")).to_be_empty()
    assert [row["status"] for row in await site.view("boss", "calls")] == ["met"]


async def test_a_capacity_allocation_is_made_and_accepted_on_a_narrow_screen(demo_site, browse):
    generator, customer = await browse(demo_site, "collie", 390), await browse(demo_site, "swanretail", 390)
    for page in (generator, customer):
        assert await page.evaluate("document.documentElement.scrollWidth") == 390
        await expect(page.locator("#clock")).to_contain_text("19 Jun 2030 10:00 AWST")
        await press(page, "Capacity credits", "link")
    await generator.get_by_label("Customer").fill("SWANRETAIL")
    await generator.locator("form[method=post] [name=month]").fill("2030-06")
    await generator.locator("[name=credits]").fill("7.125")
    await press(generator, "Submit allocation")
    await press(generator, "Confirm")
    await customer.locator("#allocations tr", has_text="7.125").get_by_role("button", name="Accept").click()
    await press(customer, "Confirm")
    await expect(generator.locator("#allocations tr", has_text="7.125")).to_contain_text("Accepted")
    assert await generator.evaluate("document.documentElement.scrollWidth") == 390
