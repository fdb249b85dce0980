"""`gridclear user`, `gridclear token`, and the descriptions of the API and the topics."""

import sys
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from gridclear_cli.output import DataDirOption, JsonOption, print_json, print_table, say

if TYPE_CHECKING:
    from gridclear.runtime.client import Client

T = TypeVar("T")

StdinOption = Annotated[bool, typer.Option("--password-stdin", help="Read the password; otherwise one is made up.")]

app = typer.Typer()
user = typer.Typer(help="Users of the portal and the API.", no_args_is_help=True)
token = typer.Typer(help="API tokens.", no_args_is_help=True)
app.add_typer(user, name="user")
app.add_typer(token, name="token")


def _on_market(data_dir: Path | None, work: Callable[["Client"], Awaitable[T]], may_be_new: bool = False) -> T:
    import asyncio

    from gridclear.runtime.settings import Settings
    from gridclear_cli import folders
    from gridclear_market.attached import reach_market

    async def run() -> T:
        settings = Settings.from_environment(data_dir)
        async with reach_market((folders.may_be_new if may_be_new else folders.existing)(settings)) as market:
            if (clock := await market.clock()) and clock > market.now():  # a replay of the future
                market.now = lambda: clock
            return await work(market)

    return asyncio.run(run())


def _password(from_stdin: bool) -> str:
    from getpass import getpass
    from secrets import token_urlsafe

    if not from_stdin:
        return token_urlsafe(15)
    return getpass() if sys.stdin.isatty() else sys.stdin.readline().rstrip("\r\n")


def _tell(name: str, made_up: str | None, as_json: bool) -> None:
    if as_json:
        print_json({"name": name, "password": made_up})
    else:
        say(f"{name} can sign in" + (f" with this password, which is shown only now: {made_up}" if made_up else "."))


@user.command()
def add(
    name: str,
    role: Annotated[str, typer.Option(help="operator, participant, clearing or read_only.")],
    participant: Annotated[str | None, typer.Option(help="Whose user it is; none for the operator's.")] = None,
    password_stdin: StdinOption = False,
    data_dir: DataDirOption = None,
    as_json: JsonOption = False,
) -> None:
    """Add a user of the portal and the API."""
    from gridclear_gateway.accounts import Accounts
    from gridclear_gateway.commands import NewUser

    new = NewUser.model_validate({"name": name, "role": role.replace("-", "_"), "participant": participant})
    password = _password(password_stdin)
    _on_market(data_dir, lambda market: Accounts(market).add_user(new, password), may_be_new=True)
    _tell(name, None if password_stdin else password, as_json)


@user.command()
def password(
    name: str,
    password_stdin: StdinOption = False,
    data_dir: DataDirOption = None,
    as_json: JsonOption = False,
    end_tokens: Annotated[bool, typer.Option("--end-tokens", help="Revoke its API tokens too.")] = False,
) -> None:
    """Give a user a new password, which ends its sessions."""
    from gridclear_gateway.accounts import Accounts

    new = _password(password_stdin)
    _on_market(data_dir, lambda market: Accounts(market).set_password(name, new, end_tokens=end_tokens))
    _tell(name, None if password_stdin else new, as_json)


@user.command()
def remove_factor(name: str, data_dir: DataDirOption = None) -> None:
    """Let a user who has lost its authenticator sign in by password alone."""
    from gridclear_gateway.accounts import Accounts
    from gridclear_gateway.sign_ins import SetSecondFactor

    _on_market(data_dir, lambda market: Accounts(market).send(SetSecondFactor(name=name)))
    say(f"{name} needs no second factor.")


def _set_disabled(name: str, disabled: bool, data_dir: Path | None) -> None:
    from gridclear_gateway.accounts import Accounts
    from gridclear_gateway.commands import SetDisabled

    _on_market(data_dir, lambda market: Accounts(market).send(SetDisabled(name=name, disabled=disabled)))
    say(f"{name} is {'disabled' if disabled else 'enabled'}.")


@user.command()
def disable(name: str, data_dir: DataDirOption = None) -> None:
    """Shut a user out, with its sessions, tokens and subscriptions."""
    _set_disabled(name, True, data_dir)


@user.command()
def enable(name: str, data_dir: DataDirOption = None) -> None:
    """Let a disabled user back in."""
    _set_disabled(name, False, data_dir)


@user.command("list")
def list_users(data_dir: DataDirOption = None, as_json: JsonOption = False) -> None:
    """List the users and their tokens."""
    from gridclear_gateway.tables import TOKENS, USERS, Token, User

    async def read(market: "Client") -> tuple[list[User], list[Token]]:
        return market.read("gateway", USERS), market.read("gateway", TOKENS)

    users, tokens = _on_market(data_dir, read)
    if as_json:
        print_json({"users": users, "tokens": tokens})
        return
    if not users:
        say("There are no users. Add one with `gridclear user add NAME --role operator`.")
    rows = [(row.name, row.role, row.participant, "disabled" if row.disabled else "") for row in users]
    print_table("Users", ["Name", "Role", "Participant", ""], rows)
    standing = [(row.id, row.user, row.label, row.expires) for row in tokens if not row.revoked]
    print_table("Tokens", ["Id", "User", "Label", "Expires (UTC)"], standing)


@token.command()
def issue(
    name: Annotated[str, typer.Argument(help="The user that it acts as.")],
    label: Annotated[str, typer.Option(help="What it is for.")] = "",
    read_only: Annotated[bool, typer.Option("--read-only", help="It can change nothing.")] = False,
    days: Annotated[int | None, typer.Option(min=1, max=3650, help="Until it expires; never if not given.")] = None,
    data_dir: DataDirOption = None,
    as_json: JsonOption = False,
) -> None:
    """Make an API token, and show it once."""
    from gridclear_gateway.accounts import Accounts

    issued, secret = _on_market(data_dir, lambda market: Accounts(market).issue_token(name, label, read_only, days))
    if as_json:
        print_json(dict(issued) | {"secret": secret})
    else:
        say(f"Token {issued.id} for {issued.user}, which is shown only now: {secret}")


@token.command()
def revoke(id: str, data_dir: DataDirOption = None) -> None:
    """End a token, and all that it made."""
    from gridclear_gateway.accounts import Accounts
    from gridclear_gateway.commands import RevokeToken

    _on_market(data_dir, lambda market: Accounts(market).send(RevokeToken(id=id)))
    say(f"{id} is revoked.")


@app.command()
def openapi() -> None:
    """Print the HTTP API as an OpenAPI document."""
    import asyncio
    from tempfile import TemporaryDirectory

    from gridclear.runtime.embedded import open_embedded
    from gridclear_gateway.settings import GatewaySettings
    from gridclear_gateway.web.api import contract
    from gridclear_gateway.web.app import create_app
    from gridclear_market.services import all_services

    async def describe(folder: str) -> None:
        async with open_embedded(all_services(), Path(folder)) as market:
            print_json(contract.openapi(create_app(market, GatewaySettings.from_environment())))

    with TemporaryDirectory(prefix="gridclear-") as scratch:
        asyncio.run(describe(scratch))


@app.command()
def asyncapi() -> None:
    """Print the Kafka topics as an AsyncAPI document."""
    from gridclear.runtime.service import Catalogue
    from gridclear.runtime.settings import Settings
    from gridclear_gateway import asyncapi
    from gridclear_market.services import all_services

    print_json(asyncapi.asyncapi(Catalogue(all_services()), Settings.from_environment().namespace))
