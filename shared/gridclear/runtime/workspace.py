"""A partition's rows: a cache over the store, with the writes that are not yet committed on top."""

from typing import Any, cast

from gridclear.errors import InputError
from gridclear.model import Model
from gridclear.runtime.changes import Records
from gridclear.runtime.service import Address
from gridclear.runtime.tables import Row, Table

MAX_KEY_BYTES = 2_000
LAST_KEY = "\U0010ffff"

_Rows = dict[str, Model | None]
_ABSENT: Any = object()


def _storable(key: str) -> str:
    """PostgreSQL refuses such a key, and that would look like an outage."""
    if "\0" in key or (len(key) > MAX_KEY_BYTES // 4 and len(key.encode()) > MAX_KEY_BYTES):
        raise InputError(f"A name is too long, or has a control character: {key[:40]!r}")
    return key


class Workspace:
    def __init__(self, records: Records, address: Address) -> None:
        self._records = records
        self._address = address
        self._cached: dict[Table[Any], _Rows] = {}
        self._dirty: dict[Table[Any], set[str]] = {}
        self._json: dict[tuple[Table[Any], str], tuple[Model, str]] = {}
        self._undo: list[tuple[Table[Any], str, Model | None, bool]] = []

    def _rows(self, table: Table[Any]) -> _Rows:
        if (rows := self._cached.get(table)) is None:
            stored = self._records.scan(self._address, table.name, "", LAST_KEY) if table.resident else []
            rows = self._cached[table] = {key: table.model.model_validate_json(body) for key, body in stored}
        return rows

    def get(self, table: Table[Row], key: str) -> Row | None:
        rows = self._rows(table)
        row = rows.get(key, _ABSENT)
        if row is _ABSENT:
            if table.resident:
                return None
            body = self._records.get(self._address, table.name, _storable(key))
            row = rows[key] = None if body is None else table.model.model_validate_json(body)
        return cast(Row | None, row)

    def scan(self, table: Table[Row], first: str, before: str) -> dict[str, Row]:
        rows = self._rows(table)
        if table.resident:
            found = {key: row for key, row in rows.items() if first <= key < before}
        else:
            stored = self._records.scan(self._address, table.name, _storable(first), _storable(before))
            found = {key: rows[key] if key in rows else table.model.model_validate_json(body) for key, body in stored}
            if len(found) <= table.cached_rows:
                rows |= found
            found |= {key: rows[key] for key in self._dirty.get(table, ()) if first <= key < before}
        return {key: cast(Row, found[key]) for key in sorted(found) if found[key] is not None}

    def everything(self, table: Table[Row]) -> dict[str, Row]:
        """A resident table's rows, in no order."""
        return {key: cast(Row, row) for key, row in self._rows(table).items() if row is not None}

    def write(self, table: Table[Row], key: str, row: Row | None) -> None:
        rows, dirty = self._rows(table), self._dirty.setdefault(table, set())
        self._undo.append((table, _storable(key), rows.get(key, _ABSENT), key in dirty))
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
            known = self._json[table, key] = row, row.model_dump_json()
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
        wrote = bool(self._undo)
        self._undo.clear()
        return wrote

    def uncommitted(self) -> dict[tuple[str, str], str | None]:
        return {
            (table.name, key): None if (row := self._cached[table][key]) is None else self.as_json(table, key, row)
            for table, keys in self._dirty.items()
            for key in keys
        }

    def committed(self) -> None:
        for table, keys in self._dirty.items():
            if table.resident:
                rows = self._cached[table]
                for key in keys:
                    if rows[key] is None:
                        del rows[key]
        self._dirty.clear()
        self._json.clear()
        for table, rows in self._cached.items():
            if not table.resident and len(rows) > (limit := table.cached_rows):
                for key in list(rows)[: len(rows) - limit // 2]:
                    del rows[key]
