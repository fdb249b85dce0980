"""`examples/wem/2026.yaml`, from Python and on real servers."""

from pathlib import Path

import pytest

import gridclear
from tests.support import market as scenarios

BOOK = Path(__file__).parents[2] / "examples" / "wem" / "2026.yaml"


def test_forecast_takes_a_wem_book():
    """It buys 4 MW at spot, so $100/MWh more costs 4 x 24 x 100 x 1.1 a day."""
    low, high = (gridclear.forecast(BOOK, "SWAN", price=price, until="2026-12-06T08:00") for price in (80, 180))
    assert high["end"]["outstandings"] - low["end"]["outstandings"] == 2 * 10_560


@pytest.mark.long
async def test_it_gives_the_same_statements_on_servers(play, kafka_market):
    embedded, served = await play(BOOK.read_text()), await scenarios.play(kafka_market, BOOK.read_text())
    assert [row["total"] for row in served["statements"]] == ["-118776.00"]
    for part in ("statements", "positions", "ledger", "refused"):
        assert served[part] == embedded[part]
    assert served["wem"]["invoices"] == embedded["wem"]["invoices"]
