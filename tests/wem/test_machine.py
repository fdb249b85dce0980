"""The WEM's state machine passes, and finds a control that is taken out."""

import pytest

from gridclear_capacity import daily_allocations
from tests.controls import machine
from tests.wem.machine import WesternSelfInterest


def test_nobody_in_the_wem_gains_more_than_the_rules_give():
    machine.run(examples=6, steps=15, machine=WesternSelfInterest)


@pytest.mark.long
def test_it_finds_credits_that_are_allocated_twice(monkeypatch):
    monkeypatch.setattr(daily_allocations, "check_submission", lambda *_: None)
    with pytest.raises(AssertionError, match="allocated twice"):
        machine.run(examples=30, steps=6, machine=WesternSelfInterest, only=("allocate", "pass_days"))
