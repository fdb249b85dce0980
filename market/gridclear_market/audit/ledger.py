"""The ledger, statements and invoices."""

from collections import Counter
from collections.abc import Iterator
from fractions import Fraction

from gridclear_market.audit.books import Books, Row, disagreements, exact, shown, total, totals


def standing_postings(books: Books) -> list[Row]:
    """Postings as the services made them. A reversal is checked apart."""
    return [row for row in books.rows("settlement", "postings") if row["reverses"] is None]


def posted(books: Books, prefix: str) -> dict[str, Fraction]:
    """What has been posted to the accounts whose names begin so, by the rest of the name."""
    return totals(
        (row[side].removeprefix(prefix), sign * exact(row["amount"]))
        for row in books.rows("settlement", "postings")
        for side, sign in (("destination", 1), ("source", -1))
        if row[side].startswith(prefix)
    )


def spot_statements(books: Books) -> list[Row]:
    """The NEM's final and revised statements."""
    statements = books.rows("settlement", "statements")
    return [row for row in statements if (row["market"], row["segment"]) == ("NEM", "spot") and row["due"]]


def ledger_balances(books: Books) -> Iterator[str]:
    """The ledger balances, and each account is the sum of its postings."""
    postings, balances = books.rows("settlement", "postings"), books.balances("")
    moves = [(p["destination"], exact(p["amount"])) for p in postings]
    moves += [(p["source"], -exact(p["amount"])) for p in postings]
    yield from disagreements("Account", ("its balance", balances), ("its postings", totals(moves)))
    if excess := sum(balances.values(), Fraction()):
        yield f"The balances add up to {shown(excess)}, and not to zero."


def postings_are_whole(books: Books) -> Iterator[str]:
    """Postings are numbered without a gap, in whole cents, and a reversal mirrors one posting."""
    postings = {row["number"]: row for row in books.rows("settlement", "postings")}
    last = dict(books.items("settlement", "counters")).get("postings", {"value": 0})["value"]
    if odd := postings.keys() ^ set(range(1, last + 1)):
        yield f"Posting {min(odd)} is missing, or beyond the last number issued."
    for number, row in postings.items():
        if (amount := exact(row["amount"])) <= 0 or (100 * amount).denominator != 1:
            yield f"Posting {number} is for {row['amount']}."
        if row["reverses"]:
            wrong = postings[row["reverses"]]
            if (wrong["destination"], wrong["source"], wrong["amount"]) != (
                row["source"],
                row["destination"],
                row["amount"],
            ):
                yield f"Posting {number} is not the opposite of posting {wrong['number']}."
    for number, count in Counter(row["reverses"] for row in postings.values() if row["reverses"]).items():
        if count > 1:
            yield f"Posting {number} was reversed {count} times."


def statements_add_up(books: Books) -> Iterator[str]:
    """Each statement's total is the sum of its lines."""
    statements = books.rows("settlement", "statements")
    lines = {row["id"]: total(line["amount"] for line in row["lines"]) for row in statements}
    yield from disagreements(
        "Statement", ("its total", {r["id"]: exact(r["total"]) for r in statements}), ("its lines", lines)
    )


def statements_are_posted(books: Books) -> Iterator[str]:
    """Each NEM bill is posted once to its participant's account, and invoiced for its total."""
    statements = {row["id"]: row for row in spot_statements(books)}
    billed = {name: total(x["amount"] for x in s["lines"] if x["kind"] != "deposit") for name, s in statements.items()}
    found = totals(
        (
            name,
            exact(row["amount"])
            * (1 if row["destination"] == f"participant:{statements[name]['participant']}" else -1),
        )
        for row in standing_postings(books)
        if (name := row["memo"].partition(": ")[0]) in statements
    )
    yield from disagreements("Statement", ("its lines", billed), ("the ledger", found))
    invoiced = {
        r["statement"]: exact(r["amount"]) for r in books.rows("settlement", "invoices") if r["statement"] in statements
    }
    stated = {name: exact(row["total"]) for name, row in statements.items()}
    yield from disagreements("Statement", ("its total", stated), ("its invoice", invoiced))
    for name, _ in books.items("settlement", "drafts") + books.items("settlement", "drawing"):
        yield f"Settlement is still waiting for prudentials to release security for {name}."


def accounts_match_invoices(books: Books) -> Iterator[str]:
    """Each NEM participant's ledger account equals what is outstanding on its invoices."""
    outstanding = totals((row["participant"], row["outstanding"]) for row in books.rows("settlement", "invoices"))
    in_nem = {row["id"] for row in books.rows("registry", "participants") if row["market"] == "NEM"}
    accounts = {name: amount for name, amount in posted(books, "participant:").items() if name in in_nem}
    yield from disagreements("Participant", ("the ledger", accounts), ("its invoices", outstanding))


def reallocations_net_out(books: Books) -> Iterator[str]:
    """A reallocation credits one party what it debits the other: in each run, or once a late party has caught up."""
    late = {row["period_start"] for row in books.rows("settlement", "billing_runs") if row.get("partial")}
    unsettled = {row["period_start"] for row in books.rows("settlement", "billing_waits")}
    unsettled |= {row["start"] for row in books.rows("settlement", "billing_weeks") if row["changed"] or row["queued"]}
    one_sided = {row["id"] for row in books.rows("reallocations", "reallocations") if row.get("outsider")}
    runs = totals(
        (
            f"{line['subject']} in {'the bills' if week in late else 'run ' + str(row['run_number'])} of {week}",
            line["amount"],
        )
        for row in books.rows("settlement", "statements")
        if (week := row["period_start"]) not in late or (row["due"] and week not in unsettled)
        for line in row["lines"]
        if line["kind"] == "reallocation" and line["subject"] not in one_sided
    )
    for name, amount in runs.items():
        if amount:
            yield f"The lines for {name} add up to {shown(amount)}."


CHECKS = [
    ledger_balances,
    postings_are_whole,
    statements_add_up,
    statements_are_posted,
    accounts_match_invoices,
    reallocations_net_out,
]
