"""A market that release 0.1.0 stored with faults in it opens, and the audit names each and its repair."""

import lzma
from pathlib import Path

import gridclear
from gridclear.runtime import backup
from gridclear.runtime.database import SQLITE_FILE
from gridclear.runtime.settings import Settings
from gridclear_cli.auditing import audit_store

WHY = {"reason": "The audit found it."}
# What the audit says, the step that it names, and that step's fields.
REPAIRS = [
    ("NIGHT has relief", "credit_limit.determine", {"participant": "NIGHT"}),
    ("G was returned", "credit_support.lodge", {"participant": "THIN", "amount": 200_000}),
    ("reversed posting 1", "ledger.reverse", {"posting": 2} | WHY),
    (
        "18,480.00 was recorded as paid on CLAIMS.20270606.final",
        "payment.void",
        {"statement": "CLAIMS.20270606.final"} | WHY,
    ),
    ("rests on a price of 1020.00", "futures.rework", {"ref": "f"} | WHY),
    ("week of 2027-05-23", "deposit.move", {"participant": "EARLY", "period_start": "2027-05-23"} | WHY),
    ("with no prudential check", "reallocation.deregister", {"ref": "r", "ground": "prudential_requirements"} | WHY),
    (
        "B1 was billed as zero",
        "point.register",
        {"id": "B1", "participant": "BLIND", "mw": -1, "start": "2027-06-06T00:00"},
    ),
]


def test_each_fault_is_named_with_a_step_that_repairs_it(tmp_path):
    (tmp_path / SQLITE_FILE).write_bytes(lzma.decompress(Path(__file__).with_name("faulty.backup.xz").read_bytes()))
    market = gridclear.Market.open(tmp_path)

    def findings():
        with backup.open_store(Settings.from_environment(tmp_path)) as store:
            return [finding for result in audit_store(store) for finding in result.findings]

    assert {row["company"] for row in market.positions() if not row["complete"]} == {"CLAIMS", "BLIND", "NIGHT", "THIN"}
    for fault, step, fields in REPAIRS:
        assert [step in finding for finding in findings() if fault in finding] == [True]
        market.do(step, **fields)
    market.do("deposit.void", participant="BOUNCED", **WHY)
    market.do("billing.revise", period_start="2027-06-06")
    assert findings() == []
    assert market.statements()["BLIND.20270606.revised3"]["energy"] == -16_800
    assert [row["amount"] for row in market.view("futures_invoices") if row["status"] != "replaced"] == [2 * 2184]
