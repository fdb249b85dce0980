"""Where the live feed comes from. Each setting is a GRIDCLEAR_FEED_* variable, and nothing is read until one is set."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, HttpUrl, ValidationError, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from gridclear.errors import InputError

Seconds = Annotated[float, Field(gt=0, le=86_400)]


class FeedSettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="GRIDCLEAR_FEED_", env_ignore_empty=True, frozen=True)

    url: HttpUrl | None = None  # a NEMWEB-style directory of current files
    archive_url: HttpUrl | None = None  # the directory of their archives, for filling gaps
    p5min_url: HttpUrl | None = None  # the directories of AEMO's price forecasts
    predispatch_url: HttpUrl | None = None
    seven_day_url: HttpUrl | None = None
    folder: Path | None = None  # a drop folder
    poll_seconds: Seconds = 30
    folder_seconds: Seconds = 2
    forecast_seconds: Seconds = 120
    archive_seconds: Seconds = 900
    catch_up_seconds: Seconds = 1  # between the files of a backlog
    timeout_seconds: Seconds = 60  # for the whole of one download
    retry_seconds: Seconds = 5  # doubled after each further failure
    max_retry_seconds: Seconds = 300
    stale_seconds: Annotated[int, Field(ge=1, le=7 * 86_400)] = 900
    backfill_days: Annotated[int, Field(ge=0, le=400)] = 35

    @model_validator(mode="after")
    def _archive_needs_a_feed(self) -> Self:
        if self.archive_url and not self.url:
            raise ValueError("GRIDCLEAR_FEED_ARCHIVE_URL needs GRIDCLEAR_FEED_URL as well")
        return self

    @classmethod
    def from_environment(cls) -> Self:
        try:
            return cls()
        except ValidationError as error:  # the value is left out, since an address may hold a password
            problems = [(f"{e['loc'][0]}".upper() if e["loc"] else "*", e["msg"]) for e in error.errors()]
            raise InputError(
                *(f"GRIDCLEAR_FEED_{name}: {text.removeprefix('Value error, ')}" for name, text in problems)
            ) from None

    def backoff(self, failures: int) -> float:
        """The seconds to wait after this many failures in a row."""
        return min(self.retry_seconds * 2.0 ** min(failures - 1, 30), self.max_retry_seconds)
