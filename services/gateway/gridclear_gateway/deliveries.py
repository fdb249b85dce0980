"""Subscriptions, the allow-list of webhook hosts, and the durable queue that couriers work from."""

from datetime import datetime

from gridclear.calendars import MARKET_TIME
from gridclear.errors import Refusal
from gridclear.messages.base import Command, Notice
from gridclear.model import Id, Model
from gridclear.runtime import Context, Handlers, Table, key
from gridclear_gateway import audit, users
from gridclear_gateway.commands import ClaimDeliveries, ReportDelivery, SetWebhookHost, Subscribe, Unsubscribe
from gridclear_gateway.rules import delivery as rules
from gridclear_gateway.rules.access import notice_audience
from gridclear_gateway.tables import (
    DELIVERIES,
    HOSTS,
    QUEUE,
    SUBSCRIPTIONS,
    USERS,
    Channel,
    Delivery,
    Pointer,
    Subscription,
    WebhookHost,
)

MAX_SUBSCRIPTIONS = 10  # for one user

handlers = Handlers()


class SendTest(Command):
    """Send a test notice to one of the sender's own subscriptions. It is tried once."""

    tag = "gateway.send_test"
    id: Id


class Failing(Model):
    """The last try to deliver to a subscription failed."""

    user: str
    channel: Channel
    error: str


FAILING = Table("failing_subscriptions", Failing, resident=True)  # by subscription


class Claimed(Model):
    leases: dict[str, Delivery]


def due_at(time: datetime | None) -> str:
    """The first part of a key of the queue. None is at once."""
    return f"{int(time.timestamp()) if time else 0:012}"


def _by_audience(ctx: Context) -> dict[str, list[Subscription]]:
    found: dict[str, list[Subscription]] = {}
    for subscription in ctx.scan(SUBSCRIPTIONS):
        for name in users.named(ctx, subscription.user).principal().audiences:
            found.setdefault(name, []).append(subscription)
    return found


def _obstacle(ctx: Context, subscription: Subscription) -> str:
    if not ctx.get(SUBSCRIPTIONS, subscription.id):
        return "The subscription has ended."
    if ctx.need(USERS, subscription.user.lower()).disabled:
        return "The user is disabled."
    if subscription.channel == "webhook" and not ctx.get(HOSTS, rules.origin(subscription.target)):
        return "The host is no longer on the allow-list."
    return ""


def _queue(ctx: Context, subscription: Subscription, notice: Notice) -> Delivery:
    row = Delivery(id=f"{ctx.next_number('deliveries'):012}", subscription=subscription, notice=notice)
    ctx.put(QUEUE, key(due_at(None), row.id), Pointer(to=row.id))
    return ctx.put(DELIVERIES, row.id, row)


def enqueue(ctx: Context, notice: Notice) -> None:
    subscribed = ctx.memo(_by_audience)
    reached = {found.id: found for name in notice_audience(notice.audience) for found in subscribed.get(name, ())}
    for subscription in reached.values():
        wanted = rules.SEVERITIES.index(notice.severity) >= rules.SEVERITIES.index(subscription.severity)
        # Whoever hears of a breach hears of its end, and a summary is sent only because it was asked for.
        if (wanted or notice.kind in ("limit_restored", "daily_summary")) and not _obstacle(ctx, subscription):
            _queue(ctx, subscription, notice)


@handlers.command(SendTest)
def send_test(ctx: Context, command: SendTest) -> Delivery:
    subscription = ctx.get(SUBSCRIPTIONS, command.id)
    if subscription is None or ctx.user not in (None, subscription.user):
        raise Refusal("unknown_subscription", f"You have no subscription {command.id}.")
    if obstacle := _obstacle(ctx, subscription):
        raise Refusal("not_deliverable", obstacle)
    market = users.named(ctx, subscription.user).market
    notice = Notice(
        id=f"test.{ctx.next_number('tests')}",
        kind="test",
        severity="info",
        market=market,
        at=ctx.now.astimezone(MARKET_TIME[market]),
        participant=None,
        audience=(),
        text="This is a test from gridclear. Alerts will reach you in the same way.",
        details={},
    )
    return _queue(ctx, subscription, notice)


@handlers.command(SetWebhookHost)
def set_host(ctx: Context, command: SetWebhookHost) -> WebhookHost:
    try:
        host = WebhookHost(origin=rules.origin(command.origin))
    except ValueError as error:
        raise Refusal("bad_input", f"origin: {error}") from None
    if command.allowed:
        ctx.put(HOSTS, host.origin, host)
    else:
        ctx.delete(HOSTS, host.origin)
    audit.record(ctx, "webhook_host.allow" if command.allowed else "webhook_host.remove", host.origin)
    return host


@handlers.command(Subscribe)
def subscribe(ctx: Context, command: Subscribe) -> Subscription:
    user = users.named(ctx, command.name)
    if command.channel == "webhook" and not ctx.get(HOSTS, origin := rules.origin(command.target)):
        raise Refusal("host_not_allowed", f"{origin} is not on the operator's allow-list for webhooks.")
    own = [(row.channel, row.target) for row in ctx.scan(SUBSCRIPTIONS) if row.user == user.name]
    if (command.channel, command.target) in own:
        raise Refusal("already_subscribed", "Notices already go there.")
    if len(own) >= MAX_SUBSCRIPTIONS:
        raise Refusal("too_many_subscriptions", f"A user may have {MAX_SUBSCRIPTIONS} subscriptions.")
    ctx.forget(_by_audience)
    audit.record(ctx, "subscription.add", f"{command.id}, {command.channel}")
    row = Subscription(user=user.name, **command.model_dump(exclude={"name"}))
    return ctx.put(SUBSCRIPTIONS, row.id, row)


@handlers.command(Unsubscribe)
def unsubscribe(ctx: Context, command: Unsubscribe) -> Subscription:
    if (row := ctx.get(SUBSCRIPTIONS, command.id)) is None:
        raise Refusal("unknown_subscription", f"There is no subscription {command.id}.")
    ctx.forget(_by_audience)
    ctx.delete(SUBSCRIPTIONS, row.id)
    ctx.delete(FAILING, row.id)
    audit.record(ctx, "subscription.remove", row.id)
    return row


def _take(ctx: Context, place: str) -> Delivery | None:
    if (queued := ctx.get(QUEUE, place)) is None:
        return None
    ctx.delete(QUEUE, place)
    return ctx.need(DELIVERIES, queued.to)


@handlers.command(ClaimDeliveries)
def claim(ctx: Context, command: ClaimDeliveries) -> Claimed:
    """A lease is a later place in the queue, so a delivery whose courier dies simply falls due again."""
    leases = {}
    for row in filter(None, [_take(ctx, place) for place in command.keys]):
        if obstacle := _obstacle(ctx, row.subscription):
            ctx.put(DELIVERIES, row.id, row.but(status="dropped", error=obstacle))
        else:
            ctx.put(QUEUE, lease := key(due_at(command.time + rules.LEASE), row.id), Pointer(to=row.id))
            leases[lease] = row
    return Claimed(leases=leases)


@handlers.command(ReportDelivery)
def report(ctx: Context, command: ReportDelivery) -> None:
    if (row := _take(ctx, command.lease)) is None:
        return  # the lease ran out, and another courier has it
    row = row.but(attempts=row.attempts + 1, error=command.error)
    to = row.subscription
    if command.error and ctx.get(SUBSCRIPTIONS, to.id):
        ctx.put(FAILING, to.id, Failing(user=to.user, channel=to.channel, error=command.error))
    elif ctx.get(FAILING, to.id):
        ctx.delete(FAILING, to.id)
    if not command.error:
        row = row.but(status="delivered")
    elif row.attempts >= rules.ATTEMPTS or row.notice.kind == "test":
        row = row.but(status="failed")
    else:
        ctx.put(QUEUE, key(due_at(command.time + rules.pause(row.attempts)), row.id), Pointer(to=row.id))
    ctx.put(DELIVERIES, row.id, row)
