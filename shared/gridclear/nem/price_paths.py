"""The prices that a forecast assumes. A price that has arrived always stands."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import cache, lru_cache, partial
from typing import cast

from gridclear.calendars import AEST, DAY, days
from gridclear.errors import Refusal
from gridclear.messages.outlook import CumulativePrice, PricePath
from gridclear.money import ZERO, cents, dollars
from gridclear.nem import price_forecasts
from gridclear.nem.administered import SUMMED_DAYS, DailyPrices, administered_slots, running_sums
from gridclear.nem.ahead import mean_price
from gridclear.nem.episodes import EPISODES
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import ended_by, interval_end, market_day, periods, stretched
from gridclear.nem.tape import Tape
from gridclear.nem.terms import DayPrices, PriceRun

RECENT_DAYS = 7


_Column = Sequence[Decimal | None]


def _fitted(values: _Column, count: int) -> _Column:
    """A day of 48 intervals as one of 288, or the other way round."""
    if len(values) <= count:
        return [value for value in values for _ in range(count // len(values))]
    size = len(values) // count
    groups = ([value for value in values[at : at + size] if value is not None] for at in range(0, len(values), size))
    return [cents(sum(group, ZERO) / size) if len(group) == size else None for group in groups]


def _over(top: _Column, below: _Column) -> list[Decimal | None]:
    return [lower if upper is None else upper for upper, lower in zip(top, below, strict=True)]


class PathPrices:
    """A path's prices for the intervals that end after `since` and up to `until`."""

    def __init__(self, inputs: MarketInputs, path: PricePath, since: datetime, until: datetime) -> None:
        if path.cap_from and not inputs.now <= path.cap_from < until:
            raise Refusal("bad_horizon", f"cap_from: expected a time from now to {until:%Y-%m-%d %H:%M}.")
        self._inputs, self._path, self._since, self._until = inputs, path, since, until
        self._today = market_day(inputs.now)
        self._runs: dict[tuple[date, str], list[PriceRun]] = defaultdict(list)
        for run in path.runs:
            self._runs[run.day, run.region].append(run)
        self._flat: dict[str, Decimal] = dict(path.region_prices.items())
        self._assumed = cache(self._assume)
        self._uncapped = lru_cache(512)(self._before_administration)
        self._administered = cache(self._find_administered)
        self._followed: set[str] = set()  # the regions in which AEMO's forecasts have been used
        self._held_from: dict[str, datetime] = {}  # the first interval of each region in which the path is held
        self._recent_demand = cache(self._find_demand)

    def tape(self, day: date, flat: Decimal | None = None) -> Tape:
        """The day's prices on the path; or with its demand, and a `flat` price in place of the path's."""
        return Tape(day, cache(partial(self._prices, day, flat)))

    def demand(self, day: date, region: str) -> Sequence[Decimal]:
        """As known, or else as the path has it."""
        return cast("list[Decimal]", _over(self._inputs.prices(day, region).demand, self._assumed(day, region).demand))

    def cumulative(self, region: str) -> CumulativePrice | None:
        """None while there is no threshold."""
        start = market_day(self._since), ended_by(market_day(self._since), self._since)
        end = market_day(self._until), ended_by(market_day(self._until), self._until)
        sums = [each for each in running_sums(self._summed(None, region), self._inputs.rules) if each[:2] < end]
        now, *later = sums[sum(each[:2] < start for each in sums) - 1 :]
        if not now.threshold:
            return None
        return CumulativePrice(
            region=region,
            total=cents(now.total),
            threshold=cents(now.threshold),
            unpriced=now.unknown,
            highest=cents(max(each.total for each in (now, *later))),
            passes=next((interval_end(each.day, each.slot) for each in (now, *later) if each.is_above), None),
        )

    def in_words(self) -> str:
        """Once the tapes have been read, since the regions and their recent means are found on the way."""
        path = self._path
        parts = [f"{dollars(price)}/MWh in {region}" for region, price in sorted(self._flat.items())]
        if path.replayed:
            parts.append(
                f"prices replayed from {path.replayed}" + (f", {EPISODES[path.stress].what}" if path.stress else "")
            )
        elif path.price is not None:
            parts.append(f"{dollars(path.price)}/MWh{' elsewhere' if parts else ''}")
        if runs := [run for region in self._followed for run in self._inputs.forecasts(region)]:
            current = (run for run in runs if run.last_end > self._since)
            parts.insert(0, f"{price_forecasts.in_words(current)}, as far as it goes")
        if path.cap_hours:
            start = (path.cap_from or self._inputs.now).astimezone(AEST)
            parts.append(f"the price cap for {path.cap_hours:f} hours from {start:%Y-%m-%d %H:%M}")
        if path.runs:
            parts.append(f"given prices for {sum(len(run.rrp) for run in path.runs):,} intervals")
        for region, end in sorted(self._held_from.items()):
            parts.append(f"administered prices in {region} from the interval ending {end:%Y-%m-%d %H:%M}")
        return "; ".join(parts) or "no price matters"

    def _prices(self, day: date, flat: Decimal | None, region: str) -> DayPrices:
        prices, cap = self._uncapped(day, flat, region), self._inputs.rules.number("nem.administered_price_cap", day)
        first, after = ended_by(day, self._since), ended_by(day, self._until)
        ahead = cast("Sequence[Decimal]", prices.rrp[first:after])
        if not ahead or -cap <= min(ahead) <= max(ahead) <= cap:
            return prices
        known, rrp = self._inputs.prices(day, region).rrp, list(prices.rrp)
        for slot in self._administered(flat, region)[day]:
            if first <= slot < after and known[slot] is None and abs(price := ahead[slot - first]) > cap:
                rrp[slot] = cap.copy_sign(price)
                if flat is None and region not in self._held_from:
                    self._held_from[region] = interval_end(day, slot)
        return prices.but(rrp=tuple(rrp))

    def _find_administered(self, flat: Decimal | None, region: str) -> dict[date, list[int]]:
        return administered_slots(self._summed(flat, region), self._inputs.rules)

    def _summed(self, flat: Decimal | None, region: str) -> DailyPrices:
        """A period that is running began by 04:00 yesterday, or was renewed then, on the seven days before."""
        span = days(market_day(self._since) - (SUMMED_DAYS + 1) * DAY, market_day(self._until))
        return ((day, self._uncapped(day, flat, region).rrp) for day in span)

    def _before_administration(self, day: date, flat: Decimal | None, region: str) -> DayPrices:
        known = self._inputs.prices(day, region)
        first, after = ended_by(day, self._since), ended_by(day, self._until)
        if first >= after:
            return known
        assumed = self._assumed(day, region)
        rrp = _over(known.rrp[first:after], assumed.rrp[first:after] if flat is None else [flat] * (after - first))
        if gaps := [slot for slot, price in enumerate(rrp, first) if price is None]:
            source = interval_end(day, gaps[0]) - (self._today - (self._path.replayed or self._today))
            field = "stress" if self._path.stress else "replay_from"
            reason = f"{field}: {region} has no price loaded for the interval ending {source:%Y-%m-%d %H:%M}."
            raise Refusal("price_missing", reason)
        demand = _over(known.demand[first:after], assumed.demand[first:after])
        return DayPrices.trusted(
            rrp=(*known.rrp[:first], *rrp, *known.rrp[after:]),
            demand=(*known.demand[:first], *demand, *known.demand[after:]),
        )

    def _assume(self, day: date, region: str) -> DayPrices:
        path, count = self._path, periods(day)
        demand = _fitted(self._recent_demand(region), count)
        if path.replayed and region not in path.region_prices:
            source = self._inputs.prices(path.replayed + (day - self._today), region)
            rrp, demand = list(_fitted(source.rrp, count)), _over(_fitted(source.demand, count), demand)
        else:
            rrp = list(stretched([self._flat_price(region)], count))
            if path.price is None and region not in path.region_prices:
                expected = _fitted(price_forecasts.nearest(self._inputs.forecasts(region), day), count)
                if any(price is not None for price in expected[ended_by(day, self._since) :]):
                    rrp = _over(expected, rrp)
                    self._followed.add(region)
        if path.cap_hours:
            start = path.cap_from or self._inputs.now
            first, after = ended_by(day, start), ended_by(day, start + timedelta(seconds=int(3600 * path.cap_hours)))
            rrp[first:after] = [self._inputs.rules.number("nem.price_cap", day)] * (after - first)
        prices = DayPrices.trusted(rrp=tuple(rrp), demand=tuple(demand))
        for run in self._runs.get((day, region), ()):
            prices = prices.updated(run)
        return prices

    def _flat_price(self, region: str) -> Decimal:
        if region not in self._flat:
            if self._path.price is not None:
                return self._path.price
            self._flat[region] = mean_price(self._inputs, region)
        return self._flat[region]

    def _find_demand(self, region: str) -> _Column:
        """The latest that is known for each time of day."""
        demand: _Column = [self._inputs.rules.number(f"credit.demand_mw.{region}", self._today)] * 288
        for day in days(self._today - RECENT_DAYS * DAY, self._today):
            demand = _over(_fitted(self._inputs.prices(day, region).demand, 288), demand)
        return demand
