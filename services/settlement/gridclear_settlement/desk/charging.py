"""Keeps each week's daily charges equal to what its days come to. Every change reaches the position at once."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from datetime import date
from decimal import Decimal

from gridclear.calendars import DAY
from gridclear.model import Model
from gridclear.nem import billing, daily_charges
from gridclear.nem.aemo_figures import BilledLine
from gridclear.nem.intervals import midnight
from gridclear.reference import directory
from gridclear.runtime import Context, Table, key
from gridclear_settlement.billing import charge
from gridclear_settlement.desk import record


class ChargedDays(Model):
    participant: str
    days: dict[date, dict[str, Decimal]] = {}  # noqa: RUF012 - see `daily_charges.DayAmounts`


CHARGED_DAYS = Table("charged_days", ChargedDays, cached_rows=1_000)  # by week and participant


def recharge(ctx: Context, week: date, days: Iterable[date], only: Collection[str] | None = None) -> None:
    """Work out these days of the week again, for everyone or `only` some, and charge what has changed."""
    points, rules, billed = defaultdict(list), directory.rules(ctx), record.figures(ctx, week)
    for point in record.points(ctx):
        points[point.participant].append(point)
    names = [row.id for row in ctx.scan(directory.PARTICIPANTS) if row.market == "NEM"] if only is None else only
    stored = {row.participant: row.days for row in ctx.scan(CHARGED_DAYS, key(week, ""))}
    amounts = {name: dict(stored.get(name, {})) for name in sorted(names)}
    for day in days:
        inputs = record.market_inputs(ctx, midnight(day + DAY))
        charges = daily_charges.DayCharges(inputs, day, record.figures(ctx, week, [day]))
        for name, own in amounts.items():
            own[day] = charges.of(name, points[name])
    charged = record.charges(ctx, week)
    if midnight(week) < directory.opened_at(ctx):  # a billing run covers days that the book does not
        billed = billed.without(BilledLine)
    for name, own in amounts.items():
        if (kept := {day: each for day, each in own.items() if each}) != stored.get(name, {}):
            ctx.put(CHARGED_DAYS, key(week, name), ChargedDays.trusted(participant=name, days=kept))
        lines = charged.get(name, [])
        now = daily_charges.week_lines(rules, week, name, own.values(), billed, [x for x in lines if not x.part])
        for line in billing.differences(now, billing.merged(x for x in lines if x.part in daily_charges.PARTS)):
            charge(ctx, ctx.need(directory.PARTICIPANTS, name), week, line)
