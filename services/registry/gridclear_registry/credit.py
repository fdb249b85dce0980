"""What the operator's credit decisions change in the registry."""

from gridclear.messages.credit import ParametersAdopted
from gridclear.messages.registry import SetParameter
from gridclear.messages.standing import TradingCeased
from gridclear.runtime import Context, Handlers
from gridclear_registry import points
from gridclear_registry.market import set_parameter
from gridclear_registry.rules.history import ended
from gridclear_registry.tables import HISTORIES

handlers = Handlers()


@handlers.on(ParametersAdopted)
def adopt(ctx: Context, event: ParametersAdopted) -> None:
    for name, value in event.values.items():
        set_parameter(ctx, SetParameter(name=name, value=f"{value:f}", start=event.start))


@handlers.on(TradingCeased)
def close_points(ctx: Context, event: TradingCeased) -> None:
    """Only the company's own part of each point ends: a transfer to another that is already registered stands."""
    for name, history in ctx.items(HISTORIES).items():
        versions = tuple(
            kept
            for version in history.versions
            for kept in (ended((version,), ctx.now) if version.company == event.defaulter else (version,))
        )
        if versions != history.versions:
            points.save(ctx, name, versions, ctx.now)
