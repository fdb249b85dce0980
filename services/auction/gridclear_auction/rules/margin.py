"""Trading positions, prudential exposure and trading margin (Auction Rules 2.1 and 7.3(d))."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Literal, NamedTuple

from gridclear.model import Id, Model, Money, added
from gridclear.money import cents
from gridclear.nem.units import Quarter, Trade

Reading = Literal["losses", "as_printed"]


class Dealings(Model):
    """One participant's units of one category and quarter."""

    quarter: Quarter
    category: Id
    allocated: tuple[Trade, ...] = ()
    cancelled: tuple[Trade, ...] = ()
    offered: tuple[Trade, ...] = ()


class Averages(NamedTuple):
    cancelled_volume: int
    cancellation_price: Fraction
    purchase_price: Fraction

    @property
    def trading_position(self) -> Fraction:
        """TP = CV x (ACP - APP), which is positive for a profit (7.3(d)(i))."""
        return self.cancelled_volume * (self.cancellation_price - self.purchase_price)


class TradingPosition(Model):
    """The averages are shown to the cent. The position is worked out from the exact ones."""

    quarter: str
    category: str
    cancelled_volume: int
    average_cancellation_price: Money
    average_purchase_price: Money
    trading_position: Money
    without_offers: Money | None = added(description="The position that counts, where open offers would improve it.")


class Margin(Model):
    next_quarter: str
    holdings: tuple[TradingPosition, ...]
    cash_security: Money
    exposure: Money
    trading_margin: Money


def volume(trades: Iterable[Trade]) -> int:
    return sum(trade.units for trade in trades)


def average_price(trades: Sequence[Trade]) -> Fraction:
    return sum((trade.units * Fraction(trade.price) for trade in trades), Fraction()) / (volume(trades) or 1)


def oversold(dealings: Dealings) -> bool:
    """Whether more units were cancelled by some tranche than were allocated by then, or more are offered than held."""
    bought, sold = dealings.allocated, dealings.cancelled
    return volume((*sold, *dealings.offered)) > volume(bought) or any(
        volume(trade for trade in sold if trade.tranche <= last) > volume(t for t in bought if t.tranche <= last)
        for last in {trade.tranche for trade in sold}
    )


def _cost_to_last_cancellation(dealings: Dealings) -> Fraction:
    last = max((trade.tranche for trade in dealings.cancelled), default=None)
    return average_price([trade for trade in dealings.allocated if last is None or trade.tranche <= last])


def offer_cost(dealings: Dealings, reading: Reading) -> Fraction:
    """The average purchase price below which an open offer counts as if it had cleared."""
    return _cost_to_last_cancellation(dealings) if reading == "as_printed" else average_price(dealings.allocated)


def averages(dealings: Dealings, reading: Reading = "losses") -> Averages:
    """Cancelled volume and both average prices (7.3(d)(ii) and (iii)).

    As printed, the average purchase price stops at the last tranche with a cancellation. In the other reading an offer
    below cost counts as a cancellation for this too, so every unit allocated so far is then averaged.
    """
    cost = offer_cost(dealings, reading)
    below_cost = [offer for offer in dealings.offered if Fraction(offer.price) < cost]
    sold = [*dealings.cancelled, *below_cost]
    return Averages(volume(sold), average_price(sold), cost if below_cost else _cost_to_last_cancellation(dealings))


def exposure(next_position: Fraction, later_positions: Fraction, reading: Reading) -> Fraction:
    """The aggregate of 7.3(d)(iv), applied to losses: a profit that is about to be paid out covers nothing."""
    if reading == "as_printed":
        return max(Fraction(), -(max(Fraction(), next_position) + later_positions))
    return max(Fraction(), max(Fraction(), -next_position) - later_positions)


def assess(unsettled: Iterable[Dealings], next_quarter: str, cash_security: Decimal, reading: Reading) -> Margin:
    """Trading margin is the trading limit, which is the cash security, less prudential exposure (2.1).

    An offer can be taken back, so each product counts at the worse of its positions with and without its offers.
    """
    positions, soon, later = [], Fraction(), Fraction()
    for dealings in unsettled:
        found = averages(dealings, reading)
        firm = averages(dealings.but(offered=()), reading) if dealings.offered else found
        worse = min(found.trading_position, firm.trading_position)
        if dealings.quarter <= next_quarter:
            soon += worse
        else:
            later += worse
        positions.append(
            TradingPosition(
                quarter=dealings.quarter,
                category=dealings.category,
                cancelled_volume=found.cancelled_volume,
                average_cancellation_price=cents(found.cancellation_price),
                average_purchase_price=cents(found.purchase_price),
                trading_position=cents(found.trading_position),
                without_offers=cents(worse) if worse < found.trading_position else None,
            )
        )
    exposed = cents(exposure(soon, later, reading))
    return Margin(
        next_quarter=next_quarter,
        holdings=tuple(positions),
        cash_security=cash_security,
        exposure=exposed,
        trading_margin=cash_security - exposed,
    )
