"""Runs scenarios in tests, and makes up prices for them."""

import json
import textwrap
from datetime import datetime, timedelta
from pathlib import Path

from gridclear import exact_yaml
from gridclear.files import load
from gridclear.model import Attachment
from gridclear_cli import output
from gridclear_market.replay import Replay
from gridclear_market.report import collect
from gridclear_market.script import compile_script


def price_file(start, end, **regions):
    """A PRICE_AND_DEMAND file for the intervals after `start`, up to `end`.

    Each region's price is a number, or a function of the interval's end that gives None for a gap.
    """
    at, last, lines = datetime.fromisoformat(start), datetime.fromisoformat(end), []
    while (at := at + timedelta(minutes=5 if at >= datetime(2021, 10, 1) else 30)) <= last:
        for region, price in regions.items():
            if (rrp := price(at) if callable(price) else price) is not None:
                lines.append(f"{region},{at:%Y/%m/%d %H:%M:%S},8000,{rrp},TRADE\n")
    return ("REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE\n" + "".join(lines)).encode()


async def play(market, scenario, files=None, watch=None):
    """Replay YAML text or a dict, and return the report as `--json` prints it.

    `files` gives the content of named files. Any other name is a path.
    """
    document = exact_yaml.parse(textwrap.dedent(scenario), "scenario") if isinstance(scenario, str) else scenario

    def open_file(name):
        if (content := (files or {}).get(name)) is None:
            return load(Path(name))
        return Attachment(name=name, content=content.encode() if isinstance(content, str) else content)

    script = compile_script(document, "scenario", market.catalogue.commands, open_file)
    played = await Replay(script).play(market, script.scenario.end, watch)
    result = json.loads(output.as_json(await collect(market, played)))
    assert result["quarantined"] == []
    return result


def refusals(result):
    return {refusal["step"]: refusal["code"] for refusal in result["refused"]}


def crossings(result):
    return [(alert["participant"], alert["kind"], alert["at"][:16]) for alert in result["alerts"]]
