"""What each company has chosen to be told."""

from datetime import date
from decimal import Decimal

from gridclear.model import Figure, Model
from gridclear.reference import directory
from gridclear.runtime import Context, Table


class AlertChoices(Model):
    company: str
    warning_percents: tuple[Figure, ...]
    summary_hour: int | None

    @property
    def shares(self) -> tuple[Decimal, ...]:
        return tuple(percent / 100 for percent in self.warning_percents)


CHOICES = Table("alert_choices", AlertChoices, resident=True, audience=lambda row: (row.company,))  # by company


def warning_levels(ctx: Context, company: str, day: date) -> tuple[Decimal, ...]:
    """Its own, or else the market's. A NEM account holds a copy of its own."""
    own = chosen.shares if (chosen := ctx.get(CHOICES, company)) else ()
    return own or directory.rules(ctx).numbers("prudential.warning_levels", day)
