"""Signs users in and issues their secrets. A password or token leaves here only as a hash, or for its owner."""

import asyncio
import hashlib
import secrets
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from functools import cache
from typing import Any

import pyotp
from argon2 import PasswordHasher
from argon2.exceptions import VerificationError

from gridclear.errors import InputError, Refusal
from gridclear.messages.base import Command
from gridclear.runtime.changes import StoreUnavailableError
from gridclear.runtime.client import Client, wall_clock
from gridclear_gateway import commands, sign_ins
from gridclear_gateway.records import GatewayRecords
from gridclear_gateway.rules import throttle
from gridclear_gateway.rules.access import Principal
from gridclear_gateway.sign_ins import SecondFactor
from gridclear_gateway.tables import CREDENTIALS, PASSWORDS, TRIES, USERS, Password, Token, User
from gridclear_gateway.users import throttled, wrong_password

SHORTEST_PASSWORD, LONGEST_PASSWORD = 12, 200
WAIT_SECONDS = 20
INVITATION_LASTS = timedelta(hours=24)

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


def step_of(seed: str, code: str) -> int | None:
    """The half minute that a code is for (RFC 6238), if that is this one or the one either side."""
    totp, typed = pyotp.TOTP(seed), code.replace(" ", "").encode()
    now = totp.timecode(wall_clock())
    return next(
        (n for n in (now + 1, now, now - 1) if secrets.compare_digest(totp.generate_otp(n).encode(), typed)), None
    )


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

    async def _user(self, name: str) -> tuple[User | None, Password | None]:
        user = await asyncio.to_thread(self._records.get, USERS, name.lower())
        return user, await asyncio.to_thread(self._records.get, PASSWORDS, name.lower())

    async def _factor(self, name: str) -> SecondFactor | None:
        return await asyncio.to_thread(self._records.get, sign_ins.FACTORS, name.lower())

    async def has_factor(self, name: str) -> bool:
        return await self._factor(name) is not None

    async def sign_in(self, name: str, password: str, address: str, lasts: timedelta, code: str = "") -> str:
        """A new session's secret. A wrong code is answered as a wrong password is, and counts as one."""
        counters, now = throttle.counters(name, address), wall_clock()
        for scope, key in counters.items():  # so that a flood which is already shut out writes nothing
            if throttle.is_spent(scope, await asyncio.to_thread(self._records.get, TRIES, key), now):
                raise throttled()
        await self.send(commands.TrySignIn(counters=counters, time=now))
        (user, known), factor = await self._user(name), await self._factor(name)
        right = await asyncio.get_running_loop().run_in_executor(
            _HASHING, _matches, known.hash if known else None, password
        )
        step = step_of(factor.seed, code) if factor else None
        if not (right and known and user) or user.disabled or (factor and step is None):
            await self.send(commands.FailSignIn(name=user.name if user else None, address=address))
            raise wrong_password()
        if step is not None:
            await self.send(sign_ins.SpendCode(name=user.name, step=step))
        return await self._start_session(user, known, address, lasts, counters)

    async def admit(self, name: str, identity: str, address: str, lasts: timedelta) -> str:
        """A new session's secret, for somebody whom the provider of single sign-on has vouched for."""
        user, known = await self._user(name) if name.isascii() and name.isprintable() else (None, None)
        if not (user and known) or user.disabled:
            await self.send(commands.FailSignIn(name=user.name if user else None, address=address))
            raise Refusal("not_permitted", f"No user {name[:64]} can sign in here. Ask the operator to add one.")
        await self.send(sign_ins.ClaimIdentity(name=user.name, identity=identity))
        return await self._start_session(user, known, f"{address}, by single sign-on", lasts, {})

    async def _start_session(
        self, user: User, password: Password, address: str, lasts: timedelta, counters: dict[str, str]
    ) -> str:
        secret = secrets.token_urlsafe(32)
        session = {"generation": password.generation, "digest": digest(secret), "expires": wall_clock() + lasts}
        about = {"name": user.name, "counters": counters, "address": address}
        await self.send(commands.StartSession.model_validate(session | about))
        return secret

    async def needs_operator(self) -> bool:
        users = await asyncio.to_thread(self._market.read, "gateway", USERS)
        return not any(user.role == "operator" for user in users)

    async def invite(self) -> str:
        """The key of a link that makes the first operator."""
        key = secrets.token_urlsafe(24)
        await self.send(sign_ins.InviteFirstUser(digest=digest(key), expires=wall_clock() + INVITATION_LASTS))
        return key

    async def require_invitation(self, key: str) -> None:
        found = await asyncio.to_thread(self._records.get, sign_ins.INVITATIONS, digest(key))
        if not (found and found.expires > wall_clock() and await self.needs_operator()):
            raise sign_ins.link_spent()

    async def add_first_user(self, key: str, name: str, password: str) -> None:
        password_hash = await hashed(password)
        await self.send(
            sign_ins.AddFirstUser(digest=digest(key), name=name, password_hash=password_hash, time=wall_clock())
        )

    async def add_user(self, new: commands.NewUser, password: str, by: str | None = None) -> User:
        fields = {name: getattr(new, name) for name in commands.NewUser.model_fields}
        return User.model_validate(
            await self.send(commands.AddUser(**fields, password_hash=await hashed(password)), by)
        )

    async def set_password(self, name: str, password: str, by: str | None = None, end_tokens: bool = False) -> User:
        command = commands.SetPassword(name=name, password_hash=await hashed(password), end_tokens=end_tokens)
        return User.model_validate(await self.send(command, by))

    async def issue_token(
        self,
        name: str,
        label: str = "",
        read_only: bool = False,
        days: int | None = None,
        by: str | None = None,
        parent: str | None = None,
    ) -> tuple[Token, str]:
        """`parent` is the secret of the token that asks, if one does."""
        secret, now = f"gct_{secrets.token_urlsafe(32)}", wall_clock()
        expires = now + timedelta(days=days) if days else None
        command = commands.IssueToken(
            name=name,
            digest=digest(secret),
            label=label,
            read_only=read_only,
            time=now,
            expires=expires,
            parent=parent and digest(parent),
        )
        return Token.model_validate(await self.send(command, by)), secret
