"""A participant's auction account: whether it may take part, its cash security and its trading margin."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from typing import cast

from gridclear.errors import Refusal
from gridclear.gate import Cover
from gridclear.messages.auction import (
    INTEREST_ACCOUNT,
    LodgeSecurity,
    WithdrawSecurity,
    auction_account,
    security_account,
)
from gridclear.messages.controls import VoidAuctionSecurity
from gridclear.messages.registry import Agreement, Participant
from gridclear.messages.settlement import BANK, CORRECTION, Transfer, TransfersRequested
from gridclear.money import ZERO, dollars
from gridclear.nem.billing_calendar import payout_time
from gridclear.nem.intervals import market_day
from gridclear.nem.units import Offer, Trade
from gridclear.reference import directory, releases
from gridclear.runtime import Context, Handlers, key
from gridclear_auction import interest, register
from gridclear_auction.rules import products, timetable
from gridclear_auction.rules.margin import Reading, assess, offer_cost
from gridclear_auction.signals import AuctionInUse
from gridclear_auction.tables import (
    ACCOUNTS,
    AUCTIONS,
    MARGINS,
    NEXT_QUARTER,
    OFFERS,
    Auction,
    AuctionAccount,
    OwnMargin,
)

handlers = Handlers()


def account(ctx: Context, participant: str) -> AuctionAccount:
    return ctx.get(ACCOUNTS, participant) or AuctionAccount(participant=participant)


def save(ctx: Context, row: AuctionAccount) -> AuctionAccount:
    return row if row == ctx.get(ACCOUNTS, row.participant) else ctx.put(ACCOUNTS, row.participant, row)


def not_a_network(participant: Participant) -> Participant:
    if participant.kind == "transmission":
        reason = f"{participant.id} is a transmission business, and cannot take part in the auction."
        raise Refusal("not_eligible", reason, "NER 3.18.2")
    return participant


def agreement(participant: Participant, offering: bool = False) -> Agreement:
    """The agreement since secondary trading allows offers too, even of units bought before it (section 4.8)."""
    not_a_network(participant)
    if found := participant.agreement("auction_secondary") or (None if offering else participant.agreement("auction")):
        return found
    needed = "the participation agreement for secondary trading" if offering else "an auction participation agreement"
    raise Refusal("no_agreement", f"{participant.id} has not signed {needed}.", "NER 3.18.2")


def in_default(ctx: Context, participant: Participant) -> bool:
    """In the auction or in the spot market."""
    spot = directory.standing(ctx, participant.company)
    return account(ctx, participant.id).status != "good" or bool(spot.defaults) or spot.suspended


def require_good_standing(ctx: Context, participant: Participant) -> None:
    if in_default(ctx, participant):
        raise Refusal("in_default", f"{participant.id} is in default, suspended or closed out.", "NER 3.18.2")


def settled_at(ctx: Context, quarter: str) -> datetime:
    rules = directory.rules(ctx)
    return payout_time(timetable.payment_day(quarter, rules, directory.calendar(ctx)), rules)


def next_quarter(ctx: Context) -> str:
    """The next quarter to be settled: q = 1 in clause 7.3(d)(iv)."""
    if known := ctx.get(NEXT_QUARTER, "next"):
        return known.quarter
    quarter = products.quarter_of(market_day(ctx.now))
    return quarter if ctx.now < settled_at(ctx, quarter) else products.shifted(quarter, 1)


def current_auction(ctx: Context) -> Auction | None:
    """The one whose bids and offers stand. There is never more than one."""
    return next((auction for auction in ctx.scan(AUCTIONS) if auction.status in ("open", "closed")), None)


def open_offers(ctx: Context, participant: str) -> Sequence[Offer]:
    auction = current_auction(ctx)
    return lodged.offers if auction and (lodged := ctx.get(OFFERS, key(auction.id, participant))) else ()


def _reading(ctx: Context) -> Reading:
    return cast("Reading", directory.rules(ctx).choice("auction.exposure", market_day(ctx.now)))


def margin(ctx: Context, participant: str, offers: Sequence[Offer]) -> OwnMargin:
    """Over all units not yet paid for. Any that are overdue count with the next quarter's."""
    offered: defaultdict[tuple[str, str], list[Trade]] = defaultdict(list)
    for offer in offers:
        # The tranche of an offer has no bearing on its position.
        offered[offer.quarter, offer.category].append(Trade(tranche=12, units=offer.units, price=offer.price))
    found = assess(
        (
            register.dealings(row, tuple(offered[row.quarter, row.category]))
            for row in register.unpaid(ctx, participant)
        ),
        next_quarter(ctx),
        account(ctx, participant).cash_security,
        _reading(ctx),
    )
    return OwnMargin(participant=participant, **dict(found))


def spare(ctx: Context, participant: str, before: OwnMargin) -> Cover:
    """What it has to cover more exposure with. One that is short already may still do what adds nothing."""
    company = ctx.need(directory.PARTICIPANTS, participant).company
    return Cover(company, Fraction(max(ZERO, before.trading_margin)), sealed=True)


def uncovered(ctx: Context, participant: str, offers: Sequence[Offer]) -> set[int]:
    """The places, from 0, of the offers that it cannot cover. Those below cost use up the margin in their order."""
    firm = margin(ctx, participant, ())
    cover, reading = spare(ctx, participant, firm), _reading(ctx)
    costs = {
        (r.quarter, r.category): offer_cost(register.dealings(r), reading) for r in register.unpaid(ctx, participant)
    }
    losing = [
        n for n, offer in enumerate(offers) if Fraction(offer.price) < costs.get((offer.quarter, offer.category), 0)
    ]

    def too_many(last: int) -> bool:
        exposure = margin(ctx, participant, [offers[place] for place in losing[: last + 1]]).exposure
        return Fraction(exposure - firm.exposure) > cover.free

    return set(losing[bisect_left(range(len(losing)), True, key=too_many) :])


def _covers_offers(own: OwnMargin, without_them: Decimal) -> bool:
    return own.exposure <= max(own.cash_security, without_them)


def reassess(ctx: Context, participant: str, lodged: Decimal = ZERO) -> AuctionAccount:
    """Bring both views up to date. The operator's, and any notice, leave out the sealed offers."""
    before = account(ctx, participant)
    if lodged:
        save(ctx, before.but(cash_security=before.cash_security + lodged))
    firm = margin(ctx, participant, ())
    own = margin(ctx, participant, offers) if (offers := open_offers(ctx, participant)) else firm
    if own != (was := ctx.get(MARGINS, participant)):
        ctx.put(MARGINS, participant, own)
    if offers and was and _covers_offers(was, before.exposure) and not _covers_offers(own, firm.exposure):
        text = f"{participant}'s cash security no longer covers its offers. Without more, some will lapse at the close."
        ctx.notify("auction_offers_uncovered", text, participant=participant, severity="alert")
    if firm.trading_margin < min(ZERO, before.cash_security - before.exposure):
        text = f"{participant}'s auction cash security is {dollars(-firm.trading_margin)} short of its exposure."
        ctx.notify("auction_margin_short", text, participant=participant, severity="alert", short=-firm.trading_margin)
    return save(ctx, before.but(exposure=firm.exposure, cash_security=firm.cash_security))


def _move_cash(
    ctx: Context, participant: str, amount: Decimal, memo: str, basis: str = "", source: str = BANK
) -> AuctionAccount:
    transfer = Transfer(
        source=source,
        destination=security_account(participant),
        amount=amount,
        memo=f"Auction cash security {memo}",
        basis=basis,
    )
    ctx.emit(TransfersRequested(transfers=(transfer,)))
    if amount > 0:
        interest.start(ctx, participant, amount)
    return reassess(ctx, participant, amount)


def keep_as_security(ctx: Context, participant: str, payable: Decimal, statement: str) -> Decimal:
    """Of a payment to a participant that is short, keep what makes that good. Uncovered offers lapse instead."""
    if (kept := min(payable, -margin(ctx, participant, ()).trading_margin)) <= 0:
        return ZERO
    _move_cash(ctx, participant, kept, f"kept from {statement}", source=auction_account(participant))
    text = f"{dollars(kept)} that was due to {participant} on {statement} is kept as auction cash security."
    ctx.notify("auction_payment_kept", text, participant=participant, severity="warning", statement=statement)
    return kept


def _release(ctx: Context, participant: Participant, amount: Decimal, memo: str) -> AuctionAccount:
    name = participant.id
    require_good_standing(ctx, participant)
    cover = Cover(participant.company, Fraction(margin(ctx, name, open_offers(ctx, name)).trading_margin), sealed=True)
    basis = releases.release(ctx, cover, "auction_security", amount, "Auction Rules 7.3", by=name)
    if earned := interest.end(ctx, name, amount, account(ctx, name).cash_security):
        text = f"{dollars(earned)} of interest on {dollars(amount)} of {name}'s auction cash security"
        transfer = Transfer(source=INTEREST_ACCOUNT, destination=BANK, amount=earned, memo=text)
        ctx.emit(TransfersRequested(transfers=(transfer,)))
        ctx.notify("auction_interest_paid", f"{text} was paid with it.", participant=name, amount=earned)
    return _move_cash(ctx, name, -amount, memo, basis)


def return_surplus(ctx: Context, name: str) -> None:
    """As if it had asked for it. With offers open nothing goes back, since the amount would give them away."""
    if not open_offers(ctx, name) and (surplus := margin(ctx, name, ()).trading_margin) > 0:
        with suppress(Refusal):
            _release(ctx, ctx.need(directory.PARTICIPANTS, name), surplus, "returned")


@handlers.command(LodgeSecurity)
def lodge(ctx: Context, command: LodgeSecurity) -> AuctionAccount:
    """Cash security counts towards the trading margin (Auction Rules 7.3)."""
    participant = directory.acting_for(ctx, command.participant, "NEM")
    agreement(participant)
    ctx.call(AuctionInUse())
    return _move_cash(ctx, participant.id, command.amount, "lodged")


@handlers.command(WithdrawSecurity)
def withdraw(ctx: Context, command: WithdrawSecurity) -> AuctionAccount:
    """Cash leaves only while the trading margin stays at zero or more (Auction Rules 7.3)."""
    participant = directory.acting_for(ctx, None, "NEM")
    name = participant.id
    if command.amount > (held := account(ctx, name).cash_security):
        raise Refusal("not_held", f"{name} has {dollars(held)} of auction cash security.")
    return _release(ctx, participant, command.amount, "withdrawn")


@handlers.command(VoidAuctionSecurity)
def void(ctx: Context, command: VoidAuctionSecurity) -> AuctionAccount:
    name = directory.participant(ctx, command.participant, "NEM").id
    if command.amount > (held := account(ctx, name).cash_security):
        raise Refusal("not_held", f"{name} has {dollars(held)} of auction cash security.")
    text = f"{dollars(command.amount)} of {name}'s auction cash security was voided: {command.reason}"
    ctx.notify("deposit_corrected", text, participant=name, severity="warning")
    interest.void(ctx, name, command.amount)
    return _move_cash(ctx, name, -command.amount, f"voided: {command.reason}", CORRECTION)
