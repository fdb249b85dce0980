import random
from decimal import Decimal
from fractions import Fraction

import pytest
from pydantic import TypeAdapter, ValidationError

from gridclear.model import Number, PositiveMoney
from gridclear.money import apportion, cents


@pytest.mark.parametrize(
    ("amount", "expected"),
    [("0.005", "0.01"), ("-0.005", "-0.01"), ("2.675", "2.68"), ("-0.0049", "0.00"), ("7", "7.00")],
)
def test_halves_round_away_from_zero(amount, expected):
    assert str(cents(Decimal(amount))) == str(cents(Fraction(amount))) == expected


def test_a_tied_remainder_goes_to_the_first_id():
    assert apportion(Decimal(1), {"c": 1, "a": 1, "b": 1}) == {
        "a": Decimal("0.34"),
        "b": Decimal("0.33"),
        "c": Decimal("0.33"),
    }


def test_shares_add_up_and_each_is_within_a_cent_of_exact():
    chance = random.Random(1)
    for _ in range(300):
        total = Decimal(chance.randint(-(10**9), 10**9)).scaleb(-2)
        weights = {str(n): chance.randint(n == 0, 1000) for n in range(chance.randint(1, 9))}
        shares = apportion(total, weights)
        assert sum(shares.values()) == total
        for name, share in shares.items():
            assert abs(Fraction(share) - Fraction(total) * weights[name] / sum(weights.values())) < Fraction(1, 100)


@pytest.mark.parametrize("value", [0.1, "NaN", "Infinity", "1e400", "1e-400", True, "ten"])
def test_a_number_must_be_exact_and_of_a_sane_size(value):
    with pytest.raises(ValidationError):
        TypeAdapter(Number).validate_python(value)


@pytest.mark.parametrize("value", ["0.001", "0", "-5"])
def test_a_payment_is_a_positive_whole_number_of_cents(value):
    with pytest.raises(ValidationError):
        TypeAdapter(PositiveMoney).validate_python(value)
