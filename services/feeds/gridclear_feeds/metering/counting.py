"""Takes a load's readings and standing data into a bucket, and works out the difference to each total."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from datetime import date

from gridclear.messages.metering import MeterPiece, MeterSumsChanged
from gridclear.nem import meter_standing, metering
from gridclear.nem.meter_names import behind, bucket_key
from gridclear.nem.meter_packs import Meters, pack, pack_meters, unpack, unpack_meters, with_channel
from gridclear.nem.meter_standing import Stay
from gridclear.nem.meter_sums import Sums
from gridclear.nem.metering import PackedChannel
from gridclear.runtime import Context, key
from gridclear_feeds.metering.tables import (
    DAYS,
    DUE,
    INDEXES,
    NAMED,
    STAGED_DAYS,
    STAGED_PIECES,
    STAYS,
    BucketDay,
    BucketIndex,
    BucketStays,
    CountedAs,
)

STEP_EFFORT = 3_000  # channels and rows of standing data: about a tenth of a second
_ROW_EFFORT = 10  # of reading and writing a stored row


def _staged(ctx: Context, load: str, bucket: int, day: date) -> str:
    return staged.packed if (staged := ctx.get(STAGED_DAYS, key(bucket_key(bucket), load, day))) else ""


def _merged(known: Meters, new: list[PackedChannel], verdicts: Counter[str]) -> Meters:
    meters = dict(known)
    for channel in new:
        verdict, meters[channel.meter] = with_channel(meters.get(channel.meter, {}), channel)
        verdicts[verdict] += 1
    return meters


def rehearse(ctx: Context, load: str, bucket: int, day: date) -> None:
    """Raises the refusal that taking this day would."""
    stored = ctx.get(DAYS, key(bucket_key(bucket), day)) or BucketDay()
    _merged(unpack_meters(stored.packed, day), unpack(_staged(ctx, load, bucket, day), day), Counter())


class CountingStep:
    def __init__(self, ctx: Context, load: str, every_meter: bool) -> None:
        self._ctx, self._load, self._every_meter = ctx, load, every_meter
        self._sums, self._moves, self._effort = Sums(), meter_standing.Moves(), 0
        self._readings: Counter[str] = Counter()
        self._standing: Counter[str] = Counter()
        self._unused: defaultdict[str, set[str]] = defaultdict(set)

    @property
    def is_full(self) -> bool:
        return self._effort >= STEP_EFFORT

    def open_bucket(self, bucket: int) -> list[date]:
        """Takes its standing data, and gives the days that have readings to take or to count elsewhere."""
        ctx, name = self._ctx, bucket_key(bucket)
        piece = ctx.get(STAGED_PIECES, key(bucket_key(bucket), self._load)) or MeterPiece(bucket=bucket)
        index = ctx.get(INDEXES, name) or BucketIndex()
        ctx.delete(STAGED_PIECES, key(bucket_key(bucket), self._load))
        changed = self._take_stays(name, piece.stays) if piece.stays else {}
        since = min((start for meter, start in changed.items() if meter in index.latest), default=date.max)
        if ctx.get(DUE, name):
            ctx.delete(DUE, name)
            since = date.min
        self._effort += _ROW_EFFORT
        return sorted({*piece.days, *(day for day in index.days if day >= since)})

    def _take_stays(self, bucket: str, given: Mapping[str, tuple[Stay, ...]]) -> dict[str, date]:
        """Gives the day from which each meter has changed."""
        stays, changed = dict((self._ctx.get(STAYS, bucket) or BucketStays()).stays), {}
        for meter, rows in given.items():
            before = now = stays.get(meter, ())
            for row in rows:
                was, now = now, meter_standing.with_stay(now, row)
                self._standing["repeated" if now == was else "revised" if before else "loaded"] += 1
            if now != before:
                stays[meter], changed[meter] = now, rows[0].start
                meter_standing.count_moves(self._moves, before, -1)
                meter_standing.count_moves(self._moves, now)
        self._effort += len(given)
        if changed:
            self._ctx.put(STAYS, bucket, BucketStays.trusted(stays=stays))
        return changed

    def take_days(self, bucket: int, days: list[date]) -> list[date]:
        """Takes at least one, and gives those that are left for another step."""
        ctx, index = self._ctx, self._ctx.get(INDEXES, bucket_key(bucket)) or BucketIndex()
        stays = (ctx.get(STAYS, bucket_key(bucket)) or BucketStays()).stays
        known, latest, stand_ins, left = set(index.days), dict(index.latest), set(index.stand_ins), days[::-1]
        while left and (len(left) == len(days) or not self.is_full):
            staged = _staged(ctx, self._load, bucket, day := left.pop())
            counted = self._take_day(bucket, day, staged, new := unpack(staged, day), stays)
            for channel in new:
                if not metering.is_stand_in(channel):
                    stand_ins.discard(channel.meter)
                    if not counted[channel.meter]:
                        self._unused["away" if channel.meter in stays else "unmatched"].add(channel.meter)
                elif channel.meter not in latest:
                    stand_ins.add(channel.meter)
                latest[channel.meter] = max(day, latest.get(channel.meter, day))
            if new:
                known.add(day)
                ctx.delete(STAGED_DAYS, key(bucket_key(bucket), self._load, day))
        after = BucketIndex.trusted(days=tuple(sorted(known)), latest=latest, stand_ins=tuple(sorted(stand_ins)))
        if after != index:
            ctx.put(INDEXES, bucket_key(bucket), after)
        return left[::-1]

    def _take_day(
        self, bucket: int, day: date, staged: str, new: list[PackedChannel], stays: meter_standing.Stays
    ) -> dict[str, CountedAs]:
        """Each meter's day is taken out of the total that it was in, and put as it now stands in the right one."""
        stored, given = (
            self._ctx.get(DAYS, key(bucket_key(bucket), day)) or BucketDay(),
            dict.fromkeys(each.meter for each in new),
        )
        counted: dict[str, CountedAs] = {}
        for meter in {**stored.counted, **given}:
            if stay := meter_standing.stay_on(stays.get(meter, ()), day):
                counted[meter] = behind(stay.point), stay.dlf
            elif (self._every_meter and meter in given and meter not in stays) or self._ctx.get(NAMED, meter):
                counted[meter] = meter, None
            else:
                counted[meter] = (meter, None) if stored.counted.get(meter) == (meter, None) else None
        self._effort += _ROW_EFFORT + len(new) + len(stored.counted)
        if not new and counted == stored.counted:
            return counted
        before = unpack_meters(stored.packed, day)
        after = _merged(before, new, self._readings)
        for meter, now in counted.items():
            if (was := stored.counted.get(meter)) != now or meter in given:
                if was:
                    self._sums.add_meter(*was, before[meter], -1)
                if now:
                    self._sums.add_meter(*now, after[meter])
        is_as_staged = not before and sum(map(len, after.values())) == len(new)
        row = BucketDay.trusted(
            counted=counted, packed=staged if is_as_staged else pack_meters(after) if new else stored.packed
        )
        if row != stored:
            self._ctx.put(DAYS, key(bucket_key(bucket), day), row)
        return counted

    def changes(self) -> MeterSumsChanged:
        by_day: defaultdict[date, list[PackedChannel]] = defaultdict(list)
        for (_, day), channels in self._sums.totals().items():
            by_day[day] += channels
        return MeterSumsChanged(
            sums={day: pack(channels) for day, channels in by_day.items() if channels},
            moves=tuple((point, day, more) for (point, day), more in self._moves.items() if more),
            readings=self._readings,
            standing=self._standing,
            unused={
                why: (len(names), tuple(sorted(names)[: meter_standing.NAMES_SHOWN]))
                for why, names in self._unused.items()
            },
        )
