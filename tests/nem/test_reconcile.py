"""A week in AEMO's layout, written here from first principles, with known differences planted in it."""

import json
import random
from datetime import date, timedelta
from decimal import ROUND_HALF_UP, Decimal

import pytest

import gridclear
from gridclear.files import Source
from gridclear.model import Attachment
from gridclear.readers import aemo_tables
from tests.support.market import price_file
from tests.support.shared import ROOT

SUNDAY = date(2026, 11, 29)  # week 49
START, END = "2026-11-29T00:00", "2026-12-06T00:00"
ENERGY = "SETTLEMENTDATE,VERSIONNO,PERIODID,PARTICIPANTID,CONNECTIONPOINTID,METER_TYPE,"
ENERGY += "REGIONID,RRP,TLF,UFEA_MWH,TOTAL_MWH,TOTAL_AMOUNT"
RUN = "CONTRACTYEAR,WEEKNO,BILLRUNNO"


def cent(amount):
    return amount.quantize(Decimal("0.01"), ROUND_HALF_UP)


def report(*tables):
    lines = ["C,NEMP.WORLD,TEST,AEMO,R,2026/12/09,11:05:00"]
    for name, header, rows in tables:
        lines += [f"I,{name},1,{header}", *(f"D,{name},1,{','.join(map(str, row))}" for row in rows)]
    return "\n".join([*lines, f'C,"END OF REPORT",{len(lines) + 1}'])


class Desk:
    """A load behind a DLF, and a battery with two loss factors."""

    def __init__(self, folder, seed):
        self.folder, self.random = folder, random.Random(seed)
        prices = [Decimal(self.random.randint(-5_000, 40_000)) / 100 for _ in range(7 * 288)]
        load = [-12 * self.random.randint(1, 9) for _ in range(48)]
        battery = [12 * self.random.choice([-4, -1, 2, 5]) for _ in range(48)]
        each = iter(prices)
        (folder / "prices.csv").write_bytes(price_file(START, END, NSW1=lambda _: next(each)))
        points = [
            {"id": "LOAD", "region": "NSW1", "mw": load, "loss_factor": "1.002", "dlf": "1.05"},
            {"id": "BATT", "region": "NSW1", "mw": battery, "loss_factor": "0.85", "generation_loss_factor": "0.96"},
        ]
        self.book = {"start": START, "end": END, "files": [folder / "prices.csv"]}
        self.book["participants"] = [{"id": "R", "prudential_margin": 0, "connection_points": points}]
        self.rows = []
        for number, rrp in enumerate(prices):
            day, slot = divmod(number, 288)
            at = {"day": SUNDAY + timedelta(day), "period": slot + 1, "run": 3, "rrp": rrp, "ufe": 0}
            flow = battery[slot // 6] // 12
            self.rows += [
                at | {"point": "LOAD", "mwh": load[slot // 6] // 12 * Decimal("1.05"), "tlf": Decimal("1.002")},
                at | {"point": "BATT", "mwh": Decimal(flow), "tlf": Decimal("0.96" if flow > 0 else "0.85")},
            ]

    def write(self, *tables):
        rows = [
            (
                f"{x['day']:%Y/%m/%d} 00:00:00",
                x["run"],
                x["period"],
                "R",
                x["point"],
                "CUSTOMER",
                "NSW1",
                x["rrp"],
                x["tlf"],
                x["ufe"],
                x["mwh"] + x["ufe"],
                worth(x),
            )
            for x in self.rows
        ]
        self.random.shuffle(rows)
        (self.folder / "aemo.csv").write_text(report(("SETTLEMENTS,ENERGY_TRANSACTION", ENERGY, rows), *tables))
        return self.folder / "aemo.csv"

    def reconciled(self, *tables):
        return gridclear.reconcile(self.book, self.write(*tables))


def worth(*rows):
    return sum((row["mwh"] + row["ufe"]) * row["tlf"] * row["rrp"] for row in rows)


def kinds(found):
    return {row["kind"]: row["count"] for row in found.findings()}


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path, 0)


def test_a_week_with_nothing_planted_agrees_with_aemo_and_with_its_own_statement(desk):
    found = desk.reconciled()
    (week,) = found.weeks()
    assert week["aemo"] == week["gridclear"] == cent(worth(*desk.rows))
    assert gridclear.value(desk.book).statements()[0]["energy"] == week["aemo"]
    assert (set(week["causes"].values()), week["complete"], len(found.intervals())) == ({0}, True, 0)
    assert (found.agrees(Decimal(0)), kinds(found)) == (True, {})


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_each_planted_difference_comes_back_under_its_cause(tmp_path, seed):
    desk, planted = Desk(tmp_path, seed), dict.fromkeys(["price", "volume", "ufe", "loss_factor"], 0)
    # Each is a whole number of cents, so no rounding can hide a misplaced one.
    changes = {"price": ("rrp", 1000), "volume": ("mwh", 500), "ufe": ("ufe", -500), "loss_factor": ("tlf", 20)}
    for number, row in enumerate(desk.random.sample(desk.rows, 40)):
        before, cause = worth(row), list(changes)[number % 4]
        field, change = changes[cause]
        row[field] += change * (-1 if field == "mwh" and row["mwh"] < 0 else 1)
        planted[cause] += worth(row) - before
    found = desk.reconciled()
    (week,) = found.weeks()
    assert week["causes"] == planted
    assert (week["difference"], len(found.intervals()), found.agrees()) == (sum(planted.values()), 40, False)


def test_the_latest_billing_run_chooses_each_days_settlement_run(desk):
    right = cent(worth(*desk.rows))
    desk.rows += [row | {"run": 4, "rrp": row["rrp"] + 1} for row in desk.rows if row["day"] == SUNDAY]
    used = [(2026, 49, run, SUNDAY + timedelta(day), run + 1) for run in (2, 1) for day in range(7)]
    found = desk.reconciled(
        ("BILLING,DAYTRK", f"{RUN},SETTLEMENTDATE,RUNNO", used),
        ("BILLING,RUNTRK", f"{RUN},STATUS", [(2026, 49, 2, "FINAL")]),
    )
    (week,) = found.weeks()
    assert (week["aemo"], week["difference"], week["status"], kinds(found)) == (
        right,
        0,
        "FINAL",
        {"superseded_run": 1},
    )
    latest = desk.reconciled().weeks()[0]
    assert abs(latest["causes"]["price"] - sum(x["mwh"] * x["tlf"] for x in desk.rows if x["run"] == 4)) <= Decimal(
        "0.01"
    )


def test_what_is_missing_unknown_or_reversed_is_named(desk):
    dropped, desk.rows = desk.rows[:10], desk.rows[10:]
    for row in desk.rows:
        row["mwh"] *= -1 if (row["point"], row["day"]) == ("LOAD", SUNDAY + timedelta(2)) else 1
    desk.rows.append(desk.rows[0] | {"point": "NEW"})
    desk.book["end"] = "2026-12-05T23:00"
    found = desk.reconciled()
    assert kinds(found) == {"missing_at_aemo": 10, "missing_in_book": 24, "unknown_point": 1, "reversed_sign": 1}
    (week,) = found.weeks()
    assert (week["complete"], week["left_out"]["gridclear"]) == (False, cent(sum(abs(worth(x)) for x in dropped)))


def test_billing_lines_are_compared_one_by_one(desk):
    deal = {"credit": "R", "debit": "G", "region": "NSW1", "agreement": "$", "day_type": "FLAT", "values": 10}
    desk.book["reallocations"] = [deal | {"id": "RS1", "start": SUNDAY, "end": SUNDAY}]
    desk.book["steps"] = [{"at": START, "do": "charge.add", "participant": "R", "kind": "fee", "amount": -70}]
    load = worth(*(row for row in desk.rows if row["point"] == "LOAD"))
    found = desk.reconciled(
        (
            "BILLING,ENERGY_TRANSACTION",
            f"{RUN},PARTICIPANTID,CONNECTIONPOINTID,TOTAL_AMOUNT",
            [(2026, 49, 1, "R", "LOAD", 5), (2026, 49, 2, "R", "LOAD", load - 3)],
        ),
        ("BILLING,REALLOC_DETAIL", f"{RUN},PARTICIPANTID,REALLOCATIONID,VALUE", [(2026, 49, 2, "R", "RS1", -480)]),
        (
            "BILLING,FEES",
            f"{RUN},PARTICIPANTID,MARKETFEEID,VALUE",
            [(2026, 49, 2, "R", "A", 50), (2026, 49, 2, "R", "B", 25)],
        ),
        ("BILLING,WDR", f"{RUN},PARTICIPANTID", [(2026, 49, 2, "R")]),
    )
    lines = {row["subject"] or row["kind"]: (row["difference"], row["note"]) for row in found.lines()}
    assert lines.pop("BATT")[1] == "only in the book"
    assert lines == {"LOAD": (-3, ""), "RS1": (-960, "reversed sign"), "fee": (-5, "")}
    assert found.warnings == ["aemo.csv: AEMO's table BILLING,WDR is not needed, and was skipped"]


@pytest.mark.parametrize(("change", "says"), [({"period": 289}, "column PERIODID"), ({"rrp": 7}, "other figures")])
def test_a_wrong_row_is_refused_with_its_place(desk, change, says):
    desk.rows = [desk.rows[0], desk.rows[0] | change]
    with pytest.raises(gridclear.InputError, match=rf"aemo.csv, row \d.*{says}"):
        desk.reconciled()


def test_loaded_tables_are_kept_for_reconciling_and_change_no_price(tmp_path):
    market, table = (
        gridclear.Market.replay(ROOT / "examples/desk/book.yaml"),
        ROOT / "examples/desk/from-aemo/energy.csv",
    )
    other = tmp_path / "other.csv"
    other.write_text("SETTLEMENTDATE,VERSIONNO,PERIODID,REGIONID,RRP\n2026/12/02 00:00:00,1,9,NSW1,5000\n")
    assert market.do("file.load", file=table)["loaded"] == 1
    assert "skipped" in market.do("file.load", file=other)["warnings"][0]
    assert market.positions()["MYRETAIL"]["outstandings"] == 2640
    assert market.reconcile().weeks()[0]["causes"] == {"price": -60, "volume": -50, "ufe": -4, "loss_factor": 0}


def test_the_command_exits_with_1_past_its_tolerance(gridclear_command):
    desk = ROOT / "examples/desk"
    done = gridclear_command("reconcile", desk / "book.yaml", *(desk / "from-aemo").iterdir(), "--json")
    found = json.loads(done.stdout)
    assert (done.returncode, found["weeks"][0]["difference"]) == (1, "-114.00")
    assert {row["figure"]: row["difference"] for row in found["prudentials"]}["outstandings"] == "125.40"


def test_the_books_own_ufe_leaves_only_the_rest_of_aemos_to_explain(desk):
    desk.book["participants"][0]["connection_points"][0]["ufe_share"] = "0.01"
    for row in desk.rows:
        row["ufe"] = row["mwh"] / 100 if row["point"] == "LOAD" else 0
    desk.rows[0]["ufe"] -= 500
    (week,) = (found := desk.reconciled()).weeks()
    extra = -500 * desk.rows[0]["tlf"] * desk.rows[0]["rrp"]
    assert (week["causes"], len(found.intervals())) == ({"price": 0, "volume": 0, "ufe": extra, "loss_factor": 0}, 1)


def test_every_other_line_of_a_statement_is_compared(desk):
    entered = {"at": START, "do": "charge.add", "participant": "R", "kind": "ancillary_services", "amount": -40}
    deposit = {"at": START, "do": "deposit.pay", "participant": "R", "amount": 900, "period_start": SUNDAY}
    desk.book |= {"steps": [entered, deposit], "end": "2026-12-16T00:00", "parameters": {"fee.daily": 10}}
    battery, run, who = [row for row in desk.rows if row["point"] == "BATT"], (2026, 49, 2, "R"), f"{RUN},PARTICIPANTID"
    sent_out = worth(*(row for row in battery if row["mwh"] > 0))
    fees = [(SUNDAY + timedelta(day), 3, 1, "R", "FIXED", 11) for day in range(7)]
    found = desk.reconciled(
        (
            "BILLING,ENERGY_TRANSACTION",
            f"{who},CONNECTIONPOINTID,ACE_AMOUNT,ASOE_AMOUNT,TOTAL_AMOUNT",
            [(*run, "BATT", worth(*battery) - sent_out - 5, sent_out + 5, worth(*battery))],
        ),
        ("BILLING,ASPAYMENTS", f"{who},CONNECTIONPOINTID,RAISE6SEC,LOWERREG", [(*run, "BATT", 100, "")]),
        ("BILLING,ASRECOVERY", f"{who},REGIONID,RAISE6SEC_ACE,LOADSHED", [(*run, "NSW1", 120, 30)]),
        ("BILLING,FPP", f"{who},REGIONID,RAISEREG_AMOUNT,RAISEREG_ACE_AMOUNT", [(*run, "NSW1", 4, 3)]),
        ("BILLING,GST_DETAIL", f"{who},TRANSACTION_TYPE,GST_AMOUNT", [(*run, "E", cent(cent(worth(*desk.rows)) / 10))]),
        ("BILLING,PRIORADJUSTMENTS", f"{who},ADJWEEKNO,PREVAMOUNT,ADJAMOUNT,INTERESTAMOUNT", [(*run, 30, -90, -70, 1)]),
        ("BILLING,SECDEPOSIT_APPLICATION", f"{who},APPLICATION_AMOUNT", [(*run, 900)]),
        ("SETTLEMENTS,MARKETFEES", "SETTLEMENTDATE,RUNNO,PERIODID,PARTICIPANTID,MARKETFEEID,MARKETFEEVALUE", fees),
    )
    assert {row["kind"]: row["difference"] for row in found.lines() if row["subject"] != "LOAD"} == {
        "energy": 0,
        "consumed": -5,
        "sent_out": 5,
        "ancillary_services": 100 - 150 + 4 + 40,
        "gst": 0,
        "revision": 21,
        "deposit": 0,
        "fee": -7,
    }


@pytest.mark.parametrize("plain", [False, True])
def test_a_large_file_is_read_as_arrays_to_the_same_figures(desk, monkeypatch, plain):
    text = desk.write().read_text().replace(",0,", ",,", 50)
    if plain:
        text = "\n".join(line.split(",", 4)[4] for line in text.splitlines()[1:-1])

    def read():
        with Source(Attachment(name="aemo.csv", content=text.encode())) as source:
            return {figure.place: figure.periods for figure in aemo_tables.read_figures(source)}

    with monkeypatch.context() as patched:
        patched.delattr(aemo_tables._Days, "add")
        quickly = read()
    monkeypatch.setattr(aemo_tables._Days, "as_arrays", lambda *_: [])
    assert (quickly == read(), len(quickly)) == (True, 14)
