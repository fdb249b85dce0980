"""The WEM's state machine passes."""

from tests.controls import machine
from tests.wem.machine import WesternSelfInterest


def test_nobody_in_the_wem_gains_more_than_the_rules_give():
    machine.run(examples=6, steps=15, machine=WesternSelfInterest)
