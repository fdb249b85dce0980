"""A valuation laid out interval by interval, for people to check."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from decimal import Decimal

from gridclear.model import Figure, Model
from gridclear.money import rounded
from gridclear.nem.intervals import interval_end
from gridclear.nem.tape import Tape
from gridclear.nem.valuation import Need, Term

SHOWN_TO = Decimal("0.000001")


class Working(Model):
    """Amount = quantity x rate x factor, shown to six places. Totals are added from the exact amounts."""

    interval_end: datetime
    subject: str
    basis: str
    quantity: Figure
    rrp: Figure | None
    rate: Figure
    factor: Figure
    amount: Figure


_BASES = {
    "rrp": "MWh x RRP",
    "demand": "share of demand x RRP",
    "cap": "MWh x max(RRP - strike, 0)",
    "floor": "MWh x max(strike - RRP, 0)",
    "fixed": "dollars",
}


def in_dollars(twelfths: Decimal) -> Decimal:
    return rounded(twelfths / 12, SHOWN_TO)


def workings(
    subject: str, factor: Decimal, terms: Iterable[Term], tape: Tape, needs: frozenset[Need] | None = None
) -> Iterator[Working]:
    """For energy, the quantity is in MWh after the loss factor."""
    for term in terms:
        series = term.series
        prices = tape.prices(series.region) if series.region else None
        for first, after in tape.spans(series.needs if needs is None else needs):
            for slot, rate in enumerate(tape.series(series, (first, after)), first):
                if term.span[0] <= slot < term.span[1]:
                    weight, rrp = term.weight(tape.day, slot), prices.rrp[slot] if prices else None
                    demand = prices.demand[slot] if prices and series.kind == "demand" else None
                    yield Working(
                        interval_end=interval_end(tape.day, slot),
                        subject=subject,
                        basis=_BASES[series.kind],
                        quantity=in_dollars(weight if demand is None else weight * demand),
                        rrp=rrp,
                        rate=rate if demand is None or rrp is None else rrp,
                        factor=factor,
                        amount=in_dollars(weight * rate * factor),
                    )
