"""Figures that AEMO published, or that were worked out apart from gridclear on its files."""

import csv
from collections import Counter, defaultdict
from datetime import date, datetime, timedelta
from decimal import Decimal

import pytest

from gridclear.calendars import Calendar
from gridclear.nem.administered import administered_slots
from gridclear.nem.billing_calendar import scheduled_week
from gridclear.parameters import shipped
from tests.nem.test_desk import desk
from tests.support.books import participant, step
from tests.support.shared import shared


def test_most_payment_days_of_2027_are_twelve_days_after_their_week():
    weeks = [scheduled_week(date(2026, 12, 27) + timedelta(weeks=n), shipped(), Calendar()) for n in range(52)]
    waits = Counter((week.payment - week.end).days for week in weeks)
    assert (waits.pop(12), set(waits) <= set(range(13, 18))) == (46, True)


def test_queensland_was_administered_from_five_to_seven_on_12_june_2022():
    (path,) = shared("data/prices").glob("PRICE_AND_DEMAND_202206_QLD1*")
    by_day = defaultdict(list)
    for row in csv.DictReader(path.read_text().splitlines()):
        start = datetime.strptime(row["SETTLEMENTDATE"], "%Y/%m/%d %H:%M:%S") - timedelta(minutes=5)
        by_day[start.date()].append(Decimal(row["RRP"]))
    day, slot = next((day, slots[0]) for day, slots in administered_slots(by_day.items(), shipped()).items() if slots)
    before = [price for each in by_day.values() for price in each][: 11 * 288 + slot]
    assert (day, 5 * slot, by_day[day][slot]) == (date(2022, 6, 12), 18 * 60 + 50, 300)
    assert sum(before[-2016:]) == Decimal("1361004.33")


@pytest.mark.parametrize(("owed", "margin"), [("7944609.47", "3015609.47"), ("8182272.27", "3253272.27")])
async def test_a_generators_margin_is_as_in_aemos_example_of_a_forecast(play, owed, margin):
    credit = step("2026-12-06T00:00", "charge.add", participant="G", kind="ancillary_services", amount=owed)
    result = await play(desk("2026-12-06T01:00", [participant("G", prudential_margin=4_929_000)], credit))
    assert [result["positions"]["G"][name] for name in ("outstandings", "trading_margin")] == [f"-{owed}", margin]
