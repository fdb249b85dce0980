"""AEMO's price forecasts. They are kept apart from prices, and only each region's latest run of a kind."""

from collections import Counter
from datetime import datetime, timedelta
from itertools import groupby

from gridclear.files import Source
from gridclear.messages.base import EVERYONE
from gridclear.messages.feeds import Loaded
from gridclear.messages.price_forecasts import PriceForecastsPublished, PublishPriceForecasts
from gridclear.nem.price_forecasts import PriceForecast
from gridclear.readers.price_forecasts import read_forecasts
from gridclear.runtime import Context, Handlers, Table, key
from gridclear_feeds.kinds import ScheduledReader

KNOWN_AHEAD = timedelta(hours=1)  # a run may be named for a time just after it is published

FORECASTS = Table("price_forecasts", PriceForecast, resident=True, audience=lambda _: (EVERYONE,))  # by region and kind

handlers = Handlers()


class ForecastReader(ScheduledReader):
    """A replay knows a run from when it was made."""

    def read(self, source: Source) -> None:
        for made, runs in groupby(read_forecasts(source), lambda run: run.made):
            self.add(PublishPriceForecasts.trusted(forecasts=tuple(runs)), known_at=made)

    def horizon(self, loaded_at: datetime) -> datetime:
        return loaded_at + KNOWN_AHEAD


reader = ForecastReader


@handlers.command(PublishPriceForecasts)
def publish_price_forecasts(ctx: Context, command: PublishPriceForecasts) -> Loaded:
    counts, news = Counter[str](), []
    for run in command.forecasts:
        known = ctx.get(FORECASTS, name := key(run.region, run.kind))
        if run.made > ctx.now + KNOWN_AHEAD:
            verdict = "premature"
        elif known and (known == run or known.made > run.made):
            verdict = "repeated" if known == run else "ignored"
        else:
            verdict = "revised" if known and known.made == run.made else "loaded"
            news.append(ctx.put(FORECASTS, name, run))
        counts[verdict] += sum(price is not None for price in run.rrp)
    if news:
        ctx.emit(PriceForecastsPublished(forecasts=tuple(news)))
    early = f"{counts['premature']:,} forecast prices were left out: their run has not been made yet"
    return Loaded(kind="NEM price forecasts", warnings=(early,) if counts["premature"] else (), **counts)
