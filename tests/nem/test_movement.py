"""Why a position moved. RETAIL's 12 MW owes $110 an interval at $100, with GST."""

from contextlib import ExitStack
from decimal import Decimal

import pytest

from gridclear import Market
from gridclear.errors import Refusal
from tests.support.market import price_file

DEAL = {"credit": "RETAIL", "debit": "GEN", "region": "NSW1", "agreement": "$", "day_type": "FLAT", "values": 100}


def at(time):
    return f"2030-06-{time}"


@pytest.fixture
def desk(tmp_path):
    """`desk(*steps, end=...)` replays from Sunday 2 June 2030."""
    stack = ExitStack()

    def replay(*steps, end="05T00:00", points=(), **prices):
        (file := tmp_path / "prices.csv").write_bytes(price_file(at("02T00:00"), at(end), **{"NSW1": 100} | prices))
        own = [{"id": "R1", "region": "NSW1", "mw": -12}, *points]
        retail = {"id": "RETAIL", "credit_support": 10**6, "prudential_margin": 0, "connection_points": own}
        book = {"start": at("02T00:00"), "end": at(end), "files": [str(file)], "participants": [retail]}
        timed = [step | {"at": at(step["at"])} for step in steps]
        return stack.enter_context(Market.replay(book | {"steps": timed}))

    with stack:
        yield replay


def moved(market, since, **fields):
    move = market.do("position.movement", participant="RETAIL", since=at(since), **fields)
    assert sum(part["amount"] for part in move["parts"]) == move["change"]
    assert move["outstandings_then"] + move["change"] == market.positions()["RETAIL"]["outstandings"]
    return move


def parts(move, side="parts"):
    return {part["cause"]: part["amount"] for part in move[side]}


def step(time, do, **fields):
    return {"at": time, "do": do, **fields}


def readings(time, mwh, day="02"):
    return step(time, "meter.publish", days=[{"meter": "R1", "day": at(day), "mwh": [mwh] * 48}])


def revision(time, first, last, rrp, region="NSW1"):
    return step(time, "price.set", region=region, end=at(first), until=at(last), rrp=rrp)


def test_each_cause_has_its_own_part_and_opens_to_its_intervals(desk):
    market = desk(
        revision("04T09:00", "03T12:05", "03T13:00", 300),
        revision("04T09:30", "04T06:05", "04T06:05", 1100),  # an interval that is itself new
        readings("04T10:00", -7),
        step("04T11:00", "reallocation.import", id="DEAL", start=at("03"), end=at("04"), **DEAL),
        step("04T12:00", "deposit.pay", participant="RETAIL", amount=5000),
        step("04T13:00", "credit_support.lodge", participant="RETAIL", amount=70_000),
    )
    move = moved(market, "04T00:00", cause="revised_prices")
    assert move["outstandings_then"] == 2 * 288 * 110
    assert parts(move) == {
        "new_energy": 288 * 110,
        "revised_prices": 12 * 220 + 1100,
        "meter_data": 48 * 110,
        "reallocations": -2 * 4800,
        "deposits": -5000,
    }
    assert (parts(move, "limit_parts"), move["trading_limit_then"]) == ({"credit_support": 70_000}, 10**6)
    assert [row["amount"] for row in move["intervals"]] == [1100] + [220] * 9 and move["interval_count"] == 13
    assert [(line["region"], line["subject"]) for line in move["parts"][0]["lines"]] == [("NSW1", "R1")]
    assert [event["amount"] for event in move["events"][:3]] == [2640, 1100, 5280]
    assert moved(market, "04T00:00", cause="new_energy", region="VIC1")["interval_count"] == 0
    (first, second) = (row["text"] for row in market.view("notices") if row["kind"] == "position_revised")
    assert "NSW1, ending 2030-06-03 12:05 to 2030-06-03 13:00" in first and "rose by $2,640.00" in first
    assert "rose by $1,100.00" in second
    history = market.do("position.history", participant="RETAIL")["readings"]  # which no later change rewrites
    assert [row["outstandings"] for row in history[:684]] == [110 * n for n in range(1, 685)]


@pytest.mark.filterwarnings("ignore:.*price for")
def test_it_starts_from_what_the_position_showed_at_each_earlier_time(desk):
    """Through a stalled region, a gap, revisions upon revisions, a statement and its payment."""

    def vic(end):
        return None if (end.day, end.hour) == (3, 4) or end.day == 5 else Decimal("33.33") + end.minute

    points = [{"id": "R2", "region": "VIC1", "mw": "-7.1", "loss_factor": "1.013"}]
    steps = [
        readings("03T09:00", "-6.37"),
        revision("04T08:00", "02T23:05", "03T05:00", "71.17", "VIC1"),
        readings("04T09:00", "-5.01"),
        step("05T15:00", "point.register", participant="RETAIL", id="R3", region="NSW1", mw=1, start=at("03T00:00")),
        revision("06T08:00", "05T00:05", "06T00:00", "20.01", "VIC1"),
        step("06T09:00", "charge.add", participant="RETAIL", kind="fee", amount="-12.34", period_start=at("02")),
        step("07T09:00", "deposit.pay", participant="RETAIL", amount="999.99", period_start=at("02")),
        revision("20T08:00", "02T10:00", "02T11:00", "-50"),
    ]
    times = ["03T12:00", "04T08:30", "05T12:00", "05T18:00", "06T12:00"]
    shown = {
        time: desk(*(one for one in steps if one["at"] <= time), end=time, points=points, VIC1=vic).positions()[
            "RETAIL"
        ]
        for time in times
    }
    last = "07-09T00:00"
    market = desk(*steps, end="30T00:00", points=points, VIC1=vic)
    market.do("clock.advance", to=f"2030-{last}", at=f"2030-{last}")
    for time, position in shown.items():
        assert moved(market, time)["outstandings_then"] == position["outstandings"], time
    assert not shown["05T12:00"]["complete"]
    whole = moved(market, "01T00:00")
    assert (whole["outstandings_then"], whole["note"]) == (0, "The market opened then.")
    assert {"late_prices", "connection_points", "charges", "payments"} <= parts(whole).keys()


def test_it_does_not_look_back_past_a_change_of_rules_or_forward(desk):
    market = desk(step("04T12:00", "parameter.set", name="gst", value=0))
    move = moved(market, "03T00:00")
    assert (move["since"].hour, parts(move)) == (12, {"new_energy": 144 * 100}) and "GST" in move["note"]
    assert any("fell by $7,200.00" in row["text"] for row in market.view("notices"))
    with pytest.raises(Refusal, match="a time that has passed"):
        moved(market, "06T00:00")


def test_weeks_add_up_and_say_how_much_is_estimated_and_history_reaches_any_day(desk):
    market = desk(
        readings("04T10:00", -6), step("05T00:00", "deposit.pay", participant="RETAIL", amount=9), end="10T00:00"
    )
    owed = market.do("position.weeks", participant="RETAIL")
    assert [(week["total"], week["estimated_percent"]) for week in owed["weeks"]] == [(7 * 31_680, 86), (31_680, 100)]
    assert (owed["other"], owed["estimated_percent"]) == (0, 88)
    history = market.do("position.history", participant="RETAIL", days=1, last_day=at("03"))["readings"]
    assert [row["outstandings"] for row in history] == [31_680 + 110 * n for n in range(1, 289)]


def test_the_trend_gives_the_days_change_and_when_that_rate_would_breach(desk):
    trend = desk(step("04T00:00", "prudential_margin.set", participant="RETAIL", amount=10**6 - 5 * 31_680)).do(
        "position.trend", participant="RETAIL"
    )
    assert (trend["change"], trend["breach_at"].isoformat()[:16]) == (31_680, at("07T00:00"))
    assert list(trend["outline"]) == [2 * 31_680 + 2640 * n for n in range(13)]


def test_a_company_chooses_its_own_warning_levels_and_a_daily_summary(desk):
    market = desk(step("02T00:00", "alerts.set", by="RETAIL", warning_percents=["3.168"], summary_hour=8))
    notices = market.view("notices")
    assert [row["at"].isoformat()[:16] for row in notices if row["kind"] == "limit_warning"] == [at("03T00:00")]
    summaries = [row for row in notices if row["kind"] == "daily_summary"]
    assert [(row["at"].day, row["at"].hour) for row in summaries] == [(2, 8), (3, 8), (4, 8)]
    assert "margin is $957,760.00" in summaries[1]["text"] and "new energy up $31,680.00" in summaries[1]["text"]
