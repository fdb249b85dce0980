"""Keeps every service's views. It runs in each replay, so it reads nothing and parses nothing."""

from collections.abc import Sequence

from gridclear.messages.base import ViewChanged
from gridclear.model import OPERATOR, Model, json_of
from gridclear.runtime import Context, Handlers
from gridclear_gateway.tables import INDEX, NOTICES, VIEWS, Present, StoredView

handlers = Handlers()

_PRESENT = Present()


def _store(ctx: Context, kind: str, key: str, data: str, audience: Sequence[str]) -> None:
    ctx.put(VIEWS, f"{kind}|{key}", StoredView(audience=tuple(audience), data=data))
    for viewer in audience:
        if viewer != OPERATOR:  # who reads through the views themselves
            ctx.put(INDEX, f"{viewer}|{kind}|{key}", _PRESENT)


def remove(ctx: Context, kind: str, key: str) -> None:
    if view := ctx.get(VIEWS, f"{kind}|{key}"):
        ctx.delete(VIEWS, f"{kind}|{key}")
        for viewer in view.audience:
            ctx.delete(INDEX, f"{viewer}|{kind}|{key}")


def append(ctx: Context, kind: str, row: Model, audience: Sequence[str]) -> str:
    """Add to a view that is keyed in order of arrival. Returns the key."""
    key = f"{ctx.next_number(f'view {kind}'):012}"
    _store(ctx, kind, key, json_of(row), audience)
    return key


@handlers.on(ViewChanged)
def keep(ctx: Context, event: ViewChanged) -> None:
    if event.data is None:
        remove(ctx, event.kind, event.key)
    elif event.kind != NOTICES:  # which release 0.1.0 sends too
        _store(ctx, event.kind, event.key, event.data, event.audience)
