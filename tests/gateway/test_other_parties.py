"""Every route and command, tried by a stranger on other parties' real ids. New ones are found, and need no listing."""

import re
from urllib.parse import quote

import pytest

from gridclear_gateway.web import fields
from gridclear_gateway.web.app import create_app
from tests.gateway.support import PASSWORD
from tests.gateway.test_access import OTHERS

# A value for each control that a command needs, by its name or else its kind.
FILLERS = {"month": "2030-06", "number": "1", "date": "2030-06-09", "text": "1"}
NAMING = ("id", "ref", "statement", "assignment")
OWN_DOINGS = ("audit", "notices", "deliveries")


async def everything(site, views):
    """What is addressed to anybody but the stranger, as the operator sees it."""
    operator, found = site.api("operator"), {}
    for kind in views:
        if kind not in OWN_DOINGS:
            page = (await operator.get(f"/views/{kind}", params={"limit": 200})).json()
            theirs = (item for item in page["items"] if OTHERS.search(str(item)) and "NOBODY" not in str(item))
            found[kind] = {item["key"]: item["data"] for item in theirs}
    return found


@pytest.mark.long
async def test_a_stranger_learns_and_changes_nothing_through_any_route_or_command(demo_site):
    site = demo_site
    await site.api("operator").post("/webhook-hosts", json={"origin": site.url})
    await site.api("smelter").post("/subscriptions", json={"channel": "webhook", "target": site.url})
    await site.do("operator", "parameter.set", name="operator_records_receipts", value=True)
    assert (await site.api("smelter").post("/commands/deposit.pay", json={"amount": 2})).status_code == 202
    app = create_app(site.market, site.settings)
    gateway, portal = app.state.gateway, await site.portal("stranger")
    api = site.client(headers=site.api("stranger").headers)
    before = await everything(site, gateway.views)
    kinds = ("reallocations", "futures_arrangements", "statements", "capacity_allocations")
    deals = [list(before[kind].values())[-1]["id"] for kind in kinds] + [
        row["id"] for row in before["approvals"].values()
    ]
    ids = [*deals, "SMELTER", "smelter", *(next(iter(before[kind])) for kind in ("tokens", "subscriptions"))]

    def check(response, given, what):
        assert response.status_code < 500, what
        assert not OTHERS.search(re.sub(re.escape(given), "", response.text, flags=re.IGNORECASE)), what
        return response.status_code

    for route in app.routes:
        if "{" in route.path and "{tag}" not in route.path and not route.path.startswith("/api/v1/views/"):
            client = api if route.path.startswith(("/api/", "/ws/")) else portal
            for method, given in ((method, given) for method in route.methods for given in ids):
                usual = {"{line}": "1", "{week}": "2030-06-02"}
                path = re.sub(r"\{[^}]*\}", lambda found: usual.get(found[0], quote(given)), route.path)  # noqa: B023
                form = {"data": portal.csrf | {"password": PASSWORD}} if method == "POST" else {}
                status = check(await client.request(method, path, **form), given, (method, path))
                assert status in (403, 404, 422), (method, path)

    reached = 0
    for tag, kind in gateway.commands.items():
        known = fields.fields_of(kind)
        names = [field.name for field in known if field.name == "participant" or field.name in NAMING]
        if "participant" not in kind.roles:
            continue
        needed = {
            field.name: field.options[0] if field.options else FILLERS.get(field.name, FILLERS.get(field.control))
            for field in known
            if field.required
        }
        victim = "COLLIE" if tag.startswith("wem.") else "SMELTER"
        for name, given in [(n, each) for n in names for each in ([victim] if n == "participant" else deals)]:
            for way in ("dry-runs", "commands"):
                answer = await api.post(f"/api/v1/{way}/{tag}", json=needed | {name: given})
                status = check(answer, given, (tag, name, given))
                # A `ref` of the stranger's own making may be anything.
                assert status >= 400 or (name == "ref" and name not in needed), (tag, name, given)
                assert name != "participant" or status in (403, 422), (tag, answer.text)
                reached += status != 422
    assert reached > 200
    assert await everything(site, gateway.views) == before
