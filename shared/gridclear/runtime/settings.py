"""Where a market runs, from `GRIDCLEAR_*` variables."""

from pathlib import Path
from typing import Self

from pydantic import Field, SecretStr, ValidationError, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from gridclear.errors import InputError


class Settings(BaseSettings):
    """Embedded unless `kafka` is set."""

    model_config = SettingsConfigDict(env_prefix="GRIDCLEAR_", env_ignore_empty=True, hide_input_in_errors=True)

    data_dir: Path = Field(Path("gridclear-data"), description="The folder of an embedded market.")
    kafka: str | None = Field(None, description="Kafka's bootstrap servers, as host:port separated by commas.")
    database_url: SecretStr | None = Field(None, description="PostgreSQL, as postgresql://user@host/database.")
    redis_url: SecretStr | None = Field(None, description="Redis, as redis://host:port/number.")
    namespace: str = Field("gridclear", pattern=r"^[a-z][a-z0-9_-]*$", description="Begins each topic and Redis key.")
    partitions: int | None = Field(
        None, ge=1, le=256, description="Of prudentials, fixed when a market is created: 1 embedded, 4 on Kafka."
    )
    replication: int = Field(1, ge=1, description="Copies of each Kafka topic.")
    session_timeout_ms: int = Field(10_000, ge=1000, description="A silent replica loses its partitions after this.")

    @model_validator(mode="after")
    def _servers_go_together(self) -> Self:
        if self.kafka and not (self.database_url and self.redis_url):
            raise ValueError("GRIDCLEAR_KAFKA also needs GRIDCLEAR_DATABASE_URL and GRIDCLEAR_REDIS_URL")
        return self

    @classmethod
    def from_environment(cls, data_dir: Path | None = None) -> Self:
        try:
            settings = cls()
        except ValidationError as error:
            problems = (
                (f"GRIDCLEAR_{str(e['loc'][0]).upper()}: " if e["loc"] else "") + e["msg"].removeprefix("Value error, ")
                for e in error.errors()
            )
            raise InputError(*problems) from None
        return settings.model_copy(update={"data_dir": data_dir}) if data_dir else settings
