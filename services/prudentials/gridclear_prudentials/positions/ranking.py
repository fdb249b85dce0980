"""A position as the live cache keeps it, with its place in the operator's ranking."""

from math import inf

from gridclear.messages.prudentials import Position, rank_group
from gridclear.model import json_of
from gridclear.runtime.live import RankedEntry


def entry(position: Position) -> RankedEntry:
    """Thinnest margin first, and last those with no limit and nothing outstanding. The float only orders them."""
    group = rank_group(position.market, position.status, position.complete)
    score = float(position.trading_margin) if position.trading_margin or position.trading_limit else inf
    return RankedEntry("positions", position.company, json_of(position), group, score)
