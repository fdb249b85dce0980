"""One WEM default's payments and levy from figures that a user gives, by the service's own rules."""

from decimal import localcontext
from typing import Annotated

from pydantic import BeforeValidator, Field, field_validator

from gridclear.model import Figure, Model, Money, NonNegativeMoney, Number, SignedMoney, Text
from gridclear.money import EXACT, ZERO, dollars
from gridclear_settlement.rules import default_levy, waterfall


def _listed(value: object) -> object:
    return () if value is None else value if isinstance(value, list | tuple) else (value,)


class CreditorCase(Model):
    net_owed: SignedMoney = Field(description="The net amount that it would have been paid.")
    service_fees: NonNegativeMoney = ZERO
    priority_contracts: NonNegativeMoney = Field(ZERO, description="Capacity, ancillary service and network control.")
    funds_repaid: NonNegativeMoney = ZERO


class ShortfallCase(Model):
    received: NonNegativeMoney = Field(description="The Total Amount, with any credit support that was drawn.")
    interest: NonNegativeMoney = Field(ZERO, description="On the shortfall, up to the levy's payment.")
    creditors: dict[Text, CreditorCase]
    in_default: Annotated[tuple[Text, ...], BeforeValidator(_listed)] = ()
    metered_mwh: dict[Text, Annotated[tuple[Number, ...], BeforeValidator(_listed)]] = Field(
        {}, description="One figure a facility, or a facility and interval; consumption is negative."
    )

    @field_validator("metered_mwh", mode="before")
    @classmethod
    def _may_be_empty(cls, value: object) -> object:
        return {} if value is None else value


class CreditorPaid(Model):
    priority_claim: Money
    priority_paid: Money
    nap: Money
    aap: Money
    short: Money


class ShortfallWorked(Model):
    payments: dict[str, Money]
    levy: dict[str, Money]
    shortfall: Money
    total_levy: Money
    creditors: dict[str, CreditorPaid]
    absolute_mwh: dict[str, Figure]


def work(case: ShortfallCase) -> ShortfallWorked:
    """Raises `ValueError` if there is a shortfall and nobody to levy. With no shortfall, there is no interest."""
    with localcontext(EXACT):
        claims = {
            name: waterfall.claim(row.net_owed, row.service_fees + row.priority_contracts + row.funds_repaid)
            for name, row in case.creditors.items()
        }
        paid = waterfall.first_payments(case.received, claims)
        creditors = {
            name: CreditorPaid(
                priority_claim=claim.priority,
                priority_paid=paid[name].priority,
                nap=claim.nap,
                aap=paid[name].nap,
                short=sum(claim, ZERO) - sum(paid[name], ZERO),
            )
            for name, claim in claims.items()
        }
        short = sum((row.short for row in creditors.values()), ZERO)
        total = short + case.interest if short else ZERO
        absolute = {name: default_levy.absolute_mwh(figures) for name, figures in case.metered_mwh.items()}
        mwh = default_levy.liable(absolute, case.in_default)
        if total and not any(mwh.values()):
            raise ValueError(
                f"metered_mwh: {dollars(total)} must be levied, and nobody outside `in_default` has any MWh"
            )
        return ShortfallWorked(
            payments={name: sum(tiers, ZERO) for name, tiers in paid.items()},
            levy=default_levy.levies(total, mwh),
            shortfall=short,
            total_levy=total,
            creditors=creditors,
            absolute_mwh=mwh,
        )
