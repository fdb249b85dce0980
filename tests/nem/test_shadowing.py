"""UFE, fees, AEMO's own amounts and its unpaid weeks in a running book, and each file reconciled as it comes.

R consumes 2 MWh an interval at $100: $57,600 a day, and $63,360 with GST.
"""

import json
from datetime import date, timedelta
from decimal import Decimal

import pytest

import gridclear
from gridclear_prudentials.positions.reconciling import RECONCILED_RUNS
from tests.controls.books import findings
from tests.nem.test_desk import desk, told
from tests.nem.test_reconcile import ENERGY, RUN, report
from tests.support.books import flat_prices, owes, participant, statement, step

START, SUNDAY = "2026-12-06T00:00", date(2026, 12, 6)  # week 50, whose final statement is on the 22nd
AFTER_FINAL, FINAL = "2026-12-23T00:00", "R.20261206.final"
PRICES = flat_prices("2026-12-13T00:00", START)


def book(end, *steps, point=None, **more):
    own = participant("R", connection_points=[{"id": "P", "region": "NSW1", "mw": -24} | (point or {})])
    return desk(end, [own], *steps, files=["prices"], **more)


def lines(result, name=FINAL):
    return {(x["kind"], x.get("part", "")): Decimal(x["amount"]) for x in statement(result, name)["lines"]}


def by_period(table, header, row, days=(0,)):
    return table, header, [row(SUNDAY + timedelta(day), period) for day in days for period in range(1, 289)]


def energy(mwh, run=1, days=(0,), point="P"):
    def row(day, period):
        return day, run, period, "R", point, "CUSTOMER", "NSW1", 100, 1, 0, mwh, 100 * mwh

    return by_period("SETTLEMENTS,ENERGY_TRANSACTION", ENERGY, row, days)


def load(at, name):
    return step(at, "file.load", file=name)


@pytest.mark.parametrize(
    ("gross", "expected"),
    [(True, {"consumed": -201_600, "sent_out": 100_800}), (False, {"": -100_800})],
)
async def test_consumed_and_sent_out_energy_are_stated_apart(play, gross, expected):
    asked = step(AFTER_FINAL, "statement.explain", statement=FINAL, line=1)
    both_ways = book(AFTER_FINAL, asked, point={"mw": [-24] * 24 + [12] * 24})
    result = await play(both_ways | {"parameters": {"billing.gross_energy": gross}}, PRICES)
    assert lines(result) == {("energy", part): amount for part, amount in expected.items()} | {("gst", ""): -10_080}
    assert Decimal(result["answers"][0]["result"]["exact"]) == next(iter(expected.values()))


async def test_import_and_export_in_one_interval_are_stated_apart_at_the_net_flows_loss_factor(play):
    days = [
        {"meter": "P", "day": SUNDAY + timedelta(day), "channel": channel, "mwh": [mwh] * 288}
        for day in range(7)
        for channel, mwh in (("E1", -3), ("B1", 1))
    ]
    point = {"dlf": "1.1", "loss_factor": "0.5", "generation_loss_factor": 2}
    result = await play(book(AFTER_FINAL, step(START, "meter.publish", days=days), point=point), PRICES)
    assert [lines(result)["energy", part] for part in ("consumed", "sent_out")] == [-3 * 2016 * 55, 2016 * 55]


async def test_a_week_that_was_billed_net_is_revised_net(play):
    steps = [
        step(AFTER_FINAL, "parameter.set", name="billing.gross_energy", value=True, start=SUNDAY),
        step(AFTER_FINAL, "meter.publish", days=[{"meter": "P", "day": SUNDAY, "mwh": [-12] * 47 + [8]}]),
        step(AFTER_FINAL, "billing.revise", period_start=SUNDAY),
    ]
    result = await play(book(AFTER_FINAL, *steps, parameters={"billing.gross_energy": False}), PRICES)
    assert {name: x for name, x in lines(result, "R.20261206.revised3").items() if name[0] == "energy"} == {
        ("energy", ""): 2000
    }


async def test_ufe_and_fees_accrue_by_the_day_at_their_dated_rates(play, market):
    """UFE is 1% but for Sunday, when the local area's is 3%. The fee goes from $1 to $2 on Wednesday."""
    area = by_period(
        "SETTLEMENTS,LOCALAREAENERGY",
        "SETTLEMENTDATE,SETTLEMENTRUNNO,LOCALAREAID,PERIODID,UFE,ADMELA",
        lambda day, period: (day, 1, "AREA", period, 6, 200),
    )
    member = "SETTLEMENTS,LOCALAREATNI", "SETTLEMENTDATE,SETTLEMENTRUNNO,LOCALAREAID,TNI", [(SUNDAY, 1, "AREA", "P")]
    steps = [
        step("2026-12-07T12:00", "position.get", participant="R"),
        load("2026-12-08T09:00", "area"),
        step("2026-12-11T09:00", "parameter.set", name="fee.consumed_mwh", value=2, start="2026-12-09"),
        step("2026-12-13T00:00", "point.close", id="P"),
    ]
    parameters = {"fee.consumed_mwh": 1, "fee.daily": 10, "gst.fee": "0.1"}
    own = book(AFTER_FINAL, *steps, point={"ufe_share": "0.01"}, parameters=parameters)
    result = await play(own, PRICES | {"area": report(area, member)})
    sunday = Decimal("1.1") * (576 + Decimal("581.76") + 10)
    assert Decimal(result["answers"][0]["result"]["outstandings"]) == round(Decimal("1.5") * 63_360 + sunday, 2)
    fees = 576 * (Decimal("1.03") + 2 * Decimal("1.01") + 4 * 2 * Decimal("1.01")) + 70
    assert lines(result) == {
        ("energy", "consumed"): -403_200,
        ("gst", ""): -40_320,
        ("energy", "ufe"): -5184,
        ("gst", "ufe"): Decimal("-518.40"),
        ("fee", "rates"): -fees,
        ("gst", "rates"): round(-fees / 10, 2),
    }
    assert (owes(result, "R"), findings(market)) == (-sum(lines(result).values()), [])


def test_value_refuses_a_book_whose_charges_it_would_leave_out():
    with pytest.raises(gridclear.InputError, match="cannot add fees, UFE"):
        gridclear.value(book(AFTER_FINAL, point={"ufe_share": "0.01"}) | {"files": []})


@pytest.mark.parametrize("adopt", [False, True])
async def test_aemos_amounts_replace_the_books_for_the_days_that_it_has_settled(play, market, adopt):
    fees = by_period(
        "SETTLEMENTS,MARKETFEES",
        "SETTLEMENTDATE,RUNNO,PERIODID,PARTICIPANTID,MARKETFEEID,MARKETFEEVALUE",
        lambda day, period: (day, 1, period, "R", "V", 3),
    )
    recovery = by_period(
        "SETTLEMENTS,FCAS_RECOVERY",
        "SETTLEMENTDATE,VERSIONNO,PERIODID,PARTICIPANTID,REGIONID,RAISE6SEC_ACE,RAISEREG_RECOVERY,RAISEREG_USED",
        lambda day, period: (day, 1, period, "R", "NSW1", "0.5", "0.25", "0.25"),
    )
    billed = "BILLING,FEES", f"{RUN},PARTICIPANTID,MARKETFEEID,VALUE", [(2026, 50, 1, "R", "V", 5000)]
    files = {
        "daily": report(energy(-3), fees, recovery),
        "wrong": report(energy(2, days=[1]), energy(-5, days=[1], point="NOTOURS")),
        "billed": report(billed),
    }
    at = "2026-12-08T00:00"
    steps = [
        *(load(at, name) for name in ("daily", "wrong")),
        step(at, "position.get", participant="R"),
        step("2026-12-09T00:00", "meter.publish", days=[{"meter": "P", "day": SUNDAY, "mwh": [-15] * 48}]),
        load("2026-12-17T00:00", "billed"),
        step("2026-12-18T00:00", "charge.add", participant="R", kind="fee", amount=-70, period_start=SUNDAY),
    ]
    result = await play(book(AFTER_FINAL, *steps, parameters={"aemo.adopt": adopt, "fee.daily": 100}), PRICES | files)
    early, final = Decimal(result["answers"][0]["result"]["outstandings"]), statement(result, FINAL)
    # Monday's charges come at the end of that instant. Its reversed sign and unknown point are never adopted.
    assert early == (95_040 + 864 + 216 if adopt else 63_360 + 100) + 63_360
    assert [Decimal(final[name]) for name in ("energy", "fees", "ancillary_services")] == (
        [-86_400 - 6 * 57_600, -5000, -216] if adopt else [-72_000 - 6 * 57_600, -770, 0]
    )
    assert findings(market) == []


async def test_each_file_is_reconciled_and_alerts_only_past_the_tolerance(play, market):
    files = {"near": report(energy(Decimal("-2.001"))), "far": report(energy(Decimal("-2.5"), run=2))}
    steps = [load("2026-12-07T02:00", "near"), load("2026-12-08T02:00", "far")]
    steps += [step("2026-12-09T09:00", "meter.publish", days=[{"meter": "P", "day": SUNDAY, "mwh": [-15] * 48}])]
    result = await play(book("2026-12-10T00:00", *steps, parameters={"aemo.tolerance": 30}), PRICES | files)
    said = [(x["kind"], x["at"][:13]) for x in result["notices"] if x["kind"].startswith("reconciliation")]
    assert said == [("reconciliation_differs", "2026-12-08T02"), ("reconciliation_agrees", "2026-12-09T09")]
    assert "volume -$14,400.00" in told(result, "reconciliation_differs")[0]


async def test_a_line_of_the_final_statement_waits_for_the_books_own(play):
    applied = "BILLING,SECDEPOSIT_APPLICATION", f"{RUN},PARTICIPANTID,APPLICATION_AMOUNT", [(2026, 50, 2, "R", 900)]
    result = await play(book(AFTER_FINAL, load("2026-12-22T11:00", "f")), PRICES | {"f": report(applied)})
    assert [x["at"][:16] for x in result["notices"] if x["kind"] == "reconciliation_differs"] == ["2026-12-22T18:00"]


@pytest.mark.parametrize(("outstandings", "loaded"), [(63_460, "files"), (63_460, "steps"), (64_000, "steps")])
async def test_a_prudential_run_is_compared_with_the_midnight_before(play, market, outstandings, loaded):
    run = f"PRUDENTIAL_DATE,RUNNO,COMPANY_ID,OUTSTANDINGS\n2026/12/07,1,R,{outstandings}\n"
    steps = [step("2026-12-07T09:00", "deposit.pay", participant="R", amount=5000)]
    own = book("2026-12-08T00:00", *steps, parameters={"fee.daily": 100})
    own[loaded].append("run" if loaded == "files" else load("2026-12-07T11:30", "run"))
    result = await play(own, PRICES | {"run": run})
    assert ["outstandings $540.00" in text for text in told(result, "reconciliation_differs")] == (
        [True] if outstandings == 64_000 else []
    )
    assert len(market.read("prudentials", RECONCILED_RUNS)) == 1


def summary(day, weeks, deposits=()):
    listed = [
        {
            "contractYear": 2026,
            "weekNo": week,
            "participants": [{"participantId": "R", "participantOutstandingsAmount": x}],
        }
        for week, x in weeks.items()
    ]
    company = {"companyId": "R", "prudentialMargin": 0, "outstandingsWeeks": listed, "securityDeposits": list(deposits)}
    return json.dumps({"data": {"prudentialDate": day, "prudentialRunNo": 1, "companySummary": company}})


async def test_unpaid_weeks_are_brought_forward_and_paid_on_aemos_days(play, market):
    """The book starts on Wednesday. Week 48 is paid on the 10th, week 49 on the 17th and week 50 on the 24th."""
    start = "2026-12-09T00:00"
    deposit = {"securityDepositId": "D", "participantId": "R", "lodgeDate": "2026-12-01", "maturityDate": "2026-12-17"}
    files = {
        "first": summary("2026-12-09", {47: 1, 48: 400_000, 49: 300_000, 50: 200_000}, [deposit | {"amount": 50_000}]),
        "later": summary("2026-12-16", {49: 301_000, 50: 999_999, 51: 999_999}),
    }

    def imported(at, name):
        return step(at, "position.import", participant="R", file=name)

    steps = [imported("2026-12-09T12:00", "first"), imported("2026-12-09T13:00", "first")]
    steps += [step("2026-12-09T14:00", "position.forecast", participant="R", price=0, until="2026-12-18T00:00")]
    steps += [imported("2026-12-16T12:00", name) for name in ("later", "first")]
    days = ("09T15", "10T11", "16T13", "17T11", "24T11")
    steps += [step(f"2026-12-{at}:00", "position.get", participant="R") for at in days]
    result = await play(desk("2026-12-25T00:00", [participant("R")], *steps, start=start), files)
    answers = [each["result"] for each in result["answers"]]
    owed = [Decimal(each["outstandings"]) for each in answers if "unpaid" in each]
    assert (owed, result["refused"]) == ([850_000, 450_000, 451_000, 200_000, 0], [])
    assert [Decimal(each["end"]["outstandings"]) for each in answers if "end" in each] == [200_000]
    assert "week of 2026-11-15 was left out: it was due on 2026-12-03" in told(result, "import_incomplete")[0]
    assert (result["positions"]["R"]["deposits"], findings(market)) == ("0.00", [])


async def test_a_billing_runs_total_is_brought_forward_unless_the_book_has_part_of_its_week(play, market):
    rows = [(2026, week, 2, "R", kind, -1000, -100) for week in (49, 50) for kind in ("A", "B")]
    file = report(("BILLING,GST_SUMMARY", f"{RUN},PARTICIPANTID,BAS_CLASS,GST_EXCLUSIVE_AMOUNT,GST_AMOUNT", rows))
    taken = step("2026-12-16T09:00", "position.import", participant="R", file="f")
    result = await play(desk("2026-12-17T00:00", [participant("R")], taken, start="2026-12-09T00:00"), {"f": file})
    assert (owes(result, "R"), statement(result, "R.20261129.final")["due"][:10]) == (2200, "2026-12-17")
    assert "before and after the book's start" in told(result, "import_incomplete")[0]
