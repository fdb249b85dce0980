"""A revision is told to each company, and money between defaulters comes to rest."""

from decimal import Decimal

import pytest

from tests.wem.books import answers, assert_books_agree, customer, generator, notices, scenario, step


@pytest.mark.parametrize("month", ["2026-11", "2022-11"])
async def test_each_company_is_told_what_a_revised_price_or_reading_added(play, month):
    first, second = f"{month}-01", f"{month}-02"
    steps = [
        step(f"{second}T08:00", "price.set", day=first, price=50),
        step(f"{second}T09:00", "meter.set", day=first, mwh={"RET_L": -5}),
        step(f"{second}T10:00", "price.set", day=first, price=150),
        step(f"{second}T11:00", "meter.set", day=first, mwh={"RET_L": -4}),
    ]
    book = [generator("GEN", 10), customer("RET", 10, 10_000_000)]
    result = await play(scenario(f"{first}T08:00", f"{second}T12:00", book, steps, wem__exposure_method="daily"))
    told = notices(result, "position_revised")
    # 240 MWh x $100 x 1.1, and then 48 MWh x $150 x 1.1. A first price or reading is no revision.
    assert [(row["participant"], Decimal(row["change"])) for row in told] == [
        ("GEN", -26400),
        ("RET", 26400),
        ("RET", -7920),
    ]
    assert told[1]["text"].startswith(f"Prices were revised for {first}")
    assert told[2]["text"].startswith(f"Meter data was revised for {first}")


@pytest.mark.parametrize("month", ["2026-11", "2022-11"])
async def test_a_position_says_how_much_of_its_energy_is_estimated(play, month):
    first, now = f"{month}-01", f"{month}-03T09:00"
    steps = [
        step(now, "price.set", day=first, until=f"{month}-02", price=50),
        step(now, "meter.set", day=first, mwh={"RET_L": -15}),
        step(now, "position.explain", participant="RET"),
    ]
    result = await play(scenario(f"{first}T08:00", now, [customer("RET", 10)], steps))
    assert answers(result)[-1]["estimated_percent"] == 25  # 5 MWh a half hour on the second day, beside 15 on the first


async def test_a_dollar_between_two_defaulters_goes_round_ten_times_a_business_day(play):
    start, paid = "2026-11-01T08:00", "2027-01-19T10:00"
    steps = [
        step("2026-11-08T08:00", "price.set", day="2026-11-01", until="2026-11-07", price=50),
        step("2026-11-15T08:00", "price.set", day="2026-11-08", until="2026-11-14", price=-50),
        step(start, "capacity_price.set", year=2026, price=0),
        step(start, "ircr.set", participant="RET", mw=10, month="2026-11", until="2027-02"),
        step(start, "capacity_rates.set", day="2026-11-01", until="2027-02-01", targeted=0, shared=0),
        step(paid, "payment.pay", participant="RET", amount=1),
    ]
    book = [generator("GEN", 10), customer("RET", 10)]
    result = await play(scenario(start, "2027-01-20T12:00", book, sorted(steps, key=lambda x: x["at"]), auto_pay=False))
    rounds = [row["at"][:10] for row in notices(result, "prepayment_applied") if row["participant"] == "GEN"]
    assert [rounds.count(day) for day in ("2027-01-19", "2027-01-20")] == [10, 10]
    assert_books_agree(result)
