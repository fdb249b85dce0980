"""Unknown is never zero."""

import json
from decimal import Decimal

import pytest

import gridclear
from tests.controls.books import PAID, WEEK, book, deal, figure, party, priced, refused, step, told
from tests.wem import books as wem

UNESTIMATED = party("RET") | {"connection_points": [{"id": "R1", "region": "NSW1"}]}


def gaps(position):
    return [(x["kind"], x["subject"], x["first"][5:16], x["last"][5:16], x["intervals"]) for x in position["missing"]]


@pytest.mark.parametrize(
    ("known", "missing"),
    [
        ([("06-13T00:00", "06-12T00:00")], ("06-06T00:05", "06-12T00:00", 1728)),
        ([("06-07T00:00", "06-06T00:00")], ("06-07T00:05", "06-12T23:30", 1722)),
        ([("06-06T12:00", "06-06T00:00"), ("06-13T00:00", "06-12T12:00")], ("06-06T12:05", "06-12T12:00", 1728)),
    ],
)
async def test_a_position_names_the_prices_that_it_lacks_and_its_owner_is_told(market, run, known, missing):
    prices = [priced(until, after=after) for until, after in known]
    result = await run("06-13T00:00", [party("RET", -24, 300_000), party("TRADER")], prices)
    position = result["positions"]["RET"]
    assert (position["outstandings"], position["status"], position["complete"]) == ("63360.00", "ok", False)
    assert gaps(position) == [("price", "NSW1", *missing)]
    assert json.loads(await market.live.get("positions", "RET")) == position
    assert [name for name, _ in told(result, "position_incomplete")] == ["RET"]
    assert result["positions"]["TRADER"]["complete"]


@pytest.mark.parametrize(("end", "complete"), [("06-07T00:34", True), ("06-07T00:35", False)])
async def test_a_price_is_overdue_after_thirty_minutes(run, end, complete):
    result = await run(end, [party("RET", -10)], priced("06-07T00:00"))
    assert result["positions"]["RET"]["complete"] is complete


async def test_a_late_price_completes_it_and_the_owner_is_told_again(run):
    result = await run("06-14T00:00", [party("RET", -24, 300_000)], priced("06-14T00:00"))
    assert (figure(result, "RET"), result["positions"]["RET"]["missing"]) == (8 * 63_360, [])
    assert told(result, "position_incomplete") + told(result, "position_complete") == [
        ("RET", "06-13T00:00"),
        ("RET", "06-14T00:00"),
    ]


async def test_demand_is_missing_for_a_point_that_is_a_share_of_it(run):
    share = party("RET") | {"connection_points": [{"id": "R1", "region": "NSW1", "demand_share": "0.01"}]}
    result = await run("06-07T00:00", [share], priced("06-07T00:00"))
    assert gaps(result["positions"]["RET"]) == [("demand", "NSW1", "06-06T00:05", "06-06T23:30", 282)]


@pytest.mark.parametrize("mwh", [0, 1])
async def test_naming_an_unpriced_region_stops_no_call_and_nobody_elses_statement(run, mwh):
    everyone = [party("RET", -10, 500_000), party("FRIEND", support=10**6), party("GEN", 10)]
    hedge = deal("06-06T10:00", "RET", "FRIEND", mwh, "06-07", "06-30", agreement="MWh", region="TAS1")

    def prices(at):
        return 100 if str(at) <= "2027-06-07 00:00:00" else 10_000 if str(at) <= "2027-06-08 00:00:00" else 0

    result = await run("06-23T00:00", everyone, hedge, prices=prices, auto_calls=True)
    assert (figure(result, "RET"), result["positions"]["RET"]["status"]) == (2_666_400, "breached")
    assert [call["company"] for call in result["calls"]] == ["RET"]
    billed = {row["participant"] for row in result["statements"] if row["run"] == "final"}
    assert billed == ({"GEN"} if mwh else {"GEN", "RET", "FRIEND"})
    assert result["positions"]["RET"]["complete"] is not bool(mwh)


async def test_known_debt_is_not_counted_twice_when_its_intervals_are_assessed(run):
    both = party("RET", -10, 60_000)
    both["connection_points"].append({"id": "SA", "region": "SA1", "mw": -10})
    steps = [priced("06-07T00:00"), step("06-07T00:00", "call.issue", participant="RET")]
    steps += [
        step("06-07T00:10", "parameter.set", name="auto_calls", value=True),
        priced("06-07T00:00", region="SA1", at="06-07T12:00"),
    ]
    result = await run("06-07T12:00", [both], steps, step("06-07T11:45", "position.get", "RET"))
    assert result["answers"][0]["result"]["outstandings"] == "26400.00"
    assert (figure(result, "RET"), result["alerts"]) == (52_800, [])


async def test_a_point_with_no_volume_holds_up_its_own_statement_until_one_is_given(run):
    estimate = step("06-23T09:00", "point.register", id="R1", participant="RET", mw=-10, start="2027-06-06T00:00")
    steps = [step("06-07T09:00", "deposit.pay", "RET", amount=800, period_start="2027-06-06")]
    steps += [step("06-23T08:00", "position.get", "RET"), estimate]
    result = await run(PAID, [UNESTIMATED, party("GEN", 10)], steps, prices=100)
    assert gaps(result["answers"][0]["result"]) == [("volume", "R1", "06-06T00:05", "06-23T07:30", 17 * 288 + 90)]
    finals = {
        x["participant"]: (x["issued"][5:16], Decimal(x["total"])) for x in result["statements"] if x["run"] == "final"
    }
    assert finals == {"GEN": ("06-22T18:00", WEEK), "RET": ("06-23T09:00", 800 - WEEK)}
    assert ("RET", "06-22T18:00") in told(result, "billing_waiting")


async def test_meter_data_for_part_of_a_day_leaves_the_rest_missing(play):
    scenario, files = book("06-07T00:30", [UNESTIMATED], prices=100)
    rows = [f"R1,2027-06-06 {minute // 60:02}:{minute % 60:02},-1" for minute in range(5, 725, 5)]
    result = await play(scenario | {"files": [*files, "m"]}, files | {"m": "\n".join(["nmi,interval_end,mwh", *rows])})
    assert figure(result, "RET") == 144 * 110
    assert gaps(result["positions"]["RET"]) == [("volume", "R1", "06-06T12:05", "06-07T00:00", 144)]


def test_a_valuation_says_the_same():
    scenario, _ = book("06-14T00:00", [UNESTIMATED, party("TRADER")])
    with pytest.warns(UserWarning, match="lack an input"):
        valued = gridclear.value(scenario)
    assert {span["kind"] for span in valued.positions()["RET"]["missing"]} == {"price", "volume"}
    assert (valued.positions()["TRADER"]["complete"], len(valued.statements())) == (True, 0)


@pytest.mark.parametrize(("mw", "code"), [(10, "price_missing"), (None, "volume_missing")])
async def test_a_wem_position_that_lacks_an_input_says_so_and_keeps_its_prepayment(run, mw, code):
    load = wem.customer("C", 10, 10**6)
    load["facilities"][0]["mw"] = mw and -mw
    steps = [
        wem.step("2019-10-01T09:00", "prepayment.pay", "C", amount=5),
        wem.step("2019-10-03T09:00", "prepayment.withdraw", "C", amount=5),
    ]
    result = await run(wem.scenario("2019-10-01T08:00", "2019-10-03T09:00", [load], steps), {})
    kind, subject = ("price", "balancing") if mw else ("volume", "C")
    assert gaps(result["positions"]["C"]) == [(kind, subject, "10-01T08:30", "10-03T08:00", 96)]
    assert (refused(result), told(result, "position_incomplete")) == (
        [("wem.prepayment.withdraw", code)],
        [("C", "10-02T08:00")],
    )
