"""Futures offset arrangements, against prudentials."""

from collections.abc import Iterator

from gridclear_market.audit.books import Books, disagreements, exact, totals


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


def futures_use_official_prices(books: Books) -> Iterator[str]:
    """Every futures invoice that stands was worked out on the price that now stands."""
    prices = {f"{row['contract']} {row['day']}": row["price"] for row in books.rows("futures", "futures_prices")}
    cash = {row["contract"]: row["price"] for row in books.rows("futures", "futures_cash_prices")}
    for row in books.rows("futures", "futures_invoices"):
        price = cash[row["contract"]] if row["kind"] == "last" else prices[f"{row['contract']} {row['price_date']}"]
        if row["status"] != "replaced" and exact(price) != exact(row["price"]):
            yield (
                f"{row['id']} rests on a price of {row['price']} that is now {price}. "
                f"Send futures.rework for {row['arrangement']}."
            )


CHECKS = [futures_margins_agree, futures_offsets_agree, futures_use_official_prices]
