"""Signs users in and issues their secrets. Nothing leaves this module but hashes, and the secret for its owner."""

import asyncio
import hashlib
import secrets
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from functools import cache
from typing import Any

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError

from gridclear.errors import InputError
from gridclear.messages.base import Command
from gridclear.runtime.changes import StoreUnavailableError
from gridclear.runtime.client import Client, wall_clock
from gridclear_gateway import commands
from gridclear_gateway.records import GatewayRecords
from gridclear_gateway.rules import throttle
from gridclear_gateway.rules.access import Principal
from gridclear_gateway.tables import CREDENTIALS, PASSWORDS, TRIES, USERS, Token, User
from gridclear_gateway.users import throttled, wrong_password

SHORTEST_PASSWORD, LONGEST_PASSWORD = 12, 200
WAIT_SECONDS = 20

_HASHER = PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)
_HASHING = ThreadPoolExecutor(2)  # which bounds the memory that a flood of sign-ins can take


def digest(secret: str) -> str:
    """Secrets are random and long, so a fast hash will do."""
    return hashlib.sha256(secret.encode()).hexdigest()


async def hashed(password: str) -> str:
    if not SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
        raise InputError(f"A password has from {SHORTEST_PASSWORD} to {LONGEST_PASSWORD} characters.")
    return await asyncio.get_running_loop().run_in_executor(_HASHING, _HASHER.hash, password)


@cache
def _nobodys_hash() -> str:
    return _HASHER.hash(secrets.token_urlsafe())


def _matches(known: str | None, password: str) -> bool:
    """Takes as long for a name that is no user's."""
    try:
        return _HASHER.verify(known or _nobodys_hash(), password)
    except VerificationError:
        return False


class Accounts:
    def __init__(self, market: Client) -> None:
        self._market = market
        self._records = GatewayRecords(market.store)

    async def send(self, command: Command, user: str | None = None) -> Any:
        """The result of one of the gateway's own commands. A refusal is raised."""
        outcome = await self._market.execute(command, user=user, wait=WAIT_SECONDS)
        if outcome.refusal:
            raise outcome.refusal.error()
        if outcome.status == "pending":
            raise StoreUnavailableError("the gateway service has not answered; it will act on this once it runs")
        return outcome.result

    def identify(self, secret: str, session: bool) -> Principal | None:
        """Whose session or token this is, if it still stands. It blocks, and is asked for every request."""
        credential = self._records.get(CREDENTIALS, digest(secret))
        if credential is None or session != (credential.generation is not None):
            return None
        if credential.expires and credential.expires <= wall_clock():
            return None
        if session:
            password = self._records.get(PASSWORDS, credential.user.lower())
            if password is None or password.generation != credential.generation:
                return None
        user = self._records.get(USERS, credential.user.lower())
        return user.principal(credential.read_only) if user and not user.disabled else None

    async def sign_in(self, name: str, password: str, address: str, lasts: timedelta) -> str:
        """A new session's secret."""
        counters, now = throttle.counters(name, address), wall_clock()
        for scope, key in counters.items():  # so that a flood which is already shut out writes nothing
            if throttle.is_spent(scope, await asyncio.to_thread(self._records.get, TRIES, key), now):
                raise throttled()
        await self.send(commands.TrySignIn(counters=counters, time=now))
        user = await asyncio.to_thread(self._records.get, USERS, name.lower())
        known = await asyncio.to_thread(self._records.get, PASSWORDS, name.lower())
        right = await asyncio.get_running_loop().run_in_executor(
            _HASHING, _matches, known.hash if known else None, password
        )
        if not (right and known and user) or user.disabled:
            await self.send(commands.FailSignIn(name=user.name if user else None, address=address))
            raise wrong_password()
        secret = secrets.token_urlsafe(32)
        session = {"generation": known.generation, "digest": digest(secret), "expires": now + lasts}
        about = {"name": user.name, "counters": counters, "address": address}
        await self.send(commands.StartSession.model_validate(session | about))
        return secret

    async def add_user(self, new: commands.NewUser, password: str, by: str | None = None) -> User:
        fields = {name: getattr(new, name) for name in commands.NewUser.model_fields}
        return User.model_validate(
            await self.send(commands.AddUser(**fields, password_hash=await hashed(password)), by)
        )

    async def set_password(self, name: str, password: str, by: str | None = None) -> User:
        command = commands.SetPassword(name=name, password_hash=await hashed(password))
        return User.model_validate(await self.send(command, by))

    async def issue_token(
        self, name: str, label: str = "", read_only: bool = False, days: int | None = None, by: str | None = None
    ) -> tuple[Token, str]:
        secret, now = f"gct_{secrets.token_urlsafe(32)}", wall_clock()
        expires = now + timedelta(days=days) if days else None
        command = commands.IssueToken(
            name=name, digest=digest(secret), label=label, read_only=read_only, time=now, expires=expires
        )
        return Token.model_validate(await self.send(command, by)), secret
