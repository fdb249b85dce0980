"""Wiring, names and released import paths."""

import ast
import sys
from collections import Counter
from importlib import import_module
from types import ModuleType

import pytest

from gridclear.messages.base import Event
from gridclear.messages.reallocations import ReallocationRegistered
from gridclear.runtime import Service
from gridclear_market.services import all_services
from tests.support import wiring
from tests.support.shared import ROOT


class ToyHappened(Event):
    pass


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """`toy("a", "b")` makes a service's package with those modules, each with a handler for the same event."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "toy_events", events := ModuleType("toy_events"))
    events.ToyHappened = ToyHappened
    (package := tmp_path / "gridclear_toy").mkdir()
    (package / "__init__.py").touch()
    source = "from gridclear.runtime import Handlers\nfrom toy_events import ToyHappened\nhandlers = Handlers()\n"

    def make(*names):
        for name in names:
            (package / f"{name}.py").write_text(f"{source}@handlers.on(ToyHappened)\ndef hear(ctx, event): ...\n")
        return [import_module(f"gridclear_toy.{name}") for name in names]

    yield make
    for name in [name for name in sys.modules if name.startswith("gridclear_toy")]:
        del sys.modules[name]


def test_handlers_run_in_the_order_that_is_written_whatever_their_files_are_called(toy):
    first, last = toy("zebra", "ant")
    service = Service.wired("toy", [last, first], {ToyHappened: [first.hear, last.hear]})
    assert service.events[ToyHappened] == [first.hear, last.hear]


def test_a_module_with_unlisted_handlers_stops_the_service_from_starting(toy):
    listed, _ = toy("listed", "forgotten")
    with pytest.raises(TypeError, match=r"gridclear_toy\.forgotten has handlers"):
        Service.wired("toy", [listed])


@pytest.mark.parametrize("given", [0, 1])
def test_handlers_that_share_an_event_must_all_be_put_in_order(toy, given):
    modules = toy("one", "two")
    with pytest.raises(TypeError, match="order of its handlers for ToyHappened"):
        Service.wired("toy", modules, {ToyHappened: [modules[0].hear]} if given else {})


def test_a_reallocation_reaches_the_book_then_the_limit_then_the_call():
    (prudentials,) = (service for service in all_services() if service.name == "prudentials")
    running = [handler.__name__ for handler in prudentials.events[ReallocationRegistered]]
    assert running == ["register", "take_registration", "count_reallocation"]


def test_the_manual_has_the_order_in_which_every_handler_runs():
    assert wiring.PAGE.read_text() == wiring.page(), "If the change is meant, run python -m tests.support.wiring"


def test_each_class_name_has_one_meaning():
    files = (path for folder in ("shared", "market", "cli", "services") for path in (ROOT / folder).rglob("*.py"))
    classes = (node for path in files for node in ast.parse(path.read_text()).body if isinstance(node, ast.ClassDef))
    counts = Counter(node.name for node in classes if not node.name.startswith("_"))
    assert [name for name, count in counts.items() if count > 1] == []


def test_every_released_path_in_the_table_leads_somewhere():
    rows = [line.split() for line in (ROOT / "shared/gridclear/moved.txt").read_text().splitlines() if line[0] != "#"]
    for old, _, new, *names in rows:
        module, home = import_module(old), import_module(old if new == "." else new)
        for was, _, now in (name.partition("=") for name in names if name != "*"):
            assert getattr(module, was) is getattr(home, now or was)


def test_a_released_program_still_imports_what_it_did():
    from gridclear_cli.sections import statements
    from gridclear_prudentials.rules.levels import level

    from gridclear_prudentials import calls
    from gridclear_settlement.tables import INVOICES, Invoice

    assert (Invoice, calls.unmet.__name__, level(2, 1, ()).breached) == (INVOICES.model, "unmet", True)
    assert callable(statements.collect)
    assert not hasattr(calls, "never_released")
