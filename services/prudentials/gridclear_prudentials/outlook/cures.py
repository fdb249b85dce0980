"""Loads a company under a call, to find its cures. Nothing here writes."""

from gridclear.messages.outlook import Cures, GetCures
from gridclear.money import ZERO
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_prudentials.calls import notices
from gridclear_prudentials.limits.basis import holdings
from gridclear_prudentials.positions.accounts import subject
from gridclear_prudentials.positions.accruals import trial
from gridclear_prudentials.rules import calls
from gridclear_prudentials.rules.cures import Debtor, cures
from gridclear_prudentials.security.credit_support import instruments
from gridclear_prudentials.tables import DEFAULTS, LATEST_CALLS

handlers = Handlers()


@handlers.command(GetCures)
def get_cures(ctx: Context, question: GetCures) -> Cures:
    """The responses that NER 3.3.13(a) allows, each just enough by itself."""
    participant = subject(ctx, question.participant)
    name, (inputs, company) = participant.company, trial(ctx, participant.company)
    held, support = holdings(ctx, name), instruments(ctx, name)
    if issued := notices.unmet(ctx, name):
        call = issued = calls.revalued(inputs, issued, company.book)
        before = ctx.need(LATEST_CALLS, name)
    elif company.margin < 0:
        before = notices.drafted(ctx, name)[1]
        call = calls.with_credit_support(inputs, calls.drafted(inputs, company, held, before.number), before, support)
        call = calls.revalued(inputs, call, company.book)
    else:
        return Cures(company=name, call=None, needed=ZERO, deadline=None, cures=())
    party = directory.party(ctx, ctx.need(directory.COMPANIES, name).designated or participant.id)
    debtor = Debtor(participant, party.participant, party.suspended, company.account, held, support, before)
    deadline = default.cure_by if (default := ctx.get(DEFAULTS, key(name, call.id))) else call.deadline
    found = tuple(cures(inputs, call, debtor)) if call.remaining else ()
    return Cures(company=name, call=issued, needed=call.remaining, deadline=deadline, cures=found)
