"""The baseline's account. The library finds aggregates by module and name, so it cannot be local to a function."""

from decimal import Decimal

from eventsourcing.domain import Aggregate, event


class Account(Aggregate):
    def __init__(self) -> None:
        self.balance = Decimal(0)

    @event("Deposited")
    def deposit(self, amount: Decimal) -> None:
        self.balance += amount
