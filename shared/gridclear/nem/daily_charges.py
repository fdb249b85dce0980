"""What accrues once a day has ended: UFE, fees at their dated rates, and AEMO's own amounts where they are adopted.

Run it under `money.EXACT`.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import Any

from gridclear.messages.settlement import Line
from gridclear.money import ZERO, Twelfths, cents
from gridclear.nem import aemo_amounts
from gridclear.nem.aemo_figures import AemoEnergyDay, AemoFigures
from gridclear.nem.differences import ComparedDay
from gridclear.nem.gross_energy import OwnDay, ufe_shares
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.reconciliation import by_point, parts_by_point
from gridclear.nem.terms import ConnectionPoint
from gridclear.rulebook import Rulebook

DayAmounts = dict[str, Twelfths]  # by `ufe REGION`, `energy REGION`, `rates`, or one of AEMO's kinds of charge

FEES = ("fee.consumed_mwh", "fee.sent_out_mwh", "fee.daily")
ADOPT = "aemo.adopt"
PARTS = ("ufe", "rates", "adopted")  # of the lines that are made here

_CHARGES = {"fee": ("Participant fees", "NER 2.11"), "ancillary_services": ("Ancillary services", "NER 3.15.6A")}
_ENERGY = {
    "ufe": (
        "ufe",
        "Unaccounted-for energy in {}",
        "Consumed MWh x the local area's share of UFE, or else the point's ufe_share, x loss factor x RRP.",
    ),
    "energy": (
        "adopted",
        "AEMO's energy in {}, less the book's",
        "For each interval that AEMO has settled, its amount less the book's. Reconcile the week to see why.",
    ),
}


def is_charged(rules: Rulebook) -> bool:
    """Whether fees or AEMO's amounts are asked for on any day."""
    return any(rules.value(name, day) for name in (*FEES, ADOPT) for day in rules.changes(name))


class DayCharges:
    def __init__(self, inputs: MarketInputs, day: date, figures: AemoFigures) -> None:
        """`figures` are this day's, and those of its week's billing runs."""
        self._inputs, self._day, self._figures = inputs, day, figures
        self._shares, self._adopts = ufe_shares(figures), inputs.rules.flag(ADOPT, day)
        self._rates = [inputs.rules.number(name, day) for name in FEES]

    @cached_property
    def _settled(self) -> Mapping[tuple[date, str], aemo_amounts.Amounts]:
        return aemo_amounts.settled_by_day(self._figures, self._inputs.rules) if self._adopts else {}

    @cached_property
    def _energy(self) -> Mapping[str, list[AemoEnergyDay]]:
        found = defaultdict(list)
        for part in self._figures.counted(AemoEnergyDay) if self._adopts else ():
            found[part.participant].append(part)
        return found

    def of(self, participant: str, points: Iterable[ConnectionPoint]) -> DayAmounts:
        """AEMO's energy is not adopted for a point that the book lacks, or where its sign seems to be reversed."""
        found: DayAmounts = defaultdict(Decimal)
        (consumed_rate, sent_out_rate, daily), trades = self._rates, False
        parts = parts_by_point(self._energy.get(participant, ()))
        for name, versions in by_point(points).items():
            if not (own := OwnDay(self._inputs, versions, self._day, self._shares)).held:
                continue
            region, trades = own.held[0][0].region, True
            if own.ufe:
                found[f"ufe {region}"] += own.worth(own.ufe)
            if consumed_rate or sent_out_rate:
                sent_out = sum(own.sent_out, ZERO)
                consumed = sent_out - sum(own.mwh, ZERO) - sum(own.ufe or (), ZERO)
                found["rates"] -= consumed_rate * consumed + sent_out_rate * sent_out
            if name in parts and not (compared := ComparedDay(self._day, own, parts[name])).is_reversed:
                found[f"energy {region}"] += compared.total.aemo - compared.total.gridclear
        if daily and trades:
            found["rates"] -= 12 * daily
        for (kind, _), amount in self._settled.get((self._day, participant), {}).items():
            if aemo_amounts.line_of(kind) in _CHARGES:
                found[kind] += 12 * amount
        if "fee" in found:
            found.pop("rates", None)
        return dict(found)


def tax_on(line: Line, rules: Rulebook, week: date) -> list[Line]:
    """GST at the rate for the line's type of transaction, if that comes to anything (NER 3.15.10A)."""
    rate = rules.number("gst" if line.kind == "energy" else f"gst.{line.kind}", week)
    words = f"GST: {line.description}" if line.part else f"GST on {line.subject}"
    tax = line.but(kind="gst", description=words, amount=cents(rate * line.amount), clause="NER 3.15.10A", workings="")
    return [tax] if tax.amount else []


def _untaxed(totals: Mapping[str, Twelfths], replaced: Sequence[Line]) -> Iterator[Line]:
    for name, twelfths in sorted(totals.items()):
        what, _, region = name.partition(" ")
        about: dict[str, Any] = {"amount": cents(twelfths / 12)}
        if region:
            part, words, workings = _ENERGY[what]
            about |= {"description": words.format(region), "clause": "NER 3.15.6", "workings": workings}
            yield Line.trusted(kind="energy", subject=region, part=part, **about)
        elif what == "rates":
            workings = "Each day's consumed MWh with UFE, and sent-out MWh, at that day's rates, and the daily fee."
            about |= {"description": "Participant fees", "clause": "NER 2.11", "workings": workings}
            yield Line.trusted(kind="fee", subject="fee", part="rates", **about)
        else:
            (words, clause), entered = _CHARGES[what], sum((x.amount for x in replaced if x.kind == what), ZERO)
            workings = f"AEMO's amount of {about['amount']}, less {cents(entered)} that was entered for the week."
            about = {"amount": about["amount"] - entered}
            about |= {"description": f"{words} as AEMO settled them", "clause": clause, "workings": workings}
            yield Line.trusted(kind=what, subject=what, part="adopted", **about)


def week_lines(
    rules: Rulebook,
    week: date,
    participant: str,
    days: Iterable[DayAmounts],
    billed: AemoFigures,
    entered: Sequence[Line],
) -> list[Line]:
    """The week's lines for its days so far. An adopted billing run replaces its days' charges, and those `entered`."""
    totals, whole = defaultdict[str, Twelfths](Decimal), defaultdict[str, Twelfths](Decimal)
    for line in aemo_amounts.latest_billed(billed) if rules.flag(ADOPT, week) else ():
        if (line.week, line.participant) == (week, participant) and aemo_amounts.line_of(line.kind) in _CHARGES:
            whole[line.kind] += 12 * aemo_amounts.signed(rules, line.kind, week, line.amount)
    for amounts in (*days, whole):
        for name, twelfths in amounts.items():
            if amounts is whole or ("fee" if name == "rates" else name) not in whole:
                totals[aemo_amounts.line_of(name)] += twelfths
    replaced = [line for line in entered if line.kind in map(aemo_amounts.line_of, whole)]
    lines = [line for line in _untaxed(totals, replaced) if line.amount]
    return [each for line in lines for each in (line, *tax_on(line, rules, week))]
