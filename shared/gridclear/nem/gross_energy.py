"""A connection point's day as AEMO settles it: consumed and sent-out energy apart, and its share of UFE."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from functools import cached_property
from operator import mul, sub

from gridclear.money import ZERO, rounded
from gridclear.nem.aemo_figures import AemoFigures, LocalAreaDay, LocalAreaPoint
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import ended_by, periods, stretched
from gridclear.nem.terms import ConnectionPoint, MeterDay
from gridclear.nem.valuation import Span, Term, energy_terms, metered_twelfths, unmetered

UfeShares = Mapping[tuple[date, str], Mapping[int, Decimal]]  # by day and point, then by period

_ONE = Decimal(1)
_SHARE_STEP = Decimal("1e-12")


def one_way(point: ConnectionPoint, reading: MeterDay | None, term: Term, direction: str) -> Term:
    """The part of one of `energy_terms` that is `consumed`, or `sent_out`.

    Meters with import and export channels have both in one interval. Otherwise the net flow is all one or the other.
    """
    sent_out = [weight if weight > 0 else ZERO for weight in term.weights]
    if reading and reading.sent_out and len(sent_out) == periods(reading.day):
        dlf = _ONE if reading.with_dlf else point.dlf or _ONE
        metered = zip(metered_twelfths(reading), metered_twelfths(reading.but(mwh=reading.sent_out)), strict=True)
        for slot, (net, exported) in enumerate(metered):
            if net is not None and exported is not None:
                sent_out[slot] = exported * dlf * point.transmission_factor(net)
    return term._replace(weights=sent_out if direction == "sent_out" else list(map(sub, term.weights, sent_out)))


def ufe_shares(figures: AemoFigures) -> UfeShares:
    """UFE as a share of what is consumed in each point's local area."""
    areas = {
        (area.day, area.area): {
            period: rounded(ufe / consumed, _SHARE_STEP) if consumed else ZERO
            for period, (ufe, consumed) in area.periods.items()
        }
        for area in figures.counted(LocalAreaDay)
    }
    members = (row for row in figures.counted(LocalAreaPoint) if (row.day, row.area) in areas)
    return {(row.day, row.point): areas[row.day, row.area] for row in members}


class OwnDay:
    """The book's columns for one point and day. Energy is in twelfths of a MWh after the DLF, as AEMO's volumes are.

    An interval is not `known` outside the book's start and end, or for want of a price or a volume, and then holds
    zeros. So does one in which the participant does not have the point.
    """

    def __init__(self, inputs: MarketInputs, versions: Sequence[ConnectionPoint], day: date, shares: UfeShares) -> None:
        count, begins, ends = periods(day), ended_by(day, inputs.opened), ended_by(day, inputs.elapsed)
        self._day, self._shares = day, shares
        self._has_ufe = inputs.rules.flag("billing.ufe", day)
        self._terms: list[tuple[ConnectionPoint, MeterDay | None, Term, Sequence[Decimal] | None]] = []
        self.known = [False] * begins + [True] * (ends - begins) + [False] * (count - max(begins, ends))
        self.rrp: list[Decimal] = [ZERO] * count
        self.held: list[tuple[ConnectionPoint, Span]] = []
        for point in versions:
            tape, reading = inputs.tape(day), inputs.reading(day, point.meter)
            prices, at_meter = tape.prices(point.region), point.but(loss_factor=_ONE, generation_loss_factor=None)
            gaps = unmetered(point, day, reading)
            for term in energy_terms(at_meter, day, reading):
                part, unpriced = slice(*term.span), tape.missing(term)
                self.held.append((point, term.span))
                self.rrp[part] = _or_zero(prices.rrp[part])
                demand = _or_zero(prices.demand) if term.series.kind == "demand" else None
                self._terms.append((at_meter, reading, term, demand))
                gaps += [(slot, slot + 1) for slot in unpriced]
            for first, after in gaps:
                self.known[first:after] = [False] * (after - first)
        self.mwh = self._column()

    def _column(self, direction: str = "") -> list[Decimal]:
        column = [ZERO] * len(self.known)
        for point, reading, term, demand in self._terms:
            weights = stretched((one_way(point, reading, term, direction) if direction else term).weights, len(column))
            column[slice(*term.span)] = (list(map(mul, weights, demand)) if demand else weights)[slice(*term.span)]
        return column if all(self.known) else list(map(mul, column, self.known))

    @cached_property
    def sent_out(self) -> list[Decimal]:
        return self._column("sent_out")

    @cached_property
    def ufe(self) -> list[Decimal] | None:
        """Its consumption times its local area's share, or else the point's own `ufe_share`. None without either."""
        shares = None
        for point, (first, after) in self.held if self._has_ufe else ():
            if (loaded := self._shares.get((self._day, point.id), {})) or point.ufe_share:
                shares = shares or [ZERO] * len(self.known)
                shares[first:after] = [loaded.get(slot + 1, point.ufe_share or ZERO) for slot in range(first, after)]
        return shares and list(map(mul, map(sub, self.mwh, self.sent_out), shares))

    def factors(self, flows: Sequence[Decimal], elsewhere: Sequence[Decimal]) -> list[Decimal]:
        """The book's transmission loss factors for these net flows, and `elsewhere` where it lacks the point."""
        found = list(elsewhere)
        for point, (first, after) in self.held:
            if point.generation_loss_factor:
                found[first:after] = map(point.transmission_factor, flows[first:after])
            else:
                found[first:after] = [point.loss_factor] * (after - first)
        return found

    def worth(self, mwh: Sequence[Decimal]) -> Decimal:
        """In twelfths of a dollar, at the book's prices and loss factors."""
        return sum(map(mul, map(mul, mwh, self.factors(self.mwh, self.rrp)), self.rrp), ZERO)

    def elsewhere(self) -> Iterator[int]:
        """The slots in which the participant does not have the point."""
        edges = [0, *(edge for span in sorted(span for _, span in self.held) for edge in span), len(self.known)]
        return (slot for gap in zip(edges[::2], edges[1::2], strict=True) for slot in range(*gap))


def _or_zero(values: Sequence[Decimal | None]) -> list[Decimal]:
    return [value or ZERO for value in values]
