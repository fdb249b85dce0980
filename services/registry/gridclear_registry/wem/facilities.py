"""WEM facilities and their owners."""

from datetime import date

from gridclear.calendars import DAY
from gridclear.errors import Refusal
from gridclear.messages.wem_inputs import CloseFacility, FacilityChanged, RegisterFacility
from gridclear.model import Model
from gridclear.runtime import Context, Handlers, Table
from gridclear.wem.periods import trading_day
from gridclear.wem.terms import Facility, FacilityDetails
from gridclear_registry.participants import registered

handlers = Handlers()


class FacilityHistory(Model):
    versions: tuple[Facility, ...] = ()


HISTORIES = Table("wem_facility_histories", FacilityHistory)
FACILITIES = Table("wem_facilities", Facility, audience=lambda row: (row.participant,))  # the newest version


def _ended(history: FacilityHistory, last: date) -> tuple[Facility, ...]:
    return tuple(each.but(end=min(each.end or last, last)) for each in history.versions if each.start <= last)


def _save(ctx: Context, name: str, versions: tuple[Facility, ...], since: date) -> None:
    ctx.put(HISTORIES, name, FacilityHistory(versions=versions))
    if versions:
        ctx.put(FACILITIES, name, versions[-1])
    else:
        ctx.delete(FACILITIES, name)
    ctx.emit(FacilityChanged(id=name, versions=versions, since=since))


@handlers.command(RegisterFacility)
def register(ctx: Context, command: RegisterFacility) -> Facility:
    owner = registered(ctx, command.participant)
    if (owner.market, owner.kind) != ("WEM", "market"):
        raise Refusal("wrong_market", f"Only a WEM market participant has facilities, and {owner.id} is not one.")
    if command.kind == "notional_meter":
        for other in ctx.scan(FACILITIES):
            if other.kind == command.kind and other.id != command.id:
                raise Refusal("notional_meter_exists", f"The market's one Notional Wholesale Meter is {other.id}.")
    history, start = ctx.get(HISTORIES, command.id) or FacilityHistory(), command.start or trading_day(ctx.now)
    given = {name: value for name in FacilityDetails.model_fields if (value := getattr(command, name)) is not None}
    was = next((each for each in reversed(history.versions) if each.start <= start), None)
    kept = (
        {name: getattr(was, name) for name in FacilityDetails.model_fields} if was and was.kind == command.kind else {}
    )
    later = tuple(each for each in history.versions if each.start > start)
    ends = [*(each.start - DAY for each in later), *([was.end] if was and was.end and was.end >= start else [])]
    facility = Facility(**kept | given, participant=owner.id, start=start, end=min(ends, default=None))
    _save(ctx, facility.id, (*_ended(history, start - DAY), facility, *later), start)
    return facility


@handlers.command(CloseFacility)
def close(ctx: Context, command: CloseFacility) -> None:
    if (history := ctx.get(HISTORIES, command.id)) is None:
        raise Refusal("unknown_facility", f"There is no facility {command.id}.")
    last = command.end or trading_day(ctx.now)
    _save(ctx, command.id, _ended(history, last), last + DAY)
