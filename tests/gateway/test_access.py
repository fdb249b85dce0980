"""Every route, as every role and as a stranger to the data."""

import re
from urllib.parse import quote

import pytest
from fastapi import FastAPI

from gridclear.messages.base import Question
from gridclear_gateway.web.app import create_app, require_access_rules
from gridclear_gateway.web.portal.assets import PLOTLY_PATH
from tests.gateway.support import crawl

ROLES = {"operator", "overseer", "smelter", "reader", "harbour"}
OVERSEERS, OPERATORS, PUBLIC = {"operator", "overseer"}, {"operator"}, {*ROLES, None}

# Who gets past the door of each route that is not generated. A new route fails the test until it is listed.
DOORS = [
    (PUBLIC, "GET /sign-in /static/{name} /api/v1/openapi.json /api/v1/asyncapi.json"),
    (PUBLIC, "POST /sign-in /welcome"),
    (PUBLIC, "GET /welcome /sign-in/provider /sign-in/return"),
    (ROLES, "GET /users /api/v1/users /account/second-factor /reference /reference/types/{name}"),
    (ROLES, "POST /account/second-factor"),
    (OVERSEERS, "GET /start"),
    (OPERATORS, "POST /users/{name}/second-factor/remove"),
    (OPERATORS, "DELETE /api/v1/users/{name}/second-factor"),
    (PUBLIC, f"GET {PLOTLY_PATH}"),
    (ROLES, "GET / /companies/{name} /companies/{name}/forecast /companies/{name}/workings /companies/{name}/security"),
    (ROLES, "GET /reallocations /reallocations/{id} /futures /futures/{id} /capacity"),
    (ROLES, "GET /auction /auction/{id} /auction/results/{key} /auction/{id}/publication"),
    (ROLES, "GET /auction/{id}/template/{side}"),
    ({"smelter"}, "GET /auction/{id}/entries/{side}"),
    ({"smelter"}, "POST /auction/{id}/entries/{side}"),
    (ROLES, "GET /statements /statements/{id} /statements/{id}/{line} /notices /audit /account /everything"),
    (ROLES, "GET /wem/{name}/forecast /wem/{name}/workings"),
    (ROLES, "GET /reconciliation /reconciliation/{week}/{participant}"),
    (ROLES, "GET /api/v1/exports/reconciliations/{week}/{participant}"),
    (ROLES, "GET /approvals /alerts /companies/{name}/movement /reallocations/template.csv"),
    (ROLES, "POST /account/subscriptions/{id}/test"),
    ({"operator", "smelter"}, "GET /reallocations/new"),
    ({"operator", "smelter"}, "POST /reallocations/new"),
    (ROLES, "GET /outcomes/{do}/{id} /views/{kind} /views/{kind}/{key:path}"),
    (ROLES, "POST /sign-out /account/password /account/tokens /account/tokens/{id}/revoke"),
    (ROLES, "POST /account/subscriptions /account/subscriptions/{id}/end"),
    (OVERSEERS, "GET /calls /risks /billing /participants /users/{name} /operations /api/v1/positions"),
    (OPERATORS, "POST /users /users/{name}/password /users/{name}/standing /operations/hosts"),
    (ROLES, "GET /api/v1/me /api/v1/positions/{company} /api/v1/events /api/v1/outcomes/{do}/{id}"),
    (ROLES, "GET /api/v1/exports/views/{kind} /api/v1/exports/statements/{id}"),
    (ROLES, "POST /api/v1/me/password /api/v1/tokens /api/v1/subscriptions"),
    (ROLES, "DELETE /api/v1/tokens/{id} /api/v1/subscriptions/{id}"),
    (OPERATORS, "POST /api/v1/users /api/v1/users/{name}/password /api/v1/webhook-hosts"),
    (OPERATORS, "POST /api/v1/users/{name}/disable /api/v1/users/{name}/enable"),
    (OPERATORS, "DELETE /api/v1/webhook-hosts"),
]
OTHERS = re.compile("SMELTER|RIDGEPOWER|BRIGHTSIDE|STEADY|HARBOUR|COLLIE|SWANRETAIL|smelter|ridgepower")


def senders(kind):
    writers = {"operator": "operator", "participant": "smelter", "clearing": "harbour"}
    readers = {"operator": "overseer", "participant": "reader"} if issubclass(kind, Question) else {}
    return {users[role] for users in (writers, readers) for role in kind.roles if role in users}


def expectations(site):
    listed = {(line.split()[0], path): who for who, line in DOORS for path in line.split()[1:]}
    commands = site.market.catalogue.commands
    public = [tag for tag in commands if not tag.startswith(("gateway.", "feed."))]
    routes = [
        (method, route.path) for route in create_app(site.market, site.settings).routes for method in route.methods
    ]
    assert {path for _, path in routes if path.startswith("/api/v1/commands/")} == {
        f"/api/v1/commands/{t}" for t in public
    }
    assert listed.keys() <= set(routes)
    for method, path in sorted(routes, key=lambda route: route[1] == "/sign-out"):
        if path == "/do/{tag}":
            tags = public if method == "POST" else {frozenset(senders(commands[tag])): tag for tag in public}.values()
            yield from ((method, f"/do/{tag}", senders(commands[tag])) for tag in tags)
        elif path == "/api/v1/dry-runs/{tag}":
            yield from ((method, path.format(tag=tag), senders(commands[tag])) for tag in public)
        elif path.startswith("/ws/"):
            yield method, path, {"smelter", "reader"} if method == "GET" else {"smelter"}
        elif path.startswith("/api/v1/commands/"):
            yield method, path, senders(commands[path.rpartition("/")[2]])
        else:
            who = ROLES if method == "GET" and path.startswith("/api/v1/views/") else listed[method, path]
            yield method, re.sub(r"\{[^}]*\}", "1", path), who


async def test_each_route_admits_exactly_the_roles_that_it_should(demo_site):
    site = demo_site
    portals = {role: await site.portal(role) for role in ROLES} | {None: site.client()}
    apis = {role: site.client(headers=site.api(role).headers) for role in ROLES} | {None: site.client()}
    for method, path, allowed in expectations(site):
        is_api = path.startswith(("/api/", "/ws/"))
        for role in PUBLIC:
            # An unknown field keeps what is admitted from doing anything.
            body = {"json": {"unknown": 1}} if is_api else {"data": getattr(portals[role], "csrf", {}) | {"unknown": 1}}
            client = (apis if is_api else portals)[role]
            async with client.stream(method, path, **(body if method == "POST" else {})) as response:
                text = "" if path.endswith("/events") else (await response.aread()).decode()
            sent_away = response.status_code == 401 or (response.is_redirect and role is None)
            forbidden = response.status_code == 403 and "Your role does not allow this." in text
            assert response.status_code < 500, (method, path, role)
            assert (sent_away, forbidden) == (
                (False, False) if role in allowed else (True, False) if role is None else (False, True)
            ), (method, path, role, response.status_code)


def test_an_app_with_a_route_that_has_no_access_rule_does_not_start():
    app = FastAPI(openapi_url=None)
    app.get("/forgotten")(lambda: None)
    with pytest.raises(TypeError, match=r"/forgotten.*no access rule"):
        require_access_rules(app)


async def test_the_gateways_own_commands_are_out_of_everyones_reach(site):
    portal = await site.portal("boss")
    for tag in site.market.catalogue.commands:
        if tag.startswith("gateway."):
            assert (await site.api("boss").post(f"/commands/{tag}", json={})).status_code == 404
            assert (await portal.post(f"/do/{tag}", data=portal.csrf)).status_code == 404


async def test_every_link_opens_and_a_stranger_finds_nobody_elses_business_behind_any(demo_site):
    found = {}
    for user in ("operator", "smelter", "ridgepower", "steady", "harbour", "swanretail"):
        skip = ("do",) if user == "operator" else ("do", "everything", "views")
        found |= await crawl(await demo_site.portal(user), 1, skip)
    assert sum(bool(OTHERS.search(text)) for text in found.values()) > 60
    stranger = await demo_site.portal("stranger")
    for path in found:
        response = await stranger.get(path)
        assert response.status_code in (200, 403, 404), path
        assert not OTHERS.search(response.text), path


async def test_a_stranger_gets_only_public_rows_from_any_view_by_any_means(demo_site):
    operator, stranger, private = demo_site.api("operator"), demo_site.api("stranger"), 0
    for kind in create_app(demo_site.market, demo_site.settings).state.gateway.views:
        for query in ({}, {"party": "SMELTER"}, {"party": "operator"}, {"party": "user:smelter"}):
            assert not OTHERS.search((await stranger.get(f"/views/{kind}", params=query)).text), kind
        assert not OTHERS.search((await stranger.get(f"/exports/views/{kind}")).text), kind
        for item in (await operator.get(f"/views/{kind}", params={"limit": 10})).json()["items"]:
            if OTHERS.search(str(item)):
                private += 1
                assert (await stranger.get(f"/views/{kind}/{quote(item['key'])}")).status_code == 404
    assert private > 100
    assert (await stranger.get("/positions/SMELTER")).status_code == 404
    for tag in ("position.get", "position.history", "position.forecast", "call.cures", "credit_limit.get"):
        assert (await stranger.post(f"/commands/{tag}", json={"participant": "SMELTER"})).status_code == 403


async def test_a_clearing_participant_sees_its_clients_arrangement_but_not_its_money(demo_site):
    assert [row["participant"] for row in await demo_site.view("harbour", "futures_arrangements")] == ["SMELTER"]
    assert await demo_site.view("harbour", "futures_invoices") == []
    assert await demo_site.view("smelter", "futures_invoices") != []
