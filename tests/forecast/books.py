"""Made-up price histories, and books that stand on them."""

import math
import random
from datetime import datetime, timedelta
from functools import cache

from tests.credit.books import book
from tests.support.market import price_file


@cache
def history(first, last, regions=("NSW1",), spike=3_000):
    """A daily shape on a wandering level, with spiky evenings that the regions share."""
    chance, start, level, days = random.Random(7), datetime.fromisoformat(first), 100, {}
    for number in range((datetime.fromisoformat(last) - start).days + 1):
        level = 100 * (level / 100) ** 0.8 * math.exp(chance.gauss(0, 0.2))
        days[(start + timedelta(number)).date()] = level, chance.random() < 0.15

    def price(size):
        def at(end):
            begun = end - timedelta(minutes=1)
            level, is_spiky = days[begun.date()]
            if is_spiky and 16 <= begun.hour < 20:
                return size * spike
            return round(size * level * (1 + 1.2 * math.cos(math.tau * (end.hour + end.minute / 60 - 22) / 24)), 2)

        return at

    return price_file(first, last, **{region: price(1 - number / 4) for number, region in enumerate(regions)})


def on_history(start, end, participants, steps="", since=None, **more):
    """The arguments of `play`, with 60 days of prices before the start."""
    first = since or (datetime.fromisoformat(start) - timedelta(days=60)).isoformat()
    return book(start, end, participants, steps, None, {"history.csv": history(first, end)}, **more)


def on_disk(folder, scenario, files):
    """The same book, for the Python API."""
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return scenario | {"files": [str(folder / name) for name in files]}
