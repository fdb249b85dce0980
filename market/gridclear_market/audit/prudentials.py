"""Prudentials' deposits, holds and positions, against the services that they come from."""

from collections.abc import Iterator
from datetime import date, timedelta
from fractions import Fraction

from gridclear_market.audit.books import Books, disagreements, exact, totals
from gridclear_market.audit.ledger import posted, spot_statements


def _accounts(books: Books, field: str) -> dict[str, Fraction]:
    return totals((row["company"], row[field]) for row in books.rows("prudentials", "accounts"))


def deposits_agree(books: Books) -> Iterator[str]:
    """Each security deposit equals its movements, its ledger account and its part in a position."""
    deposits = books.rows("prudentials", "deposits")
    fund = "the fund", totals((row["participant"], row["balance"]) for row in deposits)
    movements = books.rows("prudentials", "deposit_movements")
    moved = totals((row["participant"], row["amount"]) for row in movements)
    yield from disagreements("Deposit of", fund, ("its movements", moved))
    yield from disagreements("Deposit of", fund, ("the ledger", posted(books, "deposit:")))
    by_company = totals((row["company"], row["balance"]) for row in deposits)
    yield from disagreements("Deposits of", ("the fund", by_company), ("its position", _accounts(books, "deposits")))


def credit_support_agrees(books: Books) -> Iterator[str]:
    """Credit support in force equals that in each position, and cash equals its ledger account."""
    lodged, counted = books.rows("prudentials", "credit_support"), _accounts(books, "credit_support")
    in_force = totals(
        (r["company"], r["amount"]) for r in lodged if r["status"] == "in_force" and r["company"] in counted
    )
    yield from disagreements("Credit support of", ("its instruments", in_force), ("its position", counted))
    cash = totals(
        (r["company"], r["amount"]) for r in lodged if r["form"] == "cash" and r["status"] not in ("returned", "void")
    )
    yield from disagreements("Cash of", ("its instruments", cash), ("the ledger", posted(books, "credit_support:")))


def no_hold_is_left(books: Books) -> Iterator[str]:
    """No hold is left over."""
    for name, row in books.items("prudentials", "holds"):
        yield f"{name.partition('|')[0]} still has {row['amount']} held for {row['hold']}."
    for row in books.rows("reallocations", "reallocations"):
        if row["status"] == "checking":
            yield f"Reallocation {row['id']} is still being checked."


def bills_agree(books: Books) -> Iterator[str]:
    """Each position counts the bills, payments and charges that settlement has."""
    company, spot = books.company_of(), {row["id"] for row in spot_statements(books)}
    invoices = [row for row in books.rows("settlement", "invoices") if row["statement"] in spot]
    bills = books.rows("prudentials", "bills")
    owing = totals((row["statement"], -exact(row["outstanding"])) for row in invoices)
    unpaid = totals((row["statement"], row["unpaid"]) for row in bills)
    yield from disagreements("Unpaid on", ("settlement", owing), ("prudentials", unpaid))
    by_company = totals((company[row["participant"]], row["unpaid"]) for row in bills)
    yield from disagreements("Unpaid by", ("its bills", by_company), ("its position", _accounts(books, "unpaid")))
    billed = totals(
        (company[name.rpartition("|")[2]], exact(row["accrued_twelfths"]) / 12)
        for name, row in books.items("settlement", "billed")
    )
    replaced = {name: amount / 12 for name, amount in _accounts(books, "billed_twelfths").items()}
    yield from disagreements("Billed to", ("settlement", billed), ("its position", replaced))
    charges = totals(
        (company[row["participant"]], row["line"]["amount"]) for row in books.rows("settlement", "charges")
    )
    yield from disagreements("Charges to", ("settlement", charges), ("its position", _accounts(books, "charges")))


def accruals_agree(books: Books) -> Iterator[str]:
    """Each position is the sum of its days, and a billed week accrued what settlement billed."""
    accrued, days = dict(books.items("prudentials", "accrued")), books.items("prudentials", "accruals")
    closed = {name: exact(row["closed_twelfths"]) / 12 for name, row in accrued.items()}
    summed = totals((name.partition("|")[0], exact(row["twelfths"]) / 12) for name, row in days)
    yield from disagreements("Accrued by", ("its position", closed), ("its days", summed))

    def week_of(day: str) -> str:
        return str((found := date.fromisoformat(day)) - timedelta(days=found.isoweekday() % 7))

    company, weeks = books.company_of(), books.rows("settlement", "billing_weeks")
    current = {row["start"] for row in weeks if row["finalised"] and not row["changed"] and not row["queued"]}
    current -= {row["period_start"] for row in books.rows("settlement", "billing_waits")}

    def comparable(amounts: list[tuple[str, str, Fraction]]) -> dict[str, Fraction]:
        # A company's open day is worked out from prices and is not stored, so its week cannot be compared.
        return totals(
            (f"{name} in the week of {week}", amount)
            for name, week, amount in amounts
            if week in current and week != week_of(accrued.get(name, {}).get("open_day") or "1998-01-01")
        )

    live = [(name.split("|")[0], week_of(name.split("|")[1]), exact(row["twelfths"]) / 12) for name, row in days]
    live += [
        (company[row["participant"]], name.partition("|")[0], exact(row["line"]["amount"]))
        for name, row in books.items("settlement", "charges")
    ]
    billed = [
        (company[name.split("|")[1]], name.split("|")[0], exact(row["accrued_twelfths"]) / 12)
        for name, row in books.items("settlement", "billed")
    ]
    # A change of under a cent on every line draws no revised statement, so the exact figures may differ slightly.
    ours, theirs = comparable(live), comparable(billed)
    apart = {name for name in {*ours, *theirs} if abs(ours[name] - theirs[name]) >= 1}
    yield from disagreements(
        "Accrued by", ("prudentials", {n: ours[n] for n in apart}), ("settlement", {n: theirs[n] for n in apart})
    )


def reallocations_agree(books: Books) -> Iterator[str]:
    """Each registered reallocation is in settlement, and in the positions of both parties."""
    company = books.company_of()
    requests = [
        r for r in books.rows("reallocations", "reallocations") if r["status"] in ("registered", "deregistered")
    ]
    settled = {row["id"]: row for row in books.rows("settlement", "registered_reallocations")}
    legs = dict(books.items("prudentials", "legs"))
    for request in requests:
        copies = {"settlement": settled.pop(name := request["id"], None)}
        for party in (
            company[request[side]] for side in ("credit", "debit") if request[side] != request.get("outsider")
        ):
            copies[f"the position of {party}"] = legs.pop(f"{party}|{name}", None)
        for holder, copy in copies.items():
            if copy is None or any(copy[field] != request[field] for field in copy.keys() & request.keys()):
                yield f"Reallocation {name} is missing from {holder}, or differs there."
    for name in (*settled, *legs):
        yield f"Reallocation {name} is being valued, but is not registered."


def copies_agree(books: Books) -> Iterator[str]:
    """Every service has the registry's participants, and prudentials has settlement's prices."""
    registered = dict(books.items("registry", "participants"))
    for service in books.services:
        if (copies := books.items(service, "known_participants")) or service in ("prudentials", "settlement"):
            differing = {name for name, row in copies if row != registered.get(name)}
            for name in sorted(differing | (registered.keys() - dict(copies).keys())):
                yield f"{service}'s record of {name} is not the registry's."
    prices, copies = dict(books.items("settlement", "prices")), books.items("prudentials", "prices")
    for name in sorted(
        {name for name, row in copies if row != prices.get(name)} | (prices.keys() - dict(copies).keys())
    ):
        yield f"Prudentials and settlement have different prices for {name}."


CHECKS = [
    deposits_agree,
    credit_support_agrees,
    no_hold_is_left,
    bills_agree,
    accruals_agree,
    reallocations_agree,
    copies_agree,
]
