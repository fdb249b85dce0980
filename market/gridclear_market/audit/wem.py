"""WEM invoices, positions and capacity credits, across settlement, prudentials and capacity."""

from collections.abc import Iterator
from fractions import Fraction

from gridclear_market.audit.books import Books, disagreements, exact, totals
from gridclear_market.audit.ledger import posted


def _owed_to(books: Books, party: str) -> dict[str, Fraction]:
    """By participant or company: what is outstanding on its invoices, less the interest charged on its defaults."""
    amounts = [(row[party], exact(row["outstanding"])) for row in books.rows("settlement", "wem_invoices")]
    amounts += [(row[party], exact(row["amount"])) for row in books.rows("settlement", "wem_carried")]
    interest = [(row[party], -exact(row["owing"]["interest"])) for row in books.rows("settlement", "wem_defaults")]
    return totals(amounts + interest)


def wem_invoices_agree(books: Books) -> Iterator[str]:
    """Each WEM statement is invoiced for its total, and what is outstanding equals the ledger."""
    invoices = books.rows("settlement", "wem_invoices")
    groups = [([*row.get("netted", ()), row["statement"]], row["amount"]) for row in invoices]
    groups += [(row["statements"], row["amount"]) for row in books.rows("settlement", "wem_carried")]
    under = {name: names[-1] for names, _ in groups for name in names}
    statements = (row for row in books.rows("settlement", "statements") if row["market"] == "WEM")
    issued = totals((under.get(row["id"]) or row["id"], row["total"]) for row in statements)
    invoiced = totals((names[-1], amount) for names, amount in groups)
    yield from disagreements("Statement", ("its total", issued), ("its invoice", invoiced))
    in_wem = {row["id"] for row in books.rows("registry", "participants") if row["market"] == "WEM"}
    accounts = {name: amount for name, amount in posted(books, "participant:").items() if name in in_wem}
    yield from disagreements("Participant", ("the ledger", accounts), ("its invoices", _owed_to(books, "participant")))
    for name, _ in books.items("settlement", "wem_drawing"):
        yield f"Settlement is still waiting for prudentials to release security for {name}."


def wem_positions_agree(books: Books) -> Iterator[str]:
    """Each WEM position counts its unpaid invoices, prepayments and credit support."""
    accounts = books.rows("prudentials", "wem_accounts")
    companies = {row["company"] for row in accounts}
    owing = {name: -amount for name, amount in _owed_to(books, "company").items()}
    lodged = (row for row in books.rows("prudentials", "credit_support") if row["company"] in companies)
    in_force = totals((row["company"], row["amount"]) for row in lodged if row["status"] == "in_force")
    for what, field, source in (
        ("Unpaid by", "unpaid", ("its invoices", owing)),
        ("Prepayments of", "prepayments", ("the ledger", posted(books, "prepayment:"))),
        ("Credit support of", "credit_support", ("its instruments", in_force)),
    ):
        yield from disagreements(what, source, ("its position", totals((r["company"], r[field]) for r in accounts)))


def allocations_agree(books: Books) -> Iterator[str]:
    """Settlement has the capacity credits that were allocated, and no allocation is still being checked."""
    monthly = (row for row in books.rows("capacity", "capacity_allocations") if not row.get("by_day"))
    accepted = [row for row in monthly if row["status"] == "accepted"]
    made, known = dict(books.items("capacity", "daily_allocations")), books.items("settlement", "wem_daily_allocations")
    for name in sorted(name for name in made if made[name] != dict(known).get(name)):
        yield f"Settlement does not have the allocation {name} as it was made."
    for party, side in (("generator", "made"), ("customer", "received")):
        allocated = totals((f"{row[party]} in {row['month']}", row["credits"]) for row in accepted)
        settled = totals(
            (f"{name} in {month}", figures[side])
            for month, row in books.items("settlement", "wem_month_inputs")
            for name, figures in row["allocated"].items()
        )
        yield from disagreements(f"Allocations {side} by", ("capacity", allocated), ("settlement", settled))
    for row in books.rows("capacity", "allocation_checks"):
        yield f"Allocation {row['allocation']['id']} is still being checked."


CHECKS = [wem_invoices_agree, wem_positions_agree, allocations_agree]
