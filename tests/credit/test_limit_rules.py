from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction

import pytest

from gridclear.nem import credit_limit
from gridclear.nem.breach_price import breach_prices
from gridclear.nem.terms import ReallocationTerms
from gridclear_prudentials.rules import volatility


def limits(limit, margin, relieved=None, reduction=0, method="outstandings_limit"):
    figures = (limit, margin, margin if relieved is None else relieved, reduction)
    return tuple(credit_limit.limits(method, *map(Decimal, figures)))[:3]


@pytest.mark.parametrize(
    ("limit", "margin", "expected"),
    [
        ("5465", "2209", (10_000, 6_000, 3_000)),
        ("200000", "50000", (250_000, 200_000, 50_000)),
        ("200000.01", "50000", (300_000, 201_000, 50_000)),
        ("-9000", "2209", (0, -3_000, 3_000)),
        ("-9000", "-2209", (0, 0, 0)),
        ("4000", "-1", (10_000, 4_000, 0)),
    ],
)
def test_limits_are_floored_and_rounded_up(limit, margin, expected):
    assert limits(limit, margin) == expected


@pytest.mark.parametrize("method", ["outstandings_limit", "credit_period"])
def test_futures_never_take_the_limit_below_the_margin_without_them(method):
    maximum, _, margin = limits(800_000, 200_000, relieved=0, reduction=5_000_000, method=method)
    assert (maximum, margin) == (200_000, 0)


def test_the_floor_on_the_futures_reduction_never_raises_a_limit():
    assert limits(-150_000, 200_000, reduction=10_000)[0] == 50_000


def test_seasons_change_in_april_september_and_december():
    seasons = [credit_limit.season(date(2025, month, 1)) for month in range(1, 13)]
    assert seasons == 3 * ["summer"] + 5 * ["winter"] + 3 * ["shoulder"] + ["summer"]


@pytest.mark.parametrize(
    ("agreement", "values", "strike", "expected"),
    [
        ("$", 5, None, 240),
        ("MWh", 5, None, 240 * 200),
        ("SWAP", 5, 80, 240 * 120),
        ("SWAP", 5, 300, 240 * -100),
        ("CAP", 5, 150, 240 * 50),
        ("CAP", 5, 300, 0),
        ("FLOOR", 5, 900, 0),
        ("CAP", 5, [100] * 24 + [300] * 24, 120 * 100),
        ("SWAP", [1] * 144 + [0] * 144, [50] * 12 + [150] * 36, 72 * 150 + 72 * 50),
    ],
)
def test_a_reallocation_counts_at_the_assumed_price(agreement, values, strike, expected):
    terms = {"credit": "A", "debit": "B", "region": "NSW1", "day_type": "FLAT", "start": "2025-01-01"}
    terms |= {"end": "2025-01-01", "agreement": agreement, "values": values, "strike": strike}
    assert credit_limit.day_worth(ReallocationTerms(**terms), Decimal(200)) == expected


def test_a_rolling_mean_does_not_reach_across_a_gap():
    daily = {date(2025, 1, 1) + timedelta(days=n): Fraction(n) for n in (0, 1, 2, 4, 5)}
    assert volatility.rolling_means(daily, 2) == [Fraction(1, 2), Fraction(3, 2), Fraction(9, 2)]


def test_a_percentile_lies_between_its_nearest_ranks():
    values = [Fraction(value) for value in (40, 10, 30, 20)]
    assert [volatility.percentile(values, Fraction(percent)) for percent in (50, 98, 100)] == [25, Fraction("39.4"), 40]


def test_a_breach_price_is_found_on_each_side_of_a_bent_line():
    def margins(price):
        return [1000 - 7 * max(price - 300, 0) - price, 500 + 3 * price]

    found = breach_prices(margins, [Decimal(-1000), Decimal(0), Decimal(15000)])
    assert found == (Decimal("387.51"), Decimal("-166.67"), False)
