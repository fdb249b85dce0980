"""Finds and publishes peak intervals from the demand that is known."""

from datetime import date

from gridclear.errors import Refusal
from gridclear.messages.capacity import GetPeaks, SetPeaks
from gridclear.reference import directory, wem
from gridclear.runtime import Context, Handlers
from gridclear.wem import series
from gridclear.wem.periods import INTERVALS, first_day, hot_season, interval_start, last_day, locate, month_of, shifted
from gridclear_capacity.rules import peaks as rules
from gridclear_capacity.tables import PEAKS, Peak, Peaks

handlers = Handlers()


def _demand(ctx: Context, first: date, last: date) -> rules.Demand:
    return {row.day: series.unpacked(row.demand) for row in ctx.between(wem.PRICES, str(first), str(last)).values()}


def _found(period: str, intervals: list[rules.Interval], demand: rules.Demand, first: date, last: date) -> Peaks:
    if not intervals:
        reason = f"Too little demand is known for the trading days {first} to {last} to find their peak intervals."
        raise Refusal("demand_missing", reason, "WEM Rules 4.1")
    known = sum(mw is not None for day in demand.values() for mw in day)
    return Peaks(
        period=period,
        intervals=tuple(Peak(start=interval_start(day, slot), demand_mw=mw) for day, slot, mw in intervals),
        intervals_missing=INTERVALS * ((last - first).days + 1) - known,
    )


def _standing(published: Peaks | None, found: Peaks) -> Peaks:
    """Published peaks are final (WEM Rules 4.1.23A, 4.1.23B), unless demand that they lacked has come since."""
    return published if published and published.intervals_missing <= found.intervals_missing else found


def _season(year: int) -> str:
    return "_".join(map(month_of, hot_season(year)))


def of_month(ctx: Context, month: str) -> Peaks:
    if (published := ctx.get(PEAKS, month)) and not published.intervals_missing:
        return published
    demand = _demand(ctx, first := first_day(month), last := last_day(month))
    return _standing(published, _found(month, rules.month_peaks(demand), demand, first, last))


def of_hot_season(ctx: Context, year: int) -> Peaks:
    if (published := ctx.get(PEAKS, _season(year))) and not published.intervals_missing:
        return published
    first, last = hot_season(year)
    demand, by_total = _demand(ctx, first, last), directory.rules(ctx).choice("wem.peak_day_measure", first) == "total"
    return _standing(published, _found(_season(year), rules.hot_season_peaks(demand, by_total), demand, first, last))


def publish(ctx: Context, peaks: Peaks) -> Peaks:
    if peaks != ctx.get(PEAKS, peaks.period):
        ctx.put(PEAKS, peaks.period, peaks)
        text = f"The {len(peaks.intervals)} peak intervals of {peaks.period.replace('_', ' to ')} are published."
        if missing := peaks.intervals_missing:
            text += f" Demand is not known for {missing:,} of its intervals."
        ctx.notify(
            "peaks_published", text, also=wem.participants(ctx), severity="warning" if missing else "info", market="WEM"
        )
    return peaks


def given(command: SetPeaks) -> Peaks:
    try:
        found = sorted({locate(start) for start in command.intervals})
    except ValueError as error:
        raise Refusal("bad_peaks", f"Expected {error}.") from None
    months = {month_of(day) for day, _ in found}
    year = int(shifted(max(months), 1)[:4]) if months else 0
    if len(found) == rules.MONTH_PEAKS and len(months) == 1:
        period = months.pop()
    elif len(found) == rules.PEAK_DAYS * rules.PEAKS_A_DAY and all(
        hot_season(year)[0] <= day <= hot_season(year)[1] for day, _ in found
    ):
        period = _season(year)
    else:
        raise Refusal("bad_peaks", "Expected 4 different intervals of one month, or 12 of one December to March.")
    intervals = tuple(Peak(start=interval_start(day, slot), demand_mw=None) for day, slot in found)
    return Peaks(period=period, intervals=intervals, intervals_missing=0)


@handlers.command(GetPeaks)
def get_peaks(ctx: Context, question: GetPeaks) -> Peaks:
    """The intervals of highest demand that IRCRs rest on (WEM Rules 4.1)."""
    return of_hot_season(ctx, question.year) if question.year else of_month(ctx, question.month or "")
