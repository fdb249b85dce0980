"""Each service's own copy of who is who, the calendars and the rule parameters."""

from collections import defaultdict
from collections.abc import Collection
from datetime import date, datetime
from typing import Any, get_args

from gridclear.calendars import Calendar, CalendarName, Market
from gridclear.errors import Refusal
from gridclear.messages.base import Command
from gridclear.messages.controls import ApprovalRequired, Fund, PayoutsHeld, WithdrawalApproved
from gridclear.messages.registry import (
    BillingWeeksSet,
    BusinessDaySet,
    Company,
    MarketOpened,
    ParameterSet,
    Participant,
    ParticipantChanged,
)
from gridclear.messages.standing import DefaultCured, DefaultDeclared, SuspensionChanged
from gridclear.model import OPERATOR, Model, Money
from gridclear.money import dollars
from gridclear.nem.billing_calendar import BillingWeek, scheduled_week, week_start
from gridclear.nem.intervals import market_day
from gridclear.nem.reallocation_lodgement import Party
from gridclear.parameters import shipped
from gridclear.rulebook import Rulebook
from gridclear.runtime import Context, Handlers, Table, key


class Standing(Model):
    defaults: tuple[str, ...] = ()  # the references of the default events that subsist
    suspended: bool = False
    payouts_held: bool = False
    needs_approval: bool = False
    approved: dict[Fund, Money] = {}  # noqa: RUF012 - what it may yet withdraw

    def bars_payouts(self, cured: Collection[str] = ()) -> bool:
        """`cured` are defaults that have just ended, of which word is still on its way."""
        return self.payouts_held or self.suspended or any(name not in cured for name in self.defaults)


PARTICIPANTS = Table("known_participants", Participant, resident=True)
COMPANIES = Table("known_companies", Company, resident=True)
STANDINGS = Table("standings", Standing, resident=True)
MARKETS = Table("markets", MarketOpened, resident=True)
OVERRIDES = Table("parameter_overrides", ParameterSet, resident=True)
BUSINESS_DAYS = Table("business_days", BusinessDaySet, resident=True)
BILLING_WEEKS = Table("fixed_billing_weeks", BillingWeek, resident=True)

handlers = Handlers()


def participant(ctx: Context, name: str, market: Market | None = None) -> Participant:
    """The participant that a command names. For an event, use `ctx.need(PARTICIPANTS, name)`."""
    if (found := ctx.get(PARTICIPANTS, name)) is None:
        raise Refusal("unknown_participant", f"{name} is not a registered participant.")
    if market and found.market != market:
        hint = " WEM steps begin with `wem.`, such as wem.payment.pay and wem.position.get." if market == "NEM" else ""
        raise Refusal("wrong_market", f"{name} is a participant in the {found.market}, not the {market}.{hint}")
    return found


def acting_for(ctx: Context, named: str | None, market: Market | None = None) -> Participant:
    """Whose business a command is: the sender's own, or that of the participant that the operator names."""
    if ctx.by == OPERATOR:
        if named is None:
            raise Refusal("participant_needed", "The operator must name a participant.")
        return participant(ctx, named, market)
    if named not in (None, ctx.by):
        raise Refusal("not_permitted", f"{ctx.by} cannot act for another participant.")
    return participant(ctx, ctx.by, market)


def acting_for_company(ctx: Context, named: str | None, market: Market | None = None) -> Participant:
    """The same, where a company's id stands for its first participant."""
    if named and not ctx.get(PARTICIPANTS, named) and (company := ctx.get(COMPANIES, named)):
        named = ctx.by if ctx.by in company.participants else company.participants[0]
    return acting_for(ctx, named, market)


_GOOD_STANDING = Standing.trusted()


def standing(ctx: Context, company: str) -> Standing:
    return ctx.get(STANDINGS, company) or _GOOD_STANDING


def party(ctx: Context, name: str) -> Party:
    found = participant(ctx, name, "NEM")
    return Party(found, ctx.need(COMPANIES, found.company), standing(ctx, found.company).suspended)


def opted_in(ctx: Context, company: str) -> bool:
    """Whether the company has chosen to offset reallocations in its prudential margin."""
    return bool((found := ctx.get(COMPANIES, company)) and found.margin_offsets)


def opened_at(ctx: Context, market: Market = "NEM") -> datetime:
    return ctx.need(MARKETS, market).at


def _rulebook(ctx: Context) -> Rulebook:
    overrides: dict[str, dict[date, Any]] = defaultdict(dict)
    for override in ctx.scan(OVERRIDES):
        overrides[override.name][override.start] = override.value
    return Rulebook(shipped().parameters, overrides)


def rules(ctx: Context) -> Rulebook:
    return ctx.memo(_rulebook)


def _calendars(ctx: Context) -> dict[CalendarName, Calendar]:
    return {
        name: Calendar(name, {row.day: row.business_day for row in ctx.scan(BUSINESS_DAYS, key(name, ""))})
        for name in get_args(CalendarName)
    }


def calendars(ctx: Context) -> dict[CalendarName, Calendar]:
    return ctx.memo(_calendars)


def calendar(ctx: Context, name: CalendarName = "NEM") -> Calendar:
    return ctx.memo(_calendars)[name]


def billing_week(ctx: Context, day: date) -> BillingWeek:
    """The NEM billing week that holds `day`."""
    start = week_start(day)
    return ctx.get(BILLING_WEEKS, str(start)) or scheduled_week(start, rules(ctx), calendar(ctx))


@handlers.guard
def _check_receipt(ctx: Context, command: Command) -> None:
    """A participant's own word that it has paid counts, unless the market says not, and the operator is told."""
    if not command.is_receipt or ctx.by == OPERATOR:
        return
    if rules(ctx).flag("operator_records_receipts", market_day(ctx.now)):
        raise Refusal("not_permitted", "In this market only the operator records money or guarantees received.")
    amount, market = getattr(command, "amount", None), participant(ctx, ctx.by).market
    text = f"{ctx.by} recorded {dollars(amount) if amount else 'all that it owes'} with {command.tag}, on its own word."
    ctx.notify("receipt_unconfirmed", f"{text} Check that it came.", market=market, by=ctx.by, do=command.tag)


@handlers.on(MarketOpened)
def _open(ctx: Context, event: MarketOpened) -> None:
    ctx.put(MARKETS, event.market, event)


@handlers.on(ParticipantChanged)
def _note_participant(ctx: Context, event: ParticipantChanged) -> None:
    ctx.put(PARTICIPANTS, event.participant.id, event.participant)
    ctx.put(COMPANIES, event.owner.id, event.owner)


@handlers.on(ParameterSet)
def _override(ctx: Context, event: ParameterSet) -> None:
    ctx.put(OVERRIDES, key(event.name, event.start), event)
    ctx.forget(_rulebook)


@handlers.on(BusinessDaySet)
def _note_day(ctx: Context, event: BusinessDaySet) -> None:
    ctx.put(BUSINESS_DAYS, key(event.calendar, event.day), event)
    ctx.forget(_calendars)


@handlers.on(BillingWeeksSet)
def _note_weeks(ctx: Context, event: BillingWeeksSet) -> None:
    for week in event.weeks:
        ctx.put(BILLING_WEEKS, str(week.start), week)


@handlers.on(DefaultDeclared)
def _note_default(ctx: Context, event: DefaultDeclared) -> None:
    before = standing(ctx, event.defaulter)
    ctx.put(STANDINGS, event.defaulter, before.but(defaults=tuple(sorted({*before.defaults, event.reference}))))


@handlers.on(DefaultCured)
def _note_cure(ctx: Context, event: DefaultCured) -> None:
    before = standing(ctx, event.defaulter)
    ctx.put(STANDINGS, event.defaulter, before.but(defaults=tuple(sorted({*before.defaults} - {event.reference}))))


@handlers.on(SuspensionChanged)
def _note_suspension(ctx: Context, event: SuspensionChanged) -> None:
    ctx.put(STANDINGS, event.defaulter, standing(ctx, event.defaulter).but(suspended=event.suspended))


@handlers.on(PayoutsHeld)
def _note_hold(ctx: Context, event: PayoutsHeld) -> None:
    ctx.put(STANDINGS, event.party, standing(ctx, event.party).but(payouts_held=event.held))


@handlers.on(ApprovalRequired)
def _note_requirement(ctx: Context, event: ApprovalRequired) -> None:
    ctx.put(STANDINGS, event.party, standing(ctx, event.party).but(needs_approval=event.required, approved={}))


@handlers.on(WithdrawalApproved)
def _note_approval(ctx: Context, event: WithdrawalApproved) -> None:
    before = standing(ctx, event.party)
    ctx.put(STANDINGS, event.party, before.but(approved=before.approved | {event.fund: event.amount}))
