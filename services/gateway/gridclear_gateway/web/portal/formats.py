"""Values from views as people read them. Each returns plain text, which the templates escape."""

import re
from collections.abc import Callable, Mapping
from datetime import date, datetime, timedelta, tzinfo
from decimal import Decimal
from typing import Any, NamedTuple
from urllib.parse import quote

from gridclear.calendars import AWST, SYDNEY
from gridclear.money import EXACT, ZERO, cents

NOTHING = "\u2013"
MINUS = "\u2212"

_WORDS = {
    "mwh": "MWh",
    "mw": "MW",
    "ok": "OK",
    "vf": "VF",
    "nmi": "NMI",
    **{
        word: word.upper()
        for word in ("rrp", "gst", "ircr", "wem", "nem", "dlf", "ufe", "osl", "pm", "stem", "url", "api")
    },
}
_FIELDS = {
    "rrp": "Price",
    "pays": "Most to pay",
    "ref": "Reference",
    "period_start": "Billing period from",
    "credit": "Credit party",
    "debit": "Debit party",
    "day_type": "Days",
    "_other": "Counterparty",
    "_pasted": "Pasted values",
    "warning_percents": "Warning levels",
    "summary_hour": "Daily summary at hour",
    "vf_osl": "Volatility factor, limit",
    "vf_pm": "Volatility factor, margin",
}
_TONES = {
    "good": "ok good registered accepted paid met cured in_force delivered cleared recovered",
    "warn": "warning submitted checking pending open requested queued notified met_late short_paid incomplete withheld",
    "bad": "breached alert unrecovered in_default refused overdue defaulted uncured failed quarantined stale failing",
}
_TONE_OF = {word: tone for tone, words in _TONES.items() for word in words.split()}
_MOMENT = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)", re.ASCII)
_DAY = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
_DECIMAL = re.compile(r"-?\d{1,40}\.\d{1,40}", re.ASCII)


def label(name: str) -> str:
    """`lodgement_price`, `deposit.pay` or `PayDeposit` as words."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", str(name)).replace("_", " ").replace(".", " ").lower().split()
    text = " ".join(_WORDS.get(word, word) for word in words)
    return text[:1].upper() + text[1:]


def field_label(name: str) -> str:
    return _FIELDS.get(name) or label(name)


def naming_fields(text: str) -> str:
    """A message's description names its fields in backticks."""
    return re.sub(r"`([a-z_]+)`", lambda found: f"\u201c{field_label(found[1])}\u201d", text).replace("`", "")


def tone(status: str) -> str:
    return _TONE_OF.get(status, "plain")


def money(value: str | Decimal) -> str:
    amount = cents(Decimal(value))
    return f"{MINUS if amount < 0 else ''}${amount.copy_abs():,}"


def change_from(after: str, before: str) -> str:
    change = EXACT.subtract(Decimal(after), Decimal(before))
    return f"{'+' if change > 0 else ''}{money(change)}" if change else NOTHING


def negated(row: Mapping[str, Any], *names: str) -> dict[str, Any]:
    """An answer's amounts are owed to the participant. A page of what it owes shows them the other way."""
    return {**row, **{name: EXACT.subtract(ZERO, Decimal(row[name])) for name in names if row[name] is not None}}


def number(value: str | Decimal | int) -> str:
    return f"{Decimal(value):,f}".replace("-", MINUS)


def day(value: str | date) -> str:
    found = date.fromisoformat(value[:10]) if isinstance(value, str) else value
    return f"{found.day} {found:%b %Y}"


def moment(value: str | datetime) -> datetime:
    return datetime.fromisoformat(value) if isinstance(value, str) else value


def when(value: str | datetime, zone: tzinfo) -> str:
    at = moment(value).astimezone(zone)
    name = "AWST" if zone is AWST else "Sydney" if zone is SYDNEY else "AEST"
    return f"{day(at)} {at:%H:%M} {name}"


def until(value: str | datetime, now: datetime) -> str:
    gap = moment(value) - now
    minutes = abs(gap) // timedelta(minutes=1)
    hours, days = minutes // 60, minutes // 1440
    span = f"{days} days" if days >= 2 else f"{hours} h {minutes % 60} min" if hours else f"{minutes} min"
    return f"in {span}" if gap >= timedelta() else f"{span} ago"


def by_look(value: Any, zone: tzinfo) -> str:
    """For a value whose type the page does not know."""
    if isinstance(value, bool):
        return "Yes" if value else "No"
    if isinstance(value, Mapping):
        return "; ".join(f"{name}: {by_look(item, zone)}" for name, item in value.items()) or NOTHING
    if isinstance(value, list | tuple):
        more = f" and {len(value) - 8:,} more" if len(value) > 8 else ""
        return ", ".join(by_look(item, zone) for item in value[:8]) + more or NOTHING
    text = NOTHING if value in (None, "") else str(value)
    try:
        if _MOMENT.fullmatch(text):
            return when(text, zone)
        return day(text) if _DAY.fullmatch(text) else number(text) if _DECIMAL.fullmatch(text) else text
    except (ValueError, OverflowError):  # a user's text that only looks like a date
        return text


_STYLES: dict[str, Callable[[Any, tzinfo], str]] = {
    "": by_look,
    "wrap": by_look,
    "figure": by_look,
    "text": lambda value, _: str(value),
    "money": lambda value, _: money(value),
    "lead": lambda value, _: money(value),  # the amount that matters most, if not the last
    "number": lambda value, _: number(value),
    "words": lambda value, _: label(value),
    "badge": lambda value, _: label(value),
    "perth": lambda value, _: when(value, AWST),
    "sydney": lambda value, _: when(value, SYDNEY),
}


class PageColumn(NamedTuple):
    """Written in a template as `field|Heading|style`, of which only the field is needed. `a.b` is a field's field."""

    field: str
    heading: str
    style: str

    @classmethod
    def parse(cls, written: str) -> "PageColumn":
        field, heading, style = [*written.split("|"), "", ""][:3]
        return cls(field, heading or label(field.rpartition(".")[2]), style)

    @property
    def is_numeric(self) -> bool:
        return self.style in ("money", "lead", "number", "figure")

    def value(self, row: Any) -> Any:
        """A field that the row lacks is an error, so that a page cannot quietly show nothing."""
        for name in [self.field] if self.field in row else self.field.split("."):
            row = None if row is None else row[name]
        return row

    def text(self, row: Any, zone: tzinfo) -> str:
        return NOTHING if (value := self.value(row)) in (None, "") else _STYLES[self.style](value, zone)


def columns_by_look(rows: list[Mapping[str, Any]], most: int = 12) -> list[PageColumn]:
    def style(name: str) -> str:
        values = [value for row in rows[:50] if (value := row[name]) is not None]
        if name == "status":
            return "badge"
        if values and all(type(value) is int or _DECIMAL.fullmatch(str(value)[:90]) for value in values):
            return "figure"
        return "wrap" if any(len(str(value)) > 40 for value in values) else ""

    names = [name for name in rows[0] if not name.startswith("_") and all(name in row for row in rows)] if rows else []
    return [PageColumn(name, label(name), style(name)) for name in names[:most]]


def link(pattern: str, row: Mapping[str, Any]) -> str:
    return re.sub(r"\{(\w+)\}", lambda found: quote(str(row[found[1]]), safe=""), pattern)


def own_path(path: str | None) -> str:
    """A path of the portal's own, or else the home page."""
    is_own = path and path.startswith("/") and not path.startswith("//") and "\\" not in path and path.isprintable()
    return path if path and is_own else "/"
