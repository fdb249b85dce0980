"""What a request must set out, and what its clearing participant must hold (NER 3.3.2B(b))."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import NamedTuple

from gridclear.calendars import AEST, Calendar, CalendarName, days
from gridclear.errors import Refusal
from gridclear.messages.futures import MOST_CONTRACTS, RequestFuturesOffset
from gridclear.messages.registry import Participant
from gridclear.nem.futures import Contract, Offset, quoted
from gridclear.nem.futures_timetable import ArrangementTerm, first_calculation
from gridclear.rulebook import Rulebook


def refusal(code: str, reason: str, clause: str) -> Refusal:
    return Refusal(code, reason, f"NER {clause}")


def bad_field(field: str, problem: str, item: str) -> Refusal:
    return refusal(f"bad_{field}", f"{field}: {problem}.", f"3.3.2B(b){item}")


def contract_of(request: RequestFuturesOffset, today: date) -> Contract:
    """(3)(i), (ii), (iv) and (vii)."""
    try:
        contract = Contract.parse(request.contract, today)
    except ValueError as error:
        raise bad_field("contract", f"expected {error}; found {request.contract[:20]!r}", "(3)(ii)") from None
    if request.region and request.region.upper() not in (contract.region, contract.region[:-1]):
        raise bad_field("region", f"{contract.code} is for {contract.region}, not {request.region}", "(3)(i)")
    if request.load_shape and request.load_shape.lower() != contract.load_shape:
        raise bad_field("load_shape", f"{contract.code} is {contract.load_shape}, not {request.load_shape}", "(3)(vii)")
    if not 1 <= request.contracts <= MOST_CONTRACTS:
        raise bad_field("contracts", f"expected from 1 to {MOST_CONTRACTS:,}", "(3)(iv)")
    return contract


def check_term(request: RequestFuturesOffset, term: ArrangementTerm, today: date, exchange: Calendar) -> None:
    """(1) and (3)(vi). A term must hold a calculation day, or it would give relief for no margin."""
    if term.last_trading_day < today:
        raise bad_field("contract", f"{request.contract} last traded on {term.last_trading_day}", "(3)(ii)")
    if term.start < today:
        raise bad_field("start", f"{term.start} has passed; expected {today} or later", "(1)(i)")
    if term.start > term.last_trading_day:
        raise bad_field("start", f"expected the last trading day, {term.last_trading_day}, or earlier", "(1)(i)")
    if term.end < (first := first_calculation(term.start, exchange).day):
        raise bad_field("end", f"expected the first calculation day, {first}, or later", "(1)(ii)")
    if term.end > term.cash_settlement_day:
        raise bad_field("end", f"expected the cash settlement day, {term.cash_settlement_day}, or earlier", "(1)(ii)")
    if request.cash_settlement_day not in (None, term.cash_settlement_day):
        problem = f"the contract settles on {term.cash_settlement_day}, not {request.cash_settlement_day}"
        raise bad_field("cash_settlement_day", problem, "(3)(vi)")


def check_intervals(request: RequestFuturesOffset, first: datetime, last: datetime) -> None:
    """(3)(iii). The rule speaks of half hours, so the end of the first half hour will do too."""
    half_hour = first.replace(minute=30) if 0 < first.minute < 30 else first
    for field, given, right in (
        ("first_interval", request.first_interval, (first, half_hour)),
        ("last_interval", request.last_interval, (last,)),
    ):
        if given and given not in right:
            problem = f"it ends at {right[0]:%Y-%m-%d %H:%M} AEST, not {given.astimezone(AEST):%Y-%m-%d %H:%M}"
            raise bad_field(field, problem, "(3)(iii)")


def size(given: Decimal | None, contract: Contract, rules: Rulebook, working: Calendar) -> Decimal:
    """(3)(v). The exchange fixes a peak size by notice, so the request's stands if the quarter can hold it."""
    by_calendar = contract.mwh(rules, working)
    if contract.load_shape == "base":
        if given not in (None, by_calendar):
            raise bad_field("mwh_per_contract", f"{contract.code} is {by_calendar:,f} MWh, not {given:,f}", "(3)(v)")
        return by_calendar
    most = contract.mwh(rules, Calendar("NEM", dict.fromkeys(days(contract.first_day, contract.last_day), True)))
    if given is None or not 0 < given <= most:
        problem = f"expected the exchange's size for {contract.code}: about {by_calendar:,f} MWh, and at most {most:,f}"
        raise bad_field("mwh_per_contract", problem, "(3)(v)")
    return given


def check_party(participant: Participant, suspended: bool) -> None:
    if participant.kind != "market":
        raise refusal("not_permitted", f"{participant.id} is not a Market Participant.", "3.3.2B(a)")
    if suspended:
        raise refusal("suspended", f"{participant.id} is suspended from the market.", "3.3.2B(a)")


class Lodgement(NamedTuple):
    offset: Offset  # its id is "proposed"
    term: ArrangementTerm
    first_interval: datetime
    last_interval: datetime


def checked(
    request: RequestFuturesOffset,
    participant: Participant,
    today: date,
    rules: Rulebook,
    calendars: Mapping[CalendarName, Calendar],
) -> Lodgement:
    """Every check of the request's own fields but its price, for which see `check_price`."""
    contract, exchange = contract_of(request, today), calendars["ASX"]
    working, settles = calendars[contract.working_days(rules)], contract.cash_settlement_day(exchange, rules)
    term = ArrangementTerm(request.start, request.end, contract.last_trading_day(exchange), settles)
    check_term(request, term, today, exchange)
    if not contract.mwh(rules, working):
        raise bad_field("contract", f"{contract.code} has no intervals under this market's peak hours", "(3)(iii)")
    first, last = contract.term(rules, working)
    check_intervals(request, first, last)
    offset = Offset(
        id="proposed",
        participant=participant.id,
        company=participant.company,
        contract=contract.code,
        region=contract.region,
        load_shape=contract.load_shape,
        start=term.start,
        end=term.end,
        lodgement_price=quoted(request.lodgement_price),
        contracts=request.contracts,
        mwh_per_contract=size(request.mwh_per_contract, contract, rules, working),
    )
    return Lodgement(offset, term, first, last)


def check_price(given: Decimal, official: Decimal, contract: Contract, day: date) -> None:
    """(3)(viii)."""
    if given != official:
        problem = f"{contract.code} settled at {official:f} on {day}, not {given:f}"
        raise bad_field("lodgement_price", problem, "(3)(viii)")


def contracts_needed(offsets: Sequence[Offset], first: date, last: date) -> int:
    """(2). The most that these arrangements nominate on any one day, since one holding cannot back two at once."""
    changes = {first, *(offset.start for offset in offsets if first < offset.start <= last)}
    return max(sum(offset.contracts for offset in offsets if offset.start <= day <= offset.end) for day in changes)
