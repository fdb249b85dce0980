"""Every statement issued, with a subtotal for each kind of line."""

from typing import Any

from gridclear.money import cents
from gridclear.runtime.client import Client
from gridclear_cli.output import print_table
from gridclear_cli.replay import Played
from gridclear_settlement.tables import BALANCES, INVOICES, STATEMENTS

ORDER = 40

_SUBTOTALS = {
    "energy": "energy",
    "gst": "gst",
    "reallocations": "reallocation",
    "ancillary_services": "ancillary_services",
    "fees": "fee",
    "interest": "interest",
    "deposits_applied": "deposit",
}


async def collect(market: Client, played: Played) -> dict[str, Any]:
    issued = sorted(
        market.read("settlement", STATEMENTS), key=lambda s: (s.period_start, s.issued, s.participant, s.id)
    )
    return {
        "statements": [dict(s) | {name: cents(s.subtotal(kind)) for name, kind in _SUBTOTALS.items()} for s in issued],
        "invoices": market.read("settlement", INVOICES),
        "ledger": {balance.account: balance.amount for balance in market.read("settlement", BALANCES)},
    }


def show(report: dict[str, Any]) -> None:
    title = "Statements ($; positive when owed to the participant)"
    spot = [statement for statement in report["statements"] if statement["segment"] == "spot"]
    print_table(
        title,
        ["Statement", "Energy", "GST", "Reallocations", "Other", "Total"],
        [
            (s["id"], *(parts := (s["energy"], s["gst"], s["reallocations"])), s["total"] - sum(parts), s["total"])
            for s in spot
        ],
    )
    print_table(
        "Other statements" if spot else title,
        ["Statement", "From", "To", "Total"],
        [
            (s["id"], s["period_start"], s["period_end"], s["total"])
            for s in report["statements"]
            if s["segment"] != "spot"
        ],
    )
