"""Forecasts of a served market are worked out away from the partition that raises its alerts."""

import asyncio
import signal
from functools import partial

import pytest

from gridclear.messages.feeds import SetPrice
from gridclear.messages.prudentials import PayDeposit
from gridclear.messages.risk import EstimateRisk
from gridclear.reference.risk_watch import refresh
from gridclear.runtime import studies
from gridclear.runtime.changes import StoreUnavailableError
from gridclear.runtime.clock import set_stamp
from gridclear.runtime.embedded import open_embedded
from gridclear.runtime.tables import NOTICES
from gridclear_market.services import all_services
from gridclear_prudentials.outlook.risk import RISKS
from tests.credit.books import party
from tests.forecast.books import on_history
from tests.support.market import play

EVERYONE = [party(name, -10, credit_support=330_000, prudential_margin=0) for name in ("A", "B", "C", "D")]


async def opened(market):
    await play(market, *on_history("2019-03-03T00:00", "2019-03-04T09:00", EVERYONE))
    await set_stamp(market)


async def watches_every_partition(market):
    await opened(market)
    asked = []

    async def ask(question):
        found = await studies.study(market, question)
        asked.extend(risk["company"] for risk in found.result["risks"])
        return found

    await refresh(market, ask)
    direct = (await market.execute(EstimateRisk(), "A")).result
    kept = market.read("prudentials", RISKS)
    assert [(row.company, row.summary) for row in kept] == [(name, direct["summary"]) for name in "ABCD"]
    await market.execute(PayDeposit(amount=9_000_000), "C")
    await refresh(market, ask)
    assert asked[4:] == ["C"]
    assert market.read("prudentials", RISKS, "C")[0].call_chance == 0


async def test_the_watch_estimates_each_company_once_and_again_when_its_security_moves(tmp_path):
    async with open_embedded(all_services(), tmp_path, partitions=3) as market:
        await watches_every_partition(market)


@pytest.mark.long
async def test_the_watch_does_the_same_on_kafka(kafka_market):
    await watches_every_partition(kafka_market)


async def test_a_price_raises_its_alert_while_a_forecast_is_stuck_and_the_child_is_replaced(tmp_path):
    async with open_embedded(all_services(), tmp_path) as market:
        await opened(market)
        ask = partial(studies.study, market)
        first = await ask(market.envelope(EstimateRisk(paths=100), "A"))
        child = studies._child._process
        child.send_signal(signal.SIGSTOP)
        try:
            stuck = asyncio.ensure_future(ask(market.envelope(EstimateRisk(), "A")))
            assert (
                await market.execute(SetPrice(region="NSW1", end="2019-03-04T09:30", rrp=140_000))
            ).status == "accepted"
            assert [row.kind for row in market.read("prudentials", NOTICES)].count("limit_breached") == 4
            assert not stuck.done()
        finally:
            child.kill()
        with pytest.raises(StoreUnavailableError, match="Ask again"):
            await stuck
        assert (
            first.result["breach_chance"]
            != (await ask(market.envelope(EstimateRisk(paths=100), "A"))).result["breach_chance"]
            == "1"
        )
        assert (await ask(market.envelope(EstimateRisk(participant="B"), "A"))).refusal.code == "not_permitted"
