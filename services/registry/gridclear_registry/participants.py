"""Companies, their participant ids and their agreements."""

from gridclear.errors import Refusal
from gridclear.messages.registry import (
    Agreement,
    Company,
    DesignateParticipant,
    EndAgreement,
    OpenMarket,
    Participant,
    ParticipantChanged,
    RegisterParticipant,
    SetMarginOffsets,
    SignAgreement,
)
from gridclear.model import OPERATOR
from gridclear.reference.directory import MARKETS
from gridclear.runtime import Context, Handlers
from gridclear_registry.market import open_market
from gridclear_registry.tables import COMPANIES, PARTICIPANTS

handlers = Handlers()


def registered(ctx: Context, name: str) -> Participant:
    if (participant := ctx.get(PARTICIPANTS, name)) is None:
        raise Refusal("unknown_participant", f"{name} is not a registered participant.")
    return participant


def _save(ctx: Context, participant: Participant, company: Company) -> Participant:
    ctx.put(COMPANIES, company.id, company)
    ctx.emit(ParticipantChanged(participant=participant, owner=company))
    return ctx.put(PARTICIPANTS, participant.id, participant)


@handlers.command(RegisterParticipant)
def register(ctx: Context, command: RegisterParticipant) -> Participant:
    name, owner = command.id, command.company or command.id
    if OPERATOR in (name.lower(), owner.lower()):
        raise Refusal("reserved_id", f"The id {OPERATOR} is reserved.")
    if ctx.get(PARTICIPANTS, name):
        raise Refusal("already_registered", f"{name} is already registered.")
    # Audiences name participants and companies alike, so one name must not stand for two strangers.
    namesake = ctx.get(PARTICIPANTS, owner)
    if (namesake and namesake.company != owner) or (name != owner and ctx.get(COMPANIES, name)):
        raise Refusal("name_taken", f"{owner if namesake else name} already names another participant or company.")
    company = ctx.get(COMPANIES, owner) or Company(id=owner, market=command.market, participants=())
    if company.market != command.market:
        raise Refusal(
            "wrong_market", f"{owner} is a company in the {company.market}; each market has its own accounts."
        )
    if not ctx.get(MARKETS, command.market):
        open_market(ctx, OpenMarket(market=command.market))
    participant = Participant(id=name, company=owner, name=command.name, market=command.market, kind=command.kind)
    company = company.but(margin_offsets=company.margin_offsets or command.margin_offsets)
    return _save(ctx, participant, company.but(participants=(*company.participants, name)))


@handlers.command(SetMarginOffsets)
def set_margin_offsets(ctx: Context, command: SetMarginOffsets) -> Company:
    """Reallocations that are already registered keep their ex ante days."""
    participant = registered(ctx, command.participant)
    if participant.market != "NEM":
        raise Refusal("wrong_market", f"Margin offsets are for the NEM, and {participant.id} is in the WEM.")
    _save(ctx, participant, ctx.need(COMPANIES, participant.company).but(margin_offsets=command.margin_offsets))
    return ctx.need(COMPANIES, participant.company)


@handlers.command(DesignateParticipant)
def designate(ctx: Context, command: DesignateParticipant) -> Participant:
    """A company uses one id for reallocations (Reallocation Procedure 1.2.1)."""
    participant = registered(ctx, command.participant)
    return _save(ctx, participant, ctx.need(COMPANIES, participant.company).but(designated=participant.id))


@handlers.command(SignAgreement)
def sign(ctx: Context, command: SignAgreement) -> Participant:
    """Signing again changes the authorised user. A company's first id with a Letter of Agreement is designated."""
    participant = registered(ctx, command.participant)
    if participant.market != "NEM":
        raise Refusal("wrong_market", f"{command.agreement} is a NEM agreement, and {participant.id} is in the WEM.")
    company = ctx.need(COMPANIES, participant.company)
    if command.agreement in ("energy_and_dollar", "swap_and_option") and company.designated is None:
        company = company.but(designated=participant.id)
    signed = Agreement(kind=command.agreement, signed=ctx.now, authorised_user=command.authorised_user)
    others = (agreement for agreement in participant.agreements if agreement.kind != signed.kind)
    return _save(ctx, participant.but(agreements=(*others, signed)), company)


@handlers.command(EndAgreement)
def end(ctx: Context, command: EndAgreement) -> Participant:
    participant = registered(ctx, command.participant)
    if not participant.agreement(command.agreement):
        raise Refusal("no_agreement", f"{participant.id} has no {command.agreement} agreement.")
    others = tuple(agreement for agreement in participant.agreements if agreement.kind != command.agreement)
    return _save(ctx, participant.but(agreements=others), ctx.need(COMPANIES, participant.company))
