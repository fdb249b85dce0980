"""The live clock: which services it waits for, and which dates it believes."""

import asyncio
from datetime import timedelta

import pytest

from gridclear.errors import InputError
from gridclear.messages.prudentials import GetPosition
from gridclear.runtime import bystanders, clock
from gridclear.runtime.addresses import Address
from gridclear.runtime.changes import StoreUnavailableError
from gridclear.runtime.client import wall_clock
from gridclear.runtime.consumer import run_services
from gridclear.runtime.health import ClusterHealth, Health
from gridclear.runtime.settings import Settings
from gridclear.runtime.tables import NOTICES
from gridclear_market.services import open_market
from tests.operations.support import do, eventually, open_with, running


@pytest.mark.parametrize("in_hand", ["a command", "a deadline"])
async def test_the_clock_goes_on_without_a_stopped_service_until_that_has_something_in_hand(
    deployment, monkeypatch, in_hand
):
    monkeypatch.setattr(bystanders, "STOPPED_SECONDS", 0.2)
    async with running(deployment.settings) as market:
        now = wall_clock().replace(year=2030, month=6, day=2, hour=0)  # a Sunday
        market.now = lambda: now
        await open_with(market)
        await do(market, "credit_support.lodge", "ACME", amount=9, expiry="2030-06-02")
        for name in ("capacity", "auction", "settlement", "gateway"):
            await market.consumers[name].leave()
        for tag, fields in (("participant.register", {"id": "LATE"}), ("price.set", _price(now))):
            await market.answer_to(market.catalogue.commands[tag].model_validate(fields))
        await market.answer_to(GetPosition(participant="ACME"))

        now += timedelta(days=1)
        await asyncio.wait_for(clock.tick(market), 120)
        assert await market.clock() == now
        assert "guarantee_expired" in [notice.kind for notice in market.read("prudentials", NOTICES)]

        if in_hand == "a command":
            charge = market.catalogue.commands["charge.add"](participant="ACME", kind="fee", amount=-1)
            await market.send([market.envelope(charge)])
        held_at = now if in_hand == "a command" else market.store.progress()[Address("settlement", 0)].next_due
        now = held_at + timedelta(hours=1)
        ticking = asyncio.create_task(clock.tick(market))
        await eventually(lambda: market._bystanders._seen[Address("settlement", 0)].is_needed)
        await eventually(lambda: market.clock_waits_for == ["settlement"])
        await (health := ClusterHealth(market, [market.consumers["registry"]])).look()
        assert health.registry.get_sample_value("gridclear_clock_waiting", {"service": "settlement"}) == 1
        await eventually(lambda: market.store.progress()[Address("registry", 0)].clock == held_at)
        await market.consumers["settlement"]._subscriber.stop()
        async with run_services(market, ["settlement"]):
            await asyncio.wait_for(ticking, 120)
        assert await market.clock() == now


def _price(now):
    return {"region": "NSW1", "end": now.replace(minute=0, second=0, microsecond=0), "rrp": 50}


async def test_an_embedded_market_does_not_follow_its_machine_to_a_far_date_unless_told_to(tmp_path, monkeypatch):
    settings, far = Settings(data_dir=tmp_path), wall_clock() + timedelta(days=40, hours=1)
    async with open_market(settings) as market:
        await open_with(market)
        await clock.tick(market)
        monkeypatch.setattr(clock, "wall_clock", lambda: far)
        for attempt in (lambda: clock.tick(market), lambda: do(market, "deposit.pay", "ACME", amount=1)):
            with pytest.raises(StoreUnavailableError, match="is 40 days after the market last ran"):
                await attempt()
        await (health := Health(market, [])).look()
        assert health.registry.get_sample_value("gridclear_wrong_time") == 1
    with pytest.raises(InputError, match=f"GRIDCLEAR_TODAY={far.astimezone().date()}"):
        async with open_market(settings):
            pass

    monkeypatch.setattr(clock, "wall_clock", wall_clock)
    async with open_market(settings) as market:
        assert await market.clock() < wall_clock()
        assert (await do(market, "deposit.pay", "ACME", amount=1)).status == "accepted"

    monkeypatch.setattr(clock, "wall_clock", lambda: far)
    async with open_market(settings.model_copy(update={"today": far.astimezone().date()})) as market:
        assert (await do(market, "deposit.pay", "ACME", amount=1)).at == far
