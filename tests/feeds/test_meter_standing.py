"""Many meters behind a point. Prices are $100, so a kWh in each half hour costs 48 x 0.1 x 1.1 = $5.28 a day."""

import json
import warnings
from decimal import Decimal

import pytest
import yaml
from typer.testing import CliRunner

import gridclear
from gridclear.errors import InputError
from gridclear.messages.feeds import ChannelDay, PublishMeterData
from gridclear.messages.metering import ExplainMeter
from gridclear.messages.registry import RegisterPoint
from gridclear.nem.intervals import midnight
from gridclear.nem.meter_names import kept_as
from gridclear.reference.market_data import READINGS
from gridclear.runtime.addresses import Address
from gridclear_cli.main import app
from gridclear_feeds.timeline import Timeline
from tests.feeds.meter_samples import DAYS, load, nem12_of, open_with, published, record, standing
from tests.files.samples import attached
from tests.support.market import price_file

START, END = "2025-06-02T00:00", "2025-06-05T00:00"
READ = nem12_of(record(nmi, "E1", day, [kwh] * 48) for nmi, kwh in (("M1", 100), ("M2", 1000)) for day in DAYS)


def book(files, **details):
    points = [{"id": name, "connection_points": [{"id": name, "region": "NSW1", **details}]} for name in "AB"]
    return {"start": START, "end": END, "files": ["prices.csv", *files], "participants": points}


@pytest.mark.parametrize("order", [1, pytest.param(-1, marks=pytest.mark.long)])
@pytest.mark.parametrize(
    ("rows", "details", "kwh", "complete", "warned"),
    [
        ([("M1", "A", "1.05"), ("M2", "A")], {}, 3 * 1105, True, ""),
        ([("M1", "A", "1.05"), ("M2", "A")], {"dlf": "1.1"}, 3 * 1205, True, ""),
        ([("M1", "A"), ("M2", "A")], {"dlf": "1.1"}, 3 * 1210, True, ""),
        ([("M1", "A"), ("M2", "A"), ("M2", "B", None, DAYS[1])], {}, 1300, True, ""),
        ([("M1", "A"), ("M2", "A", None, None, DAYS[1])], {}, 2300, True, "M2 is for days outside"),
        ([("M1", "A"), ("M2", "C")], {}, 300, True, "the point C, which is not registered"),
        ([("M1", "A")], {}, 300, True, "M2 matches no"),
        ([("M1", "A"), ("M2", "A"), ("M3", "A", None, DAYS[2])], {}, 3300, False, "for 1 of its 3 meters"),
        ([("M1", "A"), ("M2", "A"), ("M3", "A", None, DAYS[2])], {"mw": -4}, 4200, True, "for 1 of its 3 meters"),
    ],
)
async def test_a_point_is_the_sum_of_its_meters_in_a_replay_and_a_valuation(
    play, tmp_path, monkeypatch, order, rows, details, kwh, complete, warned
):
    files = {"prices.csv": price_file(START, END, NSW1=100).decode(), "read.csv": READ, "standing.csv": standing(*rows)}
    given = book(["read.csv", "standing.csv"][::order], **details)
    report = await play(given, files)
    monkeypatch.chdir(tmp_path)
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    with warnings.catch_warnings(action="ignore"):
        valued = gridclear.value(given)
    replayed = report["positions"]["A"]
    worked = valued.positions()["A"]
    for position, said in (replayed, report["file_warnings"]), (worked, valued.warnings):
        assert (Decimal(position["outstandings"]), position["complete"]) == (kwh * Decimal("5.28"), complete)
        assert warned in " ".join(said)


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        (("M1", "B", None, DAYS[2]), "AAB"),
        (("M1", "A", None, None, DAYS[1]), "AA-"),
        (("M1", "B", None, DAYS[1], DAYS[1]), "AB-"),
        (("M1", "B", None, DAYS[0]), "BBB"),
        (("M1", "B", None, None, DAYS[0]), "BAA"),
    ],
)
async def test_later_standing_data_moves_the_readings_that_are_stored(market, later, expected):
    await open_with(market)
    for content in READ, standing(("M1", "A", None, DAYS[0])), standing(later):
        await load(market, content)
    assert set(published(market)) == {(point, day) for point, day in zip(expected, DAYS, strict=True) if point != "-"}


async def test_totals_go_only_to_the_partition_that_needs_them_and_follow_a_point(market):
    await open_with(market, "ABCD")
    await load(market, standing(("M1", "A"), ("M2", "A")))
    await load(market, READ)
    service = market.catalogue.services["prudentials"]
    owners = {name: market.catalogue.address(service, f"RET{name}") for name in "ABCD"}
    buyer = next(name for name in owners if owners[name] != owners["A"])

    def holding():
        return {to for n in range(3) if market.store.scan(to := Address("prudentials", n), READINGS.name, "", "z")}

    assert (holding(), {meter for meter, _ in published(market)}) == ({owners["A"]}, {"A"})
    await market.execute(RegisterPoint(id="A", participant=f"RET{buyer}", start=midnight(DAYS[1])))
    assert holding() == {owners["A"], owners[buyer]}


async def test_consumed_and_sent_out_energy_stay_apart(market):
    await open_with(market)
    await load(market, standing(("M1", "A", "1.5"), ("M2", "A")))
    await load(market, nem12_of([record("M1", "B1", DAYS[0], [2] * 48), record("M2", "E1", DAYS[0], [10] * 48)]))
    day = published(market)["A", DAYS[0]]
    assert (set(day.mwh), set(day.sent_out)) == ({Decimal("-0.007")}, {Decimal("0.003")})


@pytest.mark.parametrize("order", [1, -1])
async def test_a_net_estimate_gives_way_to_a_reading_whichever_comes_first(market, order):
    await open_with(market)
    estimate = ChannelDay(meter="A", day=DAYS[0], mwh=(9,) * 288, quality="E" * 288)
    reading = ChannelDay(meter="A", day=DAYS[0], channel="B1", mwh=(6,) * 47 + (None,))
    for day in [estimate, reading][::order]:
        await market.execute(PublishMeterData(days=[day]))
    assert published(market)["A", DAYS[0]].mwh == (1,) * 282 + (9,) * 6


def test_only_a_valid_checksum_is_dropped():
    """The first two are the examples of the nmicheck package."""
    assert list(map(kept_as, ["QAAAVZZZZZ3", "QAAAVZZZZZ0", "GENERATOR01"])) == [
        "QAAAVZZZZZ",
        "QAAAVZZZZZ0",
        "GENERATOR01",
    ]


@pytest.mark.parametrize(("in_file", "in_book"), [("41000000016", "4100000001"), ("4100000001", "41000000016")])
async def test_an_nmi_matches_with_or_without_its_checksum_even_if_its_point_comes_later(market, in_file, in_book):
    await open_with(market)
    assert "matches no" in (await load(market, nem12_of([record(in_file, "E1", DAYS[0], [5] * 48)])))["warnings"][0]
    await market.execute(RegisterPoint(id="SITE", participant="RETA", region="NSW1", nmi=in_book))
    assert published(market)[in_book, DAYS[0]].mwh == (Decimal("-0.005"),) * 48
    twin = await market.execute(RegisterPoint(id="TWIN", participant="RETB", region="NSW1", nmi=in_file))
    assert twin.refusal.code == "meter_in_use"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (standing(("M1", "A"), ("M1", "B")), "M1 has two rows for the same days, at A and B"),
        (standing(("M1", "A", 1, DAYS[0], DAYS[1]), ("M1", "B", 1, DAYS[1])), "two rows for 2025-06-03"),
        (standing(("M1", "A", 1, DAYS[1], DAYS[0])), "row 2, column end: expected a day from the start"),
        (standing(("M1", "A", 103)), "row 2, column dlf: expected a loss factor"),
        ("nmi,point,DLF code\nM1,A,JLDL\n", "'DLF code' seems to give the dlf"),
        ("nmi,point,Transfer End\nM1,A,2025-06-03\n", "'Transfer End' seems to give the end"),
        ("nmi,point,interval_end\nM1,A,2025-06-03 00:30\n", "needs a column for mwh"),
    ],
)
def test_wrong_standing_data_is_refused_with_its_cause(content, message):
    with pytest.raises(InputError, match=message):
        Timeline([attached(content)])


async def test_an_unknown_meter_cannot_be_explained(market):
    assert (await market.execute(ExplainMeter(meter="M9"))).refusal.code == "unknown_meter"


def test_explain_reaches_a_points_meters_and_any_one_of_them(tmp_path, monkeypatch):
    def run(*words):
        return CliRunner().invoke(app, [*map(str, words), "--data-dir", "m"], catch_exceptions=False).stdout

    monkeypatch.chdir(tmp_path)
    rows = standing(("M1", "A", "1.05"), ("M2", "A"), ("M3", "A", None, None, "31/12/9999"))
    files = {"prices.csv": price_file(START, END, NSW1=100).decode(), "read.csv": READ, "standing.csv": rows}
    for name, text in {**files, "book.yaml": yaml.safe_dump(book(["read.csv", "standing.csv"]))}.items():
        (tmp_path / name).write_text(text)
    run("replay", "book.yaml")
    asked = ("--day", DAYS[1], "--json")
    meters = json.loads(run("explain", "point", "A", *asked))["meters"]
    listed = [(each["meter"], each["mwh"] and Decimal(each["mwh"]), each["unread_minutes"]) for each in meters]
    assert listed == [("M3", None, 1440), ("M1", Decimal("-4.8"), 0), ("M2", -48, 0)]
    meter = json.loads(run("explain", "meter", "M1", *asked))
    assert (meter["point"], meter["dlf"], set(map(Decimal, meter["mwh"]))) == ("A", "1.05", {Decimal("-0.1")})
