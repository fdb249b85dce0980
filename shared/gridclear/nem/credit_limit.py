"""The maximum credit limit and the prudential margin (NER 3.3.8, Schedules 3.3.1 and 3.3.2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from math import ceil
from typing import NamedTuple

from gridclear.calendars import days
from gridclear.messages.credit import Method, Season
from gridclear.money import ZERO, cents
from gridclear.nem.bands import Bands
from gridclear.nem.futures import Offset
from gridclear.nem.intervals import stretched, twelfths
from gridclear.nem.terms import ReallocationTerms

ONE = Decimal(1)
THOUSAND = cents(1_000)
SMALL_LIMIT, SMALL_STEP, LARGE_STEP = cents(250_000), cents(10_000), cents(100_000)


def season(day: date) -> Season:
    return "winter" if 4 <= day.month <= 8 else "shoulder" if 9 <= day.month <= 11 else "summer"


def round_up(amount: Decimal, step: Decimal) -> Decimal:
    return ceil(Fraction(amount) / Fraction(step)) * step


def day_worth(terms: ReallocationTerms, price: Decimal | Sequence[Decimal]) -> Decimal:
    """A day of a reallocation to its credit party at a flat price or at 288, without GST. A floor does not count."""
    if terms.agreement == "$":
        return terms.total
    if terms.agreement == "FLOOR":
        return ZERO
    strikes, prices = terms.strike or (ZERO,), [price] if isinstance(price, Decimal) else price
    size = max(len(strikes), len(prices))
    rates = [each - strike for each, strike in zip(stretched(prices, size), stretched(strikes, size), strict=True)]
    if terms.agreement == "CAP":
        rates = [max(rate, ZERO) for rate in rates]
    if len(rates) == 1:
        return terms.total * rates[0]
    volumes = twelfths(stretched(terms.values, max(len(terms.values), 48)), 288)
    return sum((volume * rate for volume, rate in zip(volumes, stretched(rates, 288), strict=True)), ZERO) / 12


class Hedge(NamedTuple):
    """A reallocation and its number of ex ante days in some period, negative for the debit party."""

    terms: ReallocationTerms
    days: Decimal | int
    ex_post: bool = False  # such days bring no relief, but a debit on them undoes it


def hedges_worth(hedges: Sequence[Hedge], price: Decimal | Sequence[Decimal]) -> Decimal:
    """Ex post debits count as far as they hand back ex ante credits (Reallocation Procedure 7.1)."""
    ex_ante, ex_post = (
        sum((hedge.days * day_worth(hedge.terms, price) for hedge in hedges if hedge.ex_post is late), ZERO)
        for late in (False, True)
    )
    return max(ex_ante + min(ex_post, ZERO), min(ex_ante, ZERO))


@dataclass(frozen=True)
class Trading:
    """A company's expected day in one region, and the prices that are assumed for it."""

    method: Method
    gst: Decimal
    load_mwh: Decimal
    generation_mwh: Decimal
    load_factor: Decimal
    generation_factor: Decimal
    price: Decimal
    vf_osl: Decimal
    vf_pm: Decimal
    loss_factor: Decimal
    ancillary_services: Decimal
    bands: Bands | None = None  # in place of the two weights

    def _daily(self, load_mwh: Decimal, generation_mwh: Decimal) -> Decimal:
        """N, without ancillary services."""
        if self.method == "credit_period":
            net_mwh = (load_mwh - generation_mwh) * self.loss_factor
        else:
            net_mwh = load_mwh * self.load_factor - generation_mwh * self.generation_factor
        return net_mwh * self.price * (1 + self.gst)

    def _worst(
        self, length: int, hedges: Sequence[Hedge], covered_mwh: Decimal = ZERO, *, of_limit: bool = False
    ) -> Decimal:
        """Days x max(N x VF, N), net of hedges at the same price. The credit period method has only N x VF.

        In bands it is days x max(V, V / VF), where V already has each band's own factor.
        """
        volatility = self.vf_osl if of_limit else self.vf_pm
        if self.bands:
            prices = self.bands.for_limit if of_limit else self.bands.for_margin
            energy = self.bands.worth(prices, length * self.load_mwh - covered_mwh, length * self.generation_mwh)
            owed = (
                energy * (1 + self.gst) + length * self.ancillary_services * volatility - hedges_worth(hedges, prices)
            )
            return max(owed, owed / volatility)
        owed = self._daily(length * self.load_mwh - covered_mwh, length * self.generation_mwh)
        owed += length * self.ancillary_services
        factors = (volatility,) if self.method == "credit_period" else (volatility, ONE)
        return max(owed * factor - hedges_worth(hedges, self.price * factor) for factor in factors)

    def limit(self, length: int, hedges: Sequence[Hedge]) -> Decimal:
        return self._worst(length, hedges, of_limit=True)

    def margin(self, length: int, hedges: Sequence[Hedge]) -> Decimal:
        return self._worst(length, hedges)

    def reallocation_margin(self, hedges: Sequence[Hedge]) -> Decimal:
        """The margin on reallocations alone, for a company that does not offset them against energy."""
        return self._worst(0, hedges)

    def relieved_margin(
        self,
        today: date,
        length: int,
        hedges: Sequence[Hedge],
        offsets: Sequence[Offset],
        peak_mwh: Decimal | None = None,
    ) -> Decimal:
        """The covered energy on the covered days leaves the margin, down to nothing (Schedule 3.3.2(4)).

        Peak contracts cover no more than `peak_mwh`, the load in their hours on those days.
        """

        def covered_by(some: Sequence[Offset]) -> Fraction:
            period = days(today, today + timedelta(days=length - 1))
            daily = (sum(offset.daily_mwh for offset in some if offset.covered_days(day, day)) for day in period)
            return sum((min(Fraction(mwh), Fraction(self.load_mwh)) for mwh in daily), Fraction())

        covered = covered_by(offsets)
        if peak_mwh is not None:
            covered = min(
                covered, covered_by([each for each in offsets if each.load_shape == "base"]) + Fraction(peak_mwh)
            )
        covered_mwh = Decimal(covered.numerator) / covered.denominator
        return max(self._worst(length, hedges, covered_mwh), min(self.margin(length, hedges), ZERO))

    def futures_reduction(self, offset: Offset, first: date, last: date) -> Decimal:
        """Max[(P x VF - FLP) x FL x T x LF x (GST + 1), 0] over a credit period (Schedule 3.3.1(b)(9))."""
        rate = (self.price * self.vf_osl - offset.lodgement_price) * self.loss_factor * (1 + self.gst)
        return cents(max(Fraction(rate) * offset.daily_mwh * offset.covered_days(first, last), Fraction()))

    def typical_accrual(self, length: Decimal, hedges: Sequence[Hedge]) -> Decimal:
        """What these volumes come to at the average price, with no allowance for risk."""
        loss_factor = self.loss_factor if self.method == "credit_period" else ONE
        energy = (self.load_mwh - self.generation_mwh) * loss_factor * self.price * (1 + self.gst)
        return length * (energy + self.ancillary_services) - hedges_worth(hedges, self.price)


class Limits(NamedTuple):
    maximum_credit_limit: Decimal
    outstandings_limit: Decimal
    prudential_margin: Decimal
    margin_without_futures: Decimal


def limits(method: Method, limit: Decimal, margin: Decimal, relieved_margin: Decimal, reduction: Decimal) -> Limits:
    """From the sums over regions. Futures never take the limit below the margin that would apply without them."""
    margin, relieved_margin = max(cents(margin), ZERO), max(cents(relieved_margin), ZERO)
    if method == "credit_period":
        whole = max(cents(limit), ZERO)
        return Limits(max(whole - reduction, min(whole, margin)), whole - margin, relieved_margin, margin)
    margin, relieved_margin = round_up(margin, THOUSAND), round_up(relieved_margin, THOUSAND)
    outstandings_limit = max(round_up(cents(limit), THOUSAND), -margin)
    whole = outstandings_limit + margin
    reduced = max(whole - reduction, min(whole, margin))
    step = LARGE_STEP if reduced > SMALL_LIMIT else SMALL_STEP
    return Limits(round_up(reduced, step), outstandings_limit, relieved_margin, margin)
