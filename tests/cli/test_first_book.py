"""`init`, the settings file, and a book that is edited once it is live. No feed is followed here."""

import asyncio
import json
import os
import pty
import subprocess
from datetime import datetime, timedelta
from decimal import Decimal

import pytest
import yaml

import gridclear as library
from gridclear.calendars import AEST
from gridclear.errors import InputError
from gridclear.messages.feeds import SetPrice
from gridclear.messages.prudentials import GetPosition
from gridclear.messages.registry import RegisterParticipant
from gridclear.runtime.settings import Settings
from gridclear_cli import first_book, live_book, settings_file
from gridclear_market import amendments
from gridclear_market.attached import DOOR_FILE, Attached, answering, reach_market
from gridclear_market.services import open_market
from tests.support.servers import GRIDCLEAR, clean_environment

START = datetime.now(AEST).replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(days=2)
POINT = {"id": "P", "region": "NSW1", "mw": -10}
RETAIL = {"id": "RETAIL", "credit_support": 100_000, "prudential_margin": 10_000, "connection_points": [POINT]}


def test_the_first_book_replays_as_it_is_and_nothing_is_ever_overwritten(tmp_path):
    first_book.run(tmp_path, {"participant": "007", "region": "vic1", "credit_support": "$2,000,000"}, None, False)
    with pytest.warns(Warning, match="no VIC1 price"):
        market = library.Market.replay(tmp_path / "book.yaml")
    (position,) = market.positions()
    assert (position["company"], position["trading_limit"], position["complete"]) == ("007", 1_700_000, False)
    with pytest.raises(library.Refusal, match="operator"):
        market.do("deposit.pay", by="007", amount=1)
    assert (tmp_path / "gridclear.env").stat().st_mode & 0o077 == 0
    before = settings_file.read(tmp_path / "gridclear.env")
    with pytest.raises(InputError, match="already there"):
        first_book.run(tmp_path, {}, None, False)
    assert settings_file.read(tmp_path / "gridclear.env") == before


@pytest.mark.parametrize(
    "given",
    [{"participant": "My Gen"}, {"region": "WA"}, {"mw": "NaN"}, {"credit_support": "1,5"}, {"start": "2099-01-01"}],
)
def test_a_bad_answer_is_named_and_nothing_is_written(tmp_path, given):
    with pytest.raises(InputError, match=f"--{next(iter(given)).replace('_', '-')}: expected"):
        first_book.run(tmp_path / "desk", given, None, False)
    assert not (tmp_path / "desk").exists()


def on_a_terminal(folder, typed, *arguments):
    ours, theirs = pty.openpty()
    os.write(ours, typed.encode())
    ends = {"stdin": theirs, "stderr": theirs, "stdout": subprocess.PIPE}
    done = subprocess.run([*GRIDCLEAR, *arguments], cwd=folder, env=clean_environment(), check=False, **ends)
    for end in (ours, theirs):
        os.close(end)
    return done.returncode


@pytest.mark.long
def test_on_a_terminal_init_asks_and_a_mistyped_folder_makes_no_market(tmp_path):
    assert on_a_terminal(tmp_path, "ACME\nWA\nSA1\n5\n\n\n\n\n", "init", "desk", "--feed", "") == 0
    (acme,) = yaml.safe_load((tmp_path / "desk/book.yaml").read_text())["participants"]
    assert acme["connection_points"] == [{"id": "ACME-SA1", "region": "SA1", "loss_factor": 1, "mw": 5}]
    assert on_a_terminal(tmp_path, "n\n", "user", "add", "u", "--role", "operator", "--data-dir", "lvie") == 1
    assert not (tmp_path / "lvie").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_settings_file_is_read_as_written_and_a_variable_comes_first(tmp_path, monkeypatch, encoding):
    text = "# café\r\nGRIDCLEAR_SMTP_PASSWORD='a #${b}'\r\nexport GRIDCLEAR_HTTP_PORT = 1\r\nGRIDCLEAR_SMTP_HOST=\r\n"
    (tmp_path / "gridclear.env").write_bytes(text.encode(encoding))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", {"GRIDCLEAR_HTTP_PORT": "2"})
    settings_file.adopt("replay")
    assert os.environ == {"GRIDCLEAR_HTTP_PORT": "2"}
    settings_file.adopt("serve")
    assert os.environ == {"GRIDCLEAR_HTTP_PORT": "2", "GRIDCLEAR_SMTP_PASSWORD": "a #${b}"}


@pytest.mark.parametrize(("password", "encoding"), [("pa密码", "gbk"), ("café", "cp1252"), ("ключ", "cp1251")])
def test_a_setting_in_an_encoding_that_can_only_be_guessed_is_refused(tmp_path, password, encoding):
    text = f"# {password}\nGRIDCLEAR_SMTP_PASSWORD={password}\n"
    (path := tmp_path / "gridclear.env").write_text(text, encoding)
    with pytest.raises(InputError, match=r"line 2: .* Save the file as UTF-8"):
        settings_file.read(path)
    for unicode in ("utf-8", "utf-16"):
        path.write_text(text, unicode)
        assert settings_file.read(path) == {"GRIDCLEAR_SMTP_PASSWORD": password}


@pytest.mark.parametrize(
    ("line", "says"),
    [
        ("GRIDCLEAR_SMPT_HOST=x", "line 3: there is no setting GRIDCLEAR_SMPT_HOST. Did you mean GRIDCLEAR_SMTP_HOST?"),
        ("GRIDCLEAR_SMTP_HOST: x", "line 3: expected NAME=value"),
        ("GRIDCLEAR_BOOK=b", "line 3: GRIDCLEAR_BOOK is given twice"),
    ],
)
def test_a_mistake_in_the_settings_file_is_named(tmp_path, line, says):
    (path := tmp_path / "gridclear.env").write_text(f"GRIDCLEAR_BOOK=a\n\n{line}\n")
    with pytest.raises(InputError) as error:
        settings_file.read(path)
    assert says in str(error.value)


class Desk:
    def __init__(self, folder):
        self.path, self.settings = folder / "book.yaml", Settings(data_dir=folder / "live")

    def write(self, *participants, **more):
        book = {"start": f"{START:%Y-%m-%d}T00:00", "participants": list(participants)}
        self.path.write_text(yaml.safe_dump(book | more))

    async def serve(self, *commands):
        async with open_market(self.settings) as market:
            await live_book.start(market, live_book.read(self.path), self.settings)
            return [(await market.execute(command)).result for command in commands]

    async def apply(self, dry_run=False):
        await live_book.apply(self.path, self.settings, dry_run, False)

    async def figures(self, name="RETAIL"):
        (position,) = await self.serve(GetPosition(participant=name))
        return Decimal(position["outstandings"]), Decimal(position["trading_limit"])


@pytest.fixture
async def desk(tmp_path):
    """One day at $100, so each MW owes 24 x 100 x 1.1 = $2,640."""
    (made := Desk(tmp_path)).write(RETAIL)
    await made.serve(
        SetPrice(region="NSW1", end=START + timedelta(minutes=5), until=START + timedelta(days=1), rrp=100)
    )
    return made


async def test_an_edited_book_names_its_differences_and_the_command_that_applies_them(desk, capsys):
    desk.write(RETAIL | {"credit_support": 20_000, "connection_points": [POINT | {"mw": -20}]})
    await desk.apply(dry_run=True)
    assert "RETAIL Outstandings 26,400.00 52,800.00" in " ".join(capsys.readouterr().out.split())
    with pytest.raises(InputError) as error:
        await desk.serve()
    for words in (
        "amount from 100000.00 to 20000.00",
        "mw from [-10] to [-20]",
        f"gridclear apply {desk.path} --data-dir",
    ):
        assert words in str(error.value)
    await desk.apply()
    assert await desk.figures() == (52_800, 10_000)
    desk.write(RETAIL)
    await desk.apply()
    assert await desk.figures() == (26_400, 90_000)


async def test_participants_points_rules_steps_and_files_come_and_go(desk):
    await desk.serve(RegisterParticipant(id="OTHER"))
    other = {"id": "OTHER", "credit_support": 5_000, "prudential_margin": 0, "connection_points": [POINT | {"id": "Q"}]}
    deposit = {"at": f"{START:%Y-%m-%d}T09:00", "do": "deposit.pay", "participant": "OTHER", "amount": 1_000}
    (desk.path.parent / "late.csv").write_text(f"REGION,SETTLEMENTDATE,RRP\nNSW1,{START:%Y/%m/%d} 01:00:00,1300\n")
    more = {"parameters": {"gst": 0}, "steps": [deposit, deposit], "files": ["late.csv"]}
    desk.write({"id": "RETAIL", "prudential_margin": 0}, other, **more)
    for _ in range(2):
        await desk.apply()
    assert await desk.figures() == (0, 0)
    assert await desk.figures("OTHER") == (24_000 + 1_000 - 2_000, 5_000)


@pytest.mark.parametrize(
    ("more", "says"),
    [({"start": "2026-01-01T00:00"}, "use a new data folder"), ({"parameters": {"gts": 0}}, "Did you mean gst")],
)
async def test_one_edit_that_cannot_be_applied_stops_them_all(desk, more, says):
    desk.write(RETAIL | {"credit_support": 1}, **more)
    with pytest.raises(InputError, match=says):
        await desk.apply()
    desk.write(RETAIL)
    assert await desk.figures() == (26_400, 90_000)


async def test_an_apply_that_was_cut_short_does_nothing_twice(desk, monkeypatch):
    deposit = {"at": f"{START:%Y-%m-%d}T09:00", "do": "deposit.pay", "participant": "RETAIL", "amount": 400}
    desk.write(RETAIL, steps=[deposit])
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(amendments, "NoteBook", lambda book: 1 / 0)
        await desk.apply()
    await desk.apply()
    assert await desk.figures() == (26_000, 90_000)


async def test_a_served_market_takes_commands_only_with_the_secret_in_its_folder(desk):
    folder = desk.settings.data_dir
    async with open_market(desk.settings) as market, answering(market, folder):
        async with reach_market(desk.settings) as reached:
            assert isinstance(reached, Attached)
            assert (await reached.execute(RegisterParticipant(id="NEW"))).status == "accepted"
        assert (await market.execute(RegisterParticipant(id="NEW"))).refusal.code == "already_registered"
        door = (folder / DOOR_FILE).read_text()
        assert (folder / DOOR_FILE).stat().st_mode & 0o077 == 0
        reader, writer = await asyncio.open_connection("127.0.0.1", json.loads(door)["port"])
        writer.write(b"0" * 64)
        assert await reader.read() == b""
        writer.close()
    (folder / DOOR_FILE).write_text(door)  # as a server that was killed leaves it
    async with reach_market(desk.settings) as reached:
        assert (await reached.execute(GetPosition(participant="NEW"))).status == "accepted"
