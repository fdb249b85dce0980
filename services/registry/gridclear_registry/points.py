"""NEM connection points."""

from datetime import datetime

from gridclear.errors import Refusal
from gridclear.messages.registry import ClosePoint, PointChanged, RegisterPoint
from gridclear.nem.terms import ConnectionPoint, PointDetails, PointHistory
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_registry.participants import registered
from gridclear_registry.rules.history import ended
from gridclear_registry.tables import HISTORIES, METER_USES, POINTS, MeterUse

handlers = Handlers()


def save(ctx: Context, name: str, versions: tuple[ConnectionPoint, ...], since: datetime) -> None:
    ctx.put(HISTORIES, name, PointHistory(versions=versions))
    if versions:
        ctx.put(POINTS, name, versions[-1])
    else:
        ctx.delete(POINTS, name)
    ctx.emit(PointChanged(id=name, versions=versions, since=since))


@handlers.command(RegisterPoint)
def register(ctx: Context, command: RegisterPoint) -> ConnectionPoint:
    owner = registered(ctx, command.participant)
    if (owner.market, owner.kind) != ("NEM", "market"):
        raise Refusal(
            "wrong_market", f"Only a NEM market participant has connection points, and {owner.id} is not one."
        )
    after = max(command.start or ctx.now, directory.opened_at(ctx))
    for use in ctx.scan(METER_USES, key(command.meter, "")):
        versions = ctx.need(HISTORIES, use.point).versions if use.point != command.id else ()
        if any(old.meter == command.meter and (old.until is None or old.until > after) for old in versions):
            raise Refusal("meter_in_use", f"The meter {command.meter} belongs to the point {use.point} at that time.")
    ctx.put(METER_USES, key(command.meter, command.id), MeterUse(point=command.id))
    details = {name: getattr(command, name) for name in PointDetails.model_fields}
    point = ConnectionPoint(**details, participant=owner.id, company=owner.company, after=after)
    history = ctx.get(HISTORIES, point.id) or PointHistory()
    save(ctx, point.id, (*ended(history.versions, after), point), after)
    return point


@handlers.command(ClosePoint)
def close(ctx: Context, command: ClosePoint) -> None:
    if (history := ctx.get(HISTORIES, command.id)) is None:
        raise Refusal("unknown_point", f"There is no connection point {command.id}.")
    end = command.end or ctx.now
    save(ctx, command.id, ended(history.versions, end), end)
