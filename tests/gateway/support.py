"""A gateway of the test's own on loopback, and clients of it. Every participant and price here is made up."""

import asyncio
import re
from contextlib import asynccontextmanager
from datetime import datetime
from html import unescape
from urllib.parse import urlsplit

import httpx

from gridclear.calendars import AEST
from gridclear_gateway.accounts import Accounts
from gridclear_gateway.background import serving
from gridclear_gateway.commands import NewUser
from gridclear_gateway.settings import GatewaySettings

PASSWORD = "a made-up password"
NOW = datetime(2030, 6, 4, 10, tzinfo=AEST)

# After 58 hours at $100, RETAIL's 10 MW owes 58 x 10 x 100 x 1.1 = $63,800 of its limit of $100,000.
BOOK = """
start: 2030-06-02T00:00
end: 2030-06-04T10:00
participants:
  - {id: RETAIL, credit_support: 100000, prudential_margin: 0, agreements: [energy_and_dollar, auction_secondary],
     connection_points: [{id: R1, region: NSW1, mw: -10}]}
  - {id: GEN, prudential_margin: 0, agreements: [energy_and_dollar, auction_secondary], authorised_user: gen,
     connection_points: [{id: G1, region: NSW1, mw: 10}]}
  - {id: OTHER, agreements: [energy_and_dollar]}
steps:
  - {at: 2030-06-04T10:00, do: price.set, region: NSW1, end: 2030-06-02T00:05, until: 2030-06-04T10:00, rrp: 100}
"""
USERS = {
    "boss": ("operator", None),
    "retail": ("participant", "RETAIL"),
    "gen": ("participant", "GEN"),
    "other": ("participant", "OTHER"),
}
# $100 in each of one day's 48 half hours: $4,800 to RETAIL.
TERMS = {
    "credit": "RETAIL",
    "debit": "GEN",
    "region": "NSW1",
    "agreement": "$",
    "day_type": "FLAT",
    "start": "2030-06-03",
    "end": "2030-06-03",
}


def request_file(reference=""):
    header = "CREDITPARTICIPANTID,DEBITPARTICIPANTID,REGIONID,AGREEMENTTYPE,DAYTYPE,STARTDATE,ENDDATE,CREDITREFERENCE"
    rows = (f"{','.join(TERMS.values())},{reference},{period},100" for period in range(1, 49))
    return "\n".join([f"{header},PERIODID,VALUE", *rows]).encode()


async def add_users(market, users):
    """Returns a token for each."""
    accounts, tokens = Accounts(market), {}
    for name, (role, participant) in users.items():
        await accounts.add_user(NewUser(name=name, role=role, participant=participant), PASSWORD)
        tokens[name] = (await accounts.issue_token(name))[1]
    return tokens


def hidden(html, name):
    return unescape(re.search(f'name="{name}" value="([^"]*)"', html)[1])


async def until(condition, seconds=30):
    async with asyncio.timeout(seconds):
        while not (result := await condition()):
            await asyncio.sleep(0.05)
    return result


async def crawl(client, each_kind=2, skip=()):
    """Follow links from the home page, to a few pages of each kind. Each must open."""
    pages, waiting, seen = {}, ["/", "/account"], {}
    while waiting:
        path = waiting.pop(0)
        parts = urlsplit(path).path.split("/")
        kind = (*parts[: 3 if parts[1] in ("views", "do") else 5 if parts[1] == "api" else 2], len(parts))
        kind += (parts[-1],) if parts[1] in ("companies", "wem") and len(parts) > 3 else ()
        if (
            path in pages
            or parts[1] in skip
            or len(seen.setdefault(kind, set())) >= (1 if parts[1] in ("do", "api") else each_kind)
        ):
            continue
        seen[kind].add(path)
        response = await client.get(path, follow_redirects=True)
        assert response.status_code == 200, (path, response.text[-1500:])
        pages[path] = response.text
        if "html" in response.headers["content-type"]:
            links = map(unescape, re.findall(r'<a [^>]*href="(/[^"]*)"', response.text))
            waiting += [link for link in links if not link.endswith(".json")]
    return pages


class Site:
    def __init__(self, market, url, tokens, settings):
        self.market, self.url, self.tokens, self.settings = market, url, tokens, settings
        self.clients = []

    def client(self, path="", **options):
        self.clients.append(
            httpx.AsyncClient(base_url=self.url + path, trust_env=False, verify=False, timeout=60, **options)
        )
        return self.clients[-1]

    def api(self, user):
        return self.client("/api/v1", headers={"Authorization": f"Bearer {self.tokens.get(user, user)}"})

    async def try_sign_in(self, user, password=PASSWORD, then="/"):
        client = self.client()
        form = {"_csrf": hidden((await client.get("/sign-in")).text, "_csrf"), "name": user, "password": password}
        return client, await client.post("/sign-in", data=form | {"then": then})

    async def portal(self, user):
        """A signed-in client, whose `csrf` is what its forms carry."""
        client, response = await self.try_sign_in(user)
        assert response.status_code == 303, response.text
        client.csrf = {"_csrf": hidden((await client.get("/account")).text, "_csrf")}
        return client

    async def do(self, user, tag, /, **fields):
        response = await self.api(user).post(f"/commands/{tag}", json=fields)
        assert response.status_code == 200, response.text
        return response.json()["result"]

    async def view(self, user, kind, /, **query):
        response = await self.api(user).get(f"/views/{kind}", params={"limit": 1000} | query)
        assert response.status_code == 200, response.text
        return [item["data"] for item in response.json()["items"]]

    def move_to(self, text):
        self.market.now = lambda: datetime.fromisoformat(text).replace(tzinfo=AEST)


@asynccontextmanager
async def open_site(market, tokens, **settings):
    """No courier runs, so nothing leaves the process unless a test sends it."""
    settings = GatewaySettings(**{"http_host": "127.0.0.1", "http_port": 0, "http_rate": 100_000} | settings)
    async with serving(market, settings) as url:
        site = Site(market, url, tokens, settings)
        try:
            yield site
        finally:
            for client in site.clients:
                await client.aclose()
