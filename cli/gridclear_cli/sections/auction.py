"""The settlements residue auction, in a market that uses it. Sealed bids and offers are never reported."""

from typing import Any

from gridclear.runtime.client import Client
from gridclear_auction import tables
from gridclear_cli.output import print_table
from gridclear_cli.replay import Played

ORDER = 60


async def collect(market: Client, played: Played) -> dict[str, Any]:
    if not market.read("auction", tables.WEEKS):
        return {}
    results = market.read("auction", tables.RESULTS)
    return {
        "auction": {
            "auctions": market.read("auction", tables.AUCTIONS),
            "results": [row for row in results if row.bids or row.units_offered > row.primary_units],
            "awards": market.read("auction", tables.AWARDS),
            "holdings": market.read("auction", tables.HOLDINGS),
            "accounts": market.read("auction", tables.ACCOUNTS),
            "fees": market.read("auction", tables.FEES),
            "residue": market.read("auction", tables.RESIDUES),
            "earnings": market.read("auction", tables.EARNINGS),
            "proceeds": market.read("auction", tables.PROCEEDS),
            "invoices": market.read("auction", tables.INVOICES),
            "close_outs": market.read("auction", tables.CLOSE_OUTS),
        }
    }


def show(report: dict[str, Any]) -> None:
    if not (auction := report.get("auction")):
        return
    print_table(
        "Auction results ($ a unit)",
        ["Auction", "Contract", "Category", "Primary", "Offered", "Sold", "Cancelled", "Price"],
        [
            (
                r.auction,
                r.contract,
                r.category,
                r.primary_units,
                r.units_offered,
                r.units_sold,
                r.units_cancelled,
                r.price,
            )
            for r in auction["results"]
        ],
    )
    earned = {(row.quarter, row.category, row.participant): row.net for row in auction["earnings"]}
    print_table(
        "Auction units",
        ["Quarter", "Category", "Holder", "Units", "Status", "Earned, after fees"],
        [
            (*(name := (row.quarter, row.category, row.participant)), row.units, row.status, earned.get(name))
            for row in auction["holdings"]
        ],
    )
    print_table(
        "Auction accounts ($)",
        ["Participant", "Status", "Cash security", "Exposure", "Fees carried"],
        [
            (row.participant, row.status.replace("_", " "), row.cash_security, row.exposure, row.fees_carried)
            for row in auction["accounts"]
        ],
    )
    print_table(
        "Auction close-outs ($)",
        ["Participant", "At", "Profit", "Loss", "Other amounts", "Security applied", "Debt", "Refund"],
        [
            (r.participant, r.at, r.total_profit, r.total_loss, r.other_amounts, r.security_applied, r.debt, r.refund)
            for r in auction["close_outs"]
        ],
    )
