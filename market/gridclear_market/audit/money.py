"""Money comes in only on a receipt, and goes out only as the record justifies. Each finding names its repair."""

import json
from collections import Counter
from collections.abc import Iterator
from datetime import date, datetime
from fractions import Fraction
from zoneinfo import ZoneInfo

from gridclear_market.audit.books import Books, exact, shown, totals

_SECURITY = {  # the accounts, and how a debit on one is made good
    "deposit:": "deposit.pay or deposit.write_off",
    "credit_support:": "credit_support.amend",
    "prepayment:": "wem.prepayment.pay",
    "auction:security:": "auction.lodge_security",
}
_RECEIPTS = ("payment.pay", "futures.pay", "auction.pay", "wem.payment.pay")


def reversals_reached_their_service(books: Books) -> Iterator[str]:
    """No posting was reversed in the ledger alone."""
    postings = {row["number"]: row for row in books.rows("settlement", "postings")}
    alone = {number: row["reverses"] for number, row in postings.items() if row["reverses"] and not row.get("basis")}
    undone = set(alone.values())
    for number, wrong in alone.items():
        if number not in undone and wrong not in alone:
            yield (
                f"Posting {number} reversed posting {wrong} ({postings[wrong]['memo']}) in the ledger alone. Send "
                f"ledger.reverse for posting {number}. Then void the entry itself, as with deposit.void."
            )


def no_security_is_negative(books: Books) -> Iterator[str]:
    """No deposit, prepayment or cash security is in debit, beyond the fund's own expenses."""
    movements = books.rows("prudentials", "deposit_movements")
    deducted = totals((f"deposit:{x['participant']}", x["amount"]) for x in movements if x.get("kind") == "deduction")
    for prefix, repair in _SECURITY.items():
        for name, amount in books.balances(prefix).items():
            if amount < deducted.get(prefix + name, 0):
                yield f"The account {prefix}{name} is {shown(amount)}. Make it good with {repair}."


def payments_had_receipts(books: Books) -> Iterator[str]:
    """While auto_pay is off, every payment came from a step that records a receipt."""
    flags = [
        (x["start"], x["value"]) for x in books.rows("settlement", "parameter_overrides") if x["name"] == "auto_pay"
    ]
    if all(value for _, value in flags):
        return
    trail = (json.loads(row["data"]) for name, row in books.items("gateway", "views") if name.startswith("audit|"))
    entries = (row for row in trail if row["do"] in _RECEIPTS and row["status"] == "accepted")
    receipts, postings = {datetime.fromisoformat(row["at"]) for row in entries}, books.rows("settlement", "postings")
    unproven: list[tuple[str, Fraction]] = []
    for row in postings:
        kind, _, name = row["memo"].partition(" on ")
        if kind not in ("Payment", "Futures margin paid", "Futures margin voided"):
            continue
        at = datetime.fromisoformat(row["at"])
        day = str(at.astimezone(ZoneInfo("Australia/Perth" if row["market"] == "WEM" else "Australia/Brisbane")).date())
        automatic = max((flag for flag in flags if flag[0] <= day), default=("", True))[1]
        step = (
            "futures.void_payment"
            if kind != "Payment"
            else "auction.void_payment"
            if name.startswith("SRA-")
            else "payment.void"
        )
        which = f"{name}|{'wem.' if row['market'] == 'WEM' else ''}{step}"
        if row["source"] != "bank":  # a void; or a payout, which has no receipt against it
            unproven.append((which, -exact(row["amount"])))
        elif not automatic and at not in receipts:
            unproven.append((which, exact(row["amount"])))
    for which, amount in totals(unproven).items():
        if amount > 0:
            name, step = which.split("|")
            yield f"{shown(amount)} was recorded as paid on {name}, with no receipt. If it did not come, send {step}."


def _overpaid(paid: dict[str, Fraction], billed: dict[str, Fraction], repair: str) -> Iterator[str]:
    """Where a book's creditors are owed more than its debtors were billed, the rest of the market pays that in."""
    for name, amount in paid.items():
        if (excess := amount - max(billed[name], Fraction())) >= 1:
            yield f"For {name}, payouts exceed receipts by {shown(excess)}. Collect the debt, or send {repair}."


def payouts_are_funded(books: Books) -> Iterator[str]:
    """In each payment cycle, payouts do not exceed receipts."""
    done = {day: row["invoices"] for day, row in books.items("settlement", "cycles") if row["paid_out"]}
    invoices = dict(books.items("settlement", "invoices"))
    due = [(day, name) for day, names in done.items() for name in names]
    due += [(place.partition("|")[0], row["statement"]) for place, row in books.items("settlement", "due")]
    rows = [(day, invoices[name]) for day, name in due if day in done and invoices[name]["status"] != "carried"]
    paid = totals((day, exact(row["amount"]) - exact(row["outstanding"])) for day, row in rows)
    yield from _overpaid(paid, totals((day, row["amount"]) for day, row in rows), "payment.recover or debt.write_off")
    cycles = {row["id"]: row for row in books.rows("settlement", "wem_cycles")}
    root = {name: row["shortfall"] or name for name, row in cycles.items()}
    wem = [
        row for row in books.rows("settlement", "wem_invoices") if cycles[root[row["cycle"]]]["status"] == "paid_out"
    ]
    moved = [(root[row["cycle"]], exact(row["amount"]) - exact(row["outstanding"])) for row in wem]
    for row in books.rows("settlement", "wem_defaults"):
        moved.append((root[row["cycle"]], exact(row["owing"]["interest"]) - exact(row["interest_charged"])))
    billed = [(row["cycle"], row["amount"]) for row in wem]
    billed += [(name, fee) for name, row in cycles.items() for fee in row["fees"].values()]
    yield from _overpaid(totals(moved), totals(billed), "wem.default.draw")


def releases_passed_the_gate(books: Books) -> Iterator[str]:
    """Every release of security passed the gate. Those of format 0001 kept no record, and are left out."""
    passed = dict(books.items("prudentials", "releases") + books.items("auction", "releases"))
    left = [
        (f"Posting {row['number']}", row["basis"], row["amount"])
        for row in books.rows("settlement", "postings")
        if "basis" in row
        and row["destination"] == "bank"
        and row["source"].startswith(tuple(_SECURITY))
        and not row["reverses"]
    ]
    left += [
        (f"The return of {row['company']}'s guarantee {row['ref']}", row["basis"], row["amount"])
        for row in books.rows("prudentials", "credit_support")
        if "basis" in row and (row["form"], row["status"]) == ("guarantee", "returned")
    ]
    uses = Counter(basis for _, basis, _ in left)
    for what, basis, amount in (each for each in left if each[1] != "correction"):
        gate = passed.get(basis)
        fits = gate and gate["complete"] and exact(gate["cost"]) <= exact(gate["free"])
        if not (gate and fits and exact(gate["amount"]) == exact(amount) and uses[basis] == 1):
            yield f"{what} released {shown(exact(amount))} without passing the gate. Send payout.hold, and call for it."


def deposits_have_a_purpose(books: Books) -> Iterator[str]:
    """No deposit waits for a week that will never take it, or is kept from a bill that it was drawn for."""
    opened = dict(books.items("settlement", "markets")).get("NEM")
    charged = {name.partition("|")[0] for name, _ in books.items("settlement", "charges")}  # even if brought forward
    for row in books.rows("prudentials", "deposits"):
        for week, amount in ((week, amount) for week, amount in row["earmarked"].items() if week not in charged):
            if opened and (datetime.fromisoformat(opened["at"]).date() - date.fromisoformat(week)).days >= 7:
                yield (
                    f"{row['participant']} has {shown(exact(amount))} for the week of {week}, which is never billed. "
                    f"Send deposit.move."
                )
    overdue = {row["participant"] for row in books.rows("settlement", "unpaid_invoices") if row["status"] == "overdue"}
    drawn = {
        x["participant"]
        for x in books.rows("prudentials", "deposit_movements")
        if x.get("kind") == "drawn" and "number" not in x
    }
    for row in books.rows("prudentials", "deposits"):
        if row["participant"] in overdue & drawn and exact(row["balance"]) > 0 and row["minimums"]:
            yield (
                f"Credit support that was drawn for {row['participant']}'s overdue bill is locked by a futures "
                "minimum. Send futures.rework, then payment.recover."
            )


CHECKS = [
    reversals_reached_their_service,
    no_security_is_negative,
    payments_had_receipts,
    payouts_are_funded,
    releases_passed_the_gate,
    deposits_have_a_purpose,
]
