"""One meter's readings, as they stand."""

from datetime import date

from gridclear.errors import Refusal
from gridclear.messages.feeds import ChannelDay
from gridclear.messages.metering import ExplainMeter, MeterPlacement
from gridclear.model import Figure, Model
from gridclear.nem import meter_standing, metering
from gridclear.nem.meter_names import bucket_of, kept_as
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


@handlers.command(ExplainMeter)
def explain_meter(ctx: Context, question: ExplainMeter) -> MeterExplained:
    from gridclear.nem.meter_packs import unpack_meters  # numpy is slow to load

    meter, bucket = kept_as(question.meter), str(bucket_of(question.meter))
    stays = (ctx.get(STAYS, bucket) or BucketStays()).stays.get(meter, ())
    latest = (ctx.get(INDEXES, bucket) or BucketIndex()).latest.get(meter)
    if not stays and not latest:
        raise Refusal("unknown_meter", f"There are no readings or standing data for the meter {question.meter}.")
    day = question.day or latest
    stored = ctx.get(DAYS, key(bucket, day)) or BucketDay()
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
