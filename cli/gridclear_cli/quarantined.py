"""`gridclear quarantine`."""

import asyncio
import base64
from pathlib import Path

import typer

from gridclear.errors import InputError
from gridclear.files import load
from gridclear.messages.base import DiscardQuarantined, ResendQuarantined
from gridclear.runtime import backup
from gridclear.runtime.settings import Settings
from gridclear.runtime.store import snapshot
from gridclear.runtime.tables import QUARANTINE, Quarantined
from gridclear.runtime.workspace import LAST_KEY
from gridclear_cli.output import print_json, print_table, say, warn
from gridclear_market.attached import reach_market


def _rows(settings: Settings) -> list[Quarantined]:
    with backup.open_store(settings) as store, snapshot(store):
        found = (store.scan(address, QUARANTINE.name, "", LAST_KEY) for address in sorted(store.progress()))
        return [Quarantined.model_validate_json(body) for rows in found for _, body in rows]


def _held(settings: Settings) -> dict[str, Quarantined]:
    return {row.id: row for row in _rows(settings) if row.status == "held"}


def show(everything: bool, data_dir: Path | None, as_json: bool) -> None:
    rows = [row for row in _rows(Settings.from_environment(data_dir)) if everything or row.status == "held"]
    if as_json:
        contents = (base64.b64decode(row.content_base64).decode(errors="replace") for row in rows)
        print_json({"messages": [dict(row) | {"content": text} for row, text in zip(rows, contents, strict=True)]})
    elif rows:
        print_table("Quarantine", ["Id", "At", "Status", "Reason"], [(r.id, r.at, r.status, r.reason) for r in rows])
    else:
        say("Nothing is held in quarantine.")


async def _send(settings: Settings, command: ResendQuarantined | DiscardQuarantined) -> None:
    async with reach_market(settings) as market:
        if refusal := (await market.execute(command)).refusal:
            raise InputError(refusal.reason)


def _require_held(name: str, settings: Settings) -> set[str]:
    if name not in (held := _held(settings)):
        raise InputError(f"No message {name} is held in quarantine. See `gridclear quarantine list`.")
    return held.keys() - {name}


def resend(name: str, replacement: Path | None, data_dir: Path | None) -> None:
    others = _require_held(name, settings := Settings.from_environment(data_dir))
    try:
        text = load(replacement).content.decode("utf-8-sig") if replacement else None
    except UnicodeError:
        raise InputError(f"{replacement}: expected a message as JSON in UTF-8") from None
    asyncio.run(_send(settings, ResendQuarantined(id=name, replacement=text)))
    if again := [row for row in _held(settings).values() if row.id not in others]:
        warn(f"It was sent again, and {again[0].id} is now held: {again[0].reason}")
        raise typer.Exit(1)
    say(f"{name} was sent again.")


def discard(name: str, data_dir: Path | None) -> None:
    _require_held(name, settings := Settings.from_environment(data_dir))
    asyncio.run(_send(settings, DiscardQuarantined(id=name)))
    say(f"{name} was discarded.")
