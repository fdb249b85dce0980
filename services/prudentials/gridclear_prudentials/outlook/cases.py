"""The what-ifs that a company has saved from its Forecast page."""

from gridclear.errors import Refusal
from gridclear.messages.outlook import SaveCase
from gridclear.model import Model
from gridclear.runtime import Context, Handlers, Table, key
from gridclear_prudentials.positions.accounts import subject

MOST_CASES = 50


class SavedCase(Model):
    company: str
    name: str
    case: str


CASES = Table("saved_cases", SavedCase, cached_rows=100, audience=lambda row: (row.company,))  # by company and name

handlers = Handlers()


@handlers.command(SaveCase)
def save_case(ctx: Context, command: SaveCase) -> None:
    company = subject(ctx, command.participant).company
    known, name = ctx.items(CASES, key(company, "")), key(company, command.name)
    if not command.case:
        if name not in known:
            raise Refusal("unknown_case", f"{company} has no saved case called {command.name}.")
        ctx.delete(CASES, name)
    elif name in known or len(known) < MOST_CASES:
        ctx.put(CASES, name, SavedCase(company=company, name=command.name, case=command.case))
    else:
        raise Refusal("too_many_cases", f"{company} has {MOST_CASES} saved cases. Forget one first.")
