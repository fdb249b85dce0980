"""Looking into a WEM position, and ahead of it. None of these changes anything."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from gridclear.messages.base import PARTICIPANT_OR_OPERATOR, Question
from gridclear.messages.outlook import LONGEST_FORECAST_DAYS, Forecast, Projected, ProposedGuarantee
from gridclear.messages.prudentials import ForParticipant
from gridclear.messages.wem_inputs import TradingDays
from gridclear.model import Day, Model, Moment, Money, Number, PositiveMoney
from gridclear.wem.series import FullSeries


class ExplainWemPosition(Question, ForParticipant):
    """A company's unpaid invoices and each day without one; with a `day`, down to that day's intervals."""

    tag = "wem.position.explain"
    roles = PARTICIPANT_OR_OPERATOR
    day: Day | None = None


class WemPricePath(Model):
    """Prices to come, and how far to look. Without `price` or `replay_from`, the last week's mean price holds."""

    price: Annotated[Number, Field(ge=-1_000_000, le=1_000_000)] | None = Field(
        None, description="A flat price in $/MWh."
    )
    replay_from: Day | None = Field(None, description="Or replay loaded prices, with this day standing for today.")
    payments: int = Field(2, ge=1, le=8, description="Look ahead over this many payment dates.")
    until: Moment | None = Field(None, description=f"Or up to this time, at most {LONGEST_FORECAST_DAYS} days ahead.")

    @model_validator(mode="after")
    def _one_path(self) -> Self:
        if self.price is not None and self.replay_from:
            raise ValueError("give price or replay_from, not both")
        return self


class ForecastWemPosition(Question, ForParticipant, WemPricePath):
    """The trading margin up to the next payment dates under a price path, and when and at what price it runs out."""

    tag = "wem.position.forecast"
    roles = PARTICIPANT_OR_OPERATOR


class ProposedTrade(TradingDays):
    mwh: FullSeries = Field(description="Bought in each interval; negative to sell.")
    price: FullSeries | None = Field(None, description="In $/MWh, for a STEM trade. A bilateral contract has none.")


class ProposedCredits(TradingDays):
    credits: Number = Field(description="Received each day, at the ordinary price; negative to allocate its own.")


class WemWhatIf(Question, ForParticipant):
    """One's own trading margin, now and ahead, as it would be after any of these, together."""

    tag = "wem.position.what_if"
    roles = PARTICIPANT_OR_OPERATOR
    prepayment: PositiveMoney | None = None
    guarantee: ProposedGuarantee | None = None
    trade: ProposedTrade | None = None
    allocation: ProposedCredits | None = None
    forecast: WemPricePath | None = Field(None, description="The prices to come, and how far to look.")

    @model_validator(mode="after")
    def _something(self) -> Self:
        if not (self.prepayment or self.guarantee or self.trade or self.allocation):
            raise ValueError("give a prepayment, guarantee, trade or allocation to try")
        return self


class WemEffect(Model):
    before: Projected
    after: Projected
    margin_change: Money  # now; a trade or allocation shows only in the forecast
    forecast_before: Forecast
    forecast_after: Forecast
