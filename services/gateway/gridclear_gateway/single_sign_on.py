"""OpenID Connect's code flow, with PKCE. The provider says who somebody is; the operator says what they may do."""

import hmac
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, ValidationError, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from gridclear.errors import InputError, Refusal
from gridclear_gateway.accounts import digest

log = logging.getLogger(__name__)

TIMEOUT_SECONDS = 10
_LOOPBACK = ("127.0.0.1", "::1", "localhost")


class OidcSettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="GRIDCLEAR_OIDC_", env_ignore_empty=True, hide_input_in_errors=True)

    issuer: str | None = Field(None, description="The provider, exactly as it names itself. Off without it.")
    client_id: str | None = None
    client_secret: SecretStr | None = None
    claim: str = Field("email", description="The claim of the ID token that holds the user's name here.")

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if bool(self.issuer) != bool(self.client_id):
            raise ValueError("GRIDCLEAR_OIDC_ISSUER and GRIDCLEAR_OIDC_CLIENT_ID go together")
        at = urlsplit(self.issuer or "")
        if self.issuer and not (at.scheme == "https" or (at.scheme == "http" and at.hostname in _LOOPBACK)):
            raise ValueError("GRIDCLEAR_OIDC_ISSUER: expected an https address")
        return self

    @classmethod
    def from_environment(cls) -> Self:
        try:
            return cls()
        except ValidationError as error:
            raise InputError(*(detail["msg"].removeprefix("Value error, ") for detail in error.errors())) from None


class Vouched(NamedTuple):
    name: str
    identity: str  # a hash of the provider and its own lasting id for the person


def _derived(attempt: str, purpose: str) -> str:
    """One secret, in the browser's cookie, gives all of an attempt's values. So any replica can finish it."""
    return hmac.new(attempt.encode(), purpose.encode(), "sha256").hexdigest()


def _refused(why: str) -> Refusal:
    return Refusal("not_permitted", f"Single sign-on failed: {why}")


@contextmanager
def _asking() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # whatever the cause, and whichever HTTP library Authlib has chosen, nobody gets in
        log.warning("Single sign-on failed: %r", error)
        raise _refused("the provider gave no answer that can be accepted. The log has the cause.") from None


class IdentityProvider:
    def __init__(self, settings: OidcSettings) -> None:
        from authlib.integrations.starlette_client import OAuth  # slow to load

        assert settings.issuer
        self._settings = settings
        self._client = OAuth().register(
            "provider",
            client_id=settings.client_id,
            client_secret=settings.client_secret and settings.client_secret.get_secret_value(),
            server_metadata_url=f"{settings.issuer.rstrip('/')}/.well-known/openid-configuration",
            client_kwargs={
                "scope": "openid email profile",
                "code_challenge_method": "S256",
                "timeout": TIMEOUT_SECONDS,
            },
        )

    async def entrance(self, attempt: str, back_to: str) -> str:
        """Where to send the browser."""
        values = {name: _derived(attempt, name) for name in ("state", "nonce", "code_verifier")}
        with _asking():
            return str((await self._client.create_authorization_url(back_to, **values))["url"])

    async def vouched_for(self, attempt: str, back_to: str, state: str, code: str) -> Vouched:
        if not (attempt and hmac.compare_digest(state.encode(), _derived(attempt, "state").encode())):
            raise _refused("it was not begun in this browser, or took too long. Try again.")
        if not code:
            raise _refused("the provider did not let you in.")
        settings, nonce = self._settings, _derived(attempt, "nonce")
        expected = {"iss": settings.issuer, "aud": settings.client_id, "nonce": nonce}
        with _asking():
            token = await self._client.fetch_access_token(
                back_to, code=code, code_verifier=_derived(attempt, "code_verifier")
            )
            options = {name: {"essential": True, "values": [value]} for name, value in expected.items()}
            claims = await self._client.parse_id_token(token, nonce, options) or {}
        if not isinstance(name := claims.get(settings.claim), str):
            raise _refused(f"the provider gave no `{settings.claim}` claim. See GRIDCLEAR_OIDC_CLAIM.")
        if settings.claim == "email" and claims.get("email_verified") not in (True, "true"):
            raise _refused("the provider has not verified your email address.")
        return Vouched(name, digest(f"{settings.issuer} {claims['sub']}"))
