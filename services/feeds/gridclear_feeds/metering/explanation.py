"""One meter's readings, as they stand."""

from datetime import date

from gridclear.errors import Refusal
from gridclear.messages.feeds import ChannelDay
from gridclear.messages.metering import ExplainMeter, ListMeters, MeterPlacement
from gridclear.model import Figure, Model
from gridclear.money import ZERO
from gridclear.nem import meter_standing, metering
from gridclear.nem.meter_names import bucket_key, bucket_of, kept_as
from gridclear.runtime import Context, Handlers, key
from gridclear_feeds.metering.tables import DAYS, INDEXES, STAYS, BucketDay, BucketIndex, BucketStays

handlers = Handlers()


class MeterExplained(Model):
    meter: str
    day: date | None  # None if the meter has no readings at all
    point: str | None  # the point that standing data puts it behind on that day
    dlf: Figure | None
    standing: tuple[MeterPlacement, ...]
    channels: tuple[ChannelDay, ...]
    mwh: tuple[Figure | None, ...]  # net, before loss factors


class ListedMeter(Model):
    meter: str
    dlf: Figure | None
    mwh: Figure | None  # net and before loss factors, over the intervals that have been read
    unread_minutes: int


class MeterList(Model):
    meters: tuple[ListedMeter, ...]


@handlers.command(ListMeters)
def list_meters(ctx: Context, question: ListMeters) -> MeterList:
    from gridclear.nem.meter_packs import unpack_meters

    day, found = question.day, []
    stored = unpack_meters((ctx.get(DAYS, key(bucket_key(question.bucket), day)) or BucketDay()).packed, day)
    for meter, stays in (ctx.get(STAYS, bucket_key(question.bucket)) or BucketStays()).stays.items():
        if (stay := meter_standing.stay_on(stays, day)) and stay.point == question.point:
            net = metering.net({name: metering.unpacked(each) for name, each in stored.get(meter, {}).items()})
            read = [mwh for mwh in net if mwh is not None]
            minutes = 1440 - (1440 * len(read) // len(net) if net else 0)
            found.append(
                ListedMeter(meter=meter, dlf=stay.dlf, mwh=sum(read, ZERO) if read else None, unread_minutes=minutes)
            )
    return MeterList(meters=tuple(found))


@handlers.command(ExplainMeter)
def explain_meter(ctx: Context, question: ExplainMeter) -> MeterExplained:
    from gridclear.nem.meter_packs import unpack_meters  # numpy is slow to load

    meter, bucket = kept_as(question.meter), bucket_of(question.meter)
    stays = (ctx.get(STAYS, bucket_key(bucket)) or BucketStays()).stays.get(meter, ())
    latest = (ctx.get(INDEXES, bucket_key(bucket)) or BucketIndex()).latest.get(meter)
    if not stays and not latest:
        raise Refusal("unknown_meter", f"There are no readings or standing data for the meter {question.meter}.")
    day = question.day or latest
    stored = ctx.get(DAYS, key(bucket_key(bucket), day)) or BucketDay()
    packed = unpack_meters(stored.packed, day).get(meter, {}) if day else {}
    channels = {name: metering.unpacked(each) for name, each in sorted(packed.items())}
    stay = meter_standing.stay_on(stays, day) if day else None
    return MeterExplained(
        meter=meter,
        day=day,
        point=stay.point if stay else None,
        dlf=stay.dlf if stay else None,
        standing=tuple(MeterPlacement.of(meter, each) for each in meter_standing.in_force(stays)),
        channels=tuple(channels.values()),
        mwh=metering.net(channels),
    )
