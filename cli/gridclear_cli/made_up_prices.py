"""Made-up NEM prices and demand: a daily shape, noise, and a week of crisis."""

import random
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from decimal import Decimal

from gridclear.calendars import Region

INTERVAL = timedelta(minutes=5)

_DEMAND_MW = {"NSW1": 8200, "QLD1": 6300, "SA1": 1500, "TAS1": 1200, "VIC1": 5400}
_SHAPE_PERCENT = (
    *(80, 74, 70, 70, 74, 86, 110, 128, 116, 92, 76, 68),  # for each hour up to noon
    *(66, 68, 78, 96, 128, 168, 176, 150, 124, 108, 96, 86),
)


def reading(region: Region, end: datetime, in_crisis: bool) -> tuple[Decimal, Decimal]:
    """The price and demand of one interval, the same each time that it is asked for."""
    chance, shape = random.Random(f"{region} {end:%Y%m%d%H%M}"), _SHAPE_PERCENT[end.hour]
    price_cents = (420 if in_crisis else 90) * shape + chance.randint(-1500, 1500)
    if in_crisis and shape > 140 and chance.randrange(5) == 0:
        price_cents = chance.randint(200_000, 1_500_000)
    demand = _DEMAND_MW[region] * (200 + shape) // 300 + chance.randint(-40, 40)
    return Decimal(price_cents).scaleb(-2), Decimal(demand)


def futures_price(day: date) -> Decimal:
    return Decimal(random.Random(str(day)).randint(15_500, 17_000)).scaleb(-2)


def price_file(regions: Iterable[Region], start: datetime, end: datetime, crisis: tuple[datetime, datetime]) -> bytes:
    """In the form of AEMO's PRICE_AND_DEMAND files. Times are market time."""
    lines = ["REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE"]
    for region in regions:
        for at in (start + INTERVAL * count for count in range(1, (end - start) // INTERVAL + 1)):
            price, demand = reading(region, at, crisis[0] <= at < crisis[1])
            lines.append(f"{region},{at:%Y/%m/%d %H:%M:%S},{demand},{price},TRADE")
    return "\n".join(lines).encode()
