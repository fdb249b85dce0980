import asyncio
import csv
import io
import json
from decimal import Decimal

import jsonschema
import openpyxl

from gridclear.messages.base import Outcome
from gridclear.messages.prudentials import PayDeposit
from gridclear.runtime import wire
from gridclear.runtime.changes import StoreUnavailableError
from gridclear.runtime.inbox import outcome_for
from gridclear.runtime.live import LiveUnavailableError
from gridclear_gateway import records
from tests.gateway.support import TERMS, request_file

MARKUP, FORMULA = "<script>alert(1)</script>", "=1+1"


async def test_an_idempotency_key_acts_once_and_belongs_to_its_user(site):
    def pay(user, amount):
        return site.api(user).post("/commands/deposit.pay", json={"amount": amount}, headers={"Idempotency-Key": "k"})

    first, again = await asyncio.gather(pay("retail", 10), pay("retail", 10))
    assert first.json() == again.json() and first.json()["result"]["balance"] == "10.00"
    assert (await pay("retail", 11)).json()["code"] == "id_reused"
    assert (await pay("gen", 12)).json()["result"]["balance"] == "12.00"
    assert [row["balance"] for row in await site.view("boss", "deposits")] == ["12.00", "10.00"]
    place = f"/outcomes/deposit.pay/{first.json()['id']}"
    assert (await site.api("retail").get(place)).json() == first.json()
    assert [(await site.api(user).get(place)).status_code for user in ("gen", "boss")] == [404, 404]
    trail = await site.view("retail", "audit", do="deposit.pay", status="accepted")
    assert [(entry["user"], entry["subject"]) for entry in trail] == [("retail", "amount 10.00")]


async def test_a_number_never_passes_through_a_float(site):
    response = await site.api("retail").post("/commands/deposit.pay", content='{"amount": 123456789012345.67}')
    assert response.json()["result"]["balance"] == "123456789012345.67"


async def test_errors_and_refusals_are_problem_details(site):
    api = site.api("retail")
    await site.do("retail", "reallocation.submit", **TERMS, values=100, ref="R")
    responses = {
        (400, "not_json"): await api.post("/commands/deposit.pay", content="{"),
        (422, "bad_input"): await api.post("/commands/deposit.pay", json={"amount": "0.001", "colour": 1}),
        (404, "not_found"): await api.get("/nothing"),
        (405, "method_not_allowed"): await api.get("/commands/deposit.pay"),
        (401, "not_signed_in"): await site.api("wrong").get("/me"),
        (409, "own_request"): await api.post("/commands/reallocation.authorise", json=TERMS | {"ref": "R", "total": 1}),
    }
    for expected, response in responses.items():
        assert response.headers["content-type"] == "application/problem+json"
        assert (response.status_code, response.json()["code"]) == expected
    assert [error.partition(":")[0] for error in responses[422, "bad_input"].json()["errors"]] == ["amount", "colour"]
    assert responses[409, "own_request"].json()["clause"] == "Reallocation Procedure 5.2(b)"


async def test_a_command_without_an_answer_gets_202_and_a_place_to_ask(site, monkeypatch):
    held, submit = [], site.market.submit

    async def hold(envelopes, wait=None):
        held.extend(envelopes)
        return [outcome_for(envelope, None) for envelope in envelopes]

    monkeypatch.setattr(site.market, "submit", hold)
    api = site.client(headers=site.api("retail").headers)
    response = await api.post("/api/v1/commands/deposit.pay", json={"amount": 5})
    assert (response.status_code, (await api.get(response.headers["location"])).status_code) == (202, 202)
    await submit(held)
    assert Outcome.model_validate((await api.get(response.headers["location"])).json()).result["balance"] == "5.00"

    async def down(*_):
        raise StoreUnavailableError("down")

    monkeypatch.setattr(site.market, "submit", down)
    response = await api.post("/api/v1/commands/deposit.pay", json={"amount": 5})
    assert (response.status_code, response.headers["retry-after"]) == (503, "2")


async def test_pages_of_a_view_give_each_row_once_in_either_order_and_under_a_filter(site, monkeypatch):
    monkeypatch.setattr(records, "BATCH", 4)
    monkeypatch.setattr("gridclear_gateway.web.api.views.EFFORT", 6)
    sent = [site.market.envelope(PayDeposit(amount=n % 10 + 1), by) for n in range(23) for by in ("RETAIL", "GEN")]
    await site.market.submit(sent)

    async def amounts(user, **query):
        found, query = [], query | {"limit": 5}
        while True:
            page = (await site.api(user).get("/views/deposit_movements", params=query)).json()
            found += [int(Decimal(item["data"]["amount"])) for item in page["items"]]
            if not page["next"]:
                return found
            query["after"] = page["next"]

    paid = [n % 10 + 1 for n in range(23)]
    assert await amounts("retail") == await amounts("boss", party="GEN") == await amounts("boss", prefix="GEN|") == paid
    assert await amounts("retail", order="desc") == paid[::-1]
    assert await amounts("boss", order="desc") == paid[::-1] * 2
    assert await amounts("retail", amount=["2.00", "10.00"]) == [2, 10, 2, 10, 2]
    assert (await site.api("retail").get("/views/deposits", params={"colour": "red"})).status_code == 422


async def test_positions_are_ranked_and_say_when_they_are_stale(site, monkeypatch):
    async def margins():
        own = (await site.api("retail").get("/positions/RETAIL")).json()
        ranking = (await site.api("boss").get("/positions")).json()
        return own["trading_margin"], own["stale"], [row["company"] for row in ranking["items"]], ranking["stale"]

    async def down(*_):
        raise LiveUnavailableError

    assert await margins() == ("36200.00", False, ["RETAIL", "GEN", "OTHER"], False)
    for method in ("get", "all", "some", "ranks"):
        monkeypatch.setattr(site.market.live, method, down)
    await site.do("retail", "deposit.pay", amount=100)
    assert await margins() == ("36300.00", True, ["RETAIL", "GEN", "OTHER"], True)
    for user in ("retail", "boss"):
        assert "may be stale" in (await (await site.portal(user)).get("/")).text


async def test_markup_and_formulas_in_a_reference_stay_text_in_pages_and_exports(site):
    api = site.api("retail")
    uploaded = await api.post("/commands/reallocation.upload", files={"file": ("r.csv", request_file(FORMULA))})
    assert uploaded.status_code == 200
    request = await site.do("retail", "reallocation.submit", **TERMS, values=1, credit_reference=MARKUP)
    portal = await site.portal("retail")
    await site.do("boss", "default.declare", participant="RETAIL", reason=MARKUP)
    paths = [f"/reallocations/{request['id']}", f"/views/reallocations/{request['id']}", f"/audit?user={MARKUP}"]
    for path in (*paths, "/", "/notices", "/views/default_notices"):
        page = (await portal.get(path)).text
        assert "&lt;script&gt;alert(1)" in page and MARKUP not in page
    rows = csv.DictReader(io.StringIO((await api.get("/exports/views/reallocations")).text))
    assert [row["credit_reference"] for row in rows] == [f"'{FORMULA}", MARKUP]
    book = openpyxl.load_workbook(io.BytesIO((await api.get("/exports/views/reallocations?format=xlsx")).content))
    cells = {heading.value: cell for heading, cell in zip(*book.active[1:2], strict=True)}
    assert (cells["credit_reference"].value, cells["credit_reference"].data_type) == (FORMULA, "s")
    assert cells["period_total"].value == 4800


async def test_a_statement_exports_its_lines_and_a_line_its_intervals(demo_site):
    api, name = demo_site.api("smelter"), "SMELTER.20300602.final"
    *lines, total = csv.DictReader(io.StringIO((await api.get(f"/exports/statements/{name}")).text))
    assert sum(Decimal(line["amount"]) for line in lines) == Decimal(total["amount"]) < 0
    intervals = list(csv.DictReader(io.StringIO((await api.get(f"/exports/statements/{name}?line=1")).text)))
    assert len(intervals) == 7 * 288
    # 45 MW for a twelfth of an hour, at a loss factor of 1.008.
    assert round(sum(Decimal("-3.78") * Decimal(row["rrp"]) for row in intervals), 2) == Decimal(lines[0]["amount"])
    page = (await (await demo_site.portal("smelter")).get(f"/statements/{name}/1")).text
    assert lines[0]["clause"] in page and "2 Jun 2030 00:05 AEST" in page
    assert f"<dd>${-Decimal(lines[0]['amount']):,}</dd>" in page and "\u2212" not in page  # as its statement shows it


async def test_the_asyncapi_document_describes_what_is_really_on_the_wire(site):
    document = (await site.client().get("/api/v1/asyncapi.json")).json()
    assert "deposit.pay" in document["channels"]["prudentials"]["messages"]
    assert "NoticeIssued" in document["channels"]["events"]["messages"]
    validator = jsonschema.Draft202012Validator(document["components"]["messages"]["deposit.pay"]["payload"] | document)
    record = json.loads(wire.encode(site.market.envelope(PayDeposit(amount=1), "RETAIL")))
    assert validator.is_valid(record) and not validator.is_valid(record | {"body": {}})
