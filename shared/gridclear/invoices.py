"""Collecting an invoice: the same rules for spot, futures, auction and WEM invoices."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from typing import TypeVar

from gridclear.errors import Refusal
from gridclear.model import Model, Money
from gridclear.money import ZERO, dollars

T = TypeVar("T")


def offered(owing: Decimal, limits: Iterable[Decimal | None], auto_pay: bool) -> Decimal:
    """What is paid as an invoice falls due, on top of anything paid early.

    Each limit is a participant's `pays`. It only lowers a payment, so without `auto_pay` nothing is paid.
    """
    return min([owing, *(limit for limit in limits if limit is not None)]) if auto_pay else ZERO


def spread(amount: Decimal, oldest_first: Iterable[T], owing: Callable[[T], Decimal]) -> Iterator[tuple[T, Decimal]]:
    """Each invoice's part of an amount. `owing` is asked as each is reached, since paying one may change the next."""
    for invoice in oldest_first:
        if part := min(amount, owing(invoice)):
            yield invoice, part
            amount -= part


def payment(
    payer: str,
    amount: Decimal | None,
    oldest_first: Sequence[T],
    owing: Callable[[T], Decimal],
    what: str,
    instead: str = "as a security deposit",
    clause: str = "",
) -> Iterator[tuple[T, Decimal]]:
    """Spread a payment, or with no `amount` all that is owed. More than that is refused, and must be paid `instead`."""
    if not (owed := sum(map(owing, oldest_first), ZERO)):
        raise Refusal("nothing_owed", f"{payer} has no {what} to pay. Pay in advance {instead}.", clause)
    if amount and amount > owed:
        raise Refusal("overpayment", f"amount: {payer} owes {dollars(owed)}. Pay anything more {instead}.", clause)
    return spread(amount or owed, oldest_first, owing)


def voided(statement: str, amount: Decimal | None, paid: Decimal) -> Decimal:
    """How much of what was `paid` is struck out: `amount`, or all of it."""
    if paid <= 0:
        raise Refusal("nothing_paid", f"No payment on {statement} stands.")
    if amount and amount > paid:
        raise Refusal("more_than_paid", f"amount: only {dollars(paid)} was paid on {statement}.")
    return amount or paid


class Withheld(Model):
    """The most that a participant pays of an invoice as it falls due."""

    pays: Money
