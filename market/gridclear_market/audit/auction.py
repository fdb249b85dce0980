"""The auction's money and units, against settlement."""

from collections.abc import Iterator
from fractions import Fraction

from gridclear_market.audit.books import Books, disagreements, totals
from gridclear_market.audit.ledger import posted


def auction_money_agrees(books: Books) -> Iterator[str]:
    """Auction invoices equal their statements and the ledger, as does cash security."""
    invoices, statements = books.rows("auction", "auction_invoices"), books.rows("settlement", "statements")
    issued = totals((row["id"], row["total"]) for row in statements if row["segment"] == "auction")
    invoiced = totals((row["statement"], row["amount"]) for row in invoices)
    yield from disagreements("Statement", ("settlement", issued), ("the auction", invoiced))
    outstanding = "its invoices", totals((row["participant"], row["outstanding"]) for row in invoices)
    yield from disagreements("Auction account of", outstanding, ("the ledger", posted(books, "auction:participant:")))
    lodged = totals((row["participant"], row["cash_security"]) for row in books.rows("auction", "auction_accounts"))
    in_ledger = posted(books, "auction:security:")
    yield from disagreements("Auction security of", ("the auction", lodged), ("the ledger", in_ledger))


def auction_units_agree(books: Books) -> Iterator[str]:
    """Each holding is what was allocated less what was cancelled, and a product's holdings add up to its pool."""
    holdings = books.items("auction", "auction_holdings")
    for name, row in holdings:
        bought, sold = (sum(trade["units"] for trade in row[side]) for side in ("allocated", "cancelled"))
        bought += sum(move["units"] for move in row.get("moved", ()))
        if not 0 <= row["units"] == bought - sold:
            yield f"The holding {name} is {row['units']} units, after {bought} allocated and {sold} cancelled."
    held = totals((f"{row['quarter']} {row['category']}", Fraction(row["units"])) for _, row in holdings)
    pools = {f"{r['quarter']} {r['category']}": Fraction(r["held"]) for r in books.rows("auction", "auction_pools")}
    yield from disagreements("Units of", ("the holdings", held), ("the pool", pools))


CHECKS = [auction_money_agrees, auction_units_agree]
