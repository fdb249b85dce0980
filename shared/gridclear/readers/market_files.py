"""A book's files, read into what the NEM's calculations need."""

from collections.abc import Iterable
from datetime import date, datetime
from functools import cache

from gridclear.errors import InputError
from gridclear.files import Source
from gridclear.model import Attachment
from gridclear.nem import numbering
from gridclear.nem.billing_calendar import BillingWeek
from gridclear.nem.intervals import ended_by, periods
from gridclear.nem.price_book import PriceBook
from gridclear.nem.price_forecasts import PriceForecast
from gridclear.nem.terms import DayPrices, MeterDay, PointDetails
from gridclear.readers.aemo_tables import read_figures
from gridclear.readers.billing_weeks import read_weeks
from gridclear.readers.meter_files import LargeMeterFile, pieces, read_days
from gridclear.readers.meter_fleet import MeterFleet
from gridclear.readers.meter_standing import read_standing
from gridclear.readers.price_files import add_prices
from gridclear.readers.price_forecasts import read_forecasts


class MarketFiles:
    """Prices that are known by `until`, meter data and billing weeks. A later file revises an earlier."""

    def __init__(
        self, files: Iterable[Attachment], until: datetime, points: Iterable[PointDetails] | None = None
    ) -> None:
        """Without `points`, each meter's readings are its own."""
        self.book, self._until, self.prices = PriceBook(), until, cache(self._prices)
        meters = MeterFleet()
        self.weeks: dict[date, BillingWeek] = {}
        self._forecasts: list[PriceForecast] = []
        self.warnings: list[str] = []
        self.has_ufe = False
        problems: list[str] = []
        for file in files:
            try:
                if large := LargeMeterFile.of(file):
                    meters.take(large.pieces())
                    self.warnings += large.warnings
                if not (rest := large.rest if large else file):
                    continue
                with Source(rest, partly_read=bool(large)) as source:
                    figures = read_figures(source)  # which must not be taken for prices
                    self.has_ufe |= any(figure.table == "local_area" for figure in figures)
                    add_prices(source, self.book)
                    self._forecasts += [run for run in read_forecasts(source) if run.made <= until]
                    meters.take(pieces(read_days(source), read_standing(source)))
                    self.weeks |= {week.start: week for week in read_weeks(source)}
                self.warnings += source.warnings
            except InputError as error:
                problems += error.problems
        if problems:
            raise InputError(*problems)
        self._readings = meters.readings(points, self.warnings)
        self.metered_to = {meter: day for day, meter in sorted(self._readings)}

    def _prices(self, day: date, region: str) -> DayPrices:
        if (series := self.book.series.get(region)) is None:  # type: ignore[call-overload]
            return DayPrices.unknown(day)
        first, known = numbering.number(day, 0), ended_by(day, self._until)
        numbers, later = range(first, first + known), (None,) * (periods(day) - known)
        rrp, demand = ((*map(column.get, numbers), *later) for column in (series.rrp, series.demand))
        return DayPrices.trusted(rrp=rrp, demand=demand)

    def forecasts(self, region: str) -> list[PriceForecast]:
        runs = sorted((run for run in self._forecasts if run.region == region), key=lambda run: run.made)
        return list({run.kind: run for run in runs}.values())

    def reading(self, day: date, meter: str) -> MeterDay | None:
        return self._readings.get((day, meter))
