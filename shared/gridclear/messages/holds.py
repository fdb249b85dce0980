"""The binding prudential check. A service asks for a hold on each party, then confirms or releases it."""

from gridclear.messages.base import Event, Refused
from gridclear.model import Id


class HoldDecided(Event):
    """Prudentials' answer for one company. Every asker hears it, and knows its own holds by name."""

    hold: str
    party: Id  # a company
    refusal: Refused | None = None


class HoldReleased(Event):
    """The asker has no more use for the hold. If this overtakes the request, the request is cancelled."""

    hold: str
    parties: tuple[Id, ...]

    def companies(self) -> tuple[str, ...]:
        return self.parties
