from datetime import date, datetime, timedelta
from decimal import Decimal

import numpy as np
import pytest

from gridclear.calendars import days
from gridclear.model import Attachment
from gridclear.nem.administered import administered_slots
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import midnight
from gridclear.nem.risk.paths import PathMaker, past_days
from gridclear.parameters import shipped
from gridclear.readers.market_files import MarketFiles
from gridclear.rulebook import ALWAYS, Rulebook
from tests.credit.books import answers, book, notices, party, times
from tests.forecast.books import history
from tests.support.shared import shared

QUEENSLAND = party("R", -10, "QLD1", credit_support=5_000_000, prudential_margin=0)


def june():
    return {"june.csv": shared("data/prices/PRICE_AND_DEMAND_202206_QLD1.csv").read_bytes()}


async def test_queensland_passes_the_threshold_at_1850_on_12_june_2022(play):
    steps = [f"- {{at: 2022-06-12T{at}, by: R, do: position.forecast, until: 2022-06-13}}" for at in ("18:45", "18:50")]
    result = await play(*book("2022-06-05T00:00", "2022-06-14T00:00", [QUEENSLAND], steps, None, june()))
    (passed,) = notices(result, "cumulative_price_passed")
    assert (passed["at"][:16], passed["total"], passed["region"]) == ("2022-06-12T18:50", "1361004.33", "QLD1")
    (near,) = notices(result, "cumulative_price_near")
    assert near["at"] < passed["at"] and "75% of the cumulative price threshold of $1,359,100.00" in near["text"]
    before, then = (found["cumulative_prices"][0] for found in answers(result))
    assert Decimal(before["total"]) < Decimal(before["threshold"]) == 1_359_100
    assert (then["total"], then["passes"][:16], then["unpriced"]) == ("1361004.33", "2022-06-12T18:50", 0)
    assert "administered prices in QLD1 from the interval ending 2022-06-12 18:55" in answers(result)[1]["path"]


async def test_the_warning_comes_once_and_eases_when_the_spike_has_left_the_sum(play):
    """From a sum of $201,600, each interval at $10,100 adds $10,000: the 85th reaches 75% of $1,398,100."""

    def price(end):
        return 10_100 if datetime(2022, 8, 9) < end <= datetime(2022, 8, 9, 7, 30) else 100

    result = await play(*book("2022-08-01T00:00", "2022-08-17T00:00", [party("R", -1)], prices={"NSW1": price}))
    assert times(notices(result, "cumulative_price_near")) == ["2022-08-09T07:05"]
    assert times(notices(result, "cumulative_price_eased")) == ["2022-08-16T01:20"]  # 74 are left, for $941,600
    assert notices(result, "cumulative_price_passed") == []


async def test_a_named_episode_is_replayed_on_todays_book_and_history_raises_no_alarm(play):
    steps = [
        f"- {{at: 2026-11-02T00:00, by: R, do: position.forecast, stress: {name}}}"
        for name in ("june-2022", "may-2021")
    ]
    result = await play(
        *book("2026-11-01T00:00", "2026-11-02T00:00", [QUEENSLAND], steps, {"QLD1": 100}, files := june())
    )
    (found,) = answers(result)
    prices = [Decimal(line.split(b",")[3].decode()) for line in files["june.csv"].splitlines()[1 : 1 + 21 * 288]]
    paid = sum(Decimal(each["amount"]) for each in found["payments"])
    assert abs(Decimal(found["end"]["outstandings"]) + paid - 26_400 - sum(prices) * 11 / 12) < Decimal("0.02")
    assert found["end"]["at"][:16] == "2026-11-23T00:00"
    assert "stress: QLD1 has no price loaded for the interval ending 2021-05-17 00:05" in result["refused"][0]["reason"]
    assert not [notice for notice in result["notices"] if notice["kind"].startswith("cumulative")]


@pytest.mark.parametrize(("today", "threshold"), [(date(2026, 11, 17), 900_000), (date(2019, 3, 4), 90_000)])
def test_the_arrays_hold_the_same_intervals_as_the_exact_rule(today, threshold):
    now = midnight(today) + timedelta(hours=9)
    first = f"{today - timedelta(40)}T00:00"
    files = MarketFiles([Attachment(name="h.csv", content=history(first, f"{now:%FT%H:%M}", spike=9_000))], now)

    def drawn(threshold):
        rules = Rulebook(shipped().parameters, {"nem.cumulative_price_threshold": {ALWAYS: threshold}})
        inputs = MarketInputs(now, now, now, rules, {}, files.prices)
        return rules, PathMaker(inputs, past_days(inputs), 22, 100, 1).of(("NSW1",)).regions["NSW1"]

    (_, free), (rules, held), changed = drawn(0), drawn(threshold), 0
    earlier = [(day, files.prices(day, "NSW1").rrp) for day in days(today - timedelta(8), today - timedelta(1))]
    width, cap = 288 // len(earlier[0][1]), float(rules.number("nem.administered_price_cap", today))
    for number in range(25):
        expected = free.path(number)[:, ::width].copy()
        ahead = [(today + timedelta(n), list(map(Decimal, day))) for n, day in enumerate(expected)]
        for day, slots in administered_slots([*earlier, *ahead], rules).items():
            if (n := (day - today).days) >= 0:
                slots = [slot for slot in slots if n or slot >= 108 // width]
                expected[n, slots] = expected[n, slots].clip(-cap, cap)
        assert np.array_equal(held.path(number)[:, ::width], expected)
        changed += not np.array_equal(held.path(number), free.path(number))
    assert changed > 5
