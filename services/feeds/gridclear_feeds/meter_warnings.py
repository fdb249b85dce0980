"""What a market's meter data leaves in doubt, as it now stands."""

from gridclear.nem import meter_standing
from gridclear.runtime.client import Client
from gridclear_feeds.meter_loads import MOST_WARNINGS
from gridclear_feeds.meter_totals import MOVES, POINTS, PUBLISHED
from gridclear_feeds.metering.tables import INDEXES, NAMED, STAYS


def meter_warnings(market: Client) -> list[str]:
    named, unmatched, away = set(market.keys("metering", NAMED)), set[str](), set[str]()
    for bucket in market.keys("metering", INDEXES):
        (index,), placed = market.read("metering", INDEXES, bucket), market.read("metering", STAYS, bucket)
        stays = placed[0].stays if placed else {}
        for meter in index.latest.keys() - named - set(index.stand_ins):
            if meter not in stays:
                unmatched.add(meter)
            elif not meter_standing.stay_on(stays[meter], index.latest[meter]):
                away.add(meter)
    found = [
        meter_standing.unused(why, len(own), own) for why, own in (("unmatched", unmatched), ("away", away)) if own
    ]
    unknown = sorted(set(market.keys("feeds", MOVES)) - set(market.keys("feeds", POINTS)))
    doubts = {row.doubt.partition(" ")[0]: row.doubt for row in reversed(market.read("feeds", PUBLISHED)) if row.doubt}
    return [
        *found,
        *map(meter_standing.unregistered, unknown[:MOST_WARNINGS]),
        *sorted(doubts.values())[:MOST_WARNINGS],
    ]
