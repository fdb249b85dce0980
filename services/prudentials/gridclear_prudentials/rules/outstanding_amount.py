"""The WEM's outstanding amount (WEM Rules 2.40.1), by the formulas of AEMO's working group of 20 September 2018.

Amounts include GST, and are positive when the participant owes them.
"""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from gridclear.messages.wem import Method, Unbilled
from gridclear.money import cents
from gridclear.wem.periods import days_in, days_of
from gridclear.wem.terms import monthly_price, product

_NOTHING, _ONE = Fraction(0), Fraction(1)


class MonthCredits(NamedTuple):
    month: str
    credits: Decimal  # received less made
    monthly_price: Fraction


def worth(credits: MonthCredits, days: int, gst: Decimal) -> Fraction:
    """CCA x 1.1 x days / days in the month x MRCP."""
    return product(credits.credits * (1 + gst), credits.monthly_price, days, days_in(credits.month))


def change_in_outstanding_amount(credits: MonthCredits, today: date, gst: Decimal) -> Fraction:
    """What giving up credits adds at once: their worth over the month's complete trading days."""
    return worth(credits, days_of(credits.month, date.min, today), gst)


def allocated(months: Iterable[MonthCredits], since: date, today: date, gst: Decimal) -> Fraction:
    """The sum over D of (received - made) x 1.1 x RCP, D being the complete trading days without an invoice."""
    exposed = ((credits, days_of(credits.month, since, today)) for credits in months)
    return sum((worth(credits, days, gst) for credits, days in exposed if days), _NOTHING)


def exposed_days(segment: Unbilled, today: date) -> int:
    return max((min(today, segment.before or today) - segment.since).days, 0)


def _projected(segment: Unbilled, today: date) -> Fraction:
    """Days exposed / days invoiced x the last invoice. Without an invoice, the settlement calculation stands in."""
    if (invoice := segment.invoice) is None:
        return Fraction(segment.calculated)
    return product(invoice.amount, _ONE, exposed_days(segment, today), invoice.days)


def estimated_exposure(
    stem: Unbilled, non_stem: Unbilled, credits_since: Fraction, today: date, gst: Decimal
) -> dict[Method, Decimal]:
    """All three estimates, each rounded once. `credits_since` is what `allocated` gives for the unbilled days."""
    if not (stem.invoice or non_stem.invoice or credits_since):
        return dict.fromkeys(("current", "proposed", "daily"), stem.calculated + non_stem.calculated)
    projected = current = _projected(stem, today) + _projected(non_stem, today)
    if (invoice := non_stem.invoice) and invoice.month:
        # The proposed estimate projects the invoice as it would have been without that month's allocations.
        credits = MonthCredits(invoice.month, invoice.net_credits, monthly_price(invoice.yearly_price))
        projected += worth(credits, exposed_days(non_stem, today), gst)
    else:
        current -= credits_since
    return {
        "current": cents(current),
        "proposed": cents(projected - credits_since),
        "daily": cents(Fraction(stem.calculated + non_stem.calculated) - credits_since),
    }


def outstanding_amount(unpaid_invoices: Decimal, exposure: Decimal, prepayments: Decimal) -> Decimal:
    """OA = INP + EE - PP."""
    return unpaid_invoices + exposure - prepayments


def trading_limit(credit_support: Decimal, prudential_factor: Decimal) -> Decimal:
    """WEM Rules 2.39."""
    return cents(credit_support * prudential_factor)
