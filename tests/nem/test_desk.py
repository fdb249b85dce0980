"""The rules that a desk meets in December 2026."""

import csv
import json
from datetime import date, timedelta
from decimal import Decimal

import pytest

import gridclear
from gridclear.calendars import Calendar
from gridclear.nem.administered import administered_slots
from gridclear.nem.billing_calendar import BillingWeek, scheduled_week, with_usual_revisions
from gridclear.parameters import shipped
from gridclear_reallocations.tables import REQUESTS
from tests.controls.books import findings
from tests.support.books import flat_prices, owes, participant, registered, statement, step
from tests.support.market import refusals
from tests.support.shared import shared

START = "2026-12-06T00:00"


def desk(end, participants, *steps, start=START, **more):
    return {"start": start, "end": end, "participants": participants, "steps": list(steps)} | more


def priced(until, rrp, first="2026-12-06T00:05"):
    return step(until, "price.set", region="NSW1", end=first, until=until, rrp=rrp)


def told(result, kind):
    return [notice["text"] for notice in result["notices"] if notice["kind"] == kind]


def test_revisions_fall_on_the_days_that_aemo_posted_them():
    rows = csv.DictReader(shared("data/aemo-tables/statement-dates-2025-26.csv").read_text().splitlines())
    right = [
        str(
            scheduled_week(date.fromisoformat(row["week_start"]), shipped(), Calendar()).revisions[
                int(row["run"][-1]) - 1
            ]
        )
        == row["posted"][:10]
        for row in rows
        if row["run"].startswith("revision")
    ]
    assert (len(right), sum(right) >= 110) == (112, True)


@pytest.mark.parametrize("given", [slice(0), slice(1), slice(1, 3), slice(3)])
def test_a_calendar_keeps_the_revisions_that_it_leaves_out(given):
    revisions = (date(2026, 11, 20), date(2027, 3, 9), date(2027, 5, 20))
    week = BillingWeek(
        start="2026-10-18",
        preliminary="2026-10-28",
        final="2026-11-03",
        payment="2026-11-05",
        revisions=revisions[given],
    )
    assert with_usual_revisions(week, shipped(), Calendar()).revisions == revisions


@pytest.mark.parametrize(("closed", "final_total"), [(False, "-475321.51"), (True, None)])
async def test_a_revision_is_paid_with_a_later_final_statement_or_alone_that_day(play, market, closed, final_total):
    start, end = "2026-10-18T00:00", "2026-12-11T00:00"
    steps = [step("2026-11-10T09:00", "meter.publish", days=[{"meter": "R-1", "day": "2026-10-20", "mwh": [-18] * 48}])]
    steps += [step("2026-11-11T00:00", "point.close", id="R-1")] if closed else []
    book = desk(end, [participant("R", -24, 3_000_000)], *steps, start=start, files=["prices"])
    result = await play(book, flat_prices("2026-11-29T00:00", start))
    # 288 MWh x $110, and 35 days of interest at 4% from 5 November.
    revised = statement(result, "R.20261018.revised3")
    assert (revised["issued"][:10], revised["due"][:10], revised["total"]) == ("2026-11-20", "2026-12-10", "-31801.51")
    assert {each["id"]: each["total"] for each in result["statements"]}.get("R.20261122.final") == final_total
    assert {row["statement"]: row["status"] for row in result["invoices"]}[revised["id"]] == (
        "paid" if closed else "carried"
    )
    assert (owes(result, "R"), findings(market)) == (0, [])


@pytest.mark.parametrize(
    ("opted_in", "margins", "ex_ante"), [(False, (833_000, 721_000), "11-25"), (True, (112_000, 0), "12-04")]
)
async def test_reallocations_offset_the_margin_only_for_those_who_opt_in(play, market, opted_in, margins, ex_ante):
    """A week of 480 MWh a day at $72.94 x 2.94 is $720,530 as a reallocation, and $832,212 as load."""
    parties = [
        participant(name, mw, 3_000_000, prudential_margin=None, margin_offsets=opted_in)
        for name, mw in (("RETAIL", -20), ("GEN", 100))
    ]
    deal = registered("2026-11-16T09:00", 10, agreement="MWh", start="2026-12-06", end="2027-03-31")
    change = step(
        "2026-12-07T09:00", "participant.set_margin_offsets", participant="RETAIL", margin_offsets=not opted_in
    )
    asked = [step("2026-12-07T08:00", "credit_limit.get", participant=name) for name in ("RETAIL", "GEN")]
    result = await play(desk("2026-12-07T10:00", parties, *deal, *asked, change, start="2026-11-15T00:00"))
    assert tuple(Decimal(each["result"]["prudential_margin"]) for each in result["answers"]) == margins
    assert str(market.read("reallocations", REQUESTS)[0].ex_ante_from) == f"2026-{ex_ante}"
    assert result["positions"]["RETAIL"]["prudential_margin"] == ("833000.00" if opted_in else "112000.00")


@pytest.mark.parametrize("loaded", [False, True])
async def test_parameters_of_another_year_bring_a_warning(play, loaded):
    figures = {"price": "109.70", "vf_osl": "1.79", "vf_pm": "3.46"} if loaded else {}
    retailer = participant("R", -20, 5_000_000, "SA1", prudential_margin=None)
    parameters = {f"credit.{name}.SA1.winter": value for name, value in figures.items()}
    result = await play(desk("2026-07-06T00:00", [retailer], start="2026-07-05T00:00", parameters=parameters))
    assert result["credit_limits"]["R"]["maximum_credit_limit"] == ("5300000.00" if loaded else "4500000.00")
    assert ["is for 2025" in text for text in told(result, "credit_basis_outdated")] == ([] if loaded else [True])


@pytest.mark.parametrize(("reading", "called"), [("now", "2026-12-08"), ("midnight", "2026-12-09")])
async def test_a_call_can_leave_out_the_days_own_trading(play, reading, called):
    steps = priced("2026-12-08T06:00", 100), priced("2026-12-08T08:00", 10_000, "2026-12-08T06:05")
    book = desk("2026-12-09T12:00", [participant("R", -24, 500_000)], *steps, auto_calls=True)
    result = await play(book | {"parameters": {"call.trading_to": reading}})
    assert [(call["issued"][:10], call["outstandings"]) for call in result["calls"]] == [(called, "670560.00")]


async def test_a_forecast_at_the_cap_is_administered(play):
    asked = step("2026-12-13T04:00", "position.forecast", "R", price=100, cap_hours=24, until="2026-12-14T04:00")
    result = await play(
        desk("2026-12-13T05:00", [participant("R", -24, 9_000_000)], priced("2026-12-13T04:00", 100), asked)
    )
    found = result["answers"][0]["result"]
    assert Decimal(found["end"]["outstandings"]) == 454_080 + Decimal("2.2") * (88 * 23_200 + 200 * 600)
    assert (found["first_breach"], found["breach_price"]) == (None, None)


def test_an_administered_period_is_renewed_at_four_until_the_sum_has_fallen():
    days = [date(2026, 12, 1) + timedelta(number) for number in range(10)]
    prices = [(day, [Decimal(23_200 if day == days[0] and slot < 100 else 0) for slot in range(288)]) for day in days]
    found = administered_slots(prices, shipped())
    # 96 intervals pass the threshold. Five of the 100 have left the sum by 00:25 a week later.
    assert [len(found[day]) for day in days] == [192, *[288] * 6, 48, 0, 0]


def test_the_direction_of_flow_chooses_the_loss_factor(tmp_path):
    start, end = START, "2026-12-07T00:00"
    (tmp_path / "p.csv").write_bytes(flat_prices(end, start, NSW1=lambda at: 60 if at.hour < 16 else 150)["prices"])
    factors = {"loss_factor": "0.8568", "generation_loss_factor": "0.9657"}
    point = {"id": "B", "region": "NSW1", "mw": [0] * 20 + [-50] * 8 + [0] * 6 + [50] * 6 + [0] * 8} | factors
    book = desk(end, [participant("STORE", connection_points=[point])], files=[tmp_path / "p.csv"])
    for valued in (gridclear.value(book), gridclear.Market.replay(book)):
        assert valued.positions()["STORE"]["outstandings"] == Decimal("-12591.32")


async def test_cash_is_limited_from_november_2026(play):
    def cash(at, amount, name="R"):
        return step(at, "credit_support.lodge", participant=name, form="cash", amount=amount)

    late = "2026-11-01T09:00"
    raised = step(late, "credit_support.amend", participant="R", ref="CS1", amount=20_000_001, reason="Typed wrongly")
    steps = cash("2026-10-31T09:00", 50_000_000, "EARLY"), cash(late, 20_000_000), cash(late, 1), raised
    result = await play(desk(late, [participant("R"), participant("EARLY")], *steps, start="2026-10-31T00:00"))
    assert (refusals(result), len(told(result, "cash_before_rule"))) == ({3: "cash_limit", 4: "cash_limit"}, 1)
    assert [result["positions"][name]["credit_support"] for name in ("R", "EARLY")] == ["20000000.00", "50000000.00"]


def at_aemo(**states):
    """Each is $10 a half hour to R from G, since October. The periods are in no order."""
    head, period = "SETCFG,REALLOCATION,2", "SETCFG,REALLOCATIONINTERVAL,1"
    lines = [
        f"I,{head},REALLOCATIONID,CREDITPARTICIPANTID,DEBITPARTICIPANTID,REGIONID,AGREEMENTTYPE,STARTDATE,ENDDATE,"
        "CURRENT_STEPID,DAYTYPE,CALENDARID",
        *(
            f"D,{head},{name},R,G,NSW1,$,2026/10/01,2026/12/31,{state},FLAT,SETT_REGIONAL"
            for name, state in states.items()
        ),
        f"I,{period},REALLOCATIONID,PERIODID,VALUE",
        *(f"D,{period},{name},{number},10" for number in range(48, 0, -1) for name in states),
    ]
    return "\n".join([*lines, f'C,"END OF REPORT",{len(lines) + 1}'])


@pytest.mark.parametrize(
    ("files", "states"),
    [
        (["old", "old"], ["registered", "submitted", "cancelled"]),
        (["old", "new", "old"], ["deregistered", "registered", "cancelled"]),
    ],
)
async def test_reallocations_come_in_under_aemos_ids_and_states(play, market, files, states):
    old, new = at_aemo(A="AUTHORISED", B="SUBMITTED", C="CANCELLED"), at_aemo(A="CANCELLED", B="AUTHORISED")
    steps = [step("2026-12-07T00:00", "reallocation.upload", "R", file=name) for name in files]
    result = await play(desk("2026-12-08T00:00", [participant("R")], *steps), {"old": old, "new": new})
    assert {row.id: row.status for row in market.read("reallocations", REQUESTS)} == dict(
        zip("ABC", states, strict=True)
    )
    assert (result["refused"], owes(result, "R"), findings(market)) == ([], -960, [])


async def test_a_signed_in_user_cannot_import_a_debit_to_another_participant(play):
    steps = [step(START, "reallocation.upload", by, file="f", user="u") for by in ("R", "X", "operator")]
    result = await play(
        desk("2026-12-07T00:00", [participant(name) for name in "RGX"], *steps), {"f": at_aemo(A="AUTHORISED")}
    )
    assert (refusals(result), owes(result, "G")) == ({1: "not_permitted", 2: "not_a_party"}, 480)


async def test_an_upload_may_have_its_day_type_and_dates_on_the_periods(play, market):
    rows = [
        "I,S,R,1,REALLOCATIONID,CREDITPARTICIPANTID,DEBITPARTICIPANTID,REGIONID,AGREEMENTTYPE",
        "D,S,R,1,,R,G,NSW1,MWh",
    ]
    rows += ["I,S,P,1,REALLOCATIONID,DAYTYPE,STARTDATE,ENDDATE,PERIODID,VALUE"]
    rows += [f"D,S,P,1,,BUSINESS,2026/12/14,2026/12/31,{number},5" for number in range(1, 49)]
    sent = step(START, "reallocation.upload", "R", file="f", contract_confirmed=True)
    await play(
        desk("2026-12-07T00:00", [participant("R"), participant("G")], sent),
        {"f": "\n".join([*rows, 'C,"END OF REPORT",52'])},
    )
    (request,) = market.read("reallocations", REQUESTS)
    assert (request.status, request.day_type, request.end, request.total) == (
        "submitted",
        "BUSINESS",
        date(2026, 12, 31),
        240,
    )


@pytest.mark.parametrize(
    ("mw", "limit"), [(-10, 21 * 1.1 * 1.25 * 10 * 4 * 600), (10, -21 * 1.1 * 1.25 * 10 * 4 * 600 / 1.5)]
)
async def test_given_band_figures_replace_the_two_weights(play, mw, limit):
    """It trades only from 16:00 to 20:00, where the price is $200 and the factors are 3 and 5."""
    point = {"id": "P", "region": "NSW1", "loss_factor": "1.25", "mw": [0] * 32 + [mw] * 8 + [0] * 8}
    figures = {"band_price": [50, 60, 10, 200, 90], "band_vf_osl": [1, 1, 1, 3, 1], "band_vf_pm": [1, 1, 1, 5, 1]}
    parameters = {
        f"credit.{name}.NSW1.summer": each for name, each in (figures | {"vf_osl": "1.5", "vf_pm": 3}).items()
    }
    own = participant("R", prudential_margin=None, connection_points=[point])
    result = await play(desk("2026-12-14T00:00", [own], start="2026-12-13T00:00", parameters=parameters))
    found = result["credit_limits"]["R"]
    assert (Decimal(found["regions"][0]["limit"]), found.get("warnings")) == (round(limit), None)
    assert found["prudential_margin"] == ("385000.00" if mw < 0 else "0.00")  # 7 x 1.1 x 50 MWh x $1,000


async def test_aemos_limit_margin_typical_accrual_and_deposits_are_imported_once(play, market):
    summary = '"companyId": "R", "maximumCreditLimit": 700000, "prudentialMargin": 90000.50, "typicalAccrual": 1000'
    files = {
        "run": '{"data": {"prudentialDate": "2026-12-08", "prudentialRunNo": 1, "companySummary": {' + summary + "}}}",
        "deposits": "SECURITY_DEPOSIT_ID,PARTICIPANTID,TRANSACTION_DATE,MATURITY_CONTRACTYEAR,MATURITY_WEEKNO,AMOUNT\n"
        "D1,R,2026/12/07,2026,50,20000\nD0,R,2026/10/01,2026,41,5000\nD2,OTHER,2026/12/07,2026,50,1\n",
    }
    at = "2026-12-08T09:00"
    steps = [step(at, "position.import", participant="R", file=name) for name in [*files, *files]]
    own = participant("R", -24, 100_000, prudential_margin=None)
    result = await play(
        desk(at, [own], priced("2026-12-08T00:00", 100), *steps, step(at, "call.issue", participant="R")), files
    )
    position = result["positions"]["R"]
    assert (result["refused"], position["deposits"], position["trading_limit"]) == ([], "20000.00", "9999.50")
    assert result["credit_limits"]["R"]["credit_support_shortfall"] == "600000.00"
    assert Decimal(result["calls"][0]["amount"]) == 126_720 - 20_000 - 1000
    assert ("D0 was left out" in told(result, "import_incomplete")[0], findings(market)) == (True, [])


async def test_gst_can_be_added_to_fees(play, market):
    fee = step(START, "charge.add", participant="R", kind="fee", amount=-500)
    result = await play(desk("2026-12-23T00:00", [participant("R")], fee, parameters={"gst.fee": "0.1"}))
    final = statement(result, "R.20261206.final")
    assert (final["fees"], final["gst"], owes(result, "R"), findings(market)) == ("-500.00", "-50.00", 550, [])


async def test_the_limit_in_force_is_imported_from_aemos_list_of_them(play):
    dated = [("2026-09-01", 10_000), ("2026-12-01", 20_000), ("2027-04-01", 30_000)]
    rows = [{"effectiveDate": day, "calculatedMcl": 90_000, "prudentialMargin": margin} for day, margin in dated]
    answer = json.dumps({"transactionId": "1", "data": {"companyId": "R", "effectiveDates": rows}})
    steps = step(START, "position.import", participant="R", file="f"), step(START, "file.load", file="f")
    result = await play(desk("2026-12-06T01:00", [participant("R", support=100_000)], *steps), {"f": answer})
    assert (result["positions"]["R"]["trading_limit"], result["refused"]) == ("80000.00", [])
