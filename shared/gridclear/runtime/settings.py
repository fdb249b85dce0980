"""Where a market runs, from `GRIDCLEAR_*` variables."""

import re
from datetime import date
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, FilePath, HttpUrl, SecretStr, ValidationError, field_validator, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict, SettingsError

from gridclear.errors import InputError

_SERVER = re.compile(r"([\w.-]+|\[[0-9a-fA-F:]+\])(:(?P<port>\d{1,5}))?")


class Settings(BaseSettings):
    """Embedded unless `kafka` is set."""

    model_config = SettingsConfigDict(env_prefix="GRIDCLEAR_", env_ignore_empty=True, hide_input_in_errors=True)

    data_dir: Path = Field(Path("gridclear-data"), description="The folder of an embedded market.")
    today: date | None = Field(None, description="Confirms the date, for an embedded market that has stood for long.")
    kafka: str | None = Field(None, description="Kafka's bootstrap servers, as host:port separated by commas.")
    database_url: SecretStr | None = Field(None, description="PostgreSQL, as postgresql://user@host/database.")
    redis_url: SecretStr | None = Field(None, description="Redis, as redis://host:port/number.")
    namespace: str = Field("gridclear", pattern=r"^[a-z][a-z0-9_-]*$", description="Begins each topic and Redis key.")
    partitions: int | None = Field(
        None, ge=1, le=256, description="Of prudentials, when a market is created: 1 embedded, 4 on Kafka."
    )
    replication: int = Field(1, ge=-1, description="Copies of each Kafka topic, or -1 for the broker's default.")
    session_timeout_ms: int = Field(10_000, ge=1000, description="A silent replica loses its partitions after this.")

    kafka_tls: bool = Field(False, description="Use TLS with Kafka. Any of the three files below implies it.")
    kafka_ca_file: FilePath | None = Field(None, description="The authorities to trust, in place of the system's.")
    kafka_cert_file: FilePath | None = Field(None, description="A client certificate.")
    kafka_key_file: FilePath | None = Field(None, description="Its key, if that is not in the same file.")
    kafka_username: str | None = Field(None, description="Sign in to Kafka with SASL.")
    kafka_password: SecretStr | None = Field(None, description="The SASL password.")
    kafka_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] = Field(
        "SCRAM-SHA-512", description="The SASL mechanism."
    )
    kafka_token_url: HttpUrl | None = Field(None, description="Gives OAuth tokens for the user name and password.")
    kafka_scope: str | None = Field(None, description="The scope to ask it for.")
    kafka_token_file: FilePath | None = Field(None, description="Or a file in which a token is kept current.")
    kafka_extensions: dict[str, str] = Field({}, description="SASL extensions to send with a token, as JSON.")

    metrics_port: int | None = Field(None, ge=0, le=65535, description="Serves probes and metrics. Off if not set.")
    metrics_host: str = Field("127.0.0.1", description="The address for that port.")
    stuck_seconds: int = Field(120, ge=1, description="A partition that has work and no progress for this is stuck.")
    log_format: Literal["text", "json"] = Field("text", description="Of `gridclear serve`.")
    log_level: Literal["debug", "info", "warning", "error"] = Field("info", description="Debug logs every message.")

    @field_validator("kafka")
    @classmethod
    def _hosts_and_ports(cls, servers: str | None) -> str | None:
        found = [server.strip() for server in servers.split(",")] if servers else []
        if not all((parts := _SERVER.fullmatch(server)) and int(parts["port"] or 0) < 65536 for server in found):
            raise ValueError("expected host:port, separated by commas")
        return ",".join(found) or None

    @field_validator("replication")
    @classmethod
    def _some_copies(cls, copies: int) -> int:
        if not copies:
            raise ValueError("expected 1 or more, or -1 for the broker's default")
        return copies

    @model_validator(mode="after")
    def _servers_go_together(self) -> Self:
        if self.kafka and not (self.database_url and self.redis_url):
            raise ValueError("GRIDCLEAR_KAFKA also needs GRIDCLEAR_DATABASE_URL and GRIDCLEAR_REDIS_URL")
        if bool(self.kafka_username) != bool(self.kafka_password):
            raise ValueError("GRIDCLEAR_KAFKA_USERNAME and GRIDCLEAR_KAFKA_PASSWORD go together")
        if bool(self.kafka_token_url) + bool(self.kafka_token_file) != (self.kafka_mechanism == "OAUTHBEARER"):
            raise ValueError(
                "GRIDCLEAR_KAFKA_MECHANISM=OAUTHBEARER goes with one of GRIDCLEAR_KAFKA_TOKEN_URL and "
                "GRIDCLEAR_KAFKA_TOKEN_FILE"
            )
        if self.kafka_token_url and not self.kafka_username:
            raise ValueError("GRIDCLEAR_KAFKA_TOKEN_URL needs GRIDCLEAR_KAFKA_USERNAME and GRIDCLEAR_KAFKA_PASSWORD")
        if self.kafka_key_file and not self.kafka_cert_file:
            raise ValueError("GRIDCLEAR_KAFKA_KEY_FILE also needs GRIDCLEAR_KAFKA_CERT_FILE")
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
        except SettingsError:
            raise InputError('GRIDCLEAR_KAFKA_EXTENSIONS: expected JSON, such as {"name": "value"}') from None
        return settings.model_copy(update={"data_dir": data_dir}) if data_dir else settings
