"""The record of reallocation requests. Only a request's two parties, and the operator, can see it."""

from datetime import date, datetime
from typing import Literal

from gridclear.model import Figure, Model
from gridclear.nem.terms import ReallocationTerms
from gridclear.runtime import Table

Status = Literal["submitted", "checking", "registered", "cancelled", "expired", "deregistered"]


class AuthorisationCheck(Model):
    """An authorisation, or the parties' deregistration, that is waiting for prudentials."""

    request: str
    command: str
    waiting_for: tuple[str, ...]
    references: dict[str, str]
    ending: tuple[datetime, str] | None = None  # when and why, if it is a deregistration that is being checked


class Request(ReallocationTerms):
    id: str
    ref: str | None
    status: Status = "submitted"
    reason: str = ""  # for its status
    period_total: Figure
    credit_reference: str = ""
    debit_reference: str = ""
    submitted_by: str
    submitted_at: datetime
    deadline: datetime
    reverses: str | None = None
    reversed_by: str | None = None  # its latest mirror image, which may have lapsed
    conditions: tuple[str, ...] = ()
    registered_at: datetime | None = None
    ex_ante_from: date | None = None
    notices: dict[str, datetime] = {}  # noqa: RUF012 - each party's notice of deregistration
    until: datetime | None = None
    checked: bool | None = None  # whether prudentials checked it; None if it is imported, or of format 0001
    outsider: str | None = None  # the party to an imported one that is not in this market
    imported: bool = False  # it came with AEMO's id
    changed_at: datetime | None = None

    @property
    def parties(self) -> tuple[str, str]:
        return self.credit, self.debit

    def other(self, party: str) -> str:
        return self.debit if party == self.credit else self.credit


class Ids(Model):
    ids: tuple[str, ...] = ()


REQUESTS = Table("reallocations", Request, audience=lambda row: [name for name in row.parties if name != row.outsider])
REFS = Table("refs", Ids)
UPLOADS = Table("uploads", Ids)  # by submitter and fingerprint
REGISTERED = Table("registered", Ids)  # by company, end date and id
CHECKS = Table("checks", AuthorisationCheck, resident=True)  # by hold
