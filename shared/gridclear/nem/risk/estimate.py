"""From a company's paths to its chances, the security or hedge that lowers them, and the market's uncovered loss."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date
from decimal import ROUND_CEILING, Decimal
from functools import cache, partial
from math import ceil

import numpy as np

from gridclear.calendars import AEST, DAY, days
from gridclear.messages.outlook import ProposedHedge
from gridclear.messages.risk import (
    EXCEEDED,
    RISK_DAYS,
    Exceedance,
    MoreHedge,
    MoreSecurity,
    Risk,
    RiskDay,
    RiskTerms,
    UncoveredLoss,
)
from gridclear.money import ZERO, cents
from gridclear.nem import price_forecasts
from gridclear.nem.accounts import backing_at
from gridclear.nem.book import Book
from gridclear.nem.forecast import Prospect
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import market_day, midnight
from gridclear.nem.limit_basis import METERED_DAYS
from gridclear.nem.risk import wording
from gridclear.nem.risk.model import Flags, Floats, TooLittleHistory, in_five_minutes
from gridclear.nem.risk.outstandings import Assessment, PathOutcomes, outcomes
from gridclear.nem.risk.paths import PathMaker, past_days
from gridclear.nem.terms import ConnectionPoint, Reallocation
from gridclear.nem.valuation import is_unestimated

_DAYS = RISK_DAYS + 1  # with the rest of today
_MW_STEP = Decimal("0.1")
_HEDGE_TRIES = 4


def regions_ahead(inputs: MarketInputs, company: Prospect) -> tuple[str, ...]:
    """Those whose prices can still move its outstandings. The one where its points trade most comes first."""
    held, start, size = company.holdings, midnight(inputs.today), Counter[str]()
    for point in (point for point in held.points if point.until is None or point.until > start):
        usual = (point.demand_share or ZERO) * inputs.rules.number(f"credit.demand_mw.{point.region}", inputs.today)
        size[point.region] += int(abs(sum(point.mw, ZERO) / len(point.mw)) if point.mw else usual)
    legs = (leg for leg in held.legs if leg.agreement != "$" and leg.end >= inputs.today)
    live = (leg.region for leg in legs if leg.until is None or leg.until > start)
    return tuple(sorted({*size, *live, *(each.region for each in held.offsets)}, key=lambda name: (-size[name], name)))


def _with_estimate(inputs: MarketInputs, point: ConnectionPoint) -> ConnectionPoint:
    """A point that has only meter data goes on as it did in its latest readings."""
    if not is_unestimated(point) or (point.until and point.until <= inputs.now):
        return point
    last = inputs.metered_to(point.meter)
    readings = (inputs.reading(day, point.meter) for day in days(last - (METERED_DAYS - 1) * DAY, last)) if last else ()
    mw = np.array([in_five_minutes(each.mwh) * len(each.mwh) / 24 for each in readings if each])
    if not len(mw) or np.isnan(mw).all(0).any():
        raise TooLittleHistory(f"{point.id} has neither an estimate nor a day's meter data")
    return point.but(mw=tuple(Decimal(f"{value:.6f}") for value in np.nanmean(mw, 0)))


def _dollars(amount: float) -> Decimal:
    return cents(round(amount))


def _exceeded(ordered: Floats, share: float | Decimal) -> float:
    """The least figure that no more than this share of the paths exceed."""
    return float(ordered[len(ordered) - 1 - int(float(share) * len(ordered) + 1e-9)])


def _share(paths: Flags) -> Decimal:
    return Decimal(f"{paths.mean():.6f}").normalize()


def _shortfalls(found: PathOutcomes, last: date) -> Floats:
    """By assessment up to that day, and by path."""
    within = [each.shortfall for each in found.assessments if market_day(each.at) <= last]
    return np.reshape(within, (len(within), found.outstandings.shape[1]))


def _called(shortfalls: Floats) -> Decimal:
    return _share(np.count_nonzero(shortfalls > 0, axis=0) > 0)


def _security(assessments: Sequence[Assessment], shortfalls: Floats, target: Decimal) -> MoreSecurity:
    """The fewest dollars, and the last assessment by which they still meet the target."""
    amount = ceil(_exceeded(np.sort(shortfalls.max(0)), target))
    left, late = shortfalls - amount, 0
    while _called(tried := np.concatenate([shortfalls[: late + 1], left[late + 1 :]])) <= target:
        left, late = tried, late + 1
    return MoreSecurity(amount=cents(amount), before=assessments[late].at, call_chance=_called(left))


def _uncovered(inputs: MarketInputs, company: Prospect, found: PathOutcomes) -> UncoveredLoss:
    reaction = min(inputs.rules.integer("credit.reaction_days", inputs.today), RISK_DAYS)
    loss, waiting = np.zeros(found.accrued.shape[1]), np.ones(found.accrued.shape[1], bool)
    for at, outstandings, shortfall in found.assessments:
        if (ahead := (market_day(at) - inputs.today).days) + reaction <= RISK_DAYS:
            owed = outstandings - found.accrued[ahead + reaction] + found.accrued[ahead]
            called, waiting = waiting & (shortfall > 0), waiting & (shortfall <= 0)
            loss[called] = np.maximum(owed[called] - float(backing_at(company.instruments, at)), 0)
    worst, last = _exceeded(np.sort(loss), EXCEEDED["poe1"]), inputs.today + (RISK_DAYS - reaction) * DAY
    return UncoveredLoss(expected=_dollars(loss.mean()), one_in_100=_dollars(worst), calls_to=last)


def _days(inputs: MarketInputs, found: PathOutcomes) -> list[RiskDay]:
    rows, paths = [], found.outstandings.shape[1]
    shortfalls, called = {market_day(each.at): each.shortfall for each in found.assessments}, np.zeros(paths, bool)
    for ahead, (ordered, limit) in enumerate(zip(np.sort(found.outstandings), found.limits, strict=True)):
        levels = {name: _dollars(_exceeded(ordered, share)) for name, share in EXCEEDED.items()}
        called |= shortfalls.get(day := inputs.today + ahead * DAY, 0) > 0
        rows.append(
            RiskDay.trusted(
                day=day,
                outstandings=Exceedance.trusted(**levels),
                trading_limit=limit,
                trading_margin=Exceedance.trusted(**{name: limit - level for name, level in levels.items()}),
                breach_chance=_share(found.breached[ahead]),
                call_chance=_share(called),
            )
        )
    return rows


class Estimator:
    """Estimates companies at one moment."""

    def __init__(self, inputs: MarketInputs, terms: RiskTerms) -> None:
        self._terms, self._last = terms, inputs.today + terms.within_days * DAY
        self._inputs = inputs = replace(inputs, shared_tape=cache(replace(inputs, shared_tape=None).tape))
        self.paths = PathMaker(inputs, past_days(inputs), _DAYS, terms.paths, terms.seed, terms.runs).of

    def outcomes(self, company: Prospect, count: int = _DAYS) -> PathOutcomes:
        inputs, held = self._inputs, company.holdings
        points = tuple(_with_estimate(inputs, point) for point in held.points)
        ahead = company.book if points == held.points else Book(held.company, points, held.legs)
        return outcomes(inputs, company, ahead, self.paths(regions_ahead(inputs, company)), count, self._terms.runs)

    def risk(self, company: Prospect, with_hedge: bool = True) -> Risk:
        inputs, terms, regions = self._inputs, self._terms, regions_ahead(self._inputs, company)
        blank = Risk(
            company=company.holdings.company,
            at=inputs.now.astimezone(AEST),
            summary="",
            within_days=terms.within_days,
            target=terms.target,
            complete=not company.missing,
            missing=company.missing,
        )
        try:
            found = self.outcomes(company)
        except TooLittleHistory as reason:
            return blank.but(summary=f"There is too little history to give the chance of a call. {reason}.")
        rows, shortfalls = _days(inputs, found), _shortfalls(found, self._last)
        chance, by_day = rows[terms.within_days].call_chance, [row.call_chance for row in rows[: terms.within_days + 1]]
        first_calls = [after - before for before, after in zip([ZERO, *by_day], by_day, strict=False)]
        too_likely = chance > terms.target
        risk = blank.but(
            call_chance=chance,
            breach_chance=rows[terms.within_days].breach_chance,
            likeliest_day=rows[first_calls.index(max(first_calls))].day if chance else None,
            security=_security(found.assessments, shortfalls, terms.target) if too_likely else None,
            hedge=self._hedge(company, shortfalls) if too_likely and with_hedge else None,
            uncovered_loss=_uncovered(inputs, company, found),
            days=tuple(rows),
            basis=self._basis(regions),
        )
        return risk.but(summary=wording.sentence(risk))

    def risks(self, companies: Iterable[Prospect]) -> list[Risk]:
        """Without hedges, and in an order that draws each set of paths once."""
        ordered = sorted(companies, key=partial(regions_ahead, self._inputs))
        return sorted((self.risk(each, with_hedge=False) for each in ordered), key=lambda risk: risk.company)

    def _basis(self, regions: tuple[str, ...]) -> str:
        if not regions:
            return "no price matters"
        inputs, terms = self._inputs, self._terms
        text = f"{terms.paths:,} paths from {self.paths(regions).history_days} days of prices in {', '.join(regions)}"
        runs = [run for region in regions for run in inputs.forecasts(region) if run.last_end > inputs.now]
        return f"{text}, {f'after {price_forecasts.in_words(runs)}, ' if runs else ''}with seed {terms.seed}"

    def _hedge(self, company: Prospect, shortfalls: Floats) -> MoreHedge | None:
        """The smallest in any one of the regions where it has a point."""
        own = {point.region for point in company.holdings.points} & {*regions_ahead(self._inputs, company)}
        found = (self._hedge_in(region, company, shortfalls) for region in sorted(own))
        return min(filter(None, found), key=lambda hedge: hedge.mw, default=None)

    def _hedge_in(self, region: str, company: Prospect, shortfalls: Floats) -> MoreHedge | None:
        """Its effect is nearly in proportion to its size. The size that this gives is then valued in full."""
        inputs, target, name = self._inputs, self._terms.target, company.holdings.company
        term = {"start": inputs.today + DAY, "end": self._last}
        participant = company.holdings.points[0].participant
        details = {"id": "", "credit_company": name, "debit_company": "", "after": inputs.now, "ex_ante_from": date.max}

        def hedged(mw: Decimal) -> Floats:
            """It is given no credit in the prudential margin."""
            terms = ProposedHedge.trusted(region=region, mw=mw, **term).terms(participant)
            leg = Reallocation.trusted(**terms.terms(), **details)
            held = replace(company.holdings, legs=(*company.holdings.legs, leg))
            return _shortfalls(self.outcomes(replace(company, holdings=held), self._terms.within_days + 1), self._last)

        tried = hedged(mw := Decimal(1))
        for _ in range(_HEDGE_TRIES):
            relief = (shortfalls - tried) / float(mw)
            needed = np.divide(shortfalls, relief, out=np.where(shortfalls > 0, np.inf, 0), where=relief > 1e-6)
            if not np.isfinite(least := _exceeded(np.sort(needed.max(0)), target)):
                break
            tried = hedged(mw := Decimal(least).quantize(_MW_STEP, ROUND_CEILING))
            if (chance := _called(tried)) <= target:
                return MoreHedge(region=region, mw=mw, **term, call_chance=chance)
        return None
