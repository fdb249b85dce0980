"""Tokens with which to sign in to Kafka by OAUTHBEARER. Each new connection asks for one."""

import asyncio
import time
from urllib.parse import quote_plus

from aiokafka.abc import AbstractTokenProvider

from gridclear.runtime.settings import Settings

TIMEOUT_SECONDS = 10


class KafkaTokens(AbstractTokenProvider):  # type: ignore[misc]
    """A failure is an OSError, so that the Kafka client tries again as it would after a refused connection."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._token, self._renew_at = "", 0.0

    def extensions(self) -> dict[str, str]:
        return self._settings.kafka_extensions

    async def token(self) -> str:
        if file := self._settings.kafka_token_file:
            return (await asyncio.to_thread(file.read_text, errors="replace")).strip()
        if (now := time.monotonic()) >= self._renew_at:
            self._token, seconds = await self._granted()
            self._renew_at = now + seconds / 2
        return self._token

    async def _granted(self) -> tuple[str, float]:
        """The client credentials grant (RFC 6749, 4.4). No error quotes the answer, which may hold a secret."""
        import httpx  # slow to load, and seldom needed

        settings, failed = self._settings, "GRIDCLEAR_KAFKA_TOKEN_URL gave no token"
        assert settings.kafka_username and settings.kafka_password
        client = quote_plus(settings.kafka_username), quote_plus(settings.kafka_password.get_secret_value())
        form = {"grant_type": "client_credentials"} | ({"scope": settings.kafka_scope} if settings.kafka_scope else {})
        try:
            async with httpx.AsyncClient(timeout=TIMEOUT_SECONDS) as http:
                answer = await http.post(str(settings.kafka_token_url), data=form, auth=client)
            if not answer.is_success:
                raise ConnectionError(f"{failed}: it answered {answer.status_code}")
            grant = answer.json()
            return str(grant["access_token"]), float(grant.get("expires_in", 0))
        except httpx.HTTPError as error:
            raise ConnectionError(f"{failed}: {str(error) or type(error).__name__}") from None
        except (ValueError, KeyError, TypeError):
            raise ConnectionError(f"{failed}: its answer has no access_token") from None
