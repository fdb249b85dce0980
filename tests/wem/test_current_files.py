"""The files of the weekly market, and NEM12 for a WEM facility."""

from decimal import Decimal

import pytest

from gridclear.errors import InputError
from gridclear.files import load
from gridclear.model import Attachment
from gridclear.wem import series
from gridclear_feeds.timeline import Timeline
from tests.support.shared import shared
from tests.wem.books import scenario, step


def prices(file):
    (command,) = Timeline([file]).release(None)
    return series.unpacked(command.price), command.firm


@pytest.mark.parametrize(
    ("name", "firm"),
    [
        ("ReferenceTradingPrice-2023-10-01.csv", True),
        ("ReferenceTradingPrice_2023-10-01.json", True),
        ("MarketClearingPrices-2023-10-01.csv", False),
    ],
)
def test_each_form_gives_the_published_reference_trading_prices(name, firm):
    found, is_firm = prices(load(shared(f"data/wem-2023/{name}")))
    assert [str(price) for price in (found[0], found[12], sum(found[:20]))] == ["555.99", "-8.84", "1128.82"]
    assert (found[2], found[20:], is_firm) == (Decimal("143.80"), [None] * 28, firm)


def test_five_prices_of_six_give_no_reference_price():
    rows = "".join(f"13/10/2023 08:{minute:02}:00,{'' if minute == 55 else '-1.005'}\n" for minute in range(0, 60, 5))
    found, _ = prices(Attachment(name="a.csv", content=f"Dispatch Interval,Energy Clearing Price\n{rows}".encode()))
    assert found[:2] == [Decimal("-1.01"), None]


@pytest.mark.parametrize(
    ("entries", "problem"),
    [
        ('[{"tradingInterval": "2023-10-01T08:00:00+08:00"', "expected JSON"),
        ('[{"referenceTradingPrice": 1}]}}', "entry 1: expected the field 'tradingInterval'"),
        ('[{"tradingInterval": "2023-10-01T08:00:00+08:00", "referenceTradingPrice": NaN}]}}', "expected a number"),
    ],
)
def test_bad_json_is_refused_with_its_cause(entries, problem):
    with pytest.raises(InputError, match=problem):
        Timeline([Attachment(name="a.json", content=f'{{"data": {{"referenceTradingPrices": {entries}'.encode())])


@pytest.mark.parametrize("minutes", [5, 15, 30])
async def test_nem12_calendar_days_make_a_facilitys_trading_day(play, tmp_path, minutes):
    """16 hours at 6 MW and 8 at 12 MW, at $50."""
    days = [f"300,2021070{day},{f'{100 * day * minutes},' * (1440 // minutes)}A,,,20210704040000" for day in (1, 2)]
    head = ["100,NEM12,202107040400,MDP,RET", f"200,8001000001,E1,E1,E1,N1,M1,kWh,{minutes},"]
    (path := tmp_path / "meters.csv").write_text("\n".join([*head, *days, "900\n"]))
    book = [{"id": "R", "facilities": [{"id": "8001000001", "kind": "load", "mw": -10}]}]
    start = "2021-07-01T08:00"
    played = scenario(start, "2021-07-02T09:00", book, [step(start, "price.set", day="2021-07-01", price=50)])
    assert (await play(played | {"files": [str(path)]}))["positions"]["R"]["outstandings"] == "10560.00"
