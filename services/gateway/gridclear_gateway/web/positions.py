"""Positions from the live cache. Unless their services vouch for it, they say that they are stale."""

import asyncio
import json
import time
from collections import Counter
from contextlib import suppress
from decimal import Decimal
from itertools import product
from typing import NamedTuple

from pydantic_core import from_json

from gridclear.messages.prudentials import GetPosition, rank_group
from gridclear.messages.wem import GetWemPosition
from gridclear.reference import directory
from gridclear.runtime.client import Client
from gridclear.runtime.live import PRICE_SOURCE, LiveUnavailableError
from gridclear_gateway.records import GatewayRecords, View

KIND = "positions"
RETRY_SECONDS = 2  # so that each request does not wait for a cache that is down
ASK_SECONDS = 2


class _Known(NamedTuple):
    idle: bool  # with no limit and nothing outstanding, as a clearing participant is
    margin: Decimal
    company: str
    text: str
    view: View


class RankedPage(NamedTuple):
    rows: list[View]
    found: int  # with the status and market that were asked for
    counts: Counter[str]  # of all companies: by status, by market, and `complete` or `incomplete`
    total: int
    stale: bool


async def are_current(market: Client, company: str | None = None) -> bool:
    """Whether the cache is up with the record and with prices, for one company or all."""
    catalogue = market.catalogue
    own = [catalogue.address(catalogue.services["prudentials"], company)] if company else None
    return await market.live.is_current(
        [*(own or catalogue.addresses("prudentials")), *catalogue.addresses(PRICE_SOURCE)]
    )


class Positions:
    def __init__(self, market: Client) -> None:
        self._market, self._records = market, GatewayRecords(market.store)
        self._last: dict[str, _Known] = {}
        self._down_until = 0.0

    def _note(self, company: str, text: str) -> _Known:
        if (known := self._last.get(company)) is None or known.text != text:
            view = from_json(text)  # several times quicker than json.loads
            if "complete" not in view:  # an older release wrote it, and did not look
                view |= {"complete": False, "missing": [], "stale": True}
            margin = Decimal(view["trading_margin"])
            idle = not (margin or Decimal(view["trading_limit"]))
            known = self._last[company] = _Known(idle, margin, company, text, view)
        return known

    async def _refresh(self, company: str | None) -> bool:
        """Read one company or all, and say whether the cache had it and is current."""
        if time.monotonic() < self._down_until:
            return False
        live, before = self._market.live, set(() if company else self._last)
        try:
            if company:
                found = {company: text} if (text := await live.get(KIND, company)) else {}
            else:
                found = await live.all(KIND)
            for name, text in found.items():
                self._note(name, text)
            is_whole = found.keys() >= ({company} if company else before)
            return await are_current(self._market, company) and is_whole
        except LiveUnavailableError:
            self._down_until = time.monotonic() + RETRY_SECONDS
            return False

    async def _ask(self, company: str) -> None:
        if known := await asyncio.to_thread(self._records.get, directory.COMPANIES, company):
            kind = GetWemPosition if known.market == "WEM" else GetPosition
            answer = await self._market.execute(kind(participant=known.participants[0]), wait=ASK_SECONDS)
            if answer.status == "accepted":
                self._note(company, json.dumps(answer.result.get("position", answer.result)))

    async def of(self, company: str) -> View | None:
        if not (fresh := await self._refresh(company)):
            with suppress(TimeoutError):
                async with asyncio.timeout(2 * ASK_SECONDS):
                    await self._ask(company)
        return known.view | {"stale": not fresh or known.view["stale"]} if (known := self._last.get(company)) else None

    async def ranked(self) -> tuple[list[View], bool]:
        """Every company, thinnest margin first and the idle last, and whether the list is stale."""
        fresh = await self._refresh(None)
        ranked = [known.view for known in sorted(self._last.values())]
        return (ranked if fresh else [view | {"stale": True} for view in ranked]), not fresh

    async def page(self, offset: int, limit: int, status: str | None = None, market: str | None = None) -> RankedPage:
        """Part of the ranking. While the cache has it in order, only that part is read."""
        markets, statuses = (
            [market] if market else ["NEM", "WEM"],
            [status] if status else ["ok", "warning", "breached"],
        )
        groups = {rank_group(*each) for each in product(markets, statuses, (True, False))}
        if found := await self._read_in_order(groups, offset, limit):
            (rows, sizes), stale = found, False
        else:
            everyone, stale = await self.ranked()
            own = [rank_group(row["market"], row["status"], row["complete"]) for row in everyone]
            rows = [row for row, group in zip(everyone, own, strict=True) if group in groups][offset : offset + limit]
            sizes = Counter(own)
        counts = Counter[str]()
        for group, size in sizes.items():
            counts.update(dict.fromkeys(group.split(":"), size))
        return RankedPage(rows, sum(sizes.get(group, 0) for group in groups), counts, sum(sizes.values()), stale)

    async def _read_in_order(
        self, groups: set[str], offset: int, limit: int
    ) -> tuple[list[View], dict[str, int]] | None:
        """None unless the cache is current, and its order and entries agree."""
        if time.monotonic() < self._down_until:
            return None
        live = self._market.live
        try:
            if not (ranks := await live.ranks(KIND, groups, offset + limit)):
                return None
            texts = await live.some(KIND, names := ranks.keys[offset:])
            if sum(ranks.sizes.values()) < len(self._last) or not await are_current(self._market):
                return None
        except LiveUnavailableError:
            self._down_until = time.monotonic() + RETRY_SECONDS
            return None
        rows = [
            known.view for known in sorted(self._note(n, text) for n, text in zip(names, texts, strict=True) if text)
        ]
        agree = sum(rank_group(row["market"], row["status"], row["complete"]) in groups for row in rows) == len(names)
        return (rows, ranks.sizes) if agree else None
