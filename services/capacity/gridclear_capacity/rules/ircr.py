"""Individual reserve capacity requirements (WEM Rules Appendix 5, as amended by RC_2017_06)."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from statistics import median
from typing import Literal, NamedTuple

from gridclear.money import ZERO, apportion, rounded
from gridclear.wem.terms import CREDIT_STEP

RATIO_STEP = Decimal("1e-10")

Basis = Literal[
    "temperature_dependent",
    "non_temperature_dependent",
    "new_temperature_dependent",
    "new_non_temperature_dependent",
    "intermittent",
]


class Load(NamedTuple):
    """One meter, for the `days` of month n on which it belonged to one participant."""

    facility: str
    participant: str
    basis: Basis
    days: int
    peak_mw: Decimal  # of an intermittent load, its nominated MW
    notional: bool = False  # it is the Notional Wholesale Meter, as it was in the hot season
    from_notional: bool = False  # that meter covered it then


class Year(NamedTuple):
    requirement_mw: Decimal
    forecast_peak_mw: Decimal
    new_temperature_dependent_factor: Decimal
    new_other_factor: Decimal


def peak_mw(metered_mwh: Sequence[Decimal]) -> Decimal:
    """Twice the median consumption over the peak intervals. An interval of net generation consumes nothing."""
    return 2 * median(max(-mwh, ZERO) for mwh in metered_mwh)


def notional_growth_mw(month_peak_mw: Decimal, net_new_meters: int, all_meters: int) -> Decimal:
    """The Notional Wholesale Meter's new accumulation meters, as one new meter (step 5A)."""
    return rounded(Fraction(month_peak_mw) * net_new_meters / all_meters, RATIO_STEP)


def net_of_new_meters(loads: Sequence[Load], days_in_month: int, year: Year) -> list[Load]:
    """The Notional Wholesale Meter gives up the requirement of new meters that it covered (step 7)."""
    left = [load for load in loads if load.from_notional and load.basis.startswith("new")]
    factors = factors_of(year, Fraction(), Fraction())
    mw = rounded(sum(weighted_by(left, days_in_month, factors), Fraction()), RATIO_STEP) if left else ZERO
    return [load._replace(peak_mw=max(load.peak_mw - mw, ZERO)) if load.notional else load for load in loads]


def contributions(loads: Sequence[Load], days_in_month: int, year: Year, rr: Decimal) -> list[Fraction]:
    """Each load's MW before the last scaling, where `rr` is the lesser of the requirement and the credits."""
    return weighted_by(loads, days_in_month, market_factors(loads, days_in_month, year, rr))


def weighted_by(loads: Sequence[Load], days_in_month: int, factors: Mapping[Basis, Fraction]) -> list[Fraction]:
    return [Fraction(load.peak_mw) * load.days / days_in_month * factors[load.basis] for load in loads]


def factors_of(year: Year, ntdl_ratio: Fraction, tdl_ratio: Fraction) -> dict[Basis, Fraction]:
    return {
        "intermittent": _reserve_margin(year),
        "non_temperature_dependent": ntdl_ratio,
        "temperature_dependent": tdl_ratio,
        "new_temperature_dependent": Fraction(year.new_temperature_dependent_factor),
        "new_non_temperature_dependent": Fraction(year.new_other_factor),
    }


def _reserve_margin(year: Year) -> Fraction:
    return max(Fraction(year.requirement_mw) / Fraction(year.forecast_peak_mw) - 1, Fraction())


def market_factors(loads: Sequence[Load], days_in_month: int, year: Year, rr: Decimal) -> dict[Basis, Fraction]:
    """The factor on each kind of load, where `loads` are all the market's."""
    requirement, forecast_peak = Fraction(year.requirement_mw), Fraction(year.forecast_peak_mw)
    weighted = [Fraction(load.peak_mw) * load.days / days_in_month for load in loads]

    def total(basis: Basis) -> Fraction:
        return sum((mw for load, mw in zip(loads, weighted, strict=True) if load.basis == basis), Fraction())

    fl = forecast_peak * Fraction(rr) / requirement
    nrr = max(Fraction(rr) - _reserve_margin(year) * total("intermittent"), Fraction())
    ntdl_ratio = nrr / fl if fl else Fraction()
    rest = max(nrr - ntdl_ratio * total("non_temperature_dependent"), Fraction())
    return factors_of(year, ntdl_ratio, rest / (total("temperature_dependent") or 1))


def scaled(
    loads: Sequence[Load], parts: Sequence[Fraction], rr: Decimal, given: Mapping[str, Decimal]
) -> dict[str, Decimal]:
    """IRCRs to 0.001 MW that add up to `rr`. Those that are `given` stand, and the others share what is left.

    Raises `ValueError` if something is left and no other participant has any load.
    """
    weights = {name: mw for name, mw in by_participant(loads, parts).items() if name not in given}
    return apportion(max(rr - sum(given.values(), ZERO), ZERO), weights, CREDIT_STEP) | dict(given)


def by_participant(loads: Sequence[Load], parts: Sequence[Fraction]) -> dict[str, Fraction]:
    found: defaultdict[str, Fraction] = defaultdict(Fraction)
    for load, mw in zip(loads, parts, strict=True):
        found[load.participant] += mw
    return found


def at_ratio(weights: Mapping[str, Fraction], total_ratio: Decimal) -> dict[str, Decimal]:
    """Each IRCR from the participant's own load and the published total ratio (step 11)."""
    ratio = Fraction(total_ratio)
    return {name: rounded(mw * ratio, CREDIT_STEP) for name, mw in weights.items()}


def publishable_ratio(weights: Mapping[str, Fraction], rr: Decimal) -> Decimal | None:
    """A total ratio at which the IRCRs, each rounded by itself, add up to `rr`. Equal loads may leave none."""
    if not (load := sum(weights.values())):
        return None

    def total(steps: int) -> Decimal:
        return sum(at_ratio(weights, steps * RATIO_STEP).values(), ZERO)

    exact = round(Fraction(rr / RATIO_STEP) / load)
    room = int(len(weights) * Fraction(CREDIT_STEP / RATIO_STEP) / load) + 1
    if total(exact) == rr:
        return exact * RATIO_STEP
    near = range(max(exact - room, 0), exact + room)
    found = near.start + bisect_left(near, rr, key=total)
    return found * RATIO_STEP if total(found) == rr else None
