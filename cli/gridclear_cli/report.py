"""What a replay reports. Each module in `sections` adds its keys to the JSON and its tables to the screen."""

from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from types import ModuleType
from typing import Any

from gridclear import statement_table
from gridclear.errors import InputError
from gridclear.files.export import to_csv
from gridclear.runtime.client import Client
from gridclear_cli import sections
from gridclear_cli.replay import Played
from gridclear_settlement.tables import STATEMENTS

Report = dict[str, Any]


def _sections() -> list[ModuleType]:
    modules = (import_module(f"{sections.__name__}.{found.name}") for found in iter_modules(sections.__path__))
    return sorted(modules, key=lambda module: module.ORDER)


async def collect(market: Client, played: Played) -> Report:
    report: Report = {}
    for section in _sections():
        report |= await section.collect(market, played)
    return report


def show(report: Report) -> None:
    for section in _sections():
        section.show(report)


def write_statements(market: Client, folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for statement in market.read("settlement", STATEMENTS):
            (folder / f"{statement.id}.csv").write_bytes(to_csv(statement_table.rows(statement)))
    except OSError as error:
        raise InputError(f"{folder}: the statements cannot be written: {error.strerror}") from None
