"""What the Python API answers with."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel

if TYPE_CHECKING:
    import pandas


class InputWarning(UserWarning):
    """The inputs leave something out, so a result may too."""


def plain(value: Any) -> Any:
    """Models as dicts, at any depth. Money stays Decimal, and times stay times."""
    if isinstance(value, BaseModel):
        return value.model_dump()
    if isinstance(value, Mapping):
        return {name: plain(each) for name, each in value.items()}
    return [plain(each) for each in value] if isinstance(value, list | tuple) else value


class Result:
    """A table of dicts, with the JSON report's keys. Index it by number, or by the value of its `key` column."""

    def __init__(
        self, rows: Iterable[dict[str, Any]], columns: Iterable[str] = (), key: str = "", warnings: Sequence[str] = ()
    ) -> None:
        self._rows, self._key, self.warnings = list(rows), key, list(warnings)
        self.columns = list(dict.fromkeys([*columns, *(name for row in self._rows for name in row)]))

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self._rows)

    def __getitem__(self, which: int | str) -> dict[str, Any]:
        if isinstance(which, int):
            return self._rows[which]
        return {row.get(self._key): row for row in self._rows}[which]

    def to_frame(self) -> "pandas.DataFrame":
        """Money is `Decimal`, so sums of it are exact."""
        import pandas

        return pandas.DataFrame(self._rows, columns=self.columns)

    def __repr__(self) -> str:
        return "\n".join([repr(self.to_frame()), *self.warnings])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{escape(warning)}</p>" for warning in self.warnings)
        return f"{self.to_frame().to_html(max_rows=60, show_dimensions=True)}{notes}"


class Record(dict[str, Any]):
    """One command's result."""

    def to_frame(self) -> "pandas.DataFrame":
        return Result([self]).to_frame()

    def _repr_html_(self) -> str:
        return str(self.to_frame().T.to_html(header=False))
