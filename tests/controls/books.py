"""Made-up books that open on Sunday 6 June 2027. That week's final statement is on 22 June, and is paid on the 24th.

At $100/MWh, 10 MW costs $26,400 a day with GST, and $184,800 a week.
"""

from decimal import Decimal

from gridclear_cli.auditing import audit_store
from tests.support import books, market

START, WEEK, PAID = "06-06T00:00", 184_800, "06-24T15:00"
MWH = 21_840  # in ten base contracts for the June quarter


def party(name, mw=None, support=0, **more):
    return books.participant(name, mw, support, **more)


def step(at, do, by="operator", **fields):
    return books.step(f"2027-{at}", do, by, **fields)


def decide(at, do, **fields):
    return step(at, do, reason="The desk has checked it.", **fields)


def priced(until, rrp=100, after=START, region="NSW1", at=None):
    first = after[:-1] + "5"
    return step(at or until, "price.set", region=region, end=f"2027-{first}", until=f"2027-{until}", rrp=rrp)


def deal(at, credit, debit, values, start, end=None, ref="r", **more):
    days = {"start": f"2027-{start}", "end": f"2027-{end or start}"}
    return books.registered(f"2027-{at}", values, ref, credit=credit, debit=debit, **days, **more)


def mark(at, day, price, contract="BNM2027"):
    return step(at, "futures_price.set", day=f"2027-{day}", contract=contract, price=price)


def futures(at="06-07T10:00", priced_on="06-04", contract="BNM2027", end="06-30", contracts=10, **more):
    terms = {"contract": contract, "contracts": contracts, "lodgement_price": 100, "clearing_participant": "CLR"}
    return [
        mark(at, priced_on, 100, contract),
        step(at, "futures.request", "RET", ref="f", start=f"2027-{at[:5]}", end=f"2027-{end}", **terms, **more),
        step(at, "futures.confirm", "CLR", ref="f", contracts_held=contracts),
    ]


def book(end, participants, *steps, prices=None, **parameters):
    """The arguments of `play`. With `prices`, NSW1's arrive on time throughout."""
    flat = [each for part in steps for each in (part if isinstance(part, list) else [part])]
    files = {} if prices is None else {"prices": market.price_file(f"2027-{START}", f"2027-{end}", NSW1=prices)}
    everyone = [*participants, {"id": "CLR", "kind": "clearing"}]
    scenario = {"start": f"2027-{START}", "end": f"2027-{end}", "participants": everyone, "steps": flat}
    return scenario | {"files": list(files), "parameters": parameters}, files


def first_week(price):
    """That price for the first week, and nothing after it."""
    return lambda at: price if str(at) <= "2027-06-13 00:00:00" else 0


def refused(result):
    return [(row["do"], row["code"]) for row in result["refused"]]


def figure(result, company, name="outstandings"):
    return Decimal(result["positions"][company][name])


def owed(result):
    """What is outstanding on each participant's invoices, where anything is."""
    found = {}
    for row in result["invoices"]:
        found[row["participant"]] = found.get(row["participant"], 0) + Decimal(row["outstanding"])
    return {name: amount for name, amount in found.items() if amount}


def margins(result):
    return [Decimal(row["amount"]) for row in result["futures"]["invoices"] if row["status"] != "replaced"]


def told(result, kind):
    return [(row["participant"], row["at"][5:16]) for row in result["notices"] if row["kind"] == kind]


def findings(running):
    return [finding for result in audit_store(running.store) for finding in result.findings]
