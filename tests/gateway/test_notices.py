"""Notices by stream, webhook and email. Each receiver is the test's own, on loopback."""

import asyncio
import email
import hashlib
import hmac
import json
import smtplib
import socket
from datetime import timedelta
from email import policy

import pytest
from aiosmtpd.smtp import SMTP

from gridclear.runtime.client import wall_clock
from gridclear.runtime.health import Health
from gridclear_gateway import letters
from gridclear_gateway.courier import Courier
from gridclear_gateway.tables import Delivery
from tests.gateway.support import TERMS, until

KEY = "k" * 32


class Receiver:
    """Answers each request with the next of its `statuses`, and then with 200."""

    def __init__(self):
        self.requests, self.statuses = [], []

    async def handle(self, reader, writer):
        headers = email.message_from_bytes((await reader.readuntil(b"\r\n\r\n")).partition(b"\r\n")[2])
        self.requests.append((headers, await reader.readexactly(int(headers["content-length"] or 0))))
        status = self.statuses.pop(0) if self.statuses else 200
        writer.write(f"HTTP/1.1 {status} X\r\nLocation: {self.url}/moved\r\nContent-Length: 0\r\n\r\n".encode())
        writer.close()


@pytest.fixture
async def receiver():
    made = Receiver()
    async with await asyncio.start_server(made.handle, "127.0.0.1", 0) as server:
        made.url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        yield made


async def subscribe(site, receiver, user="retail", severity="alert"):
    await site.api("boss").post("/webhook-hosts", json={"origin": receiver.url})
    to = {"channel": "webhook", "target": f"{receiver.url}/{user}", "severity": severity}
    return (await site.api(user).post("/subscriptions", json=to)).json()


async def deliver(site, **ahead):
    courier = Courier(site.market, site.settings)
    leases = await courier.claim(wall_clock() + timedelta(**ahead))
    for lease, delivery in leases.items():
        await courier.deliver(lease, delivery)
    return len(leases)


async def set_limit(site, limit, at=None):
    """RETAIL's outstandings are $63,800."""
    if at:
        site.move_to(f"2030-06-04T{at}")
        await site.do("boss", "clock.advance", to=f"2030-06-04T{at}")
    await site.do("boss", "prudential_margin.set", participant="RETAIL", amount=100_000 - limit)


async def test_a_webhook_is_signed_and_retried_until_it_is_taken(start_site, receiver):
    site = await start_site(webhook_key=KEY)
    secret = (await subscribe(site, receiver))["secret"]
    await subscribe(site, receiver, "other")
    receiver.statuses = [500, 307]
    await set_limit(site, 50_000)
    assert [await deliver(site, seconds=seconds) for seconds in (0, 0, 6, 11, 9999)] == [1, 0, 1, 1, 0]
    assert len(receiver.requests) == 3  # the redirect was not followed, and OTHER heard nothing
    headers, body = receiver.requests[-1]
    expected = hmac.new(secret.encode(), f"{headers['gridclear-timestamp']}.".encode() + body, hashlib.sha256)
    assert headers["gridclear-signature"] == f"sha256={expected.hexdigest()}"
    assert json.loads(body)["kind"] == "limit_breached"
    assert len({headers["gridclear-delivery"] for headers, _ in receiver.requests}) == 1
    assert [(row["status"], row["attempts"]) for row in await site.view("retail", "deliveries")] == [("delivered", 3)]


async def test_one_courier_holds_a_delivery_and_another_takes_it_if_that_one_dies(start_site, receiver):
    site = await start_site(webhook_key=KEY)
    await subscribe(site, receiver)
    await set_limit(site, 50_000)
    claims = await asyncio.gather(*(Courier(site.market, site.settings).claim(wall_clock()) for _ in range(3)))
    assert sorted(map(len, claims)) == [0, 0, 1]
    assert (await deliver(site, seconds=60), await deliver(site, seconds=125), len(receiver.requests)) == (0, 1, 1)


async def test_a_receiver_that_hangs_holds_up_no_other(start_site, receiver):
    site, hanging = await start_site(webhook_key=KEY), Receiver()

    async def statuses():
        return [row["status"] for row in await site.view("boss", "deliveries")] == ["queued", "delivered"]

    with socket.create_server(("127.0.0.1", 0)) as unanswered:
        hanging.url = f"http://127.0.0.1:{unanswered.getsockname()[1]}"
        await subscribe(site, hanging)
        await set_limit(site, 50_000)
        await subscribe(site, receiver, "boss")
        await site.do("boss", "default.declare", participant="OTHER", reason="Made up")
        courier = asyncio.create_task(Courier(site.market, site.settings).run())
        await until(statuses)
        assert (await site.view("boss", "deliveries"))[0]["attempts"] == 0
        courier.cancel()


async def test_silent_mail_and_a_silent_webhook_leave_room_for_a_healthy_one(start_site, receiver):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        port, hanging = silent.getsockname()[1], Receiver()
        site = await start_site(webhook_key=KEY, smtp_host="127.0.0.1", smtp_port=port, smtp_security="none")
        for n in range(5):
            to = {"channel": "email", "target": f"desk{n}@retail.invalid", "severity": "alert"}
            assert (await site.api("boss").post("/subscriptions", json=to)).status_code == 201
        hanging.url = f"http://127.0.0.1:{port}"
        await subscribe(site, hanging, "boss")
        await subscribe(site, receiver, "boss")
        for _ in range(10):
            await set_limit(site, 50_000)
            await set_limit(site, 100_000)
        health = Health(site.market, ["gateway"])
        await health.look()
        assert health.registry.get_sample_value("gridclear_queued_deliveries") == 7 * 20

        courier = asyncio.create_task(Courier(site.market, site.settings).run())
        try:
            async with asyncio.timeout(9):  # before the first silent one times out
                while len(receiver.requests) < 20:
                    await asyncio.sleep(0.05)
        finally:
            courier.cancel()


async def test_a_delivery_is_given_up_after_sixteen_tries(start_site, receiver):
    site = await start_site(webhook_key=KEY)
    await subscribe(site, receiver)
    receiver.statuses = [503] * 20
    await set_limit(site, 50_000)
    assert sum([await deliver(site, hours=2) for _ in range(18)]) == 16
    assert [row["status"] for row in await site.view("boss", "deliveries")] == ["failed"]


async def test_a_webhook_goes_only_to_a_host_that_is_allowed_when_it_is_sent(start_site, receiver):
    site = await start_site(webhook_key=KEY)
    await subscribe(site, receiver)
    disguised = f"{receiver.url}@{site.url.removeprefix('http://')}"
    for target, code in {site.url: "host_not_allowed", disguised: "bad_input"}.items():
        response = await site.api("retail").post("/subscriptions", json={"channel": "webhook", "target": target})
        assert response.json()["code"] == code
    await set_limit(site, 50_000)
    await site.api("boss").delete("/webhook-hosts", params={"origin": receiver.url})
    assert (await deliver(site), receiver.requests) == (0, [])
    assert [row["status"] for row in await site.view("retail", "deliveries")] == ["dropped"]


async def test_a_hovering_margin_is_announced_once_and_its_end_when_it_lasts_or_is_clear(start_site, receiver):
    site = await start_site(webhook_key=KEY)
    await subscribe(site, receiver, severity="warning")

    async def sent():
        kinds = [row["notice"]["kind"] for row in await site.view("retail", "deliveries")]
        return [kind.removeprefix("limit_") for kind in kinds if kind.startswith("limit_")]

    for limit in (79_000, 81_000) * 3:  # 80% is a limit of $79,750
        await set_limit(site, limit)
    assert await sent() == ["warning"]
    for limit in (63_700, 63_900) * 3:
        await set_limit(site, limit)
    await set_limit(site, 63_900, at="10:59")
    assert await sent() == ["warning", "breached"]
    await set_limit(site, 63_900, at="11:00")
    await set_limit(site, 63_700)
    await set_limit(site, 66_000)
    assert (await sent())[2:] == ["restored", "breached", "restored"]
    listed = await site.view("retail", "notices", kind=["limit_breached", "limit_restored"])
    assert [row["quiet"] for row in listed] == [False, True, True, True, True, False, False, False]


async def test_mail_is_plain_text_and_waits_for_its_server(start_site):
    inbox = []

    class Mailbox:
        async def handle_DATA(self, server, session, envelope):
            inbox.append((envelope.rcpt_tos, email.message_from_bytes(envelope.content, policy=policy.default)))
            return "250 OK"

    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        site = await start_site(smtp_host="127.0.0.1", smtp_port=port.getsockname()[1], smtp_security="none")
        for target, status in {"desk@retail.invalid": 201, "a@retail.invalid\nBcc: b@retail.invalid": 422}.items():
            to = {"channel": "email", "target": target, "severity": "alert"}
            assert (await site.api("retail").post("/subscriptions", json=to)).status_code == status
        reason = "<b>=1+1</b>\nBcc: b@retail.invalid"
        await site.do("boss", "default.declare", participant="RETAIL", reason=reason)
        assert (await deliver(site), inbox) == (1, [])
        async with await asyncio.get_running_loop().create_server(lambda: SMTP(Mailbox(), hostname="test"), sock=port):
            await deliver(site, seconds=6)
    [(recipients, letter)] = inbox
    assert (recipients, letter["bcc"], letter.get_content_type()) == (["desk@retail.invalid"], None, "text/plain")
    assert "<b>=1+1</b>" in letter.get_content()


async def listen(api, events, **headers):
    async with api.stream("GET", "/events", headers=headers) as response:
        event = {}
        async for line in response.aiter_lines():
            if line:
                event.update([line.split(": ", 1)])
            elif "data" in event:
                events.append(event | {"data": json.loads(event["data"])})
                event = {}


async def test_a_stream_carries_only_ones_own_news_resumes_and_ends_with_its_token(site):
    heard = {user: [] for user in ("retail", "other")}
    streams = {user: asyncio.create_task(listen(site.api(user), heard[user])) for user in heard}

    def about(user, name, field):
        return [event["data"][field] for event in heard[user] if event["event"] == name]

    async def has(user, name, field, value):
        async def condition():
            return value in about(user, name, field)

        await until(condition)

    for user in heard:
        await has(user, "status", "stale", False)
    await set_limit(site, 50_000)
    await site.do("retail", "reallocation.submit", **TERMS | {"debit": "OTHER"}, values=1)
    await site.do("other", "deposit.pay", amount=1)
    for user in heard:
        await has(user, "notice", "kind", "reallocation_submitted")
        await has(user, "position", "company", user.upper())
        assert set(about(user, "position", "company")) == {user.upper()}
    kinds = ["limit_breached", "reallocation_submitted"]  # and not the two warnings that the breach outdid
    assert (about("retail", "notice", "kind"), about("other", "notice", "kind")) == (kinds, kinds[-1:])

    heard["again"] = []
    first = next(event["id"] for event in heard["retail"] if event["event"] == "notice")
    streams["again"] = asyncio.create_task(listen(site.api("retail"), heard["again"], **{"Last-Event-ID": first}))
    await has("again", "notice", "kind", "reallocation_submitted")
    assert about("again", "notice", "kind") == kinds[1:]

    await site.api("boss").post("/users/retail/disable")
    await set_limit(site, 100_000)
    await asyncio.wait_for(asyncio.gather(streams["retail"], streams["again"]), 30)
    assert about("retail", "notice", "kind") == kinds
    streams["other"].cancel()


async def test_a_test_message_is_tried_once_and_a_failure_is_on_every_page_until_one_arrives(start_site, receiver):
    site = await start_site(webhook_key=KEY)
    path = f"/account/subscriptions/{(await subscribe(site, receiver))['id']}/test"
    portals = {user: await site.portal(user) for user in ("retail", "boss", "other")}

    async def warned():
        return [user for user, portal in portals.items() if "are not reaching" in (await portal.get("/notices")).text]

    for user in ("boss", "other"):
        assert (await portals[user].post(path, data=portals[user].csrf)).status_code == 404
    receiver.statuses = [500]
    for expected in (["retail", "boss"], []):
        await portals["retail"].post(path, data=portals["retail"].csrf)
        assert (await deliver(site), await deliver(site, seconds=60), await warned()) == (1, 0, expected)
    assert [json.loads(body)["kind"] for _, body in receiver.requests] == ["test", "test"]


async def test_a_calls_mail_has_the_margin_the_deadline_and_a_link_and_a_failure_names_its_setting(start_site):
    site = await start_site(smtp_host="127.0.0.1", http_public_url="http://desk.invalid")
    await set_limit(site, 50_000)
    await site.api("retail").post("/subscriptions", json={"channel": "email", "target": "desk@retail.invalid"})
    await site.do("boss", "call.issue", participant="RETAIL")
    delivery = Delivery.model_validate((await site.view("retail", "deliveries"))[0])
    lines = letters.letter(delivery, site.settings).get_content().splitlines()
    assert {"Trading margin: -$13,800.00", "Deadline: 05 Jun 2030 11:00 Sydney time", "http://desk.invalid"} <= set(
        lines
    )
    assert "GRIDCLEAR_SMTP_SECURITY" in letters.why_not(delivery, smtplib.SMTPNotSupportedError())
