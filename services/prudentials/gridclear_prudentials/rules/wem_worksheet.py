"""One WEM participant's outstanding amount from figures that a user gives, by the service's own rules."""

from datetime import timedelta
from decimal import localcontext
from fractions import Fraction
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from gridclear.calendars import DAY
from gridclear.messages.wem import LastInvoice, Method, Unbilled
from gridclear.model import Day, Model, Money, NonNegativeMoney, NonNegativeNumber, SignedMoney
from gridclear.money import EXACT, ZERO, cents
from gridclear.rulebook import Rulebook
from gridclear.wem.periods import Month, days_in, first_day, last_day
from gridclear.wem.terms import Credits
from gridclear_prudentials.rules import outstanding_amount as rules

_WEEK = timedelta(days=7)


class MonthInvoice(Model):
    month: Month
    amount: SignedMoney = Field(description="Payable by the participant, with GST.")


class WeekInvoice(Model):
    week_start: Day
    amount: SignedMoney


class MonthCapacity(Model):
    received: Credits = ZERO
    made: Credits = ZERO
    monthly_price: NonNegativeNumber


class ExposureCase(Model):
    date: Day = Field(description="The trading day under way.")
    method: Literal["current", "proposed"] = "proposed"
    credit_support: NonNegativeMoney = cents(0)
    unpaid_invoices: SignedMoney = cents(0)
    prepayments: NonNegativeMoney = cents(0)
    non_stem_invoice: MonthInvoice | None = None
    stem_invoice: WeekInvoice | None = None
    capacity: dict[Month, MonthCapacity] = Field({}, description="A month that is left out has no allocations.")

    @field_validator("capacity", mode="before")
    @classmethod
    def _may_be_empty(cls, value: object) -> object:
        return {} if value is None else value

    @model_validator(mode="after")
    def _invoiced_in_the_past(self) -> Self:
        if self.non_stem_invoice and last_day(month := self.non_stem_invoice.month) >= self.date:
            raise ValueError(f"non_stem_invoice: {month} has not ended by {self.date}, so it can have no invoice")
        if self.stem_invoice and (start := self.stem_invoice.week_start) + _WEEK > self.date:
            raise ValueError(
                f"stem_invoice: the week of {start} has not ended by {self.date}, so it can have no invoice"
            )
        return self


class ExposureWorked(Model):
    estimated_exposure: Money
    outstanding_amount: Money
    trading_margin: Money
    trading_limit: Money
    margin_call: Money
    method: Method
    estimates: dict[Method, Money]
    stem_days: int
    non_stem_days: int


def work(case: ExposureCase, parameters: Rulebook) -> ExposureWorked:
    """Without a non-STEM invoice, every month in `capacity` is unbilled."""
    today, gst = case.date, parameters.number("gst", case.date)
    stem, non_stem = Unbilled(since=today), Unbilled(since=min(map(first_day, case.capacity), default=today))
    with localcontext(EXACT):
        if week := case.stem_invoice:
            stem = Unbilled(since=week.week_start + _WEEK, invoice=LastInvoice(days=_WEEK.days, amount=week.amount))
        if invoice := case.non_stem_invoice:
            row = case.capacity.get(invoice.month) or MonthCapacity(monthly_price=ZERO)
            last = LastInvoice(
                days=days_in(invoice.month),
                amount=invoice.amount,
                net_credits=row.received - row.made,
                yearly_price=12 * row.monthly_price,
                month=invoice.month,
            )
            non_stem = Unbilled(since=last_day(invoice.month) + DAY, invoice=last)
        months = (
            rules.MonthCredits(month, row.received - row.made, Fraction(row.monthly_price))
            for month, row in case.capacity.items()
        )
        estimates = rules.estimated_exposure(
            stem, non_stem, rules.allocated(months, non_stem.since, today, gst), today, gst
        )
        outstanding = rules.outstanding_amount(case.unpaid_invoices, estimates[case.method], case.prepayments)
        limit = rules.trading_limit(case.credit_support, parameters.number("wem.prudential_factor", today))
        return ExposureWorked(
            estimated_exposure=estimates[case.method],
            outstanding_amount=outstanding,
            trading_margin=limit - outstanding,
            trading_limit=limit,
            margin_call=max(outstanding - limit, ZERO),
            method=case.method,
            estimates={method: amount for method, amount in estimates.items() if method != "daily"},
            stem_days=rules.exposed_days(stem, today),
            non_stem_days=rules.exposed_days(non_stem, today),
        )
