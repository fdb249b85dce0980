"""The pages of a desk's daily jobs, without a browser."""

import json
import re
from datetime import datetime, timedelta
from decimal import Decimal
from html import unescape

import pytest

from gridclear.calendars import AEST
from gridclear.messages.credit import DetermineCreditLimit
from gridclear_gateway.web import fields
from gridclear_gateway.web.portal import lodging, security, settlement
from gridclear_gateway.web.problems import Problem
from tests.gateway.support import NOW
from tests.gateway.test_reviews import confirmed, text_of

DEAL = {"region": "NSW1", "agreement": "MWh", "day_type": "FLAT", "start": "2030-06-03", "end": "2030-06-03"}


def traces(response):
    figure = json.loads(unescape(re.search('data-figure="([^"]+)"', response.text)[1]))
    return {trace["name"]: trace for trace in figure["data"]}


@pytest.mark.parametrize(
    "text",
    [
        "\t".join(["1,000.5"] * 48),
        "MW\r\n" + "1000.5\r\n" * 48,
        "Period\tMW\n" + "".join(f"{n}\t$1,000.50\n" for n in range(48)),
        ", ".join(["1000.5"] * 48),
    ],
)
def test_a_profile_is_pasted_as_a_row_or_a_column(text):
    assert lodging.profile("pasted", "", text, in_mw=True) == [Decimal("500.25")] * 48


@pytest.mark.parametrize(
    ("shape", "text"),
    [("pasted", "1\n" * 47), ("pasted", "1\n" * 49), ("pasted", "1,5\n" * 48), ("pasted", "1\n" * 288), ("flat", "1")],
)
def test_a_paste_that_is_in_doubt_is_refused(shape, text):
    with pytest.raises(Problem):
        lodging.profile(shape, "1", text, in_mw=True)


async def test_one_user_records_a_deal_that_aemo_has_registered(site):
    boss = await site.portal("boss")
    own = {
        "id": "AEMO1",
        "_own": "RETAIL",
        "_side": "debit",
        "_other": "OUTSIDER",
        "_shape": "off_peak",
        "_size": "2",
        "_unit": "MW",
    }
    review = await boss.post("/reallocations/new", data=boss.csrf | DEAL | own)
    assert "$36,200.00 $34,400.00" in text_of(review)  # 2 MW for 9 hours at $100
    await confirmed(boss, review)
    (deal,) = await site.view("retail", "reallocations")
    assert (deal["status"], deal["credit"], deal["values"][13:15]) == ("registered", "OUTSIDER", ["1", "0"])


async def test_the_reallocation_template_uploads_as_it_is(site):
    retail = await site.portal("retail")
    template = (await retail.get("/reallocations/template.csv?counterparty=GEN")).content
    review = await retail.post("/do/reallocation.upload", data=retail.csrf, files={"file": ("t.csv", template)})
    assert "sent to GEN" in text_of(await confirmed(retail, review))
    assert '<option value="GEN">' in (form := (await retail.get("/reallocations/new")).text) and "OTHER" not in form


async def test_a_mistake_is_beside_its_field_in_plain_words(site):
    retail = await site.portal("retail")
    row = {"bids.0.quarter": "Q1 2031", "bids.0.category": "VICSA", "bids.0.units": "10.5", "bids.0.price": "1"}
    page = (await retail.post("/do/auction.bid", data=retail.csrf | {"auction": "A203009"} | row)).text
    assert re.findall(r'name="([^"]+)"[^>]*aria-invalid', page) == ["bids.0.quarter", "bids.0.units"]
    assert 'class="wrong">Enter a quarter, such as 2031Q1' in page and 'class="wrong">Enter a whole number' in page
    assert "should" not in page


def test_a_mapping_is_keyed_as_rows():
    form = {"participant": "A", "regions.0.name": "SA1", "regions.0.load_mwh": "1,200", "regions.1.name": ""}
    assert fields.document(DetermineCreditLimit, form)["regions"] == {"SA1": {"load_mwh": "1200"}}
    with pytest.raises(Problem):
        fields.document(DetermineCreditLimit, form | {"regions.1.name": "SA1"})


async def test_the_menu_has_only_the_markets_in_use_and_the_operator_chooses_among_parties(site):
    def menu(response):
        return response.text[response.text.index("<nav") : response.text.index("</nav>")]

    boss, other, retail = [await site.portal(user) for user in ("boss", "other", "retail")]
    form = await boss.get("/do/call.issue")
    assert 'list="parties"' in form.text and '<option value="OTHER">' in form.text
    for shown in (menu(form), menu(await other.get("/notices"))):
        assert "Reallocations" in shown and not re.search("auction|Futures|Capacity", shown)
    assert "Residue auction" in menu(await retail.get("/notices"))


async def test_the_ranking_sorts_by_any_figure_and_gives_each_trend(site):
    boss = await site.portal("boss")
    assert "data-unfinished" in (await boss.get("/")).text
    live = await boss.get("/", headers={"Gridclear-Live": "yes"})
    # RETAIL adds $26,400 a day, and has $36,200 left.
    assert "63 $26,400.00 in 32 h 54 min" in text_of(live) and "data-unfinished" not in live.text
    for sort, order in {"change": "GEN OTHER RETAIL", "-outstandings": "RETAIL OTHER GEN"}.items():
        assert re.findall(r'href="/companies/(\w+)"', (await boss.get(f"/?sort={sort}")).text) == order.split()


async def test_the_home_page_draws_any_range_and_workings_keep_one_sign(site):
    retail = await site.portal("retail")
    await site.do("boss", "price.set", region="NSW1", end="2030-06-03T08:20", rrp=220)
    home = await retail.get("/")
    assert "Revised prices +$110.00" in traces(home)["Events"]["text"] and "Forecast" in traces(home)
    assert "100% of unbilled energy is estimated" in home.text
    past = traces(await retail.get("/?first=2030-06-02&last=2030-06-02"))
    assert (past["Outstandings"]["y"][-1], "Forecast" in past) == (26_400, False)
    assert (await retail.get("/?first=2030-06-03&last=2030-06-02")).status_code == 422
    day = "/companies/RETAIL/workings?day=2030-06-03&sort=-amount"
    assert "R1 $26,510.00" in (page := text_of(await retail.get(day))) and "\u2212" not in page
    largest = (await retail.get(f"{day}&format=csv")).text.splitlines()[1]
    assert largest.startswith("2030-06-03T08:20") and largest.endswith("201.666667")


def test_cover_shows_when_a_guarantee_lapses_and_what_a_mock_would_do():
    def day(number):
        return NOW + timedelta(days=number)

    held = [
        security.DrawnSupport("G1", Decimal(70), day(-90), day(10)),
        security.DrawnSupport("G2", Decimal(40), day(-5), None),
    ]
    limits = [(day(-30), Decimal(60)), (day(-1), Decimal(100))]
    chart, shortfall = security.cover(held, limits, NOW, AEST)
    assert shortfall == (day(10), 60)
    assert chart.traces[1].points == [
        (day(n), total) for n, total in {-65: 70, -30: 70, -5: 110, -1: 110, 0: 110, 10: 40, 40: 40}.items()
    ]
    assert chart.traces[2].points[0] == (day(-30), 60)  # none is drawn for before it was known
    mock = security.DrawnSupport("Mock 1", Decimal(60), day(10), datetime(2031, 1, 1, tzinfo=AEST), is_mock=True)
    assert security.cover([*held, mock], limits, NOW, AEST)[1] is None


def test_runs_are_compared_by_what_the_period_came_to_and_not_by_a_revisions_differences():
    def run(kind, number, amount):
        return {"run": kind, "run_number": number, "lines": [{"kind": "energy", "subject": "SA1", "amount": amount}]}

    runs = [run("preliminary", 1, "-90"), run("final", 2, "-100"), run("revised", 3, "-7"), run("revised", 4, "2")]
    totals = [settlement.compared(runs[3], other, runs, -1)[-1] for other in runs[:3]]
    assert [(row["other"], row["this"], row["change"]) for row in totals] == [
        (90, 105, 15),
        (100, 105, 5),
        (107, 105, -2),
    ]
