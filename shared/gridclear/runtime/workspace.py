"""A partition's rows: a cache over the store, with the writes that are not yet committed on top."""

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from gridclear.errors import InputError
from gridclear.model import Model, json_of
from gridclear.runtime.addresses import Address
from gridclear.runtime.changes import Records
from gridclear.runtime.tables import Row, Table

MAX_KEY_BYTES = 2_000
LAST_KEY = "\U0010ffff"

_Rows = dict[str, Any]  # None for a row that is known not to exist
_ABSENT: Any = object()


def _storable(key: str) -> str:
    """PostgreSQL refuses such a key, and that would look like an outage."""
    if "\0" in key or (len(key) > MAX_KEY_BYTES // 4 and len(key.encode()) > MAX_KEY_BYTES):
        raise InputError(f"A name is too long, or has a control character: {key[:40]!r}")
    return key


class _ByTable(dict[Table[Any], _Rows]):
    def __init__(self, first_rows: Callable[[Table[Any]], _Rows]) -> None:
        self._first_rows = first_rows

    def __missing__(self, table: Table[Any]) -> _Rows:
        rows = self[table] = self._first_rows(table)
        return rows


class Workspace:
    def __init__(self, records: Records, address: Address) -> None:
        self._records = records
        self._address = address
        self._cached = _ByTable(self._resident)
        self._dirty: defaultdict[Table[Any], set[str]] = defaultdict(set)
        # For each table that is scanned, the sorted keys that the store may lack: all if resident, else the dirty ones.
        self._indexes: dict[Table[Any], list[str]] = {}
        self._scanned: defaultdict[Table[Any], dict[tuple[str, str], list[str]]] = defaultdict(dict)  # stored keys
        self._json: dict[tuple[Table[Any], str], tuple[Model, str]] = {}
        self._undo: list[tuple[Table[Any], str, Model | None, bool]] = []

    def _resident(self, table: Table[Any]) -> _Rows:
        stored = self._records.scan(self._address, table.name, "", LAST_KEY) if table.resident else []
        return {key: table.model.model_validate_json(body) for key, body in stored}

    def get(self, table: Table[Row], key: str) -> Row | None:
        rows = self._cached[table]
        row: Row | None = rows.get(key, _ABSENT)
        if row is _ABSENT:
            if table.resident:
                return None
            body = self._records.get(self._address, table.name, _storable(key))
            row = rows[key] = None if body is None else table.model.model_validate_json(body)
        return row

    def scan(self, table: Table[Row], first: str, before: str) -> dict[str, Row]:
        rows = self._cached[table]
        if (index := self._indexes.get(table)) is None:
            index = self._indexes[table] = sorted(rows if table.resident else self._dirty[table])
        found = {key: rows[key] for key in index[bisect_left(index, first) : bisect_left(index, before)]}
        if not table.resident:
            read = self._stored(table, first, before)
            found = dict(sorted((read | found).items())) if found else read
        return {key: row for key, row in found.items() if row is not None}

    def _stored(self, table: Table[Any], first: str, before: str) -> _Rows:
        """The store is asked again only once the table has been committed to, or its rows have left the cache."""
        rows, scanned = self._cached[table], self._scanned[table]
        if (keys := scanned.get((first, before))) is not None and all(key in rows for key in keys):
            return {key: rows[key] for key in keys}
        stored = self._records.scan(self._address, table.name, _storable(first), _storable(before))
        read = {key: rows[key] if key in rows else table.model.model_validate_json(body) for key, body in stored}
        if len(read) <= table.cached_rows:
            rows |= read
            if len(scanned) >= table.cached_rows:
                scanned.clear()
            scanned[first, before] = list(read)
        return read

    def everything(self, table: Table[Row]) -> dict[str, Row]:
        """A resident table's rows, in no order."""
        return {key: row for key, row in self._cached[table].items() if row is not None}

    def size(self, table: Table[Any]) -> int:
        """At most this many rows are in a resident table: one that is deleted counts until the commit."""
        return len(self._cached[table])

    def write(self, table: Table[Row], key: str, row: Row | None) -> None:
        rows, dirty = self._cached[table], self._dirty[table]
        if (before := rows.get(key, _ABSENT)) is _ABSENT:
            _storable(key)
        self._undo.append((table, key, before, was_dirty := key in dirty))
        if table in self._indexes and (before is _ABSENT if table.resident else not was_dirty):
            insort(self._indexes[table], key)
        rows[key] = row
        dirty.add(key)

    def write_now(self, table: Table[Row], key: str, row: Row | None) -> None:
        """A write by the runtime itself, between handlers, which no handler's failure takes back."""
        self.write(table, key, row)
        self.keep()

    def as_json(self, table: Table[Any], key: str, row: Model) -> str:
        """A row that is also a view is needed as JSON twice, and is worth converting once."""
        known = self._json.get((table, key))
        if known is None or known[0] is not row:
            known = self._json[table, key] = row, json_of(row)
        return known[1]

    def keep(self) -> None:
        """The writes since the last `keep` or `undo` stand."""
        self._undo.clear()

    def undo(self) -> bool:
        """Take back the writes since the last `keep` or `undo`. Says whether there were any."""
        for table, key, row, was_dirty in reversed(self._undo):
            if row is _ABSENT:
                del self._cached[table][key]
            else:
                self._cached[table][key] = row
            if not was_dirty:
                self._dirty[table].discard(key)
                self._indexes.pop(table, None)
        wrote = bool(self._undo)
        self._undo.clear()
        return wrote

    def uncommitted(self) -> dict[tuple[str, str], str | None]:
        bodies: dict[tuple[str, str], str | None] = {}
        for table, keys in self._dirty.items():
            rows, last, body = self._cached[table], None, None
            for key in sorted(keys):  # neighbours share a page of the index
                if (row := rows[key]) is not last:
                    last = row
                    body = None if row is None else self.as_json(table, key, row) if table.audience else json_of(row)
                bodies[table.name, key] = body
        return bodies

    def committed(self) -> None:
        for table, keys in self._dirty.items():
            rows = self._cached[table]
            if keys:
                self._scanned.pop(table, None)
            gone = [key for key in keys if rows[key] is None] if table.resident else ()
            for key in gone:
                del rows[key]
            if gone or not table.resident:
                self._indexes.pop(table, None)
        self._dirty.clear()
        self._json.clear()
        for table, rows in self._cached.items():
            if not table.resident and len(rows) > (limit := table.cached_rows):
                for key in list(rows)[: len(rows) - limit // 2]:
                    del rows[key]
