"""`gridclear.Market`: a market from Python, in a script or a notebook."""

import os
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Iterable, Mapping
from decimal import Decimal
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, TypeAdapter, ValidationError

from gridclear.cases import BookSource, exact
from gridclear.errors import InputError, Refusal
from gridclear.messages.base import Notice
from gridclear.messages.prudentials import Position
from gridclear.messages.settlement import Statement
from gridclear.results import InputWarning, Record, Result, plain
from gridclear.runtime.client import Client
from gridclear.runtime.database import SQLITE_FILE
from gridclear.runtime.service import Catalogue
from gridclear.runtime.tables import VIEWS
from gridclear.statement_table import subtotals
from gridclear_gateway.tables import NUMBERED
from gridclear_market import report
from gridclear_market.access import InFolder, OverHttp
from gridclear_market.reconciling import FilePath, Reconciliation, reconcile, reconcile_kept
from gridclear_market.replay import Replay
from gridclear_market.script import read_script
from gridclear_market.services import all_commands, all_services

__all__ = ["Market", "reconcile"]


def _typed(model: type[BaseModel], row: Mapping[str, Any]) -> dict[str, Any]:
    """Fields that this version does not know, from a newer gateway, stay as they came."""
    known = model.model_validate({name: row[name] for name in model.model_fields if name in row})
    return dict(row) | known.model_dump()


class Market:
    """Make one with `replay`, `open` or `connect`. A refusal is raised as `Refusal`, and bad input as `InputError`."""

    def __init__(self, access: InFolder | OverHttp) -> None:
        self._access = access
        self.report: dict[str, Any] = {}  # a replay's, with the keys of `gridclear replay --json`

    @classmethod
    def replay(cls, book: BookSource, folder: str | os.PathLike[str] | None = None) -> Self:
        """Play a book, which is a path or a mapping. Without a `folder`, the market lasts as long as the object."""
        script = read_script(book, all_commands())
        if (end := script.scenario.end) is None:
            raise InputError(f"{script.name}: end: a replay needs the time at which it ends")
        replay = Replay(script)
        made = cls(access := InFolder(Path(folder or tempfile.mkdtemp(prefix="gridclear-")).absolute()))
        if not folder:
            weakref.finalize(made, shutil.rmtree, access.folder, ignore_errors=True)

        async def play(market: Client) -> report.Report:
            return await report.collect(market, await replay.play(market, end))

        made.report = plain(access.run(play))
        if held := made.report["quarantined"]:
            raise Refusal("quarantined", f"A message could not be handled, so no figure is given: {held[0]['reason']}")
        for text in made.report["file_warnings"]:
            warnings.warn(text, InputWarning, stacklevel=2)
        return made

    @classmethod
    def open(cls, folder: str | os.PathLike[str]) -> Self:
        """A market that was kept in a folder, as its operator. While it is being served, use `connect`."""
        if not (Path(folder) / SQLITE_FILE).is_file():
            raise InputError(f"{folder}: there is no market here. Keep one with Market.replay(book, folder).")
        return cls(InFolder(Path(folder).absolute()))

    @classmethod
    def connect(cls, url: str, token: str) -> Self:
        """A market that is being served, as the user of an API token."""
        return cls(OverHttp(url, token))

    def positions(self) -> Result:
        """A row for each company, as it stands now."""
        return Result((_typed(Position, row) for row in self._access.positions()), Position.model_fields, "company")

    def statements(self) -> Result:
        """Every statement that has been issued, with a subtotal for each kind of line."""
        issued = report.statement_rows(map(Statement.model_validate, self._access.views("statements")))
        return Result(plain(issued), [*Statement.model_fields, *subtotals(())], "id")

    def alerts(self) -> Result:
        """Each time that a company went above its trading limit, or came back."""
        notices = (Notice(**{name: row[name] for name in Notice.model_fields}) for row in self._access.views("notices"))
        figures, rows = (
            ("outstandings", "trading_limit"),
            report.notice_lists(sorted(notices, key=lambda n: n.id))["alerts"],
        )
        typed = (row | {name: Decimal(row[name]) for name in figures} for row in rows)
        return Result(typed, ("participant", "kind", "at", *figures, "severity", "text"))

    def reconcile(self, files: FilePath | Iterable[FilePath] = ()) -> Reconciliation:
        """Compare energy and billing lines with AEMO's figures: those that were loaded, and those in these files."""
        if not isinstance(self._access, InFolder):
            raise InputError(
                "A market is reconciled in its folder. Use Market.open, or gridclear.reconcile(book, files)."
            )
        return reconcile_kept(self._access, files)

    def refused(self) -> Result:
        """The steps that the replay's market refused."""
        return Result(self.report.get("refused", ()), ("step", "at", "by", "do", "code", "reason", "clause"))

    def view(self, name: str) -> Result:
        """Any view of the HTTP API, such as `reallocations`, `deposits`, `calls` or `notices`."""
        all_services()  # which declare the views
        if (model := ({kind: table.model for kind, table in VIEWS.items()} | NUMBERED).get(name)) is None:
            near = get_close_matches(name, [*VIEWS, *NUMBERED], n=1)
            raise InputError(f"There is no view {name!r}." + (f" Did you mean {near[0]}?" if near else ""))
        return Result((_typed(model, row) for row in self._access.views(name)), model.model_fields, "id")

    def do(self, step: str | Mapping[str, Any], /, **fields: Any) -> Record:
        """Take a scenario step, such as `do("deposit.pay", by="RETAIL", amount="250000")`, and return its result.

        With `dry_run=True` it gives the same answer and changes nothing. A later `at` moves a replay's clock.
        """
        whole = exact({**({"do": step} if isinstance(step, str) else step), **fields}, "do")
        try:
            result = self._access.send(whole)
        except ValidationError as error:
            raise InputError.invalid("do", error) from None
        kind = Catalogue(all_services()).result_type(all_commands()[whole["do"]])
        return Record(plain(TypeAdapter(kind).validate_python(result)) if result else {})

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Nothing is held open between calls."""

    def __repr__(self) -> str:
        refused = f", {count} steps refused" if (count := len(self.refused())) else ""
        return f"<Market at {self._access}{refused}>"
