"""What format 0001 allowed and this release would not, where it still matters. Each finding names its repair."""

from collections.abc import Iterator
from datetime import datetime

from gridclear_market.audit.books import Books, Row, exact, shown, totals
from gridclear_market.audit.cover import payer_of, uncalled_companies

_QUARTER_ENDS = {"H": "03-31", "M": "06-30", "U": "09-30", "Z": "12-31"}


def _releases(books: Books) -> Iterator[str]:
    company, uncalled = books.company_of(), uncalled_companies(books)
    waiting = {row["participant"]: row for row in books.rows("futures", "futures_accounts") if row["chased_on"]}
    for row in books.rows("prudentials", "deposit_movements"):
        if row.get("kind") == "returned" and "number" not in row:
            name, took = row["participant"], f"{row['participant']} withdrew {shown(-exact(row['amount']))}"
            if company[name] in uncalled:
                yield f"{took} without the gate, and is now above its trading limit. Send call.issue."
            if name in waiting and row["at"][:10] >= waiting[name]["chased_on"]:
                yield f"{took} while {waiting[name]['waiting_for']} was missing. Send futures_price.set."
    limits = dict(books.items("prudentials", "credit_limits"))
    for row in books.rows("prudentials", "credit_support"):
        short = exact(limits[row["company"]]["credit_support_shortfall"]) if row["company"] in limits else None
        if short and row["status"] == "returned" and "basis" not in row:
            yield (
                f"{row['company']}'s credit support {row['ref']} was returned, and it is {shown(short)} below its "
                "credit limit. It must send credit_support.lodge."
            )


def _has_peak_load(books: Books, company: str) -> bool:
    points = (x for row in books.rows("prudentials", "points") for x in row["versions"] if x["company"] == company)
    shapes = [point["mw"] or ["-1"] for point in points] or [["-1"]]
    return any(exact(mw[minute * len(mw) // 1440]) < 0 for mw in shapes for minute in range(420, 1320, 5))


def _relief(books: Books) -> Iterator[str]:
    clock = max(str(progress.get("clock") or "") for progress in books.progress.values())[:10]
    offsets = {row["id"]: row for row in books.rows("prudentials", "credit_offsets")}
    mirrors = (row for row in books.rows("reallocations", "reallocations") if row["status"] == "registered")
    undone = {row["reverses"] for row in mirrors if row["reverses"] and row["end"] < row["ex_ante_from"]}

    def covers_nothing(offset: Row) -> bool:
        ended = f"{offset['contract'][3:]}-{_QUARTER_ENDS[offset['contract'][2]]}" < clock
        return ended or (offset["load_shape"] == "peak" and not _has_peak_load(books, offset["company"]))

    for limit in books.rows("prudentials", "credit_limits"):
        for region in limit["regions"]:
            hedges, arrangements = region["reallocations"], [offsets[x] for x in region["arrangements"] if x in offsets]
            handed_back = exact(region["reallocation_credit"]) > 0 and undone.issuperset(hedges)
            if handed_back or (
                exact(region["margin_relief"]) and arrangements and all(map(covers_nothing, arrangements))
            ):
                named = ", ".join(hedges if handed_back else region["arrangements"])
                yield f"{limit['company']} has relief for {named}, which covers nothing. Send credit_limit.determine."


def _debts(books: Books) -> Iterator[str]:
    invoices, accounts = books.rows("settlement", "invoices"), dict(books.items("prudentials", "accounts"))
    unpaid = {(x["participant"], x["period_start"]): x for x in invoices if x["status"] == "overdue"}
    paid_on = {x["memo"].rpartition(" ")[2] for x in books.rows("settlement", "postings") if ": " not in x["memo"]}
    charged = {(row["participant"], exact(row["line"]["amount"])) for row in books.rows("settlement", "charges")}
    for row in books.rows("settlement", "statements"):
        debt = unpaid.get((row["participant"], row["period_start"]))
        if row["run"] == "revised" and debt and debt["statement"] not in paid_on and debt["due"] < row["issued"]:
            for amount in (exact(line["amount"]) for line in row["lines"] if line["kind"] == "interest"):
                if amount > 0 and (row["participant"], -amount) not in charged:
                    yield (
                        f"{row['id']} credits {shown(amount)} of interest on money that was never paid. "
                        "Send charge.add to take it back."
                    )
    short = [row for row in invoices if row["status"] == "short_paid"]
    owed = totals((row["company"], row["outstanding"]) for row in short)
    for row in books.rows("reallocations", "reallocations"):
        if row["status"] != "registered" or row.get("checked") is not None or row["reversed_by"] or row["reverses"]:
            continue
        payer, at = payer_of(books, row), datetime.fromisoformat(row["registered_at"])
        if payer and any(x["company"] == payer and datetime.fromisoformat(x["due"]) < at for x in short):
            account = accounts[payer]
            unsecured = not exact(account["credit_support"]) and not exact(account["deposits"])
            if (
                unsecured
                and row["agreement"] == "$"
                and row["end"] < row["registered_at"][:10]
                and _has_no_other_credit(books, payer)
            ):
                yield (
                    f"Reallocation {row['id']} is backed only by {shown(owed[payer])} that {payer} was paid short. "
                    "Send reallocation.reverse."
                )


def _has_no_other_credit(books: Books, company: str) -> bool:
    account, accrued = (
        dict(books.items("prudentials", "accounts"))[company],
        dict(books.items("prudentials", "accrued")),
    )
    return company in accrued and exact(accrued[company]["closed_twelfths"]) < exact(account["billed_twelfths"])


def _assessments(books: Books) -> Iterator[str]:
    unreviewed = {row["company"] for row in books.rows("prudentials", "accounts") if row.get("gap_days") is None}
    for name, leg in books.items("prudentials", "legs"):
        if (
            (company := name.partition("|")[0]) in unreviewed
            and leg["agreement"] != "$"
            and not any(map(exact, leg["values"]))
        ):
            yield f"The empty reallocation {leg['id']} may have stopped {company}'s assessment. Send clock.advance."


def older_records_are_covered(books: Books) -> Iterator[str]:
    """Nothing that format 0001 wrongly allowed still leaves a debt uncovered."""
    for area in (_releases, _relief, _debts, _assessments):
        yield from area(books)


CHECKS = [older_records_are_covered]
