from datetime import date, datetime
from decimal import Decimal

import pytest

from gridclear.calendars import AEST, Calendar
from gridclear.nem.billing_calendar import scheduled_week, week_number
from gridclear.nem.intervals import locate
from gridclear.parameters import shipped
from gridclear.rulebook import Rulebook


def test_a_nem_holiday_is_one_that_every_state_keeps():
    assert Calendar().is_business_day(date(2022, 6, 13))
    assert not Calendar().is_business_day(date(2019, 1, 28))
    assert Calendar("NEM", {date(2019, 1, 28): True}).is_business_day(date(2019, 1, 28))


def test_the_interval_that_ends_at_midnight_belongs_to_the_day_before():
    assert locate(datetime(2021, 10, 1, tzinfo=AEST)) == (date(2021, 9, 30), 47)
    assert locate(datetime(2021, 10, 1, 0, 5, tzinfo=AEST)) == (date(2021, 10, 1), 0)


@pytest.mark.parametrize(
    ("start", "number", "paid"),
    [("08-23", 35, "09-21"), ("08-30", 36, "09-25"), ("09-27", 40, "10-19"), ("10-04", 41, "10-23")],
)
def test_the_weeks_of_2026_that_aemo_published_are_paid_on_its_dates(start, number, paid):
    week = scheduled_week(date.fromisoformat(f"2026-{start}"), shipped(), Calendar())
    assert (week_number(week.start), str(week.payment)) == ((2026, number), f"2026-{paid}")


def test_the_short_cycle_has_an_early_revision():
    week = scheduled_week(date(2026, 10, 18), shipped(), Calendar())
    dates = [week.preliminary, week.final, week.payment, week.revisions[0]]
    assert [f"{day:%d %b}" for day in dates] == ["28 Oct", "03 Nov", "05 Nov", "20 Nov"]


def test_an_override_replaces_shipped_values_from_its_date_on():
    rules = Rulebook(shipped().parameters, {"nem.price_cap": {date(2023, 1, 1): "300"}})
    assert [rules.number("nem.price_cap", date(year, 8, 1)) for year in (2022, 2025)] == [15_500, Decimal(300)]


def test_every_shipped_value_is_of_its_parameters_kind():
    for name, parameter in shipped().parameters.items():
        assert [shipped().value(name, day) for day in parameter.values] == list(
            map(parameter.parsed, parameter.values.values())
        )
