"""Writes docs/messages.md from the services' wiring: `python -m tests.support.wiring`."""

import ast
from collections import defaultdict

from gridclear_market.services import all_services
from tests.support.shared import ROOT

PAGE = ROOT / "docs/messages.md"
HEAD = """# Messages

Who sends each event, and which handlers it runs, in order. An event that a service sends to itself is a timer, or a
step within one handler. `directory` handlers keep each service's copy of the registry, and always run first.
`gridclear asyncapi` gives the fields. `python -m tests.support.wiring` writes this page.

| Event | Sent by | Handled by |
|---|---|---|
"""


def _name(handler):
    return f"`{handler.__module__.partition('.')[2]}.{handler.__name__}`"


def page():
    senders, handled = defaultdict(set), defaultdict(list)
    for service in all_services():
        for path in (ROOT / "services" / service.name).rglob("*.py"):
            for call in (node.func for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Call)):
                for name in {
                    getattr(call, "id", getattr(call, "attr", "")),
                    getattr(getattr(call, "value", 0), "id", ""),
                }:
                    senders[name].add(service.name)
        for kind, handlers in service.events.items():
            if own := [_name(each) for each in handlers if not each.__module__.startswith("gridclear.")]:
                handled[kind.__name__].append(f"{service.name}: {', '.join(own)}")
            else:
                handled[kind.__name__] += []
    rows = (
        f"| `{name}` | {', '.join(sorted(senders[name])) or 'every service'} | {'; '.join(who) or '`directory`'} |\n"
        for name, who in sorted(handled.items())
    )
    return HEAD + "".join(rows)


if __name__ == "__main__":
    PAGE.write_text(page())
