"""A proposed reallocation or futures arrangement as it would register now, under its own command's checks."""

from gridclear.messages.futures import RequestFuturesOffset
from gridclear.messages.outlook import ProposedFutures
from gridclear.messages.registry import Participant
from gridclear.nem import futures_lodgement, futures_timetable, reallocation_lodgement, reallocation_timetable
from gridclear.nem.futures import Offset
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.terms import Reallocation, ReallocationTerms

PROPOSED = "proposed"


def proposed_leg(
    inputs: MarketInputs, terms: ReallocationTerms, credit_company: str, debit_company: str
) -> Reallocation:
    opted_in = inputs.opted_in(credit_company) or inputs.opted_in(debit_company)
    ex_ante = reallocation_timetable.first_ex_ante_day(inputs.today, inputs.rules, inputs.calendars["NEM"], opted_in)
    companies = {"credit_company": credit_company, "debit_company": debit_company}
    details = {"id": PROPOSED, "ex_ante_from": ex_ante, "after": inputs.opened}
    return Reallocation.model_validate(terms.terms() | companies | details)


def check_deadline(inputs: MarketInputs, terms: ReallocationTerms) -> None:
    final = inputs.billing_week(terms.start).final
    deadline = reallocation_timetable.registration_deadline(terms.start, final, inputs.rules, inputs.calendars["NEM"])
    reallocation_lodgement.check_deadline(terms, deadline, inputs.now, "5.1")


def proposed_offset(inputs: MarketInputs, participant: Participant, terms: ProposedFutures) -> Offset:
    """Without an `end` it runs to the end of the quarter, or to its first calculation day if that is later."""
    today, rules, calendars = futures_timetable.sydney_day(inputs.now), inputs.rules, inputs.calendars
    given, start = terms.model_dump(include={"contract", "contracts", "lodgement_price"}), terms.start or today
    request = RequestFuturesOffset.trusted(**given, start=start, end=start, clearing_participant="")
    contract = futures_lodgement.contract_of(request, today)
    end = terms.end or max(contract.last_day, futures_timetable.first_calculation(start, calendars["ASX"]).day)
    size = terms.mwh_per_contract or contract.mwh(rules, calendars[contract.working_days(rules)])
    return futures_lodgement.checked(
        request.but(end=end, mwh_per_contract=size), participant, today, rules, calendars
    ).offset
