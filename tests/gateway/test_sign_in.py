import asyncio
import json
import logging
from datetime import timedelta

from gridclear.runtime.client import wall_clock
from gridclear_gateway import accounts
from gridclear_gateway.commands import Tidy
from gridclear_gateway.tables import CREDENTIALS, TRIES
from tests.gateway.support import PASSWORD, TERMS, add_users


def later(monkeypatch, **span):
    monkeypatch.setattr(accounts, "wall_clock", lambda: wall_clock() + timedelta(**span))


async def test_five_wrong_passwords_shut_the_door_on_every_replica_for_a_quarter_of_an_hour(start_site, monkeypatch):
    replicas = [await start_site(), await start_site()]
    tries = await asyncio.gather(*(replicas[n % 2].try_sign_in("retail", "wrong") for n in range(9)))
    assert sorted(response.status_code for _, response in tries) == [403] * 5 + [429] * 4
    assert (await replicas[0].try_sign_in("RETAIL"))[1].status_code == 429
    assert (await replicas[0].try_sign_in("gen"))[1].status_code == 303
    failures = await replicas[0].view("boss", "audit", do="sign_in", status="refused")
    assert [entry["user"] for entry in failures] == ["retail"] * 5
    later(monkeypatch, minutes=16)
    assert (await replicas[1].try_sign_in("retail"))[1].status_code == 303


async def test_a_session_ends_by_signing_out_by_a_new_password_or_by_age(site, monkeypatch):
    leaver, changer, sleeper = [await site.portal(user) for user in ("retail", "gen", "other")]
    copy = site.client(cookies=leaver.cookies)
    assert (await copy.get("/")).status_code == 200
    await leaver.post("/sign-out", data=leaver.csrf)
    change = {"current_password": "wrong", "password": "another made-up one"}
    assert (await site.api("gen").post("/me/password", json=change)).status_code == 403
    assert (await changer.get("/")).status_code == 200
    assert (await site.api("gen").post("/me/password", json=change | {"current_password": PASSWORD})).status_code == 204
    assert [(await client.get("/")).status_code for client in (copy, changer, sleeper)] == [303, 303, 200]
    assert (await site.try_sign_in("gen", change["password"]))[1].status_code == 303
    later(monkeypatch, hours=12, minutes=1)
    assert (await sleeper.get("/")).status_code == 303
    await site.market.execute(Tidy(time=wall_clock() + timedelta(hours=13)))
    assert len(site.market.read("gateway", CREDENTIALS)) == len(site.tokens)
    assert site.market.read("gateway", TRIES) == []


async def test_a_token_ends_when_revoked_expired_or_its_user_disabled(site, monkeypatch):
    retail, boss = site.api("retail"), site.api("boss")
    revoked, brief = [(await retail.post("/tokens", json=body)).json() for body in ({}, {"days": 1})]

    async def works(secret):
        return (await site.api(secret).get("/me")).status_code == 200

    assert (await site.api("gen").delete(f"/tokens/{revoked['id']}")).status_code == 404
    assert await works(revoked["secret"]) and await works(brief["secret"])
    await retail.delete(f"/tokens/{revoked['id']}")
    later(monkeypatch, hours=25)
    assert not await works(revoked["secret"]) and not await works(brief["secret"])
    await boss.post("/users/retail/disable")
    assert not await works("retail") and (await site.try_sign_in("retail"))[1].status_code == 403
    await boss.post("/users/retail/enable")
    assert await works("retail")
    assert (await boss.post("/users/boss/disable")).json()["code"] == "last_operator"


async def test_a_read_only_token_or_user_can_ask_but_cannot_get_more_power(site):
    limited = site.api((await site.api("retail").post("/tokens", json={"read_only": True})).json()["secret"])
    assert (await limited.post("/commands/position.get")).status_code == 200
    assert (await limited.post("/commands/deposit.pay", json={"amount": 1})).status_code == 403
    assert (await limited.post("/tokens", json={})).status_code == 403
    overseer = site.api((await add_users(site.market, {"auditor": ("read_only", None)}))["auditor"])
    assert (await overseer.delete("/tokens/T000001")).status_code == 403


async def test_a_role_must_fit_its_participant_and_a_password_be_long(site):
    async def refusal(**changes):
        user = {"name": "new", "role": "participant", "participant": "GEN", "password": PASSWORD} | changes
        return (await site.api("boss").post("/users", json=user)).json().get("code")

    assert await refusal(role="operator") == await refusal(role="clearing") == "wrong_role"
    assert await refusal(participant=None) == "wrong_role"
    assert await refusal(participant="NOBODY") == "unknown_participant"
    assert await refusal(name="GEN") == "name_taken"
    assert await refusal(password="short") == "bad_input"
    assert await refusal() is None


async def test_only_the_letters_authorised_user_may_act_under_it(site):
    site.tokens = site.tokens | await add_users(site.market, {"junior": ("participant", "GEN")})
    request = TERMS | {"values": 100}
    refused = await site.api("junior").post("/commands/reallocation.submit", json=request)
    assert (refused.status_code, refused.json()["code"]) == (409, "not_authorised_user")
    assert (await site.do("gen", "reallocation.submit", **request))["status"] == "submitted"


async def test_a_cookie_changes_nothing_without_its_own_form_token(site):
    retail, gen, deposit = await site.portal("retail"), await site.portal("gen"), {"amount": "$1,000.50"}
    elsewhere = {"Sec-Fetch-Site": "cross-site"}
    assert (await retail.post("/do/deposit.pay", data=deposit)).status_code == 403
    assert (await retail.post("/do/deposit.pay", data=deposit | gen.csrf)).status_code == 403
    assert (await retail.post("/do/deposit.pay", data=deposit | retail.csrf, headers=elsewhere)).status_code == 403
    assert (await retail.post("/api/v1/commands/deposit.pay", json={"amount": 1})).status_code == 401
    assert (await site.client().post("/sign-in", data={"name": "gen", "password": PASSWORD})).status_code == 403
    assert await site.view("retail", "deposits") == []
    for _ in range(2):  # a double click
        assert (
            await retail.post("/do/deposit.pay", data=deposit | retail.csrf | {"_key": "k", "_seen": "yes"})
        ).status_code == 303
    assert [row["balance"] for row in await site.view("retail", "deposits")] == ["1000.50"]


async def test_sign_in_stays_on_the_site_and_sets_a_guarded_cookie(site):
    for then, expected in {
        "/statements?run=final": "/statements?run=final",
        "//x.invalid": "/",
        "/\\x.invalid": "/",
    }.items():
        _, response = await site.try_sign_in("retail", then=then)
        assert response.headers["location"] == expected
    assert "HttpOnly" in response.headers["set-cookie"] and "SameSite=lax" in response.headers["set-cookie"]
    assert "default-src 'none'" in response.headers["content-security-policy"]


async def test_no_password_or_secret_is_stored_or_logged(start_site, tmp_path, caplog):
    caplog.set_level(logging.DEBUG, "gridclear")
    site = await start_site(webhook_key="k" * 32)
    portal = await site.portal("retail")
    await site.try_sign_in("typed-in-the-wrong-box", "x")
    await site.api("boss").post("/webhook-hosts", json={"origin": site.url})
    hook = await site.api("retail").post("/subscriptions", json={"channel": "webhook", "target": site.url})
    mistyped = await site.api("boss").post("/users/gen/password", json={"password": 123456789012345})
    stored = b"".join(path.read_bytes() for path in (tmp_path / "market").glob("market.*"))
    assert b"$argon2id$" in stored and mistyped.status_code == 422
    secrets = [PASSWORD, "typed-in-the-wrong-box", "123456789012345", hook.json()["secret"], *site.tokens.values()]
    for secret in (*secrets, portal.cookies["gridclear_session"]):
        assert secret.encode() not in stored and secret not in caplog.text + mistyped.text


def test_a_market_has_no_user_until_the_command_line_adds_one(gridclear):
    assert "there is no market here" in gridclear("user", "list").stderr
    added = json.loads(gridclear("user", "add", "first", "--role", "operator", "--json").stdout)
    assert len(added["password"]) >= 20
    assert json.loads(gridclear("token", "issue", "first", "--json").stdout)["secret"].startswith("gct_")
    refused = gridclear("user", "add", "second", "--role", "participant")
    assert (refused.returncode, "has the role operator or read_only" in refused.stderr) == (2, True)
