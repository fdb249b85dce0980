"""Each NEM company's position at the end."""

from typing import Any

from gridclear.messages.prudentials import GetPosition, Position
from gridclear.runtime.client import Client
from gridclear_cli.output import print_table
from gridclear_cli.replay import Played
from gridclear_registry.tables import COMPANIES

ORDER = 10


async def collect(market: Client, played: Played) -> dict[str, Any]:
    companies = [company for company in market.read("registry", COMPANIES) if company.market == "NEM"]
    questions = [market.envelope(GetPosition(participant=company.id), at=played.until) for company in companies]
    positions = [Position.model_validate(answer.result) for answer in await market.submit(questions)]
    return {"positions": {position.company: position for position in positions}}


def show(report: dict[str, Any]) -> None:
    positions = (position for position in report["positions"].values() if isinstance(position, Position))
    print_table(
        "Positions ($; outstandings are positive when the company owes)",
        ["Company", "Outstandings", "Trading limit", "Trading margin", "Status", "Assessed to"],
        [
            (p.company, p.outstandings, p.trading_limit, p.trading_margin, p.status, p.assessed_to)
            for p in sorted(positions, key=lambda position: position.trading_margin)
        ],
    )
