"""Whole days' work in headless Chromium."""

import shutil
from base64 import b64encode

import pytest
from axe_playwright_python.async_playwright import Axe
from playwright.async_api import async_playwright, expect

from tests.gateway.support import PASSWORD, TERMS, crawl
from tests.gateway.test_reconciliation import settled
from tests.support.shared import unavailable

FLAGS = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"

DATE_AS_TYPED = """day => new Date(day)
  .toLocaleDateString(undefined, {timeZone: "UTC", day: "2-digit", month: "2-digit", year: "numeric"})
  .replace(/\\D/g, "")"""
LAYOUT_FAULTS = r"""() => {
  const faults = document.documentElement.scrollWidth > innerWidth ? ["the page scrolls sideways"] : [];
  const walker = document.createTreeWalker(document.querySelector("main"), NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) {
    const text = walker.currentNode, box = text.parentElement.closest(".card, .tile, main");
    if (text.parentElement.closest(".plotted, option, pre")) continue;
    const whole = /\u2212?\$[\d,.]*\d|\d{4}-\d\d-\d\d|\d+ \w{3} 20\d\d|[A-Z\d]{4,}(\.\w+)+/g;
    for (const found of text.data.matchAll(whole)) {
      const range = new Range();
      range.setStart(text, found.index);
      range.setEnd(text, found.index + found[0].length);
      const lines = [...range.getClientRects()];
      const mayScroll = text.parentElement.closest(innerWidth > 600 ? ".scroll" : "form .scroll");
      if (new Set(lines.map((line) => Math.round(line.top))).size > 1) faults.push(`${found[0]} wraps`);
      else if (!mayScroll && lines[0]?.right > box.getBoundingClientRect().right) faults.push(`${found[0]} is cut off`);
    }
  }
  return faults;
}"""

expect.set_options(timeout=40_000)


@pytest.fixture
async def browse():
    """`await browse(site, user)` is a page that is signed in. A script error or a blocked resource fails the test."""
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        unavailable("The browser tests need chromium on the PATH.")
    faults = []
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium, args=[*FLAGS.split(), "--disable-sync"])

        async def signed_in(site, user, width=1280, path="/"):
            page = await browser.new_page(base_url=site.url, viewport={"width": width, "height": 900})
            page.set_default_timeout(40_000)
            page.on("pageerror", faults.append)
            page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
            await page.goto(path)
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


async def tab_to(page, target):
    """Reach a control as one must without a mouse."""
    await expect(target := target.first).to_be_visible()
    if await target.evaluate("target => target.closest('main') && document.activeElement === document.body"):
        for key in ("Tab", "Enter"):  # the link that skips the menu
            await page.keyboard.press(key)
    for _ in range(150):
        if await target.evaluate("target => target === document.activeElement"):
            return
        await page.keyboard.press("Tab")
    raise AssertionError(f"The Tab key does not reach {target}")


async def enter(page, name, role="button"):
    await tab_to(page, page.get_by_role(role, name=name, exact=True))
    async with page.expect_navigation():
        await page.keyboard.press("Enter")


async def key_in(page, **values):
    """In the order of the page. A choice is made by typing its first letters."""
    for name, text in values.items():
        await tab_to(page, control := page.locator(f'main [name="{name}"]:not([type=hidden])'))
        if await control.get_attribute("type") == "date":  # the browser's own locale orders its parts
            text = await page.evaluate(DATE_AS_TYPED, text)
        await page.keyboard.type(text)


async def is_accessible(page):
    for plot in await page.locator(".plot").all():
        await expect(plot.locator(".main-svg").first).to_be_attached()
    found = await Axe().run(page)
    assert found.violations_count == 0, f"{page.url}\n{found.generate_report()}"


async def test_a_reallocation_is_lodged_and_authorised_by_keyboard(site, browse):
    retail, gen = await browse(site, "retail", path="/reallocations"), await browse(site, "gen", path="/reallocations")
    await enter(retail, "New request", "link")
    day = TERMS["start"]
    await key_in(retail, _side="Cred", _other="GEN", region="NSW1", start=day, end=day, _shape="Peak", _size="2 MW")
    await enter(retail, "Review the effect")
    await expect(retail.get_by_label("Size")).to_have_attribute("aria-invalid", "true")
    await is_accessible(retail)
    await key_in(retail, _size="2")
    await enter(retail, "Review the effect")
    # 2 MW for 15 hours at $100.
    await expect(retail.locator(".effect tbody tr").first).to_contain_text("$36,200.00$39,200.00+$3,000.00")
    await is_accessible(retail)
    assert await site.view("boss", "reallocations") == []
    await enter(retail, "Confirm")
    await expect(retail.locator(".banner")).to_contain_text("Request 20300604.RS0001 sent to GEN.")

    await enter(gen, "Review", "link")  # which appears by itself
    await expect(gen.locator(".effect tbody tr").first).to_contain_text("$63,800.00$60,800.00\u2212$3,000.00")
    await is_accessible(gen)
    terms = {"region": "NSW1", "agreement": "MWh", "day_type": "Every", "start": day, "end": day}
    await key_in(gen, credit="RETAIL", debit="GEN", **terms, total="31")
    await enter(gen, "Authorise")
    await expect(gen.get_by_role("alert")).to_contain_text("These differ from the submitted request: total.")
    await key_in(gen, total="30")
    await enter(gen, "Authorise reallocation")
    await enter(gen, "Confirm")
    await expect(gen.locator("#terms")).to_contain_text("Registered")


async def test_a_spike_alerts_an_open_page_and_its_call_is_answered_by_keyboard(site, browse):
    retail = await browse(site, "retail")
    margin = retail.locator(".tile").first
    await expect(margin).to_contain_text("$36,200.00")
    await retail.evaluate("window.neverReloaded = true")
    site.move_to("2030-06-04T10:30")
    # Half an hour of 10 MW at $12,000, with GST, is $66,000.
    await site.do("boss", "price.set", region="NSW1", end="2030-06-04T10:05", until="2030-06-04T10:30", rrp=12000)
    await expect(retail.locator(".toast.alert")).to_contain_text("above its trading limit of $100,000.00")
    await expect(margin).to_contain_text("\u2212$29,800.00")
    call = await site.do("boss", "call.issue", participant="RETAIL")
    await expect(retail.locator("#cures")).to_contain_text(f"Call notice {call['id']}")
    await expect(retail.locator("#history .legend")).to_contain_text("Breach")
    assert await retail.evaluate("window.neverReloaded")
    await is_accessible(retail)

    await enter(retail, "Pay deposit", "link")
    await expect(retail.get_by_label("Amount")).to_have_value(call["amount"])
    await enter(retail, "Pay deposit")
    await is_accessible(retail)
    await enter(retail, "Confirm")
    await expect(retail.locator(".banner")).to_contain_text("Deposit recorded")
    await expect(margin).not_to_contain_text("Breached")
    assert [row["status"] for row in await site.view("boss", "calls")] == ["met"]


async def test_a_move_is_traced_to_its_interval_and_a_week_is_reconciled_by_keyboard(site, browse):
    await site.do("boss", "price.set", region="NSW1", end="2030-06-03T08:20", rrp=220)
    retail = await browse(site, "retail", path="/companies/RETAIL/movement")
    # An interval of 10 MW at $120 more, with GST.
    await expect(retail.locator("tr", has_text="Revised prices").last).to_contain_text("$110.00")
    await enter(retail, "Revised prices", "link")
    await enter(retail, "R1", "link")
    await expect(retail.locator("tr", has_text="3 Jun 2030 08:20 AEST")).to_contain_text("$110.00")
    await is_accessible(retail)

    await site.do(
        "boss", "file.load", file={"name": "aemo.csv", "content": b64encode(settled(1, 220).encode()).decode()}
    )
    await enter(retail, "Reconciliation", "link")
    await enter(retail, "2 Jun 2030", "link")
    await expect(retail.locator(".tile", has_text="AEMO less gridclear")).to_contain_text("$964.00")
    await is_accessible(retail)
    await enter(retail, "R1", "link")
    await expect(retail.get_by_role("heading", name="Intervals that differ")).to_be_visible()


@pytest.mark.long
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("user", ["operator", "smelter", "ridgepower", "steady", "collie"])
async def test_every_page_is_accessible_and_fits_each_width_with_nothing_broken_across_lines(demo_site, browse, user):
    found = await crawl(await demo_site.portal(user), 1, skip=("do", "views", "api"))
    page, faults = await browse(demo_site, user), []
    for path in (path for path, text in found.items() if text.startswith("<!doctype html>")):
        await page.goto(path)
        await is_accessible(page)
        for width in (1440, 1024, 390):
            await page.set_viewport_size({"width": width, "height": 900})
            faults += [(path, width, fault) for fault in await page.evaluate(LAYOUT_FAULTS)]
    assert faults == []


@pytest.mark.long
async def test_a_capacity_allocation_is_made_on_a_narrow_screen(demo_site, browse):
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
    await expect(customer.locator("#allocations tr", has_text="7.125")).to_be_visible()
    assert await generator.evaluate("document.documentElement.scrollWidth") == 390
