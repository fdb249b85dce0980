"""NEM credit limits, calls, defaults and shortfalls. A replay that has none of one kind has no key for it."""

from typing import Any

from gridclear.runtime.client import Client
from gridclear_cli.output import print_table
from gridclear_cli.replay import Played
from gridclear_prudentials.tables import CALLS, CREDIT_LIMITS, DEFAULTS
from gridclear_settlement.payouts import SHORTFALLS

ORDER = 25


async def collect(market: Client, played: Played) -> dict[str, Any]:
    found = {
        "credit_limits": {limit.company: limit for limit in market.read("prudentials", CREDIT_LIMITS)},
        "calls": sorted(market.read("prudentials", CALLS), key=lambda call: (call.issued, call.id)),
        "default_notices": sorted(market.read("prudentials", DEFAULTS), key=lambda row: (row.declared, row.reference)),
        "shortfalls": market.read("settlement", SHORTFALLS),
    }
    return {name: rows for name, rows in found.items() if rows}


def show(report: dict[str, Any]) -> None:
    print_table(
        "Credit limits ($)",
        ["Company", "Maximum credit limit", "Calculated margin", "Futures reduction", "Credit support", "Short by"],
        [
            (
                row.company,
                row.maximum_credit_limit,
                row.prudential_margin,
                row.futures_reduction,
                row.credit_support,
                row.credit_support_shortfall,
            )
            for row in report.get("credit_limits", {}).values()
        ],
    )
    print_table(
        "Call notices ($; market time)",
        ["Call", "Issued", "Deadline", "Amount", "Remaining", "Status"],
        [
            (call.id, call.issued, call.deadline, call.amount, call.remaining, call.status.replace("_", " "))
            for call in report.get("calls", ())
        ],
    )
    print_table(
        "Default notices (market time)",
        ["Company", "On", "Declared", "Cure by", "Status"],
        [(d.company, d.reference, d.declared, d.cure_by, d.status) for d in report.get("default_notices", ())],
    )
    rows: list[tuple[object, ...]] = []
    for day in report.get("shortfalls", ()):
        rows += [(day.day, share.statement, share.owed, share.short, share.recovered) for share in day.shares]
        if day.unshared:
            left = day.recovered - sum(share.recovered for share in day.shares)
            rows.append((day.day, "The market's own accounts", None, day.unshared, left))
    print_table("Shortfalls ($)", ["Due", "Borne by", "Owed", "Paid short by", "Recovered"], rows)
