"""The state machine passes; and with a control taken out, both it and the audit find the fault.

To be quick, those searches use only the rules that bear on the control.
"""

import pytest

from gridclear.nem import reallocation_timetable
from gridclear_prudentials.calls import notices, responses
from gridclear_settlement import ledger, payments
from tests.controls import machine

WITHOUT = {
    "withholding only lowers a payment": (
        (payments, "offered", lambda owing, limits, auto_pay: min([owing, *limits]) if limits or auto_pay else 0),
        ("money that never came", "with no receipt"),
        ("withhold", "pay_a_bill"),
    ),
    "ex post days to come are checked": (
        (reallocation_timetable, "needs_check", lambda start, ex_ante_from: (ex_ante_from - start).days >= 9),
        ("is left uncovered", "with no prudential check"),
        ("reallocate_dollars", "provide_security"),
    ),
    "a met call is watched": (
        (responses, "watched", notices.unmet),
        ("handed back", "undid that before the deadline"),
        ("meet_a_call_and_hand_some_back",),
    ),
    "a reversal reaches the deposit": (
        (ledger, "_tell_its_service", lambda *_: ""),
        ("never paid in", "in the ledger alone"),
        ("a_deposit_bounces_and_is_then_withdrawn", "withdraw"),
    ),
}


class ModelAlone(machine.SelfInterest):
    audited = False


class AuditAlone(machine.SelfInterest):
    def require(self, holds, what):
        pass


def test_nobody_gains_more_than_the_rules_give():
    machine.run(examples=25, steps=25)
    assert machine.SENT["reallocation.authorise"] and machine.SENT["deposit.withdraw"]


@pytest.mark.long
@pytest.mark.parametrize("control", WITHOUT)
@pytest.mark.parametrize("finder", [ModelAlone, AuditAlone])
def test_each_finds_a_control_that_is_taken_out(monkeypatch, control, finder):
    patch, findings, rules = WITHOUT[control]
    monkeypatch.setattr(*patch)
    with pytest.raises(AssertionError, match=findings[finder is AuditAlone]):
        machine.run(examples=200, steps=4, machine=finder, only=(*rules, "wait"))
