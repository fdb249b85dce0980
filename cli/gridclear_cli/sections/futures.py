"""Futures offset arrangements and their daily invoices, where a scenario has any."""

from typing import Any

from gridclear.money import ZERO, cents
from gridclear.runtime.client import Client
from gridclear_cli.output import print_table
from gridclear_cli.replay import Played
from gridclear_futures.tables import ACCOUNTS, ARRANGEMENTS, INVOICES

ORDER = 35


async def collect(market: Client, played: Played) -> dict[str, Any]:
    if not (arrangements := market.read("futures", ARRANGEMENTS)):
        return {}
    accounts = {account.arrangement: account for account in market.read("futures", ACCOUNTS)}
    invoices = sorted(market.read("futures", INVOICES), key=lambda row: (row.calculation_day, row.id))
    paid = dict.fromkeys(accounts, ZERO)
    for invoice in invoices:
        paid[invoice.arrangement] += invoice.paid
    rows = []
    for row in arrangements:
        account = accounts.get(row.id)
        standing = {
            "paid": cents(paid.get(row.id, ZERO)),
            "minimum_deposit": cents(account.minimum if account and row.status == "registered" else ZERO),
            "highest_price": account.marks.highest if account else None,
            "ground": account.ground if account else None,
        }
        rows.append(dict(row) | standing)
    return {"futures": {"arrangements": rows, "invoices": invoices}}


def show(report: dict[str, Any]) -> None:
    if not (futures := report.get("futures")):
        return
    columns = ("id", "participant", "contract", "contracts", "lodgement_price", "status", "paid", "minimum_deposit")
    print_table(
        "Futures offset arrangements ($)",
        ["Id", "Participant", "Contract", "Number", "Lodged at", "Status", "Paid", "Minimum deposit"],
        ([row[name] for name in columns] for row in futures["arrangements"]),
    )
    print_table(
        "Futures invoices with something to pay ($)",
        ["Arrangement", "Day", "DSPt", "DSPh", "Payment", "Top-up", "Status"],
        (
            (i.arrangement, i.calculation_day, i.price, i.highest_price, cents(i.payment), cents(i.top_up), i.status)
            for i in futures["invoices"]
            if i.amount
        ),
    )
