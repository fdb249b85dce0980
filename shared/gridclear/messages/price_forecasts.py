"""AEMO's price forecasts, on their way from a file to the services that look ahead."""

from typing import Annotated

from pydantic import Field

from gridclear.messages.base import Command, Event
from gridclear.nem.price_forecasts import PriceForecast


class PublishPriceForecasts(Command):
    """Give runs of AEMO's P5MIN, predispatch or seven-day prices. Each replaces its region's last run of that kind."""

    tag = "price_forecasts.publish"
    forecasts: Annotated[tuple[PriceForecast, ...], Field(min_length=1, max_length=100)]


class PriceForecastsPublished(Event):
    forecasts: tuple[PriceForecast, ...]
