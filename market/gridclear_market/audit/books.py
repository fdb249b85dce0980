"""What the auditor reads, and the little arithmetic that its checks share."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from fractions import Fraction
from functools import lru_cache
from typing import Any

Row = dict[str, Any]
Reader = Callable[[str, str], Iterable[tuple[str, str]]]  # a service's table, from all its partitions, as key and JSON


class Books:
    def __init__(self, read: Reader, progress: Mapping[str, Row], pending: Mapping[str, Iterable[str]]) -> None:
        self.progress = progress  # by partition
        self.pending = pending  # by service: the ids of commands that await their answer
        self.services = sorted({name.partition(".")[0] for name in progress})
        self._read = read
        self._tables: dict[tuple[str, str], list[tuple[str, Row]]] = {}

    def items(self, service: str, table: str) -> list[tuple[str, Row]]:
        if (service, table) not in self._tables:
            self._tables[service, table] = [(key, json.loads(body)) for key, body in sorted(self._read(service, table))]
        return self._tables[service, table]

    def rows(self, service: str, table: str) -> list[Row]:
        return [row for _, row in self.items(service, table)]

    def company_of(self) -> dict[str, str]:
        return {row["id"]: row["company"] for row in self.rows("registry", "participants")}

    def balances(self, prefix: str) -> dict[str, Fraction]:
        """The ledger accounts whose names begin so, by the rest of the name."""
        found = (row for row in self.rows("settlement", "balances") if row["account"].startswith(prefix))
        return {row["account"].removeprefix(prefix): exact(row["amount"]) for row in found}


@lru_cache(maxsize=50_000)
def exact(number: str) -> Fraction:
    return Fraction(number)


def totals(amounts: Iterable[tuple[str, Fraction | str]]) -> dict[str, Fraction]:
    found: dict[str, Fraction] = defaultdict(Fraction)
    for name, amount in amounts:
        found[name] += exact(amount) if isinstance(amount, str) else amount
    return found


def total(amounts: Iterable[str]) -> Fraction:
    return sum(map(exact, amounts), Fraction())


def shown(amount: Fraction) -> str:
    cents = round(abs(amount) * 100)
    return f"{'-' if amount < 0 else ''}{cents // 100:,}.{cents % 100:02}"


def disagreements(
    what: str, one: tuple[str, Mapping[str, Fraction]], other: tuple[str, Mapping[str, Fraction]]
) -> Iterator[str]:
    """Compare two named sets of figures. One that is absent is zero."""
    for name in sorted({*one[1], *other[1]}):
        if (first := one[1].get(name, Fraction())) != (second := other[1].get(name, Fraction())):
            yield f"{what} {name}: {shown(first)} by {one[0]}, but {shown(second)} by {other[0]}."
