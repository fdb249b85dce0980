"""Who crossed a limit and when, and whatever else the services had to say."""

from typing import Any

from gridclear.runtime.client import Client
from gridclear.runtime.tables import NOTICES
from gridclear_cli.output import print_table
from gridclear_cli.replay import Played

ORDER = 20

_LISTS = {"limit_breached": "alerts", "limit_restored": "alerts", "limit_warning": "warnings"}


async def collect(market: Client, played: Played) -> dict[str, Any]:
    notices = [notice for service in market.catalogue.services for notice in market.read(service, NOTICES)]
    report: dict[str, Any] = {"alerts": [], "warnings": [], "notices": []}
    # Crossings at one time keep the order in which they happened. Other notices may come from several services.
    for notice in sorted(notices, key=lambda n: (n.at, n.participant or "", "" if n.kind in _LISTS else n.text)):
        entry = notice.model_dump(include={"participant", "kind", "at", "severity", "text"})
        report[_LISTS.get(notice.kind, "notices")].append(notice.details | entry)
    return report


def show(report: dict[str, Any]) -> None:
    other = [notice for notice in report["notices"] if notice["severity"] != "info"]
    for title, notices in (
        ("Trading limits crossed", report["alerts"]),
        ("Warnings", report["warnings"]),
        ("Other alerts", other),
    ):
        rows = [(notice["at"], notice["kind"].replace("_", " "), notice["text"]) for notice in notices]
        print_table(f"{title} (market time)", ["At", "Kind", "Detail"], rows)
