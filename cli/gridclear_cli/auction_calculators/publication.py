"""`gridclear auction publish`."""

from pathlib import Path

from gridclear.messages.auction import GetPublication
from gridclear.runtime.settings import Settings
from gridclear_auction.allocation import Publication
from gridclear_cli.auction_calculators.writing import write
from gridclear_cli.folders import existing
from gridclear_cli.output import say
from gridclear_market.attached import reach_market


async def publish(auction: str, folder: Path, data_dir: Path | None) -> None:
    question = GetPublication(auction=auction)
    async with reach_market(existing(Settings.from_environment(data_dir))) as market:
        outcome = await market.execute(question, at=await market.clock())
    if outcome.refusal:
        raise outcome.refusal.error()
    for file in Publication.model_validate(outcome.result).files:
        write(folder / file.name, file.content)
        say(str(folder / file.name))
