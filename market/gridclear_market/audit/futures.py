"""Futures offset arrangements, against prudentials."""

from collections.abc import Iterator

from gridclear_market.audit.books import Books, disagreements, totals


def futures_margins_agree(books: Books) -> Iterator[str]:
    """Every futures margin that was paid is in its participant's deposit."""
    paid = totals((row["participant"], row["paid"]) for row in books.rows("futures", "futures_invoices"))
    movements = books.rows("prudentials", "deposit_movements")
    received = totals((row["participant"], row["amount"]) for row in movements if row["kind"] == "futures")
    yield from disagreements("Futures margins of", ("its invoices", paid), ("the deposit fund", received))
    for name, _ in books.items("futures", "futures_drafts") + books.items("futures", "futures_checks"):
        yield f"Futures is still waiting for prudentials' answer about {name}."


def futures_offsets_agree(books: Books) -> Iterator[str]:
    """Only a registered futures arrangement lowers a credit limit or sets a minimum deposit, and each is counted."""
    arrangements = books.rows("futures", "futures_arrangements")
    registered = {row["id"] for row in arrangements if row["status"] == "registered"}
    counted = {row["id"] for row in books.rows("prudentials", "credit_offsets")}
    with_minimum = {name for row in books.rows("prudentials", "deposits") for name in row["minimums"]}
    for name in sorted(registered - counted):
        yield f"Arrangement {name} is registered, but prudentials does not count it."
    for name in sorted((counted | with_minimum) - registered):
        yield f"Arrangement {name} is not registered, but prudentials still counts it."


CHECKS = [futures_margins_agree, futures_offsets_agree]
