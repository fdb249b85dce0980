"""The gateway's settings, from `GRIDCLEAR_*` variables."""

from typing import Literal, Self

from pydantic import Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from gridclear.errors import InputError
from gridclear.files.limits import MB, SUBMISSION_BYTES


class GatewaySettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="GRIDCLEAR_", env_ignore_empty=True, hide_input_in_errors=True)

    http_host: str = Field("127.0.0.1", description="The address to listen on.")
    http_port: int = Field(8000, ge=0, le=65535, description="0 picks a free port.")
    http_public_url: str | None = Field(
        None, pattern=r"^https?://[^/\s]+/?$", description="As users reach it. With https, cookies are marked Secure."
    )
    http_proxies: str = Field("", description="Addresses of proxies whose X-Forwarded-For is believed.")
    http_rate: int = Field(50, ge=1, description="Requests a second from one user to one replica.")
    http_concurrency: int = Field(200, ge=1, description="Requests in hand at once; more are told to come back.")
    http_streams: int = Field(500, ge=1, description="Event streams open at once.")
    http_upload_mb: int = Field(SUBMISSION_BYTES // MB, ge=1, le=100, description="The largest file.")
    http_wait_seconds: float = Field(10, gt=0, description="After this, a command without an answer gets 202.")
    http_keep_alive_seconds: int = Field(5, ge=1, description="An idle connection's life. Set it above a proxy's.")
    session_hours: int = Field(12, ge=1, le=720, description="How long a sign-in lasts.")
    webhook_key: SecretStr | None = Field(
        None, min_length=32, description="Webhooks' signing secrets derive from it. Without it they are off."
    )
    smtp_host: str | None = Field(None, description="The mail server. Without it, email is off.")
    smtp_port: int = Field(587, ge=1, le=65535, description="The mail server's port.")
    smtp_security: Literal["starttls", "tls", "none"] = Field("starttls", description="How mail is encrypted.")
    smtp_user: str | None = Field(None, description="For a mail server that wants a sign-in.")
    smtp_password: SecretStr | None = Field(None, description="Its password.")
    smtp_from: str = Field("gridclear@localhost", description="The sender of mail.")

    @classmethod
    def from_environment(cls) -> Self:
        try:
            return cls()
        except ValidationError as error:
            raise InputError(*(f"GRIDCLEAR_{str(e['loc'][0]).upper()}: {e['msg']}" for e in error.errors())) from None
