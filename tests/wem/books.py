"""Small made-up WEM scenarios, and ways to read their reports."""

from decimal import Decimal


def generator(name, mw=None, credits=None, support=0):
    facilities = [] if mw is None else [{"id": f"{name}_G", "kind": "generator", "mw": mw}]
    return {"id": name, "credit_support": support, "capacity_credits": credits, "facilities": facilities}


def customer(name, mw=None, support=0):
    facilities = [] if mw is None else [{"id": f"{name}_L", "kind": "load", "mw": -mw}]
    return {"id": name, "credit_support": support, "facilities": facilities}


def step(at, do, by="operator", **fields):
    return {
        "at": at,
        "do": do if do.startswith(("credit_support", "calendar", "parameter", "call.", "statement.")) else f"wem.{do}",
        "by": by,
        **fields,
    }


def scenario(start, end, participants, steps, **parameters):
    """Interest is $1 a day on $10,000."""
    overrides = {"wem.bank_bill_rate": "0.0365"} | {name.replace("__", "."): v for name, v in parameters.items()}
    return {
        "market": "WEM",
        "start": start,
        "end": end,
        "parameters": overrides,
        "participants": participants,
        "steps": steps,
    }


def notices(result, kind):
    return [notice for notice in result["notices"] if notice["kind"] == kind]


def amounts(result, kind, field="amount"):
    return [(notice["at"][:16], notice["participant"], notice[field]) for notice in notices(result, kind)]


def statement(result, name):
    return next(row for row in result["statements"] if row["id"] == name)


def lines(result, name):
    return [(line["kind"], line["amount"]) for line in statement(result, name)["lines"]]


def answers(result):
    return [answer["result"] for answer in result["answers"]]


def assert_books_agree(result):
    """Prudentials and the ledger hold the same debts, and each shortfall account paid out only what came in."""
    for name, position in result["positions"].items():
        assert Decimal(position["unpaid"]) == -Decimal(result["ledger"].get(f"participant:{name}", 0))
    for account in result["wem"]["shortfalls"]:
        out = sum(Decimal(account[part]) for part in ("passed_on", "refunded", "retained"))
        assert out <= Decimal(account["came_in"])
        if account["status"] == "closed":
            assert out == Decimal(account["came_in"])
