"""The tutorial's own commands, from a wheel and away from the checkout, against a stand-in feed and mail server."""

import asyncio
import os
import re
import signal
import subprocess
import sys
import sysconfig
import venv
from datetime import datetime, timedelta
from email import message_from_bytes, policy
from pathlib import Path

import httpx
import pydantic
import pytest
from aiosmtpd.smtp import SMTP

from gridclear.calendars import AEST
from tests.feeds.samples import nem12
from tests.feeds.stand_in import stand_in
from tests.gateway.support import PASSWORD, hidden, until
from tests.support.shared import ROOT

FIVE_MINUTES = timedelta(minutes=5)


def scripts():
    return re.findall(r"^```sh\n(.*?)^```", (ROOT / "docs/tutorial.md").read_text(), re.MULTILINE | re.DOTALL)


@pytest.fixture
def environment(tmp_path):
    """A new Python environment that has the libraries, but not gridclear. There is no variable of gridclear's."""
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    venv.create(home := tmp_path / "venv", symlinks=True)
    packages = Path(sysconfig.get_path("purelib", vars={"base": home}))
    for library in Path(pydantic.__file__).parents[1].iterdir():
        if "gridclear" not in library.name and library.suffix != ".pth" and library.name != "__pycache__":
            (packages / library.name).symlink_to(library)
    (pip := home / "bin/pip").write_text(f'#!/bin/sh\nexec {home}/bin/python -m pip "$@"\n')
    pip.chmod(0o755)
    offline = {"PIP_NO_INDEX": "1", "PIP_DISABLE_PIP_VERSION_CHECK": "1", "PIP_NO_COMPILE": "0"}
    return {"PATH": f"{home}/bin{os.pathsep}{os.defpath}", "HOME": str(tmp_path), **offline}


def prices(first, last, rrp):
    ends = (first + FIVE_MINUTES * n for n in range((last - first) // FIVE_MINUTES + 1))
    return "\n".join(["REGION,SETTLEMENTDATE,RRP", *(f"NSW1,{end:%Y/%m/%d %H:%M:%S},{rrp}" for end in ends)]).encode()


def edit(path, **values):
    text = path.read_text()
    for name, value in values.items():
        text, count = re.subn(rf"(?m)^( *{name}(=|: ))\S*", rf"\g<1>{value}", text)
        assert count == 1, name
    path.write_text(text)


class Mailbox(list):
    async def handle_DATA(self, server, session, envelope):
        mail = message_from_bytes(envelope.content, policy=policy.default)
        self.append(f"{envelope.rcpt_tos} {mail['subject']} {mail.get_body(['plain']).get_content()}")
        return "250 OK"

    async def has(self, words):
        async def came():
            return next((mail for mail in self if words in mail.lower()), None)

        return await until(came, 120)


async def test_from_a_wheel_to_an_alert_received(tmp_path, environment):
    async def run(script, folder=tmp_path / "desk"):
        done = await asyncio.to_thread(
            subprocess.run,
            ["sh", "-ec", script],
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    first, while_running, after_an_edit = scripts()
    install, init, serve = first.splitlines()
    assert "gridclear serve" in await run(f"{install}\n{init}", tmp_path)
    assert await run("gridclear --version; gridclear manual tutorial") == (
        f"gridclear {install.split('-')[1]}\n{(ROOT / 'docs/tutorial.md').read_text()}\n"
    )

    now, mailbox = datetime.now(AEST), Mailbox()
    start = now.replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(days=2)
    count = (now - start) // FIVE_MINUTES - 1
    owed = count * 220  # 24 MW for five minutes at $100, with GST
    spike = start + FIVE_MINUTES * (count + 1)
    mail_server = await asyncio.get_running_loop().create_server(lambda: SMTP(mailbox, hostname="mail"), "127.0.0.1", 0)
    async with mail_server, stand_in() as feed:
        feed.files["/prices/1.csv"] = prices(start + FIVE_MINUTES, spike - FIVE_MINUTES, 100)
        edit(
            book := tmp_path / "desk/book.yaml", start=f"{start:%Y-%m-%d}T00:00", credit_support=300_000 + owed + 20_000
        )
        edit(
            settings := tmp_path / "desk/gridclear.env",
            GRIDCLEAR_FEED_URL=f"{feed.url}/prices/\nGRIDCLEAR_FEED_POLL_SECONDS=0.5",
            GRIDCLEAR_FEED_ARCHIVE_URL="",
            GRIDCLEAR_SMTP_HOST="127.0.0.1",
            GRIDCLEAR_SMTP_PORT=mail_server.sockets[0].getsockname()[1],
            GRIDCLEAR_SMTP_SECURITY="none",
            GRIDCLEAR_HTTP_PORT=0,
        )
        assert "nemweb" not in settings.read_text()
        server = await asyncio.create_subprocess_shell(
            serve.replace("gridclear", "exec gridclear"),
            cwd=tmp_path,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
        )
        try:
            await server.stdout.readuntil(b"24 hours:\n")
            link = (await server.stdout.readline()).decode().strip()
            async with httpx.AsyncClient(
                base_url=link.partition("/welcome")[0], trust_env=False, follow_redirects=True, timeout=60
            ) as browser:

                async def submit(page, action, **values):
                    answer = await browser.post(action, data={"_csrf": hidden(page, "_csrf"), **values})
                    assert answer.status_code == 200, answer.text
                    return answer.text

                async def checklist_shows(done):
                    async def shown():
                        return f"{done} of 4 done" in (page := (await browser.get("/start")).text) and page

                    return await until(shown, 120)

                page = (await browser.get(link)).text
                page = await submit(page, "/welcome", _key=hidden(page, "_key"), name="desk", password=PASSWORD)
                assert "Getting started" in page
                assert "has been used" in (await browser.get(link)).text
                assert f"${owed:,}.00" in await checklist_shows(2)

                page = await submit(page, "/account/subscriptions", channel="email", target="desk@example.test")
                await submit(page, re.search(r'action="([^"]*/test)"', page)[1])
                assert "desk@example.test" in await mailbox.has("this is a test")
                await checklist_shows(3)

                feed.files["/prices/2.csv"] = prices(spike, spike, 15_000)
                assert f"${owed + 33_000:,}.00" in await mailbox.has("above its trading limit")

                # The first day's meter shows 12 MW, half the estimate: 288 x $110 less.
                readings = nem12("E1", 6000, updated=f"{now:%Y%m%d}000000").replace("20220605", f"{start:%Y%m%d}")
                (tmp_path / "desk/meters.csv").write_text(readings)
                book.write_text(book.read_text().replace("mw: -24", "mw: -24, nmi: NMI0000001"))
                assert "nmi from none to NMI0000001" in await run(after_an_edit)
                said = await run(while_running)
                assert f"{owed + 33_000 - 31_680:,}.00" in said and "trader can sign in" in said
                await checklist_shows(4)
        finally:
            server.send_signal(signal.SIGINT)
            assert await server.wait() == 0
