"""The NEM's calculations, on values alone. At $100/MWh, 12 MW costs $110 an interval with GST, and $31,680 a day."""

from dataclasses import replace
from datetime import date, datetime, timedelta
from decimal import Decimal, localcontext
from typing import get_args

import pytest

from gridclear.calendars import AEST, Calendar, CalendarName
from gridclear.errors import Refusal
from gridclear.messages.outlook import PricePath
from gridclear.money import EXACT, ZERO
from gridclear.nem import checks, limit_basis
from gridclear.nem.accounts import Account, Accrued, Assumptions
from gridclear.nem.book import Book
from gridclear.nem.cash_flows import CompanyBilling
from gridclear.nem.exposure import Exposure
from gridclear.nem.forecast import forecast, prospect_of
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.terms import ConnectionPoint, DayPrices, RegisteredElsewhere
from gridclear.parameters import shipped
from gridclear_prudentials.rules import calls

OPENED = datetime(2022, 6, 5, tzinfo=AEST)  # a Sunday
POINT = ConnectionPoint(id="P", region="NSW1", mw=-12, participant="R", company="R", after=OPENED)


@pytest.fixture(autouse=True)
def exactly():
    with localcontext(EXACT):
        yield


def market(days=2):
    """NSW1 has been $100 throughout. No other region has a price."""
    now = OPENED + timedelta(days=days)

    def prices(day, region):
        known = region == "NSW1" and OPENED.date() <= day < now.date()
        return DayPrices(rrp=(100,) * 288, demand=(None,) * 288) if known else DayPrices.unknown(day)

    return MarketInputs(now, OPENED, now, shipped(), {name: Calendar(name) for name in get_args(CalendarName)}, prices)


def retailer(inputs, support, points=(POINT,), legs=()):
    book, account = Book("R", points, legs), Account(company="R", credit_support=support, given_margin=0)
    exposure = Exposure(inputs, book, account, Accrued(), lambda _: ZERO)
    exposure.revalue(inputs, book, OPENED.date())
    return exposure


def debit(values, day="2022-06-05", agreement="$"):
    terms = {"credit": "G", "debit": "R", "region": "NSW1", "day_type": "FLAT", "start": day, "end": day}
    deal = RegisteredElsewhere(id="X", agreement=agreement, values=values, ex_ante_from="2022-06-17", **terms)
    return deal.registered({"R": "R", "G": "G"}, OPENED)


def holdings(exposure):
    return limit_basis.Holdings("R", exposure.book.points, exposure.book.legs, (), Assumptions(), ZERO)


def test_a_book_nets_its_points_and_reallocations():
    inputs, day = market(), OPENED.date()
    assert Book("R", [POINT], [debit(10)]).day_plan(inputs, day).value(inputs.tape(day), 288) == -12 * (31_680 + 480)


def test_an_exposure_finds_the_interval_that_crosses_its_limit():
    inputs, book = market(1), Book("R", [POINT], [])
    exposure = Exposure(
        replace(inputs, prices=lambda day, _: DayPrices.unknown(day)),
        book,
        Account(company="R", credit_support=11_000),
        Accrued(),
        lambda _: ZERO,
    )
    exposure.take(inputs, [(inputs.tape(OPENED.date()), {("NSW1", "rrp"): 0})])
    assert [(f"{each.at:%H:%M}", each.level.status) for each in exposure.crossings] == [
        ("06:40", "warning"),
        ("07:55", "warning"),
        ("08:25", "breached"),
    ]
    assert exposure.outstandings == 31_680


def test_a_trial_leaves_the_exposure_as_it_was():
    exposure = retailer(inputs := market(), 100_000)
    (trial := exposure.trial()).revalue(inputs, trial.book.with_leg(debit(10)))
    assert (trial.outstandings, exposure.outstandings) == (63_840, 63_360)


def test_a_reallocation_passes_up_to_the_last_cent_of_margin():
    exposure = retailer(inputs := market(), 480, points=())
    assert checks.reallocation(inputs, exposure, checks.Backing(), debit(10)) == 480
    with pytest.raises(Refusal, match="above its trading limit"):
        checks.reallocation(inputs, exposure, checks.Backing(held=Decimal("0.01")), debit(10))


def test_a_credit_limit_follows_the_published_method():
    # 288 MWh x 1.05 x $103.64 x 1.1 = $34,474.81 a day; x 35 x 1.54 = $1,858,192; x 7 x 2.74 = $661,227.
    limit = limit_basis.calculate(inputs := market(), holdings(retailer(inputs, 0)), inputs.now)
    assert (limit.outstandings_limit, limit.prudential_margin, limit.maximum_credit_limit) == (
        1_859_000,
        662_000,
        2_600_000,
    )


def test_a_call_is_for_the_breach_and_a_reallocation_counts_towards_it():
    exposure = retailer(inputs := market(), 60_000)
    call = calls.drafted(inputs, exposure, holdings(exposure), 1)
    assert (call.amount, call.deadline) == (3_360, datetime(2022, 6, 8, 11, tzinfo=AEST))
    answered = calls.answered(call, "reallocation", "X", ZERO, inputs.now)
    assert calls.revalued(inputs, answered, exposure.book.with_leg(debit(-50))).remaining == 3_360 - 2_400


def test_a_forecast_finds_the_first_breach():
    exposure = retailer(inputs := market(), 63_360 + 1_100)
    prospect = prospect_of(inputs, exposure, holdings(exposure), (), CompanyBilling())
    found = forecast(inputs, prospect, PricePath(price=200, until=date(2022, 6, 8)))
    assert (found.first_breach, found.end.outstandings) == (inputs.now + timedelta(minutes=30), 4 * 31_680)
