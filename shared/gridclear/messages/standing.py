"""Defaults and suspensions, which every service hears of."""

from gridclear.messages.base import Event
from gridclear.model import Id


class DefaultDeclared(Event):
    """A default event occurred. It subsists until one with the same `reference` is cured."""

    journal = True
    defaulter: Id  # a company
    reference: str
    reason: str


class DefaultCured(Event):
    journal = True
    defaulter: Id
    reference: str


class SuspensionChanged(Event):
    journal = True
    defaulter: Id
    suspended: bool


class HedgesRevoked(Event):
    """The operator ended a defaulting company's reallocations and futures offset arrangements from now on."""

    defaulter: Id
    reason: str


class TradingCeased(Event):
    """A suspended company's connection points accrue to it no longer."""

    defaulter: Id
