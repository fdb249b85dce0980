from decimal import Decimal

import pytest

from gridclear.model import Model, Money, json_of
from gridclear.scenario import Step


class Row(Model):
    name: str
    status: str = "open"
    amount: Money


def test_a_trusted_row_is_written_like_a_validated_one():
    row = Row.trusted(amount=Decimal(5), name="A")
    assert json_of(row) == '{"name":"A","status":"open","amount":"5.00"}'
    assert row == Row(name="A", amount=5)


@pytest.mark.parametrize("fields", [{"name": "A"}, {"name": "A", "amount": Decimal(5), "ammount": Decimal(5)}])
def test_a_trusted_row_still_needs_the_right_fields(fields):
    with pytest.raises(TypeError, match="Row needs"):
        Row.trusted(**fields)


def test_a_changed_copy_leaves_the_original_and_refuses_an_unknown_field():
    row = Row(name="A", amount=5)
    assert (row.but(status="paid").status, row.status) == ("paid", "open")
    with pytest.raises(TypeError, match="no field state"):
        row.but(state="paid")


def test_a_changed_step_keeps_its_commands_fields():
    step = Step.model_validate({"at": "2022-06-05T00:00", "do": "deposit.pay", "amount": 5})
    assert step.but(by="RETAIL").model_extra == {"amount": 5}
