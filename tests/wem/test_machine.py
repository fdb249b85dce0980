"""The WEM's state machine passes, and finds a control that is taken out."""

import pytest

from gridclear import gate
from gridclear_capacity import daily_allocations
from gridclear_settlement.wem import payments
from tests.controls import machine
from tests.wem.machine import WesternSelfInterest


def test_nobody_in_the_wem_gains_more_than_the_rules_give():
    machine.run(examples=6, steps=15, machine=WesternSelfInterest)


@pytest.mark.long
@pytest.mark.parametrize(
    ("patch", "finding"),
    [
        ((payments, "offered", lambda owing, limits, auto_pay: owing), "never came|no receipt"),
        ((daily_allocations, "check_submission", lambda *_: None), "allocated twice"),
        ((gate, "require", lambda *_: None), "left uncovered|without passing the gate"),
    ],
)
def test_it_finds_a_control_that_is_taken_out(monkeypatch, patch, finding):
    monkeypatch.setattr(*patch)
    with pytest.raises(AssertionError, match=finding):
        machine.run(examples=100, steps=15, machine=WesternSelfInterest)
