"""Debts were taken on, and calls met, only as the rules allow. Each finding names its repair."""

from collections.abc import Iterator
from datetime import date, datetime
from fractions import Fraction

from gridclear_market.audit.books import Books, Row, exact, shown, total


def uncalled_companies(books: Books) -> set[str]:
    """The companies that are above their limits, with no call or default to answer."""
    breached = {row["company"] for row in books.rows("prudentials", "accounts") if row["level"][1]}
    called = {row["company"] for row in books.rows("prudentials", "calls") if row["status"] in ("open", "defaulted")}
    return breached - called


def payer_of(books: Books, request: Row) -> str | None:
    """The company that a deal costs at ordinary prices."""
    sign = total(request["values"])
    return books.company_of().get(request["debit" if sign > 0 else "credit"]) if sign else None


def _ex_post_dollars(request: Row) -> Fraction:
    start, values = date.fromisoformat(request["start"]), request["values"]
    days = min(
        (date.fromisoformat(request["end"]) - start).days + 1,
        (date.fromisoformat(request["ex_ante_from"]) - start).days,
    )
    return abs(total(values)) * (48 if len(values) == 1 else 1) * days if request["agreement"] == "$" else Fraction()


def debits_were_checked(books: Books) -> Iterator[str]:
    """Every reallocation with ex post intervals passed the prudential check, or its payer can cover it."""
    accounts, uncalled = dict(books.items("prudentials", "accounts")), uncalled_companies(books)
    points = (point for row in books.rows("prudentials", "points") for point in row["versions"])
    generators = {x["company"] for x in points if not x["demand_share"] and (not x["mw"] or total(x["mw"]) > 0)}
    for row in books.rows("reallocations", "reallocations"):
        if row["status"] != "registered" or row.get("checked") or row["start"] >= row["ex_ante_from"]:
            continue
        if row.get("checked") is None:  # format 0001 checked only those that had begun
            begun = datetime.fromisoformat(row["registered_at"]) > datetime.fromisoformat(f"{row['start']}T00:00+10:00")
            if begun or row["submitted_at"] == row["deadline"] or not (payer := payer_of(books, row)):
                continue
            account = accounts[payer]
            cover = exact(account["credit_support"]) + exact(account["deposits"])
            to_come = row["end"] > max(account.get("changed_at") or "", row["registered_at"])[:10]
            if payer not in uncalled and not (to_come and payer not in generators and _ex_post_dollars(row) > cover):
                continue
        yield (
            f"Reallocation {row['id']} has ex post intervals, and was registered with no prudential check. Send "
            "reallocation.deregister on prudential_requirements for what is to come, and call.issue for what is past."
        )


def met_calls_stayed_met(books: Books) -> Iterator[str]:
    """A call that is met has responses that add up, and nothing that undid them before its deadline was left out."""
    uncalled, requests = uncalled_companies(books), books.rows("reallocations", "reallocations")
    latest = {row["id"] for row in books.rows("prudentials", "latest_calls")}
    for call in books.rows("prudentials", "calls"):
        if call["status"] not in ("met", "met_late"):
            continue
        if (given := total(each["amount"] for each in call["responses"])) < exact(call["amount"]):
            yield f"{call['id']} is met, but its responses come to {shown(given)}. Send call.issue."
        counted = {each["subject"] for each in call["responses"]}
        issued, closed, deadline = (datetime.fromisoformat(call[name]) for name in ("issued", "closed", "deadline"))
        for row in requests if call["id"] in latest else ():
            at = datetime.fromisoformat(row["registered_at"] or call["issued"])
            during = issued < at and closed <= at < deadline
            matters = row.get("checked") is not None or call["company"] in uncalled  # format 0001 left them all out
            if during and matters and row["id"] not in counted and payer_of(books, row) == call["company"]:
                yield (
                    f"{call['id']} is met, but reallocation {row['id']} undid that before the deadline. "
                    f"Send call.issue."
                )


CHECKS = [debits_were_checked, met_calls_stayed_met]
