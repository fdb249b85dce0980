"""The amount and the deadlines of a call notice (NER 3.3.11, 3.3.13) and of a default notice (NER 3.15.21)."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime
from decimal import Decimal

from gridclear.calendars import AEST, SYDNEY, Calendar
from gridclear.messages.credit import Call, Response, ResponseKind
from gridclear.money import CENT, ZERO, Twelfths, cents
from gridclear.nem import checks, gaps, limit_basis
from gridclear.nem.accounts import Account, CreditSupport, LatestCall, standing_at
from gridclear.nem.book import Book
from gridclear.nem.exposure import Exposure
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.limit_basis import Holdings
from gridclear.nem.terms import Reallocation
from gridclear.rulebook import Rulebook


def in_sydney(day: date, parameter: str, rules: Rulebook) -> datetime:
    """The time of day that a parameter gives in Sydney, as market time."""
    return datetime.combine(day, rules.time_of_day(parameter, day), SYDNEY).astimezone(AEST)


def spoken(deadline: datetime) -> str:
    return f"{deadline.astimezone(SYDNEY):%H:%M Sydney time on %Y-%m-%d}"


def call_amount(outstandings: Decimal, trading_limit: Decimal, typical_accrual: Decimal) -> Decimal:
    """For a company in breach, which may be by less than a cent."""
    return max(outstandings - typical_accrual, outstandings - trading_limit, CENT)


def deemed_given(issued: datetime, rules: Rulebook, calendar: Calendar) -> date:
    """A notice given after noon in Sydney counts as given on the next business day (3.3.13(b))."""
    day = issued.astimezone(SYDNEY).date()
    return calendar.after(day) if issued > in_sydney(day, "call.cutoff_time", rules) else day


def response_deadline(given: date, rules: Rulebook, calendar: Calendar) -> datetime:
    """11:00 in Sydney on the next business day (3.3.13(a))."""
    return in_sydney(calendar.after(given), "call.response_time", rules)


def cure_deadline(declared: datetime, rules: Rulebook, calendar: Calendar) -> datetime:
    """13:00 in Sydney on the next business day."""
    return in_sydney(calendar.after(declared.astimezone(SYDNEY).date()), "default.cure_time", rules)


def remaining(amount: Decimal, responses: Iterable[Response]) -> Decimal:
    """What a combination leaves (3.3.13(a)(4)). A higher limit counts there only through the credit support for it."""
    return max(amount - sum((each.amount for each in responses if each.kind != "credit_limit"), ZERO), ZERO)


def on_time(responses: Iterable[Response], deadline: datetime) -> list[Response]:
    """A response must come before 11:00, but a futures margin is paid in time at 11:00 itself (3.15.11B(d)).

    What undoes a response counts whenever it comes.
    """
    return [
        each
        for each in responses
        if each.at < deadline or (each.kind == "futures" and each.at == deadline) or each.amount < 0
    ]


def _counts_today(inputs: MarketInputs) -> bool:
    return inputs.rules.choice("call.trading_to", inputs.today) == "now"


def assessed(inputs: MarketInputs, company: Exposure) -> Twelfths:
    """The outstandings that a call rests on: as they stand, or without the trading since midnight."""
    if _counts_today(inputs):
        return company.twelfths
    today = company.today if company.accrued.open_day == inputs.today else ZERO
    known = gaps.known(company.day_gaps(inputs, {inputs.today}.intersection(company.account.gap_days or ())).values())
    return company.twelfths + today + known


def drafted(inputs: MarketInputs, company: Exposure, held: Holdings, number: int) -> Call:
    """The notice that a company in breach would be given now (3.3.11)."""
    rules, calendar, limit = inputs.rules, inputs.calendars["NEM"], company.account.trading_limit
    given, typical = (
        deemed_given(inputs.now, rules, calendar),
        limit_basis.typical_accrual(inputs, held, _counts_today(inputs)),
    )
    outstandings = cents(assessed(inputs, company) / 12)
    amount = call_amount(outstandings, limit, typical)
    return Call(
        id=f"{company.company}.call{number}",
        company=company.company,
        issued=inputs.now.astimezone(AEST),
        deemed_given=given,
        deadline=response_deadline(given, rules, calendar),
        outstandings=outstandings,
        trading_limit=limit,
        typical_accrual=typical,
        amount=amount,
        remaining=amount,
    )


def counted(call: Call, kind: ResponseKind, subject: str = "") -> Decimal:
    return sum((each.amount for each in call.responses if (each.kind, each.subject) == (kind, subject)), ZERO)


def answered(call: Call, kind: ResponseKind, subject: str, amount: Decimal, at: datetime) -> Call:
    """The call with one more response. A reallocation's amount is for `revalued` to find."""
    if not amount and kind != "reallocation":
        return call
    return call.but(
        responses=(*call.responses, Response(kind=kind, subject=subject, at=at.astimezone(AEST), amount=amount))
    )


def worth_so_far(inputs: MarketInputs, company: str, leg: Reallocation) -> Decimal:
    """By how much the reallocation has lowered the company's outstandings, over the intervals that have a price."""
    return cents((1 if leg.credit_company == company else -1) * checks.priced_value(inputs, leg) / 12)


def added_credit_support(
    inputs: MarketInputs, call: Call, before: LatestCall, held: Sequence[CreditSupport]
) -> Decimal:
    """What will be there at the deadline and was not at the notice, less what lapses. Drawing changes neither."""
    standing = {support.ref for support in standing_at(held, max(call.deadline, inputs.now))}
    added = (
        each.amount + each.drawn for each in held if each.ref in standing and each.ref not in before.credit_support
    )
    lapsed = (each.amount for each in held if each.ref not in standing and each.ref in before.credit_support)
    return sum(added, ZERO) - sum(lapsed, ZERO)


def with_credit_support(inputs: MarketInputs, call: Call, before: LatestCall, held: Sequence[CreditSupport]) -> Call:
    added = max(added_credit_support(inputs, call, before, held), ZERO)
    return answered(call, "credit_support", "", added - counted(call, "credit_support"), inputs.now)


def relief(inputs: MarketInputs, account: Account, held: Holdings, arrangement: str) -> Decimal:
    """What a futures arrangement counts for (3.3.13(a)(3)). A given margin does not fall."""
    return limit_basis.relief(inputs, held, arrangement) if account.given_margin is None else ZERO


def revalued(inputs: MarketInputs, call: Call, book: Book) -> Call:
    """Reallocations earn as intervals pass, so each is valued afresh."""
    legs = {leg.id: leg for leg in book.legs}
    responses = tuple(
        each.but(amount=worth_so_far(inputs, call.company, legs[each.subject])) if each.kind == "reallocation" else each
        for each in call.responses
    )
    return call.but(responses=responses, remaining=remaining(call.amount, responses))
