from datetime import UTC, datetime, timedelta

from gridclear.runtime.changes import Progress
from gridclear.runtime.clock import advance

START = datetime(2030, 1, 1, tzinfo=UTC)


class GatewayDown:
    """The gateway's deadline stays where it is. Settlement has one every hour."""

    def __init__(self):
        self.fired = []

    async def progress(self):
        reached = max(self.fired, default=START)
        return [Progress(next_due=START), Progress(next_due=reached + timedelta(hours=1))]

    async def next_deadline(self):
        return START

    async def execute(self, command, **_):
        assert command.to not in self.fired
        self.fired.append(command.to)


async def test_a_deadline_in_a_service_that_is_down_does_not_hold_back_the_others():
    async def nothing(_):
        pass

    await advance(market := GatewayDown(), START + timedelta(hours=2), nothing)
    assert market.fired == [START + timedelta(hours=hours) for hours in range(3)]
