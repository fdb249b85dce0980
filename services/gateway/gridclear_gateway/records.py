"""Reads the gateway's own committed rows, a page at a time. Every method blocks."""

import heapq
import json
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import groupby, islice
from typing import Any, NamedTuple

from sqlalchemy import bindparam, select

from gridclear.runtime.addresses import Address
from gridclear.runtime.store import Store
from gridclear.runtime.tables import Row, Table
from gridclear.runtime.workspace import LAST_KEY
from gridclear_gateway.rules.access import Principal
from gridclear_gateway.tables import INDEX, VIEWS

GATEWAY = Address("gateway", 0)
BATCH = 200

View = dict[str, Any]


class Page(NamedTuple):
    rows: dict[str, View]
    next: str | None  # the key to go on after


@dataclass(frozen=True)
class Query:
    kind: str
    after: str | None = None
    prefix: str = ""
    descending: bool = False
    where: Mapping[str, Collection[str]] = field(default_factory=dict)  # the values that each field may have
    parties: Collection[str] = ()  # only the rows whose audience names one of these
    test: Callable[[View], object] | None = None

    def admits(self, view: View) -> bool:
        fields_match = all(_as_text(view.get(name)) in values for name, values in self.where.items())
        return fields_match and (self.test is None or bool(self.test(view)))


def _as_text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value)


class GatewayRecords:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._rows = store.schema.services[GATEWAY.service].records
        rows = self._rows.c
        in_range = (rows.kind == bindparam("kind"), rows.key >= bindparam("first"), rows.key < bindparam("before"))
        query = select(rows.key, rows.body).where(rows.shard == GATEWAY.shard, *in_range).limit(bindparam("most"))
        self._up, self._down = query.order_by(rows.key), query.order_by(rows.key.desc())

    def get(self, table: Table[Row], key: str) -> Row | None:
        body = self._store.get(GATEWAY, table.name, key)
        return None if body is None else table.model.model_validate_json(body)

    def between(
        self, table: Table[Any], first: str, before: str, limit: int, descending: bool = False
    ) -> list[tuple[str, str]]:
        bounds = {"kind": table.name, "first": first, "before": before, "most": limit}
        with self._store.connection() as connection:
            return [(key, body) for key, body in connection.execute(self._down if descending else self._up, bounds)]

    def last_key(self, kind: str) -> str | None:
        found = self.between(VIEWS, f"{kind}|", f"{kind}|{LAST_KEY}", 1, descending=True)
        return found[0][0].removeprefix(f"{kind}|") if found else None

    def view(self, who: Principal, kind: str, key: str) -> View | None:
        """None too if it is somebody else's."""
        stored = self.get(VIEWS, f"{kind}|{key}")
        return json.loads(stored.data) if stored and who.sees(stored.audience) else None

    def page(self, who: Principal, query: Query, limit: int, effort: int | None = None) -> Page:
        """Up to `limit` rows, having looked at no more than `effort` of those that `who` may see."""
        rows: dict[str, View] = {}
        last = None
        for looked_at, (key, view) in enumerate(self._visible(who, query)):
            admitted = query.admits(view)
            if looked_at == effort or (admitted and len(rows) == limit):
                return Page(rows, last)
            if admitted:
                rows[key] = view
            last = key
        return Page(rows, None)

    def _visible(self, who: Principal, query: Query) -> Iterator[tuple[str, View]]:
        if who.oversees and not query.parties:
            candidates = self._walk(VIEWS, f"{query.kind}|", query)
        else:
            candidates = self._indexed(query.parties or who.audiences, query)
        for key, body in candidates:
            stored = json.loads(body)
            if who.sees(stored["audience"]):
                yield key, json.loads(stored["data"])

    def _walk(self, table: Table[Any], head: str, query: Query) -> Iterator[tuple[str, str]]:
        """The rows under `head`, with the rest of their keys."""
        first, before, after = head + query.prefix, head + query.prefix + LAST_KEY, query.after
        while True:
            if after is not None and query.descending:
                before = min(before, head + after)
            elif after is not None:
                first = max(first, f"{head}{after}\x01")
            found = self.between(table, first, before, BATCH, query.descending)
            yield from ((key.removeprefix(head), body) for key, body in found)
            if len(found) < BATCH:
                return
            after = found[-1][0].removeprefix(head)

    def _indexed(self, viewers: Collection[str], query: Query) -> Iterator[tuple[str, str]]:
        lists = [(key for key, _ in self._walk(INDEX, f"{viewer}|{query.kind}|", query)) for viewer in viewers]
        keys = (key for key, _ in groupby(heapq.merge(*lists, reverse=query.descending)))
        rows = self._rows.c
        while batch := {f"{query.kind}|{key}": key for key in islice(keys, BATCH)}:
            where = (rows.shard == GATEWAY.shard, rows.kind == VIEWS.name, rows.key.in_(batch))
            with self._store.connection() as connection:
                bodies = {row.key: row.body for row in connection.execute(select(rows.key, rows.body).where(*where))}
            yield from ((key, bodies[name]) for name, key in batch.items() if name in bodies)
