"""The menu: daily jobs first, and only the markets that a user has to do with."""

from collections.abc import Collection

from gridclear.reference import directory
from gridclear_gateway.records import GatewayRecords, Query
from gridclear_gateway.rules.access import Principal

Menu = dict[str, dict[str, str]]

_MARKETS = {
    "NEM": ("/reallocations", "Reallocations"),
    "futures": ("/futures", "Futures offsets"),
    "auction": ("/auction", "Residue auction"),
    "WEM": ("/capacity", "Capacity credits"),
}


def markets_used(records: GatewayRecords, who: Principal) -> set[str]:
    """The others are still under All actions and data. It blocks."""
    used = {"futures"} if records.page(who, Query("futures_arrangements"), 1, 1).rows else set()
    if who.oversees:
        used |= {market for market in ("NEM", "WEM") if records.get(directory.MARKETS, market)}
        return used | ({"auction"} if records.last_key("auctions") else set())
    known = records.get(directory.PARTICIPANTS, who.by)
    bids = known and (known.kind == "transmission" or any(one.kind.startswith("auction") for one in known.agreements))
    return used | {who.market} | ({"auction"} if bids else set())


def menu(who: Principal, used: Collection[str] = tuple(_MARKETS)) -> Menu:
    def pages_of(*markets: str) -> dict[str, str]:
        return dict(_MARKETS[market] for market in markets if market in used)

    notices, statements = {"/notices": "Notices"}, {"/statements": "Statements"}
    reconciling = {"/reconciliation": "Reconciliation"} if "NEM" in used else {}
    setup = {"/alerts": "Alerts", "/users": "Users", "/audit": "Audit trail"}
    setup |= {"/everything": "All actions and data", "/reference": "API reference"}
    if who.oversees:
        risks = {"/risks": "Chance of a call"} if "NEM" in used else {}
        daily = {"/": "Companies", **risks, "/calls": "Calls and defaults", "/approvals": "Approvals"} | notices
        running = {"/start": "Getting started", "/participants": "Participants", "/operations": "Feeds and faults"}
        groups = {
            "Daily": daily,
            "Settlement": statements | {"/billing": "Billing runs"} | reconciling,
            "Markets": pages_of(*_MARKETS),
            "Setup": running | setup,
        }
    elif who.side == "clearing":
        groups = {"Daily": {"/futures": "Futures offsets"} | notices, "Setup": setup}
    else:
        own, is_nem = f"/companies/{who.company}", who.market == "NEM"
        looking = {f"{own}/movement": "Why it moved", f"{own}/forecast": "Forecast"}
        looking = looking if is_nem else {f"/wem/{who.company}/forecast": "Forecast"}
        groups = {
            "Daily": {"/": "Position"} | looking | pages_of(who.market) | {"/approvals": "Approvals"} | notices,
            "Weekly": statements | reconciling | {f"{own}/security": "Security and limits"},
            "Markets": pages_of("futures", "auction") if is_nem else {},
            "Setup": setup,
        }
    return {group: links for group, links in groups.items() if links}
