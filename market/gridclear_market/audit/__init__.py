"""The auditor. It reads stored rows as plain JSON and does its own sums, sharing no code with the services.

A check is a function of the books that yields a sentence for each fault. Its docstring is its name.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from gridclear_market.audit import auction, cover, futures, ledger, messages, metering, money, older, prudentials, wem
from gridclear_market.audit.books import Books

Check = Callable[[Books], Iterator[str]]
CHECKS: list[Check] = [
    check
    for area in (messages, ledger, prudentials, auction, futures, wem, money, cover, metering, older)
    for check in area.CHECKS
]


class CheckResult(NamedTuple):
    check: str
    findings: list[str]


def _run(check: Check, books: Books) -> CheckResult:
    findings: list[str] = []
    try:
        findings.extend(check(books))
    except (LookupError, ValueError, TypeError, ArithmeticError, AttributeError) as error:
        findings.append(f"The check stopped at a row that is missing or malformed: {error!r}")
    return CheckResult(str(check.__doc__).partition("\n")[0].rstrip("."), findings)


def audit(books: Books) -> list[CheckResult]:
    """The books must be at rest, with no message on its way."""
    return [_run(check, books) for check in CHECKS]
