"""What a command did, in a sentence, from its answer."""

from collections.abc import Callable

from gridclear.messages.base import Outcome
from gridclear_gateway.records import View
from gridclear_gateway.web.portal.formats import money


def _sent(request: View) -> str:
    other = request["debit"] if request["submitted_by"] == request["credit"] else request["credit"]
    return f"Request {request['id']} sent to {other}"


def _entries(side: str) -> Callable[[View], str]:
    def said(lodged: View) -> str:
        count = lodged["entries"]
        return f"{side.title()} for {lodged['auction']} " + (f"replaced: {count:,} now stand" if count else "withdrawn")

    return said


_SENTENCES: dict[str, Callable[[View], str]] = {
    **dict.fromkeys(("reallocation.submit", "reallocation.reverse"), _sent),
    "reallocation.upload": lambda file: (
        "; ".join(map(_sent, file["requests"][:5])) + "; and more" * (len(file["requests"]) > 5)
    ),
    "reallocation.authorise": lambda request: f"Request {request['id']} is {request['status']}",
    **dict.fromkeys(("auction.bid", "auction.upload_bids"), _entries("bids")),
    **dict.fromkeys(("auction.offer", "auction.upload_offers"), _entries("offers")),
    "deposit.pay": lambda fund: f"Deposit recorded. The balance is {money(fund['balance'])}",
    "deposit.withdraw": lambda fund: f"Withdrawal recorded. The balance is {money(fund['balance'])}",
    "credit_support.lodge": lambda one: f"{one['form'].title()} {one['ref']} of {money(one['amount'])} recorded",
    "call.issue": lambda call: f"Call notice {call['id']} for {money(call['amount'])} given to {call['company']}",
    "price.set": lambda prices: f"{prices['loaded']:,} prices added, and {prices['revised']:,} revised",
    "approval.approve": lambda row: (
        f"{row['id']} " + ("needs one more user" if row["status"] == "pending" else "is done")
    ),
    "approval.decline": lambda row: f"{row['id']} is declined",
}


def awaits_a_person(outcome: Outcome) -> bool:
    return outcome.status == "pending" and isinstance(outcome.result, dict) and "needs" in outcome.result


def sentence(title: str, outcome: Outcome) -> str:
    result = outcome.result if isinstance(outcome.result, dict) else {}
    if awaits_a_person(outcome):
        waits = "a second user approves it" if result["needs"][0] == result["by"] else "the operator confirms it"
        return f"{title}: pending as {result['id']}, until {waits}."
    if outcome.do in _SENTENCES:
        return f"{_SENTENCES[outcome.do](result)}."
    if "trading_margin" in result:
        return f"{title}: accepted. {result['company']}'s trading margin is {money(result['trading_margin'])}."
    return f"{title}: accepted{f' for {name}' if (name := result.get('ref') or result.get('id')) else ''}."
