import random
from datetime import date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction

import pytest

from gridclear.calendars import SYDNEY, Calendar
from gridclear.nem import futures_timetable as timetable
from gridclear.nem.futures import Contract, Offset
from gridclear.parameters import shipped
from gridclear_futures.rules import worksheet

ASX = Calendar("ASX")


@pytest.mark.parametrize(
    ("code", "today", "full"),
    [
        ("BNU1", date(2021, 5, 1), "BNU2021"),
        (" pvh3 ", date(2019, 12, 1), "PVH2023"),
        ("BQZ9", date(2020, 1, 6), "BQZ2019"),
        ("BSM24", None, "BSM2024"),
    ],
)
def test_a_short_code_takes_its_decade_from_the_date(code, today, full):
    assert Contract.parse(code, today).code == full


@pytest.mark.parametrize("code", ["", "BTU2021", "GNU2021", "BNF2021", "BNU", "BNU202", "BNU0001", "BNU1"])
def test_other_codes_are_refused(code):
    with pytest.raises(ValueError, match="futures code"):
        Contract.parse(code)


@pytest.mark.parametrize(
    ("code", "mwh"),
    [("BNH2021", 2160), ("BNH2024", 2184), ("BNZ2022", 2208), ("PNU2021", 66 * 15), ("PNM2022", 61 * 15)],
)
def test_a_contract_is_one_megawatt_over_its_hours(code, mwh):
    assert Contract.parse(code).mwh(shipped(), Calendar("NSW1")) == mwh


@pytest.mark.parametrize(
    ("code", "last_traded", "settled"),
    [("BNU2021", "2021-09-30", "2021-10-06"), ("BNH2021", "2021-03-31", "2021-04-08")],
)
def test_cash_settles_on_the_days_that_the_exchange_published(code, last_traded, settled):
    contract = Contract.parse(code)
    assert str(contract.last_trading_day(ASX)) == last_traded
    assert str(contract.cash_settlement_day(ASX, shipped())) == settled


def test_an_offset_covers_only_days_in_both_its_term_and_its_quarter():
    offset = Offset(
        **dict.fromkeys(("id", "participant", "company"), "X"),
        contract="BNU2022",
        region="NSW1",
        load_shape="base",
        start=date(2022, 5, 2),
        end=date(2022, 7, 20),
        lodgement_price=50,
        contracts=10,
        mwh_per_contract=2208,
    )
    assert offset.daily_mwh == 240
    assert offset.covered_days(date(2022, 6, 20), date(2022, 7, 31)) == 20
    assert offset.covered_days(date(2022, 5, 2), date(2022, 6, 30)) == 0


@pytest.mark.parametrize(
    ("received", "deadline"),
    [
        ("2022-05-02T08:59", "2022-05-02T09:00"),
        ("2022-05-02T09:00", "2022-05-02T10:00"),
        ("2022-05-02T16:00", "2022-05-02T17:00"),
        ("2022-05-02T16:01", "2022-05-03T09:00"),
        ("2022-05-07T12:00", "2022-05-09T09:00"),  # a Saturday
        ("2022-04-14T16:30", "2022-04-19T09:00"),  # before Easter
        ("2022-06-10T16:30", "2022-06-13T09:00"),  # the exchange is closed, but the NEM is not
        ("2022-09-30T16:30", "2022-10-03T09:00"),  # daylight saving begins
        ("2022-12-01T16:30", "2022-12-02T09:00"),  # only 15:30 in market time
    ],
)
def test_registration_deadlines_are_sydney_time_on_nem_business_days(received, deadline):
    sydney = [datetime.fromisoformat(at).replace(tzinfo=SYDNEY) for at in (received, deadline)]
    assert timetable.registration_deadline(sydney[0], shipped(), Calendar()) == sydney[1]


def random_case(seed, withdrawals):
    chance = random.Random(seed)
    lodged = level = chance.randint(-500, 30_000)
    prices = {}
    for number in range(chance.randint(1, 60)):
        level += chance.choice((0, chance.randint(-900, 900)))
        prices[date(2022, 1, 1) + timedelta(number)] = Decimal(level) / 100
    return worksheet.Case(
        lodgement_price=Decimal(lodged) / 100,
        contracts=chance.randint(1, 500),
        mwh_per_contract=chance.choice((915, 2160, 2208)),
        settlement_prices=prices,
        withdrawals=[day for day in prices if withdrawals and chance.random() < 0.2],
    )


def test_with_no_reset_payments_add_up_to_the_highest_price_over_the_lodgement_price():
    for seed in range(200):
        case = random_case(seed, withdrawals=False)
        sheet = worksheet.work(case, shipped(), ASX)
        rise = max(case.settlement_prices.values()) - case.lodgement_price
        assert sum(day.payment for day in sheet) == max(rise, 0) * case.contracts * case.mwh_per_contract, seed
        assert not any(day.top_up for day in sheet), seed


def test_with_resets_each_payment_is_just_what_brings_the_deposit_up_to_its_minimum():
    for seed in range(200):
        case, held = random_case(seed, withdrawals=True), Fraction()
        for day in worksheet.work(case, shipped(), ASX):
            rise = Fraction(case.settlement_prices[day.price_date] - case.lodgement_price)
            minimum = max(rise, 0) * case.contracts * Fraction(case.mwh_per_contract)
            assert (day.payment, day.top_up, day.minimum_deposit) == (max(minimum - held, 0), 0, minimum), seed
            held = minimum if day.price_date in case.withdrawals else max(held, minimum)
