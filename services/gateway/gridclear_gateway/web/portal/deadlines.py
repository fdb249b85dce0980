"""What a company must do next, gathered from the views that carry a time."""

from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

from gridclear_gateway.records import View
from gridclear_gateway.web.access import Visit
from gridclear_gateway.web.portal import formats, pages

SHOWN = 7


class DeadlineSource(NamedTuple):
    kind: str
    statuses: tuple[str, ...]
    time: str  # the field
    what: Callable[[View], str]
    link: str
    style: str = ""  # "sydney" where the rules give the deadline in Sydney time


def _payment(row: View) -> str:
    amount = Decimal(row["outstanding"])
    return f"{'Pay' if amount < 0 else 'Receive'} {formats.money(abs(amount))}"


_SOURCES = (
    DeadlineSource(
        "wem_margin_calls", ("open", "overdue"), "due", lambda row: f"Meet call {row['id']}", "/companies/{company}"
    ),
    DeadlineSource("wem_invoices", ("open", "overdue"), "due", _payment, "/statements/{statement}"),
    DeadlineSource(
        "over_allocations", (), "amend_by", lambda row: f"Amend allocations for {row['month']}", "/capacity"
    ),
    DeadlineSource(
        "calls", ("open",), "deadline", lambda row: f"Meet call {row['id']}", "/companies/{company}", "sydney"
    ),
    DeadlineSource(
        "default_notices",
        ("notified",),
        "cure_by",
        lambda _: "Cure the default",
        "/companies/{company}/security",
        "sydney",
    ),
    DeadlineSource("invoices", ("open", "overdue"), "due", _payment, "/statements/{statement}", "sydney"),
    DeadlineSource("auction_invoices", ("open", "overdue"), "due", _payment, "/statements/{statement}", "sydney"),
    DeadlineSource(
        "futures_invoices",
        ("open", "overdue"),
        "due",
        lambda row: f"Pay futures margin of {formats.money(row['amount'])}",
        "/futures/{arrangement}",
        "sydney",
    ),
    DeadlineSource(
        "futures_arrangements",
        ("requested",),
        "deadline",
        lambda row: f"{row['contract']} to be confirmed",
        "/futures/{id}",
    ),
    DeadlineSource(
        "reallocations", ("submitted",), "deadline", lambda row: f"{row['id']} to be authorised", "/reallocations/{id}"
    ),
)
_AUCTIONS = DeadlineSource("auctions", ("open",), "closes", lambda row: f"Auction {row['id']} closes", "/auction/{id}")


async def of(visit: Visit, company: View) -> list[View]:
    """Soonest first, so what is overdue leads."""
    found = []
    for source in (*_SOURCES, *([_AUCTIONS] if company["bids_at_auction"] else [])):
        parties = () if source is _AUCTIONS else company["parties"]
        for row in await pages.rows(visit, source.kind, parties=parties, status=source.statuses, effort=1_000):
            link = formats.link(source.link, row)
            found.append({"at": row[source.time], "what": source.what(row), "link": link, "style": source.style})
    return sorted(found, key=lambda deadline: formats.moment(deadline["at"]))[:SHOWN]
