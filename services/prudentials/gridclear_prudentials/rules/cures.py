"""The smallest response of each kind that meets a call (NER 3.3.13(a))."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal
from functools import partial
from math import ceil
from typing import Literal, NamedTuple

from gridclear.calendars import DAY, REGIONS, Region
from gridclear.errors import Refusal
from gridclear.messages.credit import Call, CreditLimit
from gridclear.messages.futures import MOST_CONTRACTS
from gridclear.messages.outlook import Cure, ProposedFutures
from gridclear.messages.registry import Participant
from gridclear.money import CENT, ZERO, dollars, rounded
from gridclear.nem import limit_basis
from gridclear.nem.accounts import Account, CreditSupport, LatestCall, backing_at
from gridclear.nem.checks import past_value
from gridclear.nem.credit_limit import round_up
from gridclear.nem.futures import Offset
from gridclear.nem.futures_timetable import sydney_day
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import market_day, midnight
from gridclear.nem.limit_basis import Holdings
from gridclear.nem.terms import ReallocationTerms
from gridclear_prudentials.rules import calls
from gridclear_prudentials.rules.proposals import PROPOSED, check_deadline, proposed_leg, proposed_offset

ENERGY_DAYS = 7  # past days, which every timetable leaves open to a reallocation
HALF_HOUR = timedelta(minutes=30)
_STEPS = {"$": Decimal("0.0001"), "MWh": Decimal("0.001")}


class Debtor(NamedTuple):
    """A company under a call."""

    participant: Participant  # the id that asks
    party: Participant  # its id for reallocations
    suspended: bool
    account: Account
    held: Holdings
    support: Sequence[CreditSupport]
    before: LatestCall


def _guarantee(inputs: MarketInputs, call: Call, debtor: Debtor) -> Cure:
    added = calls.added_credit_support(inputs, call, debtor.before, debtor.support)
    size = call.remaining - min(added, ZERO)
    lapsing = f", of which {dollars(-added)} replaces what expires first" if added < 0 else ""
    text = f"Lodge {dollars(size)} of credit support that is in force at the deadline{lapsing}."
    return Cure(kind="credit_support", size=size, text=text, step={"do": "credit_support.lodge", "amount": str(size)})


def _limit_increase(inputs: MarketInputs, call: Call, debtor: Debtor, limit: CreditLimit) -> Cure:
    increase = debtor.before.agreed_increase + call.amount
    raised = limit.maximum_credit_limit - limit.agreed_increase + increase
    short = raised - backing_at(debtor.support, max(call.deadline, inputs.now))
    backing = f"lodge {dollars(short)} more credit support" if short > 0 else "its credit support already covers that"
    text = f"Agree with the operator to a maximum credit limit of {dollars(raised)}: {backing}."
    step = {"do": "credit_limit.agree", "participant": call.company, "increase": str(increase)}
    then = {"do": "credit_support.lodge", "amount": str(short)} if short > 0 else None
    return Cure(kind="credit_limit", size=call.amount, text=text, step=step, then=then)


def _reallocation(
    inputs: MarketInputs, call: Call, party: Participant, region: Region, unit: Literal["$", "MWh"]
) -> Cure:
    """Over days that are past, so that all of it counts at once. The counterparty is for the company to find."""
    today, opened = market_day(inputs.now), market_day(inputs.opened)
    last = max(today - DAY, opened)
    first = last if unit == "$" else max(today - ENERGY_DAYS * DAY, opened)
    fields = {"credit": party.id, "region": region, "agreement": unit, "day_type": "FLAT"}
    fields |= {"start": str(first), "end": str(last)}
    cure = Cure(kind="reallocation" if unit == "$" else "energy_reallocation", size=None, unit=unit, text="")
    period = f"on {first}" if first == last else f"from {first} to {last}"
    passed = 48 if last < today else (inputs.now - midnight(today)) // HALF_HOUR  # on the market's first day

    def shaped(value: Decimal) -> str | list[str]:
        return f"{value:f}" if passed == 48 else [f"{value:f}"] * passed + ["0"] * (48 - passed)

    def worth_of_one(agreement: str) -> Decimal:
        trial = fields | {"debit": party.id, "agreement": agreement, "values": shaped(Decimal(1))}
        check_deadline(inputs, terms := ReallocationTerms.model_validate(trial))
        return past_value(inputs, proposed_leg(inputs, terms, call.company, PROPOSED)) / 12

    try:
        worth = worth_of_one(unit)
    except Refusal as refusal:
        return cure.but(text=f"A {unit} reallocation {period} would be refused. {refusal.reason}")
    if worth <= 0:
        return cure.but(text=f"A {unit} reallocation in {region} {period} would not lower its outstandings.")
    values = round_up(call.remaining / worth, _STEPS[unit])
    step: dict[str, object] = {"do": "reallocation.submit", **fields, "values": shaped(values)}
    if last == today:
        step["contract_confirmed"] = True
    size = rounded(values * worth_of_one("$"), CENT if unit == "$" else _STEPS[unit])
    what = dollars(size) if unit == "$" else f"{values:,f} MWh each half hour in {region}"
    text = f"As credit party, register a reallocation of {what} {period}{' so far' if last == today else ''}."
    if not party.agreement("energy_and_dollar"):
        text += f" {party.id} must first sign the Letter of Agreement for energy and dollar offsets."
    return cure.but(size=size, text=text, step=step)


def _base_contract(region: Region, day: date) -> str:
    return f"B{region[0]}{'HMUZ'[(day.month - 1) // 3]}{day.year}"


def _futures(inputs: MarketInputs, call: Call, debtor: Debtor, limit: CreditLimit) -> Cure:
    """Only the margin relief can be counted on: whether the price rises by the deadline is not known."""
    held, today = debtor.held, sydney_day(inputs.now)
    cure = Cure(kind="futures", size=None, unit="contracts", text="")
    if debtor.account.given_margin is not None:
        return cure.but(text="Its prudential margin is given, so a futures arrangement brings no relief at once.")

    def offset(code: str, contracts: int) -> Offset:
        terms = ProposedFutures(contract=code, contracts=contracts, lodgement_price=ZERO)
        return proposed_offset(inputs, debtor.participant, terms)

    def relief(code: str, contracts: int) -> Decimal:
        try:
            return limit_basis.relief(inputs, replace(held, offsets=(*held.offsets, offset(code, contracts))), PROPOSED)
        except Refusal:  # the request would be refused, as it is for a contract that no longer trades
            return ZERO

    most, found = ZERO, []
    for row in (row for row in limit.regions if row.load_mwh and row.region != "TAS1"):  # it has no contract
        whole_load = min(ceil(row.load_mwh / 24), MOST_CONTRACTS)
        for code in {_base_contract(row.region, day) for day in (today, today + (limit.margin_days - 1) * DAY)}:
            most = max(most, best := relief(code, whole_load))
            if best >= call.remaining:
                counts = range(1, whole_load + 1)
                found.append((counts[bisect_left(counts, call.remaining, key=partial(relief, code))], code))
    if not found:
        return cure.but(text=f"No one futures arrangement is enough: the most that one relieves is {dollars(most)}.")
    contracts, code = min(found)
    text = f"Register a futures offset arrangement for {contracts:,} {code} contracts, starting today."
    step = {"do": "futures.request", "contract": code, "contracts": contracts, "start": str(today)}
    return cure.but(size=Decimal(contracts), text=text, step=step | {"end": str(offset(code, contracts).end)})


def cures(inputs: MarketInputs, call: Call, debtor: Debtor) -> Iterator[Cure]:
    limit, party = limit_basis.calculate(inputs, debtor.held, inputs.now), debtor.party
    region = max(limit.regions, key=lambda row: row.load_mwh).region if limit.regions else REGIONS[0]
    step = {"do": "deposit.pay", "amount": str(call.remaining)}
    yield Cure(kind="deposit", size=call.remaining, text=f"Pay a deposit of {dollars(call.remaining)}.", step=step)
    yield _guarantee(inputs, call, debtor)
    yield _limit_increase(inputs, call, debtor, limit)
    if not debtor.suspended:
        yield _reallocation(inputs, call, party, region, "$")
        yield _reallocation(inputs, call, party, region, "MWh")
        yield _futures(inputs, call, debtor, limit)
