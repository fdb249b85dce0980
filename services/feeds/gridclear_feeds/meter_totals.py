"""Each point's totals, and the days of readings that are published from them to the companies that need them."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date

from gridclear import calendars
from gridclear.messages.feeds import MeterDataPublished
from gridclear.messages.metering import MeterSumsChanged
from gridclear.model import Model, json_of
from gridclear.nem import meter_standing, metering
from gridclear.nem.meter_names import behind, kept_as, point_of
from gridclear.nem.terms import ConnectionPoint, MeterDay, PointHistory
from gridclear.nem.valuation import window
from gridclear.runtime import Context, Table, key

DAYS_PER_STEP = 100


class MeterUsers(Model):
    points: tuple[str, ...] = ()
    facility: str | None = None


class GroupTotal(Model):
    packed: str


class GroupDays(Model):
    first: date
    last: date


class PointMoves(Model):
    moves: dict[date, int] = {}  # noqa: RUF012


class UnpublishedDays(Model):
    days: tuple[date, ...] = ()


class PublishedDay(Model):
    digest: str
    to: tuple[str, ...]  # companies, or none for everyone
    doubt: str = ""


POINTS = Table("point_histories", PointHistory)  # by point
USERS = Table("meter_users", MeterUsers)  # by meter
MOVES = Table("meter_moves", PointMoves)  # by point
TOTALS = Table("meter_totals", GroupTotal, cached_rows=1_000)  # by group and day
TOTAL_DAYS = Table("meter_total_days", GroupDays, resident=True)  # by group
UNPUBLISHED = Table("unpublished_meter_days", UnpublishedDays, resident=True)  # by meter
PUBLISHED = Table("published_meter_days", PublishedDay, cached_rows=200)  # by meter, as its point names it, and day


def versions_of(ctx: Context, point: str) -> tuple[ConnectionPoint, ...]:
    return (ctx.get(POINTS, point) or PointHistory()).versions


def _mark(ctx: Context, group: str, days: Iterable[date]) -> None:
    point, listed = point_of(group), list(days)
    for meter in sorted({kept_as(version.meter) for version in versions_of(ctx, point)}) if point else [group]:
        known = ctx.get(UNPUBLISHED, meter) or UnpublishedDays()
        if listed:
            ctx.put(UNPUBLISHED, meter, UnpublishedDays.trusted(days=tuple(sorted({*known.days, *listed}))))


def mark_all(ctx: Context, group: str, since: date = date.min) -> bool:
    """The group's days are to be published again. False if it has none."""
    if known := ctx.get(TOTAL_DAYS, group):
        _mark(ctx, group, calendars.days(max(known.first, since), known.last))
    return bool(known)


def take(ctx: Context, change: MeterSumsChanged) -> None:
    from gridclear.nem.meter_packs import pack, unpack  # numpy is slow to load
    from gridclear.nem.meter_sums import Sums

    sums, days, moves = Sums(), defaultdict[str, list[date]](list), defaultdict[str, dict[date, int]](dict)
    for day, packed in change.sums.items():
        sums.add_totals(channels := unpack(packed, day))
        for group in dict.fromkeys(channel.meter for channel in channels):
            days[group].append(day)
            if known := ctx.get(TOTALS, key(group, day)):
                sums.add_totals(unpack(known.packed, day))
    for (group, day), channels in sums.totals().items():
        ctx.put(TOTALS, key(group, day), GroupTotal(packed=pack(channels)))
    for group, own in days.items():
        span = ctx.get(TOTAL_DAYS, group) or GroupDays(first=own[0], last=own[0])
        ctx.put(TOTAL_DAYS, group, GroupDays(first=min(span.first, *own), last=max(span.last, *own)))
        _mark(ctx, group, own)
    for point, day, more in change.moves:
        moves[point][day] = more
    for point, new in moves.items():
        old = (ctx.get(MOVES, point) or PointMoves()).moves
        both = {day: count for day in sorted({*old, *new}) if (count := old.get(day, 0) + new.get(day, 0))}
        ctx.put(MOVES, point, PointMoves.trusted(moves=both))
        mark_all(ctx, behind(point), min(new))


def publish_some(ctx: Context) -> tuple[list[str], bool]:
    """Gives warnings, and whether that was all."""
    room, warnings, waiting = DAYS_PER_STEP, list[str](), ctx.items(UNPUBLISHED)
    found: defaultdict[tuple[str, ...], list[MeterDay]] = defaultdict(list)
    for meter, row in waiting.items():
        if room <= 0:
            break
        if rest := row.days[room:]:
            ctx.put(UNPUBLISHED, meter, row.but(days=rest))
        else:
            ctx.delete(UNPUBLISHED, meter)
        for name, versions, to in _names(ctx, meter):
            changed, doubts = _changed(ctx, name, versions, to, row.days[:room])
            found[to] += changed
            if versions:
                doubts.append(metering.against_the_estimate(versions[-1], (x for day in changed for x in day.mwh)))
            warnings += filter(None, doubts)
        room -= len(row.days)
    for to, days in found.items():
        if days:
            ctx.emit(MeterDataPublished.trusted(days=tuple(sorted(days, key=lambda day: day.day)), to=to))
    return warnings, sum(len(row.days) for row in waiting.values()) <= DAYS_PER_STEP


def _names(ctx: Context, meter: str) -> Iterator[tuple[str, list[ConnectionPoint], tuple[str, ...]]]:
    """Each way in which the meter is written, with the points that have it so and their companies."""
    users = ctx.get(USERS, meter) or MeterUsers()
    versions = [each for point in users.points for each in versions_of(ctx, point) if kept_as(each.meter) == meter]
    for name in sorted({*(each.meter for each in versions), *filter(None, [users.facility])}) or [meter]:
        own = [each for each in versions if each.meter == name]
        yield name, own, tuple(sorted({each.company for each in own}))


def _changed(
    ctx: Context, name: str, versions: list[ConnectionPoint], to: tuple[str, ...], days: Iterable[date]
) -> tuple[list[MeterDay], list[str]]:
    """The days that these companies lack as they now stand, and the first doubt about any."""
    from gridclear.nem.meter_packs import unpack
    from gridclear.nem.meter_sums import point_day

    changed, doubts = list[MeterDay](), list[str]()
    for day in days:
        point = next((v for v in reversed(versions) if window(day, v.after, v.until)), None)
        point = point or next(iter(versions), None)
        rows = ctx.get(TOTALS, key(kept_as(name), day)), point and ctx.get(TOTALS, key(behind(point.id), day))
        if not any(rows):
            continue
        own, many = (unpack(row.packed, day) if row else [] for row in rows)
        moves = ctx.get(MOVES, point.id) if point else None
        reading, doubt = point_day(
            name, day, own, many, point, meter_standing.meters_on(moves.moves, day) if moves else 0
        )
        now = PublishedDay(digest=hashlib.sha256(json_of(reading).encode()).hexdigest()[:32], to=to, doubt=doubt)
        before = ctx.get(PUBLISHED, key(name, day))
        if before and before.digest == now.digest and (not before.to or (to and {*to} <= {*before.to})):
            now = now.but(to=before.to)
        else:
            changed.append(reading)
        ctx.put(PUBLISHED, key(name, day), now)
        doubts += filter(None, [doubt])
    return changed, doubts[:1]
