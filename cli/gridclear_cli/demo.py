"""`gridclear demo`: a made-up market through a made-up price crisis."""

import asyncio
from datetime import datetime, timedelta
from importlib.resources import files
from pathlib import Path
from typing import Any

from gridclear import exact_yaml
from gridclear.calendars import REGIONS
from gridclear.model import Attachment
from gridclear.runtime.settings import Settings
from gridclear_cli import made_up_prices, output
from gridclear_cli.running import play_and_collect, present
from gridclear_market.script import Script, compile_script
from gridclear_market.services import all_commands

MADE_UP = "Everything here is made up: the participants, the prices and the crisis. gridclear is not AEMO's system."
NEXT = """
Next, open this market in the portal:  gridclear demo --serve
Or start a book of your own:           gridclear init desk"""


def _read(name: str) -> dict[str, Any]:
    return dict(exact_yaml.parse(files(__package__).joinpath(name).read_text("utf-8"), "demo"))


def script(served: bool = False) -> Script:
    document = _read("demo.yaml")
    for name, more in _read("demo_served.yaml").items() if served else ():
        document[name] = document[name] + more if isinstance(more, list) else more
    start, end = (datetime.fromisoformat(document[name]) for name in ("start", "end"))
    crisis = (start + timedelta(days=10), start + timedelta(days=16))
    prices = made_up_prices.price_file(REGIONS, start, end, crisis)
    return compile_script(document, "demo", all_commands(), lambda name: Attachment(name=name, content=prices))


def run(settings: Settings, out: Path | None, as_json: bool, port: int | None) -> None:
    if not as_json:
        output.say(f"{MADE_UP}\n")
    if port is None:
        present({"note": MADE_UP} | asyncio.run(play_and_collect(script(), settings, out)), as_json)
        if not as_json:
            output.say(NEXT)
    else:
        from gridclear_cli import demo_served  # loads the web server

        asyncio.run(demo_served.serve(script(served=True), settings, out, as_json, port))
