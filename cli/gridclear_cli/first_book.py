"""What `gridclear init` asks, and the two files that it writes."""

import os
import re
import secrets
import shlex
from collections.abc import Mapping
from datetime import date, timedelta
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import AfterValidator, BeforeValidator, HttpUrl, TypeAdapter, ValidationError

from gridclear.calendars import REGIONS
from gridclear.errors import InputError
from gridclear.model import OPERATOR, Day, Id, NonNegativeMoney, Number
from gridclear.nem.billing_calendar import week_start
from gridclear.nem.intervals import market_day
from gridclear.runtime.client import wall_clock
from gridclear_cli import output, settings_file

BOOK = "book.yaml"
AEMO_FEED = "https://nemweb.com.au/Reports/{}/TradingIS_Reports/"

_BOOK = """\
# Your book. After an edit, `gridclear apply` brings the live market up to date.
market: NEM
# The first day that you have not yet paid for. Nothing earlier is counted,
# and it cannot change once the market has been served.
start: {start}T00:00
end: {end}T00:00  # only for `gridclear replay`
parameters:
  # A participant's deposit or guarantee counts once the operator confirms it.
  operator_records_receipts: true
participants:
  - id: "{participant}"
    credit_support: {credit_support}
    prudential_margin: {prudential_margin}  # leave it out to have it calculated
    connection_points:
      # `mw` is the estimate until meter data comes. Consumption is negative.
      # Add `nmi`, the point's name in meter data.
      - {{id: "{point}", region: {region}, loss_factor: 1, mw: {mw}}}
"""
_SETTINGS = """\
# Read by gridclear when it runs in this folder. Serve again after a change.
# It holds secrets, so keep it private.
GRIDCLEAR_BOOK={book}

# Prices
GRIDCLEAR_FEED_URL={feed}
GRIDCLEAR_FEED_ARCHIVE_URL={archive}

# Alerts by email. Security is starttls, tls or none.
GRIDCLEAR_SMTP_HOST={smtp_host}
GRIDCLEAR_SMTP_PORT=587
GRIDCLEAR_SMTP_SECURITY=starttls
GRIDCLEAR_SMTP_USER=
GRIDCLEAR_SMTP_PASSWORD=
GRIDCLEAR_SMTP_FROM=gridclear@localhost

# Alerts by webhook are signed with secrets that come from this.
GRIDCLEAR_WEBHOOK_KEY={key}

# The portal. If others reach it through a proxy, give that address too.
GRIDCLEAR_HTTP_PORT=8000
GRIDCLEAR_HTTP_PUBLIC_URL=
"""


def _only(test: Any) -> AfterValidator:
    def check(value: Any) -> Any:
        if not test(value):
            raise ValueError
        return value

    return AfterValidator(check)


_Dollars = Annotated[NonNegativeMoney, BeforeValidator(lambda text: re.sub(r"^\$|,(?=\d{3}(\D|$))", "", text))]
_Participant = Annotated[Id, _only(lambda name: name.lower() != OPERATOR and len(name) <= 58)]
_Region = Annotated[str, BeforeValidator(str.upper), _only(REGIONS.__contains__)]
_Start = Annotated[Day, _only(lambda day: day <= market_day(wall_clock()))]
_Host = Annotated[str, _only(re.compile(r"[\w.-]*").fullmatch)]

# Each answer's question, its kind, and what is expected of it.
_QUESTIONS: dict[str, tuple[str, Any, str]] = {
    "participant": ("Your participant id", _Participant, "letters and digits with no spaces, such as MYRETAIL"),
    "region": ("Your region", _Region, f"one of {', '.join(REGIONS)}"),
    "mw": ("Your average MW (consumption is negative)", Number, "a number, such as -24"),
    "credit_support": ("Your credit support, in dollars", _Dollars, "dollars, such as 1500000"),
    "prudential_margin": ("Your prudential margin, in dollars", _Dollars, "dollars, such as 300000"),
    "start": ("The first day that you have not yet paid for", _Start, "a day up to today, as YYYY-MM-DD"),
    "smtp_host": ("Your mail server, for alerts (or leave it empty)", _Host, "a host's name, with no port"),
}
_EXAMPLE = {"participant": "MYRETAIL", "region": "NSW1", "mw": "-24"}
_EXAMPLE |= {"credit_support": "1500000", "prudential_margin": "300000"}


def _checked(name: str, text: str) -> str:
    _, kind, expected = _QUESTIONS[name]
    try:
        return str(TypeAdapter(kind).dump_python(TypeAdapter(kind).validate_python(text.strip()), mode="json"))
    except ValidationError:
        raise InputError(f"--{name.replace('_', '-')}: expected {expected} (got {text[:60]!r})") from None


def _asked(name: str, default: str) -> str:
    while True:
        try:
            return _checked(name, typer.prompt(_QUESTIONS[name][0], default, show_default=bool(default), err=True))
        except InputError:
            output.warn(f"Expected {_QUESTIONS[name][2]}.")


def _feed(address: str | None) -> dict[str, str]:
    if address is None:
        return {"feed": AEMO_FEED.format("CURRENT"), "archive": AEMO_FEED.format("ARCHIVE")}
    try:
        return {"feed": str(HttpUrl(address)) if address else "", "archive": ""}
    except ValidationError:
        raise InputError("--feed: expected an http or https address, or '' for no feed") from None


def _write(files: Mapping[Path, tuple[str, int]]) -> None:
    written = []
    try:
        for path, (text, mode) in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w", encoding="utf-8") as file:
                written.append(path)
                file.write(text)
    except OSError as error:
        for made in written:
            made.unlink()
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def run(folder: Path, given: Mapping[str, str], feed: str | None, as_json: bool) -> None:
    book, settings = folder / BOOK, folder / settings_file.FILE
    if taken := [path for path in (book, settings) if path.exists()]:
        raise InputError(f"{taken[0]} is already there, and was left alone. Choose another folder.")
    sunday, asks = week_start(market_day(wall_clock())), output.can_ask() and not as_json
    answers, origin = {name: _checked(name, text) for name, text in given.items()}, _feed(feed)
    for name, default in (_EXAMPLE | {"start": str(sunday), "smtp_host": ""}).items():
        answers[name] = answers[name] if name in answers else _asked(name, default) if asks else default
    point, end = f"{answers['participant']}-{answers['region']}", sunday + timedelta(days=7)
    _write(
        {
            book: (_BOOK.format(**answers, point=point, end=end), 0o666),
            settings: (_SETTINGS.format(**answers, **origin, book=BOOK, key=secrets.token_hex(24)), 0o600),
        }
    )
    if as_json:
        output.print_json({"book": str(book), "settings": str(settings), "start": date.fromisoformat(answers["start"])})
        return
    output.say(f"Wrote {book} and {settings}.")
    if not asks and (made_up := [name for name in _EXAMPLE if name not in given]):
        output.say(f"Put your own figures in the book. These are made up: {', '.join(made_up)}.")
    output.say(
        f"It counts from {answers['start']}. If you have yet to pay for earlier days, change `start` before you serve."
    )
    output.say(f"\nNext: cd {shlex.quote(str(folder))} && gridclear serve")
