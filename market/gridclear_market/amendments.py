"""How an edited book differs from the one that a live market was given, and the commands that make up for it.

A book has no dates, so an edit is a correction: a changed point or rule holds from the book's start.
"""

import hashlib
import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from gridclear.errors import InputError
from gridclear.messages.base import Command, Refused
from gridclear.messages.controls import AmendCreditSupport, VoidCreditSupport
from gridclear.messages.feeds import LoadFile
from gridclear.messages.prudentials import GetPosition, Position, SetPrudentialMargin
from gridclear.messages.registry import ClosePoint, EndAgreement, SetMarginOffsets
from gridclear.messages.wem import GetWemPosition
from gridclear.model import OPERATOR, Attachment
from gridclear.runtime.client import Client
from gridclear.runtime.wire import Envelope
from gridclear_gateway.accounts import WAIT_SECONDS
from gridclear_gateway.served_book import BOOKS, NoteBook, ServedBook
from gridclear_market.script import Script
from gridclear_prudentials.tables import CREDIT_SUPPORT
from gridclear_registry.tables import COMPANIES, PARTICIPANTS

Fields = dict[str, Any]

_REASON = "The book was edited."
_NAMES = {
    "market.open": "the book",
    "parameter.set": "parameter {name}",
    "calendar.set": "calendar day {day}",
    "participant.register": "participant {id}",
    "participant.designate": "{participant} designated",
    "agreement.sign": "{participant} agreement {agreement}",
    "credit_support.lodge": "{participant} credit_support",
    "prudential_margin.set": "{participant} prudential_margin",
    "point.register": "connection point {id}",
    "reallocation.import": "reallocation {id}",
    "wem.facility.register": "facility {id}",
    "wem.credits.set": "{participant} capacity_credits",
}
_RESENT = ("parameter.set", "calendar.set", "agreement.sign", "prudential_margin.set", "wem.credits.set")


class _Entry(NamedTuple):
    kind: str  # a command's tag, or `file` or `step`
    fields: Fields
    command: Command | None
    by: str = OPERATOR

    @property
    def text(self) -> str:
        return json.dumps([self.kind, self.fields], sort_keys=True)


@dataclass(frozen=True)
class Amendment:
    subject: str
    change: str
    commands: Sequence[Command] = ()
    by: str = OPERATOR
    obstacle: str = ""  # why it cannot be applied

    def __str__(self) -> str:
        return f"{self.subject}: {self.change}" + (
            f". This cannot be applied. {self.obstacle}" if self.obstacle else ""
        )


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def _fields(command: Command) -> Fields:
    files = {name: _hash(value.content) for name, value in command if isinstance(value, Attachment)}
    return command.model_dump(mode="json", exclude=set(files), exclude_defaults=True) | files


def _listed(script: Script) -> Iterator[tuple[str, _Entry]]:
    book = script.scenario
    for command in (command for stage in book.setup() for command in stage):
        fields, name = _fields(command), _NAMES.get(command.tag, command.tag).format(**dict(command))
        if command.tag == "market.open":
            fields = {"market": book.market, "start": book.start.isoformat()}
        is_point = command.tag == "point.register"
        yield name, _Entry(command.tag, fields, command.but(start=book.start) if is_point else command)
    for file in script.files:
        yield f"file {file.name}", _Entry("file", {"content": _hash(file.content)}, LoadFile(file=file))
    for _, step, taken in script.steps:
        if not (step.dry_run or isinstance(taken, Refused) or taken.is_question):
            entry = _Entry("step", _fields(taken) | {"by": step.by}, taken, step.by)
            yield f"step {step.do} at {step.at:%Y-%m-%d %H:%M}", entry


def _entries(script: Script) -> dict[str, _Entry]:
    found, seen = {}, Counter[str]()
    for name, entry in _listed(script):
        seen[name] += 1
        found[name if seen[name] == 1 else f"{name} ({seen[name]})"] = entry
    return found


def served(market: Client) -> ServedBook | None:
    return next(iter(market.read("gateway", BOOKS)), None)


async def note(market: Client, script: Script) -> None:
    """Keep a book that has just been replayed."""
    book = ServedBook(entries={name: entry.text for name, entry in _entries(script).items()})
    if book != served(market):
        await market.execute(NoteBook(book=book), wait=WAIT_SECONDS)


def _said(value: object) -> str:
    text = "none" if value is None else json.dumps(value).replace('"', "")
    return text if len(text) <= 40 else f"{text[:37]}..."


def _in_words(name: str, old: Fields, new: Fields) -> str:
    names = [key for key in {**old, **new} if old.get(key) != new.get(key)]
    if old and new:
        return ", ".join(f"{key} from {_said(old.get(key))} to {_said(new.get(key))}" for key in names)
    details = ", ".join(f"{key} {_said(value)}" for key, value in (old or new).items() if value not in name.split())
    return ("added" if new else "removed") + (f" ({details})" if details else "")


class _CannotAmend(Exception):
    pass


def _credit_support(market: Client, old: Fields, new: Fields) -> list[Command]:
    """The book's is a guarantee of its amount that does not expire."""
    held = {
        str(row.amount + row.drawn): row.ref
        for row in market.read("prudentials", CREDIT_SUPPORT)
        if (row.participant, row.form, row.expiry, row.status) == (old["participant"], "guarantee", None, "in_force")
    }
    if ref := held.get(old["amount"]):
        which = {"participant": old["participant"], "ref": ref, "reason": _REASON}
        return [AmendCreditSupport(**which, amount=new["amount"]) if new else VoidCreditSupport(**which)]
    if new and new["amount"] not in held:
        raise _CannotAmend("That guarantee has since been changed in the portal. Take it out of the book.")
    return []


def _added(market: Client, entry: _Entry) -> list[Command]:
    assert entry.command
    if entry.kind == "participant.register":
        known = {row.id: row.company for row in market.read("registry", PARTICIPANTS)}
        if known.get(name := entry.fields["id"]) == entry.fields.get("company", name):
            return [SetMarginOffsets(participant=name)] if entry.fields.get("margin_offsets") else []
    return [entry.command]


def _changed(market: Client, old: Fields, entry: _Entry) -> list[Command]:
    kind, new = entry.kind, entry.fields
    assert entry.command
    if kind in ("file", *_RESENT):
        return [entry.command]
    if kind == "credit_support.lodge":
        return _credit_support(market, old, new)
    if kind in ("point.register", "wem.facility.register"):  # which keep what is not given
        if (
            dropped := old.keys()
            - new.keys()
            - ({"mw", "demand_share"} if new.keys() & {"mw", "demand_share"} else set())
        ):
            raise _CannotAmend(f"Give {min(dropped)} the value that it should have.")
        return [entry.command]
    if kind == "participant.register" and old | {"margin_offsets": 0} == new | {"margin_offsets": 0}:
        return [SetMarginOffsets(participant=new["id"], margin_offsets=new.get("margin_offsets", False))]
    raise _CannotAmend("Put it back as it was" + (", or use a new data folder." if kind == "market.open" else "."))


def _removed(market: Client, kind: str, old: Fields, start: datetime) -> list[Command]:
    match kind:
        case "file" | "participant.register":
            return []
        case "credit_support.lodge":
            return _credit_support(market, old, {})
        case "prudential_margin.set":
            return [SetPrudentialMargin(participant=old["participant"])]
        case "agreement.sign":
            return [EndAgreement(participant=old["participant"], agreement=old["agreement"])]
        case "point.register":
            return [ClosePoint(id=old["id"], end=start)]
    raise _CannotAmend(
        "Put it back, " + ("with the value that it should have." if kind in _RESENT else "and end it by a step.")
    )


def _reach(kind: str, new: bool, start: datetime) -> str:
    if kind in ("point.register", "parameter.set"):
        return f", as from {start:%Y-%m-%d %H:%M}"
    if new:
        return ", to be taken now" if kind == "step" else ""
    return {"file": "; what it loaded stays", "participant.register": "; it stays registered"}.get(kind, "")


def differences(market: Client, book: ServedBook, script: Script) -> list[Amendment]:
    """Points that go come first, since another may take their meters. It blocks."""
    entries, start, found = _entries(script), script.scenario.start, []
    gone = [name for name in book.entries if name not in entries]
    for name in (*gone, *entries):
        entry, was = entries.get(name), book.entries.get(name)
        if entry and entry.text == was:
            continue
        kind, old = json.loads(was) if was else (entries[name].kind, {})
        change = _in_words(name, old, entry.fields if entry else {})
        try:
            if entry is None:
                commands = _removed(market, kind, old, start)
            else:
                commands = _changed(market, old, entry) if was else _added(market, entry)
        except _CannotAmend as why:
            found.append(Amendment(name, change, obstacle=str(why)))
        else:
            found.append(
                Amendment(name, change + _reach(kind, bool(entry), start), commands, entry.by if entry else OPERATOR)
            )
    return found


def _envelopes(market: Client, book: ServedBook, amendment: Amendment) -> list[Envelope]:
    """An attempt that was cut short gets the same ids again, so nothing is done twice."""
    ids = (_hash(f"{amendment.subject} {command.fingerprint()}".encode()) for command in amendment.commands)
    return [
        market.envelope(command, amendment.by, id=f"book-{book.amendments}-{name}")
        for command, name in zip(amendment.commands, ids, strict=True)
    ]


async def rehearse(
    market: Client, book: ServedBook, amendments: Sequence[Amendment]
) -> list[tuple[Position, Position]]:
    """Each position that would move, before and after. What could not be applied is raised."""
    if blocked := [str(each) for each in amendments if each.obstacle]:
        raise InputError(*blocked, "Nothing was changed.")
    asked = [
        (GetWemPosition if row.market == "WEM" else GetPosition)(participant=row.participants[0])
        for row in market.read("registry", COMPANIES)
    ]
    sent = [(each, envelope) for each in amendments for envelope in _envelopes(market, book, each)]
    questions = [[market.envelope(question) for question in asked] for _ in ("before", "after")]
    answers = await market.dry_run([*questions[0], *(envelope for _, envelope in sent), *questions[1]])
    verdicts = zip(sent, answers[len(asked) :], strict=False)
    if refused := [f"{each.subject}: {answer.refusal.reason}" for (each, _), answer in verdicts if answer.refusal]:
        raise InputError(*refused, "Nothing was changed.")
    pairs = zip(answers[: len(asked)], answers[len(asked) + len(sent) :], strict=True)
    moved = ((a.result, b.result) for a, b in pairs if a.result and b.result and a.result != b.result)
    return [(_position(before), _position(after)) for before, after in moved]


def _position(result: Fields) -> Position:
    return Position.model_validate(result.get("position", result))


async def apply(market: Client, book: ServedBook, script: Script, amendments: Sequence[Amendment]) -> None:
    """Rehearse them first. If the market has moved since, and refuses one, those before it stand and are on record."""
    entries, kept = _entries(script), dict(book.entries)
    try:
        for amendment in amendments:
            for envelope in _envelopes(market, book, amendment):
                if refusal := (await market.submit([envelope]))[0].refusal:
                    raise InputError(f"{amendment.subject}: {refusal.reason}", "Only the changes before it were made.")
            kept.pop(amendment.subject, None)
            kept |= {amendment.subject: entries[amendment.subject].text} if amendment.subject in entries else {}
    finally:
        await market.execute(NoteBook(book=ServedBook(amendments=book.amendments + 1, entries=kept)), wait=WAIT_SECONDS)
