"""What every message has, and the messages that the runtime itself sends."""

from datetime import datetime
from typing import Any, ClassVar, Literal

from gridclear.calendars import Market
from gridclear.errors import Refusal
from gridclear.model import Id, Model, Moment, json_of

Role = Literal["operator", "participant", "clearing"]
Status = Literal["accepted", "refused", "pending", "quarantined"]
OPERATOR_ONLY: frozenset[Role] = frozenset({"operator"})
PARTICIPANT_ONLY: frozenset[Role] = frozenset({"participant"})
PARTICIPANT_OR_OPERATOR: frozenset[Role] = OPERATOR_ONLY | PARTICIPANT_ONLY
EVERYONE = "*"  # as an audience

MESSAGE_TYPES: dict[str, type["Message"]] = {}


class Message(Model):
    tag: ClassVar[str]  # its type on the wire
    schema_version: ClassVar[int] = 1  # goes up when an older reader could not take the message
    is_command: ClassVar[bool] = False
    is_question: ClassVar[bool] = False

    def fingerprint(self) -> str:
        """The same in every release for the same message."""
        return json_of(self)

    @classmethod
    def _register(cls) -> None:
        if MESSAGE_TYPES.setdefault(cls.tag, cls) is not cls:
            raise TypeError(f"two messages have the tag {cls.tag}")


class Command(Message):
    """A request with one handler and one answer. Its tag is the `do` of a scenario step."""

    is_command = True
    roles: ClassVar[frozenset[Role]] = OPERATOR_ONLY
    is_receipt: ClassVar[bool] = False  # it says that money or a guarantee has arrived

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        if "tag" in vars(cls):
            cls._register()

    def partition_key(self, by: str) -> str:
        """Picks the partition that first sees the command, where its service has several."""
        return getattr(self, "participant", None) or by


class Question(Command):
    """A command that changes nothing. Whatever its handler writes is rolled back, so a dry run is the real path."""

    is_question = True


class Event(Message):
    """Something that happened. It goes to every service with a handler for it."""

    journal: ClassVar[bool] = False  # also published on the public events topic
    later: ClassVar[bool] = False  # a piece of a long job: it has a commit of its own, after whatever is waiting

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        if not cls.__name__.startswith("_"):
            cls.tag = vars(cls).get("tag", cls.__name__)
            cls._register()

    def companies(self) -> tuple[str, ...]:
        """A partitioned service gets the event on these companies' partitions, or on all if there are none."""
        company = getattr(self, "company", None)
        return (company,) if company else ()


class Refused(Model):
    code: str
    reason: str
    clause: str = ""

    @classmethod
    def of(cls, refusal: Refusal) -> "Refused":
        return cls(code=refusal.code, reason=refusal.reason, clause=refusal.clause)

    def error(self) -> Refusal:
        return Refusal(self.code, self.reason, self.clause)


class Outcome(Model):
    """The answer to a command. It is `pending` while its service waits for another."""

    id: str
    do: str
    by: str
    user: str | None = None
    at: datetime
    status: Status
    result: Any = None
    refusal: Refused | None = None


class CommandAnswered(Event):
    """A command was accepted or refused. The result is left out: it may be large, or private."""

    journal = True
    outcome: Outcome


class ClockAdvanced(Event):
    """The market clock reached `to`: every deadline up to it fires."""

    to: Moment


class ViewChanged(Event):
    """The current view of a subject, as JSON, and the participants or companies that may see it."""

    kind: str
    key: str
    data: str | None  # None once the subject is gone
    audience: tuple[str, ...]


Severity = Literal["info", "warning", "alert"]


class Notice(Model):
    """Something that a person should know. The operator sees every notice."""

    id: str
    kind: str
    severity: Severity
    market: Market
    at: datetime
    participant: str | None  # the participant or company that it is about
    audience: tuple[str, ...]
    text: str
    details: dict[str, str]


class NoticeIssued(Event):
    journal = True
    notice: Notice


class ResendQuarantined(Command):
    """Handle a quarantined message again, or a corrected `replacement` for it."""

    tag = "quarantine.resend"
    id: Id
    replacement: str | None = None


class DiscardQuarantined(Command):
    """Mark a quarantined message as one that will not be handled. Its bytes are kept."""

    tag = "quarantine.discard"
    id: Id
