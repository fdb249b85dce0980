"""The columns that a reader needs, by name."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

_NOISE = re.compile(r"[^a-z0-9]+")


@lru_cache(maxsize=4096)
def folded(name: str) -> str:
    """A name without its case, padding or punctuation: `Spot Price ($/MWh)` is `spotpricemwh`."""
    return _NOISE.sub("", name.lower())


class Layout:
    """`required` and `optional` map each column's name to its aliases. Of those in a header, the first counts.

    `reports` are the (report, table) pairs to take from a C/I/D file; with none, any table that has the columns.
    With `plain=False`, only C/I/D files are read. A table with any column in `without` is of another kind.
    """

    def __init__(
        self,
        what: str,
        required: Mapping[str, Sequence[str]],
        optional: Mapping[str, Sequence[str]] | None = None,
        reports: Sequence[tuple[str, str]] = (),
        plain: bool = True,
        without: Sequence[str] = (),
    ) -> None:
        self.what = what
        self.required = required
        self.columns = {**required, **(optional or {})}
        self.reports = {(report.upper(), table.upper()) for report, table in reports}
        self.plain = plain
        self._without = set(map(folded, without))
        self._spellings = {name: [folded(s) for s in (name, *aliases)] for name, aliases in self.columns.items()}
        self._every_spelling = {spelling for spellings in self._spellings.values() for spelling in spellings}

    def find(self, header: Sequence[str]) -> dict[str, int]:
        """The position of each column that the header has."""
        positions = {folded(title[:200]): position for position, title in enumerate(header)}
        found: dict[str, int] = {}
        if self._every_spelling.isdisjoint(positions) or not self._without.isdisjoint(positions):
            return found
        for name, spellings in self._spellings.items():
            if spelling := next((spelling for spelling in spellings if spelling in positions), None):
                found[name] = positions[spelling]
        return found

    def missing(self, found: Mapping[str, int]) -> list[str]:
        """The required columns that were not found, as a message names them."""
        return [
            f"{name} (or {', '.join(aliases[:3])})" if aliases else name
            for name, aliases in self.required.items()
            if name not in found
        ]
