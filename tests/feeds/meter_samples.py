"""Made-up meters, and what they add up to by plain arithmetic."""

from datetime import date

from gridclear.messages.feeds import LoadFile
from gridclear.messages.registry import OpenMarket, RegisterParticipant, RegisterPoint
from gridclear.meter_staging import staged
from gridclear.nem.intervals import midnight
from gridclear.reference.market_data import READINGS
from tests.files.samples import attached

DAYS = [date(2025, 6, day) for day in (2, 3, 4)]
NOW = midnight(date(2025, 6, 6))


def record(nmi, suffix, day, kwh, quality="A", updated="20250605040000"):
    head = f"200,{nmi},{suffix},{suffix},{suffix},N1,M1,kWh,{1440 // len(kwh)},"
    return f"{head}\n300,{day:%Y%m%d},{','.join(map(str, kwh))},{quality},,,{updated},\n"


def nem12_of(records):
    return f"100,NEM12,202506050400,MADEUP,MADEUP\n{''.join(records)}900\n"


def standing(*rows):
    """Each row is an NMI and a point, then any of a loss factor, start and end."""
    lines = (",".join("" if cell is None else str(cell) for cell in (*row, None, None, None)[:5]) for row in rows)
    return "\n".join(["nmi,point,dlf,start,end", *lines, ""])


async def open_with(market, points="AB", **details):
    """Each point has a company of its own, named for it."""
    market.now = lambda: NOW
    commands = [OpenMarket(simulated=True), *(RegisterParticipant(id=f"RET{point}") for point in points)]
    commands += [RegisterPoint(id=point, participant=f"RET{point}", region="NSW1", **details) for point in points]
    for command in commands:
        assert (await market.execute(command, at=midnight(DAYS[0]))).status == "accepted"


async def load(market, content, again=False):
    outcome = await market.execute(LoadFile(file=await staged(market, attached(content)), again=again))
    assert outcome.status == "accepted", outcome.refusal
    return outcome.result


def published(market, service="settlement"):
    return {(row.meter, row.day): row for row in market.read(service, READINGS) if row.so_far or any(row.mwh)}
