"""NEM connection points."""

from datetime import datetime
from typing import Any

from gridclear.errors import Refusal
from gridclear.messages.registry import ClosePoint, PointChanged, RegisterPoint
from gridclear.nem.meter_names import kept_as
from gridclear.nem.terms import ConnectionPoint, PointDetails, PointHistory
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_registry.participants import registered
from gridclear_registry.rules.history import ended, inserted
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
    if command.end and command.end <= after:
        raise Refusal("bad_end", f"end: expected a time after {after:%Y-%m-%d %H:%M}.")
    before = (ctx.get(HISTORIES, command.id) or PointHistory()).versions
    point = ConnectionPoint(
        **_details(command, before, after), participant=owner.id, company=owner.company, after=after, until=command.end
    )
    versions = inserted(before, point)
    point = next(version for version in versions if version.after == after)
    for use in ctx.scan(METER_USES, key(kept_as(point.meter), "")):
        for old in ctx.need(HISTORIES, use.point).versions if use.point != point.id else ():
            if (
                kept_as(old.meter) == kept_as(point.meter)
                and (not old.until or old.until > after)
                and (not point.until or old.after < point.until)
            ):
                raise Refusal("meter_in_use", f"The meter {point.meter} belongs to the point {use.point} at that time.")
    ctx.put(METER_USES, key(kept_as(point.meter), point.id), MeterUse(point=point.id))
    if point.until and not command.end:
        text = f"The change to {point.id} ends at {point.until:%Y-%m-%d %H:%M}, where a later change stands."
        ctx.notify("point_change_limited", text, participant=owner.id, point=point.id)
    save(ctx, point.id, versions, after)
    return point


def _details(command: RegisterPoint, versions: tuple[ConnectionPoint, ...], at: datetime) -> dict[str, Any]:
    """As given, and otherwise as they stood then."""
    given = {name: value for name in PointDetails.model_fields if (value := getattr(command, name)) is not None}
    if not versions:
        if not command.region:
            raise Refusal("region_needed", f"region: {command.id} is a new point, so it needs one.")
        return given
    was = next((version for version in reversed(versions) if version.after <= at), versions[0])
    replaced = {"mw", "demand_share"} if given.keys() & {"mw", "demand_share"} else set()
    return {name: getattr(was, name) for name in PointDetails.model_fields.keys() - replaced} | given


@handlers.command(ClosePoint)
def close(ctx: Context, command: ClosePoint) -> None:
    if (history := ctx.get(HISTORIES, command.id)) is None:
        raise Refusal("unknown_point", f"There is no connection point {command.id}.")
    end = command.end or ctx.now
    for later in (version for version in history.versions[1:] if version.after >= end):
        text = (
            f"Closing {command.id} cancels its registration to {later.participant} from {later.after:%Y-%m-%d %H:%M}."
        )
        ctx.notify("point_change_cancelled", text, participant=later.participant, severity="warning", point=command.id)
    save(ctx, command.id, ended(history.versions, end), end)
