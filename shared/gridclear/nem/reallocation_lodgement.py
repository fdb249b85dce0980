"""Who may lodge a request, and what they must give (Reallocation Procedure, sections 4 and 5)."""

from datetime import datetime
from typing import NamedTuple

from gridclear.calendars import DAY
from gridclear.errors import Refusal
from gridclear.messages.reallocations import AuthoriseReallocation
from gridclear.messages.registry import AgreementKind, Company, Participant
from gridclear.nem.intervals import midnight, stretched
from gridclear.nem.terms import AgreementType, ReallocationKey, ReallocationTerms


def refusal(code: str, reason: str, clause: str) -> Refusal:
    return Refusal(code, reason, f"Reallocation Procedure {clause}")


class Party(NamedTuple):
    participant: Participant
    company: Company
    suspended: bool = False


def letter_for(agreement: AgreementType) -> AgreementKind:
    return "energy_and_dollar" if agreement in ("$", "MWh") else "swap_and_option"


def check_party(party: Participant, company: Company, agreement: AgreementType) -> None:
    if not party.agreement(letter := letter_for(agreement)):
        reason = f"{party.id} has no {letter} Letter of Agreement, which a {agreement} reallocation needs."
        raise refusal("no_agreement", reason, "4(c)")
    if company.designated != party.id:
        reason = f"{party.id} is not the id that its company has designated for reallocations."
        raise refusal("not_designated", reason, "1.2.1")


def check_parties(credit: Party, debit: Party, agreement: AgreementType, section: str) -> None:
    if credit.company.id == debit.company.id:
        raise refusal("same_company", "A reallocation needs two parties from different companies.", "2(a)")
    for participant, company, suspended in (credit, debit):
        check_party(participant, company, agreement)
        if suspended:
            raise refusal("suspended", f"{participant.id} is suspended from the market.", section)


def check_deadline(terms: ReallocationTerms, deadline: datetime, now: datetime, section: str) -> None:
    if now > deadline:
        reason = f"A request that starts on {terms.start} had to be registered by {deadline:%Y-%m-%d %H:%M}."
        reason += " One that AEMO has already registered is imported instead, with reallocation.import."
        raise refusal("too_late", reason, f"{section}(c)")


def check_user(party: Participant, agreement: AgreementType, user: str | None) -> None:
    letter = party.agreement(letter_for(agreement))
    if letter and letter.authorised_user not in (None, user):
        reason = f"Only {party.id}'s authorised user may submit or authorise its requests."
        raise refusal("not_authorised_user", reason, "Appendix A 3.1")


def check_contract(terms: ReallocationTerms, confirmed: bool, now: datetime, clause: str) -> None:
    if not confirmed and midnight(terms.end + DAY) > now:
        reason = (
            "The request covers future intervals, so the contract behind it must be confirmed (contract_confirmed)."
        )
        raise refusal("contract_not_confirmed", reason, clause)


def check_rekeyed(terms: ReallocationTerms, keyed: AuthoriseReallocation) -> None:
    """Table 2. The refusal names the fields that differ, and does not give away their values."""
    differing = [name for name in ReallocationKey.model_fields if getattr(terms, name) != getattr(keyed, name)]
    if keyed.total != terms.total:
        differing.append("total")
    if keyed.values and stretched(keyed.values, max(len(keyed.values), 48)) != stretched(
        terms.values, max(len(terms.values), 48)
    ):
        differing.append("values")
    if keyed.strike and stretched(keyed.strike, 288) != (stretched(terms.strike, 288) if terms.strike else None):
        differing.append("strike")
    if keyed.calendar not in (None, terms.calendar):
        differing.append("calendar")
    if differing:
        raise refusal("details_differ", f"These differ from the submitted request: {', '.join(differing)}.", "5.2(g)")
