"""What a signed-in user may do and see."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Literal

from gridclear.calendars import Market
from gridclear.messages.base import EVERYONE, Command, Question, Role
from gridclear.model import OPERATOR

UserRole = Literal["operator", "participant", "clearing", "read_only"]


def personal(user: str) -> str:
    """One user as an audience. No participant's id has a colon."""
    return f"user:{user.lower()}"


@dataclass(frozen=True)
class Principal:
    """A user, on the side of the operator or of one participant. A read-only user is on a side too."""

    name: str
    side: Role
    by: str = OPERATOR
    company: str | None = None
    market: Market = "NEM"
    read_only: bool = False
    limited: bool = False  # by a read-only token, whatever the user's own role

    @property
    def oversees(self) -> bool:
        return self.side == "operator"

    @property
    def role(self) -> UserRole:
        return "read_only" if self.read_only else self.side

    @property
    def audiences(self) -> frozenset[str]:
        return frozenset((self.by, self.company or self.by, EVERYONE, personal(self.name)))

    def sees(self, audience: Iterable[str]) -> bool:
        """The one visibility rule, for views, positions and notices alike."""
        return not self.audiences.isdisjoint(audience)

    def may(self, kind: type[Command]) -> bool:
        return self.side in kind.roles and (issubclass(kind, Question) or not self.read_only)


def notice_audience(named: Collection[str]) -> tuple[str, ...]:
    return (*named, OPERATOR)
