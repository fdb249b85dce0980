"""The first user's link, a second factor, single sign-on, and what a change of access does and who is told."""

import base64
import hmac
from datetime import UTC, datetime, timedelta

import pytest
from joserfc.jwk import ECKey

from gridclear.errors import InputError
from gridclear_gateway import accounts
from gridclear_gateway.single_sign_on import OidcSettings
from tests.gateway.provider import CLIENT, SECRET, provider
from tests.gateway.support import PASSWORD, add_users, hidden, open_site
from tests.gateway.test_sign_in import later

NEW_PASSWORD = "another made-up one"


async def test_a_link_makes_one_operator_once_and_only_for_a_day(market, monkeypatch):
    async with open_site(market, {}) as site:
        old, client = await accounts.Accounts(market).invite(), site.client()
        later(monkeypatch, hours=25)
        key, spare = [await accounts.Accounts(market).invite() for _ in range(2)]
        csrf = hidden((await client.get("/welcome", params={"key": key})).text, "_csrf")

        async def make(key, name, password=PASSWORD):
            return await client.post("/welcome", data={"_csrf": csrf, "_key": key, "name": name, "password": password})

        assert [(await make(wrong, "a")).status_code for wrong in ("", "guess", old)] == [409] * 3
        assert "no spaces" in (await make(key, "two words")).text
        assert "from 12 to 200" in (await make(key, "desk", "short")).text
        assert (await make(key, "desk")).headers["location"] == "/start"
        assert "0 of 4 done" in (await client.get("/start")).text
        assert [(await make(again, "second")).status_code for again in (key, spare)] == [409, 409]
        assert [user["name"] for user in (await client.get("/api/v1/users")).json()] == ["desk"]


async def test_the_checklist_names_a_gap(site):
    site.move_to("2030-06-04T12:00")
    await site.do("boss", "clock.advance", to="2030-06-04T12:00")
    page = (await (await site.portal("boss")).get("/start")).text
    assert "0 of 4 done" in page
    assert "no NSW1 price from 4 Jun 2030 10:05 AEST to 4 Jun 2030 11:30 AEST" in " ".join(page.split())


def code(seed, at):
    """RFC 6238, without the library."""
    mac = hmac.digest(base64.b32decode(seed), (int(at.timestamp()) // 30).to_bytes(8), "sha1")
    return f"{(int.from_bytes(mac[mac[-1] & 15 :][:4]) & 0x7FFFFFFF) % 10**6:06}"


async def test_a_second_factor_is_needed_once_it_is_proved_and_each_code_works_once(site, monkeypatch):
    assert code(base64.b32encode(b"12345678901234567890"), datetime.fromtimestamp(59, UTC)) == "287082"  # the RFC's
    now, portal = datetime.now(UTC), await site.portal("retail")
    monkeypatch.setattr(accounts, "wall_clock", lambda: now)
    seed = hidden((await portal.get("/account/second-factor")).text, "_seed")

    async def change(typed, password=PASSWORD, **more):
        form = portal.csrf | {"current_password": password, "code": typed} | more
        return (await portal.post("/account/second-factor", data=form)).status_code

    async def sign_in(typed, password=PASSWORD):
        form = {"_csrf": hidden((await (client := site.client()).get("/sign-in")).text, "_csrf"), "name": "retail"}
        return (await client.post("/sign-in", data=form | {"password": password, "code": typed})).status_code

    assert [await change("x", _seed=seed), await change(code(seed, now), "wrong", _seed=seed)] == [422, 403]
    assert await change(code(seed, now), _seed=seed) == 303
    now += timedelta(minutes=2)
    good, stale = code(seed, now), code(seed, now - timedelta(minutes=1))
    assert [await sign_in(""), await sign_in(stale), await sign_in(good, "wrong")] == [403] * 3
    assert [await sign_in(good), await sign_in(good), await change("")] == [303, 409, 422]
    password = {"current_password": PASSWORD, "password": NEW_PASSWORD}
    assert (await site.api("retail").post("/me/password", json=password)).status_code == 403
    assert [await sign_in("x") for _ in range(4)][-1] == 429
    now += timedelta(minutes=16)
    assert seed not in (await portal.get("/account/second-factor")).text
    assert await change(code(seed, now)) == 303
    assert await sign_in("") == 303
    assert await change(code(seed, now), _seed=seed) == 303
    assert [user["second_factor"] for user in (await site.api("retail").get("/users")).json()] == [True]
    await site.api("boss").delete("/users/retail/second-factor")
    assert await sign_in("") == 303
    assert "no longer needs a second factor" in (await site.view("retail", "notices"))[-1]["text"]


ANALYST = {"sub": "1", "email": "Analyst@example.test", "email_verified": True}


@pytest.fixture
async def outside(site, monkeypatch):
    await add_users(site.market, {"analyst@example.test": ("participant", "RETAIL")})
    async with provider() as made:
        for name, value in {"ISSUER": made.url, "CLIENT_ID": CLIENT, "CLIENT_SECRET": SECRET}.items():
            monkeypatch.setenv(f"GRIDCLEAR_OIDC_{name}", value)
        monkeypatch.setenv("no_proxy", "*")
        yield made


async def through(site, outside, **claims):
    """Who the browser is afterwards, and the page that it ends on."""
    outside.claims, browser = ANALYST | claims, site.client(follow_redirects=True)
    page = await browser.get("/sign-in/provider", params={"then": "/statements?run=final"})
    return (await browser.get("/api/v1/me")).json().get("name"), page


async def test_the_provider_signs_in_a_known_user_and_only_the_same_person_after_that(site, outside):
    assert "Use single sign-on" in (await site.client().get("/sign-in")).text
    name, page = await through(site, outside)
    assert (name, page.url.raw_path) == ("analyst@example.test", b"/statements?run=final")
    assert (await through(site, outside, sub="2"))[0] is None
    await site.api("boss").post(f"/users/{name}/password", json={"password": NEW_PASSWORD})
    assert (await through(site, outside, sub="2"))[0] == name
    await site.api("boss").post(f"/users/{name}/disable")
    assert (await through(site, outside, sub="2"))[0] is None


async def test_nothing_that_is_wrong_with_the_providers_answer_lets_anybody_in(site, outside):
    faults = {"email": "nobody@example.test", "email_verified": False, "iss": "http://127.0.0.1", "exp": 1}
    for claims in (*({name: value} for name, value in faults.items()), {"aud": "other", "azp": CLIENT}, {"nonce": "n"}):
        name, page = await through(site, outside, **claims)
        assert (name, page.status_code) == (None, 403), claims
    outside.claims, begun, other = ANALYST, site.client(), site.client()
    back = (await begun.get((await begun.get("/sign-in/provider")).headers["location"])).headers["location"]
    await other.get("/sign-in/provider")
    assert [(await client.get(back)).status_code for client in (other, site.client(), begun, begun)] == [
        403,
        403,
        303,
        403,
    ]
    outside.signer = ECKey.generate_key("P-256")
    assert (await through(site, outside))[0] is None


def test_a_provider_must_be_reached_by_https(monkeypatch):
    monkeypatch.setenv("GRIDCLEAR_OIDC_ISSUER", "http://provider.invalid")
    monkeypatch.setenv("GRIDCLEAR_OIDC_CLIENT_ID", CLIENT)
    with pytest.raises(InputError, match="expected an https address"):
        OidcSettings.from_environment()


async def test_a_token_ends_with_the_token_that_made_it(site):
    async def made_by(secret, **body):
        return (await site.api(secret).post("/tokens", json=body)).json()

    async def working(*tokens):
        return [(await site.api(token["secret"]).get("/me")).status_code == 200 for token in tokens]

    day, apart = await made_by("retail", days=1), await made_by("retail")
    child = await made_by(day["secret"])
    grandchild = await made_by(child["secret"], days=30)
    assert child["expires"] == grandchild["expires"] == day["expires"] and apart["expires"] is None
    await site.api("retail").delete(f"/tokens/{day['id']}")
    assert await working(day, child, grandchild, apart) == [False, False, False, True]
    await site.api("boss").post("/users/retail/password", json={"password": NEW_PASSWORD})
    assert await working(apart) == [True] and (await made_by(apart["secret"]))["status"] == 403
    await site.api("boss").post("/users/retail/password", json={"password": NEW_PASSWORD, "end_tokens": True})
    assert await working(apart, {"secret": "retail"}, {"secret": "gen"}) == [False, False, True]


async def test_a_company_is_told_of_each_change_to_its_users_and_sees_only_its_own(site):
    boss, before = site.api("boss"), {name: len(await site.view(name, "notices")) for name in ("gen", "retail")}
    await boss.post("/users", json={"name": "peek", "role": "read_only", "participant": "GEN", "password": PASSWORD})
    await boss.post("/users/peek/password", json={"password": NEW_PASSWORD})
    await boss.post("/users/peek/disable")
    await site.api("gen").post("/tokens")
    told = (await site.view("gen", "notices"))[before["gen"] :]
    assert [(notice["severity"], notice["details"]["user"]) for notice in told] == [("warning", "peek")] * 3
    assert (
        told[0]["text"]
        == "GEN's user peek was added, with the role read only. This was done by the operator's user boss."
    )
    trail = await site.view("gen", "audit", user="boss")
    assert [entry["do"] for entry in trail] == ["user.add", "user.set_password", "user.disable"]
    assert len(await site.view("retail", "notices")) == before["retail"]
    listed = (await site.api("gen").get("/users")).json()
    assert [(user["name"], user["tokens"], user["disabled"]) for user in listed] == [
        ("gen", 2, False),
        ("peek", 0, True),
    ]
    assert "peek" in (await (await site.portal("gen")).get("/users")).text
    assert "peek" not in (await (await site.portal("retail")).get("/users")).text


async def test_readings_that_match_no_point_leave_the_checklist_open(site):
    boss, readings = await site.portal("boss"), "meter,interval_end,mwh,minutes\n"
    readings += "".join(f"M1,2030-06-03 {hour:02}:30,-1,30\n" for hour in range(24))
    (await site.api("boss").post("/commands/file.load", files={"file": ("m.csv", readings)})).raise_for_status()
    assert "1 of 4 done" in (page := (await boss.get("/start")).text) and "is still estimated" in page
    await site.do("boss", "point.register", id="R1", participant="RETAIL", nmi="M1", start="2030-06-02T00:00")
    assert "2 of 4 done" in (await boss.get("/start")).text
