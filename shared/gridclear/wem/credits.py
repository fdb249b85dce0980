"""Who holds capacity credits on a trading day. They go with their facility (WEM Rules 9.8.3)."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from gridclear.calendars import days
from gridclear.messages.capacity import CreditHolding
from gridclear.wem.periods import first_day, last_day, month_of
from gridclear.wem.terms import Facility, on_day


class CreditLot(NamedTuple):
    """The credits of one facility, or those of a participant that belong to no one facility."""

    owner: str
    facility: str | None
    holding: CreditHolding


def _only_generator(generators: Iterable[Facility], month: str) -> str | None:
    found = {each.id for each in generators if each.overlaps(first_day(month), last_day(month))}
    return found.pop() if len(found) == 1 else None


def lots(
    holdings: Mapping[str, Sequence[CreditHolding]],
    facilities: Mapping[str, Sequence[Facility]],
    month: str,
    listed: Mapping[str, Decimal],
) -> dict[date, list[CreditLot]]:
    """For each day of the month. Credits that name no facility are those of their holder's generator, if it had one.

    `listed` are the year's published credits by facility. They count where the book has no record of its own.
    """
    generators: dict[str, list[Facility]] = {}
    for version in (each for versions in facilities.values() for each in versions if each.kind == "generator"):
        generators.setdefault(version.participant, []).append(version)
    found: list[CreditLot] = []
    for name, own in sorted(holdings.items()):
        for holding in {each.facility: each for each in own if each.month <= month}.values():
            facility = holding.facility or _only_generator(generators.get(name, ()), holding.month)
            if holding.credits or holding.facility:
                found.append(CreditLot(name, facility, holding))
    found.sort(key=lambda lot: (lot.holding.month, bool(lot.holding.facility)))  # a facility's latest record counts
    latest = {(lot.facility, None if lot.facility else lot.owner): lot for lot in found}
    for name in sorted(listed.keys() & facilities.keys()):
        owners = [each.participant for each in facilities[name] if each.overlaps(first_day(month), last_day(month))]
        if owners and (name, None) not in latest and (None, owners[0]) not in latest:
            holding = CreditHolding(month=month, credits=listed[name], tradeable=listed[name], facility=name)
            latest[name, None] = CreditLot(owners[0], name, holding)
    each_day = days(first_day(month), last_day(month))
    if all(each.participant == lot.owner for lot in latest.values() for each in facilities.get(lot.facility or "", ())):
        return {day: [*latest.values()] for day in each_day}
    return {day: [_owned(lot, facilities, day) for lot in latest.values()] for day in each_day}


def _owned(lot: CreditLot, facilities: Mapping[str, Sequence[Facility]], day: date) -> CreditLot:
    versions = facilities.get(lot.facility or "", ())
    version = on_day(versions, day) or next((each for each in reversed(versions) if each.start <= day), None)
    if version is None or version.participant == lot.owner:
        return lot
    if not lot.holding.facility and month_of(version.start) < lot.holding.month:
        return lot  # it had changed hands before these credits were recorded
    return lot._replace(owner=version.participant)


def is_partial(book_credits: Decimal, published_credits: Decimal, whole_share: Decimal) -> bool:
    """Whether the book's participants hold too few of the published credits to be the whole market."""
    return book_credits < whole_share * published_credits
