"""A company's credit limit and typical accrual, from what it holds (NER 3.3.8, Schedules 3.3.1 and 3.3.2)."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from decimal import Decimal

from gridclear.calendars import AEST, DAY, CalendarName, Region, days
from gridclear.messages.credit import CreditLimit, Method, RegionAssumptions, RegionBasis
from gridclear.money import ZERO, cents, rounded
from gridclear.nem import bands, credit_limit
from gridclear.nem.accounts import Assumptions
from gridclear.nem.billing_calendar import WEEK, payment_time, week_start
from gridclear.nem.credit_limit import Hedge, Trading
from gridclear.nem.futures import Contract, Offset
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import market_day, midnight, periods
from gridclear.nem.terms import ConnectionPoint, Reallocation
from gridclear.rulebook import ALWAYS, Rulebook

METERED_DAYS = 28  # the latest that stand for a point without an estimate
_MWH_STEP = Decimal("0.000001")
_NONE_GIVEN = RegionAssumptions()


@dataclass(frozen=True)
class Holdings:
    company: str
    points: tuple[ConnectionPoint, ...]
    legs: tuple[Reallocation, ...]
    offsets: tuple[Offset, ...]
    given: Assumptions
    credit_support: Decimal

    def without(self, arrangements: Collection[str]) -> "Holdings":
        return replace(self, offsets=tuple(offset for offset in self.offsets if offset.id not in arrangements))


def method_of(inputs: MarketInputs, given: Assumptions, day: date) -> Method:
    method: Method = given.method or inputs.rules.value("credit.method", day)
    return method


def offsets_margin(inputs: MarketInputs, company: str, day: date) -> bool:
    """Whether reallocations are netted with energy in the company's prudential margin."""
    return inputs.opted_in(company) or inputs.rules.flag("credit.margin_offsets_for_all", day)


def _usual_mw(inputs: MarketInputs, point: ConnectionPoint, day: date) -> Sequence[Decimal]:
    """Equally spaced samples of the point's MW."""
    if point.demand_share is not None:
        return [-point.demand_share * inputs.rules.number(f"credit.demand_mw.{point.region}", day)]
    if point.mw or not (last := inputs.metered_to(point.meter)):
        return point.mw or ()
    latest = days(last - (METERED_DAYS - 1) * DAY, last)
    readings = filter(None, (inputs.reading(each, point.meter) for each in latest))
    by_five_minutes = ((mwh, len(reading.mwh)) for reading in readings for mwh in reading.mwh)
    return [mwh * (count // 24) for mwh, count in by_five_minutes if mwh is not None for _ in range(288 // count)]


def _in_force(held: Holdings, at: datetime) -> Iterator[ConnectionPoint]:
    return (point for point in held.points if point.after <= at and (point.until is None or at < point.until))


def _trading(inputs: MarketInputs, held: Holdings, at: datetime, also: Collection[Region]) -> dict[Region, Trading]:
    day, rules = market_day(at), inputs.rules
    load, generation = defaultdict[Region, Decimal](Decimal), defaultdict[Region, Decimal](Decimal)
    for point in _in_force(held, at):
        if mw := _usual_mw(inputs, point, day):
            load[point.region] -= 24 * sum((value for value in mw if value < 0), ZERO) / len(mw)
            generation[point.region] += 24 * sum((value for value in mw if value > 0), ZERO) / len(mw)
    method, season, found = method_of(inputs, held.given, day), credit_limit.season(day), {}
    for region in sorted({*load, *held.given.regions, *also}):
        given = held.given.regions.get(region, _NONE_GIVEN)
        vf_osl = given.vf_osl or rules.number(f"credit.vf_osl.{region}.{season}", day)
        vf_pm = vf_osl if method == "credit_period" else rules.number(f"credit.vf_pm.{region}.{season}", day)
        in_bands = None
        if method != "credit_period" and (prices := bands.given_prices(rules, region, season, day)):
            usual = ((each, _usual_mw(inputs, each, day)) for each in _in_force(held, at) if each.region == region)
            in_bands = bands.Bands(*prices, bands.shape_of(usual))
        found[region] = Trading(
            bands=in_bands,
            method=method,
            gst=rules.number("gst", day),
            load_mwh=_mwh(load[region]) if given.load_mwh is None else given.load_mwh,
            generation_mwh=_mwh(generation[region]) if given.generation_mwh is None else given.generation_mwh,
            load_factor=given.load_factor or rules.number("credit.load_factor", day),
            generation_factor=given.generation_factor or rules.number("credit.generation_factor", day),
            price=given.price or rules.number(f"credit.price.{region}.{season}", day),
            vf_osl=vf_osl,
            vf_pm=given.vf_pm or vf_pm,
            loss_factor=given.loss_factor or rules.number(f"credit.loss_factor.{region}", day),
            ancillary_services=given.ancillary_services or ZERO,
        )
    return found


def _mwh(energy: Decimal) -> Decimal:
    return rounded(energy, _MWH_STEP).normalize()


def ex_ante_days(leg: Reallocation) -> tuple[date, date]:
    """Its first and last. The day on which it is deregistered does not count."""
    return max(leg.start, leg.ex_ante_from), min(leg.end, market_day(leg.until) - DAY) if leg.until else leg.end


class _Period:
    """Counts reallocations' ex ante days from `first`, without walking the days for each of them."""

    def __init__(self, inputs: MarketInputs, held: Holdings, first: date, length: int) -> None:
        self.first, self.last = first, first + timedelta(days=length - 1)
        self._inputs = inputs
        self._business_days: dict[CalendarName, list[date]] = {}
        self.hedges: dict[Region, dict[str, Hedge]] = {}
        self._ex_post: list[tuple[Region, Hedge]] = []
        for leg in sorted(held.legs, key=lambda leg: leg.id):
            side, (start, end) = 1 if leg.credit_company == held.company else -1, ex_ante_days(leg)
            if count := self._count(leg, start, end):
                self.hedges.setdefault(leg.region, {})[leg.id] = Hedge(leg, side * count)
            if count := self._count(leg, leg.start, min(end, start - DAY)):
                self._ex_post.append((leg.region, Hedge(leg, side * count, ex_post=True)))

    def _count(self, leg: Reallocation, start: date, end: date) -> int:
        start, end = max(start, self.first), min(end, self.last)
        if (every := max((end - start).days + 1, 0)) == 0 or leg.day_type == "FLAT":
            return every
        if (listed := self._business_days.get(leg.calendar)) is None:
            is_one = self._inputs.calendars[leg.calendar].is_business_day
            listed = self._business_days[leg.calendar] = list(filter(is_one, days(self.first, self.last)))
        business = bisect_right(listed, end) - bisect_left(listed, start)
        return business if leg.day_type == "BUSINESS" else every - business

    def of(self, region: Region) -> list[Hedge]:
        """An ex post deal in a region without hedges goes with the first that has some: dollars have no region."""
        if region not in self.hedges:
            return []
        late = (hedge for own, hedge in self._ex_post if region == (own if own in self.hedges else min(self.hedges)))
        return [*self.hedges[region].values(), *late]


def _peak_load(
    inputs: MarketInputs, held: Holdings, at: datetime, length: int, offsets: Sequence[Offset], trading: Trading
) -> Decimal:
    """The MWh that the company is expected to consume in the hours that its peak contracts cover."""
    today, shape = market_day(at), [ZERO] * 288
    for point in _in_force(held, at):
        if point.region == offsets[0].region and (mw := _usual_mw(inputs, point, today)):
            for number, value in enumerate(mw):  # a profile is one day, and meter data several of 288
                width = max(288 // len(mw), 1)
                for slot in range(first := number * width % 288, first + width):
                    shape[slot] -= min(value, ZERO) * 288 / (width * len(mw))
    shape, share = shape if any(shape) else [Decimal(1)] * 288, ZERO
    for day in days(today, today + (length - 1) * DAY):
        for offset in (each for each in offsets if each.load_shape == "peak" and each.covered_days(day, day)):
            contract = Contract.parse(offset.contract)
            slots = contract.slots(day, inputs.rules, inputs.calendars[contract.working_days(inputs.rules)])
            share += sum(shape[slots.start * 288 // periods(day) : slots.stop * 288 // periods(day)], ZERO)
            break
    return _mwh(trading.load_mwh * share / sum(shape))


def calculate(inputs: MarketInputs, held: Holdings, at: datetime, reason: str = "") -> CreditLimit:
    """The limit and margin for the periods that begin on the day of `at`."""
    today, rules = market_day(at), inputs.rules
    method, margin_days = method_of(inputs, held.given, today), rules.integer("credit.reaction_days", today)
    if method == "credit_period":
        name = "credit.short_period_days" if held.given.short_period else "credit.period_days"
        limit_days = credit_days = rules.integer(name, today)
    else:
        limit_days = rules.integer("credit.outstandings_days", today)
        credit_days = limit_days + margin_days
    period, reaction = _Period(inputs, held, today, limit_days), _Period(inputs, held, today, margin_days)
    last = today + timedelta(days=credit_days - 1)
    offsets = [offset for offset in held.offsets if offset.covered_days(today, last)]
    hedged = {*period.hedges, *reaction.hedges, *(offset.region for offset in offsets)}
    netted = offsets_margin(inputs, held.company, today)
    regions, apart = [], ZERO  # the margin on reallocations that are not netted with energy
    for region, trading in _trading(inputs, held, at, hedged).items():
        covering = [offset for offset in offsets if offset.region == region]
        hedges = reaction.of(region) if netted else []
        alone = ZERO if netted else cents(trading.reallocation_margin(reaction.of(region)))
        margin = relieved = cents(trading.margin(margin_days, hedges))
        apart += alone
        if covering:
            peak = _peak_load(inputs, held, at, margin_days, covering, trading)
            relieved = cents(trading.relieved_margin(today, margin_days, hedges, covering, peak))
        stressed = trading.bands.for_limit if trading.bands else trading.price * trading.vf_osl
        regions.append(
            RegionBasis.trusted(
                region=region,
                **{name: value for name, value in vars(trading).items() if name in RegionBasis.model_fields},
                reallocations=tuple(period.hedges.get(region, ())),
                reallocation_credit=cents(credit_limit.hedges_worth(period.of(region), stressed)),
                in_bands=trading.bands is not None,
                arrangements=tuple(offset.id for offset in covering),
                limit=cents(trading.limit(limit_days, period.of(region))),
                margin=margin + alone,
                margin_relief=margin - relieved,
                futures_reduction=sum((trading.futures_reduction(each, today, last) for each in covering), ZERO),
            )
        )
    limit, margin, relief, reduction = (
        sum((getattr(row, name) for row in regions), ZERO)
        for name in ("limit", "margin", "margin_relief", "futures_reduction")
    )
    margin, relieved = (max(each - apart, ZERO) + max(apart, ZERO) for each in (margin, margin - relief))
    limits = credit_limit.limits(method, limit, margin, relieved, reduction)
    maximum = limits.maximum_credit_limit
    if (run := held.given.from_aemo) and run.maximum_credit_limit is not None:
        maximum = cents(run.maximum_credit_limit)
    maximum += held.given.agreed_increase
    return CreditLimit.trusted(
        company=held.company,
        at=at.astimezone(AEST),
        reason=reason,
        method=method,
        season=credit_limit.season(today),
        limit_days=limit_days,
        margin_days=margin_days,
        **limits._replace(maximum_credit_limit=maximum)._asdict(),
        futures_reduction=reduction,
        agreed_increase=held.given.agreed_increase,
        credit_support=held.credit_support,
        credit_support_shortfall=max(maximum - held.credit_support, ZERO),
        regions=tuple(regions),
        margin_offsets=netted,
        warnings=tuple(_out_of_date(inputs, held, today, regions)),
    )


def _year_of(rules: Rulebook, name: str, day: date) -> int:
    """The year that a regional parameter is for. One that a user gave without a date is taken to be current."""
    if (since := max(start for start in {ALWAYS, *rules.changes(name)} if start <= day)) > ALWAYS:
        return day.year if day - since < 52 * WEEK else since.year
    parameter = rules.parameters[name]
    is_shipped = rules.number(name, day) == parameter.parsed(parameter.values[ALWAYS])
    return rules.integer("credit.parameters_year", day) if is_shipped else day.year


def _out_of_date(inputs: MarketInputs, held: Holdings, day: date, regions: Sequence[RegionBasis]) -> Iterator[str]:
    """Why AEMO's limit may differ from this one."""
    if held.given.from_aemo:
        return
    rules, season, by_weights = (
        inputs.rules,
        credit_limit.season(day),
        method_of(inputs, held.given, day) != "credit_period",
    )
    for region, in_bands in ((row.region, row.in_bands) for row in regions):
        given, of_bands = held.given.regions.get(region, _NONE_GIVEN), bands.parameter_names(region, season)
        if by_weights and not in_bands and any(rules.numbers(name, day) for name in of_bands):
            yield f"The band figures are not used, since each of {', '.join(of_bands)} needs five numbers."
        used = ("vf_osl", "vf_pm") if in_bands else ("price", "vf_osl", "vf_pm") if by_weights else ("price", "vf_osl")
        names = (f"credit.{name}.{region}.{season}" for name in used if getattr(given, name) is None)
        if old := [f"{name} is for {year}" for name in names if (year := _year_of(rules, name, day)) != day.year]:
            yield f"The limit rests on parameters of another year: {', '.join(old)}. Set AEMO's figures for {day.year}."
    if by_weights and not all(row.in_bands for row in regions) and rules.flag("credit.five_bands", day):
        yield "The method is out of date: AEMO now values energy in five daily bands, and this limit uses two weights."


def typical_accrual(inputs: MarketInputs, held: Holdings, with_today: bool = True) -> Decimal:
    """Outstandings at the volumes and average prices behind the limit, over the days that are not yet due.

    AEMO's own figure stands on the day of its run, if that was imported.
    """
    today, rules = market_day(inputs.now), inputs.rules
    if (run := held.given.from_aemo) and run.day == today and run.typical_accrual is not None:
        return cents(run.typical_accrual)
    began = max(inputs.opened, min((point.after for point in held.points), default=inputs.now - 52 * WEEK))
    week = week_start(today)
    while midnight(week) > began and payment_time(inputs.billing_week(week - DAY).payment, rules) > inputs.now:
        week -= WEEK
    until = inputs.now if with_today else midnight(today)
    since = min(max(began, midnight(week)), until)
    earlier = _Period(inputs, held, market_day(since), (today - market_day(since)).days)
    this_day, so_far = _Period(inputs, held, today, 1), _in_days(until - midnight(today))
    total = ZERO
    for region, trading in _trading(inputs, held, inputs.now, {*earlier.hedges, *this_day.hedges}).items():
        hedges = earlier.of(region) + [hedge._replace(days=hedge.days * so_far) for hedge in this_day.of(region)]
        total += trading.typical_accrual(_in_days(until - since), hedges)
    return cents(total)


def _in_days(length: timedelta) -> Decimal:
    return Decimal(length // timedelta(seconds=1)) / 86_400


def shapes_limits(parameter: str) -> bool:
    return parameter == "gst" or parameter.startswith("credit.")


def changes_of_rule(inputs: MarketInputs) -> set[date]:
    return {day for name in filter(shapes_limits, inputs.rules.parameters) for day in inputs.rules.changes(name)}


def reviews(inputs: MarketInputs, after: date) -> Iterator[datetime]:
    """The times of all reviews on later days."""
    day, changes = after, changes_of_rule(inputs)
    while True:
        day += DAY
        if day == week_start(day) or credit_limit.season(day) != credit_limit.season(day - DAY) or day in changes:
            yield midnight(day)


def backed_by(limit: CreditLimit, credit_support: Decimal) -> CreditLimit:
    short = max(limit.maximum_credit_limit - credit_support, ZERO)
    return limit.but(credit_support=credit_support, credit_support_shortfall=short)


def changes_ahead(points: Iterable[ConnectionPoint], now: datetime) -> set[datetime]:
    return {moment for point in points for moment in (point.after, point.until) if moment and moment > now}


def relief(inputs: MarketInputs, held: Holdings, arrangement: str) -> Decimal:
    """The fall in the calculated prudential margin that one of the company's futures arrangements causes."""
    without = calculate(inputs, held.without([arrangement]), inputs.now)
    return without.prudential_margin - calculate(inputs, held, inputs.now).prudential_margin
