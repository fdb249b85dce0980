"""The files of the weekly market, and NEM12 for a WEM facility."""

from decimal import Decimal

import pytest

from gridclear.errors import InputError
from gridclear.files import load
from gridclear.model import Attachment
from gridclear.wem import series
from gridclear_feeds.timeline import Timeline
from tests.support.shared import shared
from tests.wem.books import answers, customer, generator, notices, scenario, step


def prices(file):
    (command,) = Timeline([file]).release(None)
    return series.unpacked(command.price), command.firm


@pytest.mark.parametrize(
    ("name", "firm"),
    [
        ("ReferenceTradingPrice-2023-10-01.csv", True),
        ("ReferenceTradingPrice_2023-10-01.json", True),
        ("MarketClearingPrices-2023-10-01.csv", False),
    ],
)
def test_each_form_gives_the_published_reference_trading_prices(name, firm):
    found, is_firm = prices(load(shared(f"data/wem-2023/{name}")))
    assert [str(price) for price in (found[0], found[12], sum(found[:20]))] == ["555.99", "-8.84", "1128.82"]
    assert (found[2], found[20:], is_firm) == (Decimal("143.80"), [None] * 28, firm)


def test_five_minute_prices_give_every_published_half_hour():
    names = ("MarketClearingPrices-2023-10-01.csv", "ReferenceTradingPrice-2023-10-01.csv")
    derived, published = (prices(load(shared(f"data/wem-2023/{name}")))[0] for name in names)
    assert derived == published


def test_five_prices_of_six_give_no_reference_price():
    rows = "".join(f"13/10/2023 08:{minute:02}:00,{'' if minute == 55 else '-1.005'}\n" for minute in range(0, 60, 5))
    found, _ = prices(Attachment(name="a.csv", content=f"Dispatch Interval,Energy Clearing Price\n{rows}".encode()))
    assert found[:2] == [Decimal("-1.01"), None]


@pytest.mark.parametrize(
    ("entries", "problem"),
    [
        ('[{"tradingInterval": "2023-10-01T08:00:00+08:00"', "expected JSON"),
        ('[{"referenceTradingPrice": 1}]}}', "entry 1: expected the field 'tradingInterval'"),
        ('[{"tradingInterval": "2023-10-01T08:00:00+08:00", "referenceTradingPrice": NaN}]}}', "expected a number"),
    ],
)
def test_bad_json_is_refused_with_its_cause(entries, problem):
    with pytest.raises(InputError, match=problem):
        Timeline([Attachment(name="a.json", content=f'{{"data": {{"referenceTradingPrices": {entries}'.encode())])


@pytest.mark.parametrize("minutes", [5, 15, 30])
async def test_nem12_calendar_days_make_a_facilitys_trading_day(play, tmp_path, minutes):
    """16 hours at 6 MW and 8 at 12 MW, at $50; then with a loss factor."""
    days = [f"300,2021070{day},{f'{100 * day * minutes},' * (1440 // minutes)}A,,,20210704040000" for day in (1, 2)]
    head = ["100,NEM12,202107040400,MDP,RET", f"200,8001000001,E1,E1,E1,N1,M1,kWh,{minutes},"]
    (path := tmp_path / "meters.csv").write_text("\n".join([*head, *days, "900\n"]))
    book = [{"id": "R", "facilities": [{"id": "8001000001", "kind": "load", "mw": -10}]}]
    start, ends = "2021-07-01T08:00", "2021-07-02T09:00"
    played = scenario(start, ends, book, [step(start, "price.set", day="2021-07-01", price=50)])
    losses = {"id": "8001000001", "kind": "load", "participant": "R", "start": "2021-07-01", "loss_factor": "1.1"}
    played["steps"] += [step(ends, "position.get", "R"), step(ends, "facility.register", **losses)]
    result = await play(played | {"files": [str(path)]})
    assert answers(result)[0]["position"]["outstandings"] == "10560.00"
    assert result["positions"]["R"]["outstandings"] == "11616.00"


START, DAY_ENDS = "2023-10-01T08:00", "2023-10-02T09:00"
LOSSES = {"loss_factor": "0.9", "start": "2023-10-01"}


async def with_files(play, tmp_path, book, steps, end=DAY_ENDS, **files):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    played = scenario(START, end, book, [*steps, step(START, "price.set", day="2023-10-01", price=50)], gst=0)
    return await play(played | {"files": [str(tmp_path / name) for name in files]})


def scada(form, mwh="2"):
    """The first hour of the day, without its last five minutes."""
    rows = [(f"08:{minute:02}:00", name) for minute in range(50, -5, -5) for name in ("G_G", "ELSEWHERE")]
    if form == "csv":
        return "Dispatch Interval,Facility Code,Average MWh\n" + "".join(f"01/10/2023 {t},{n},{mwh}\n" for t, n in rows)
    entries = (f'{{"dispatchInterval": "2023-10-01T{t}+08:00", "code": "{n}", "quantity": {mwh}}}' for t, n in rows)
    return f'{{"data": {{"facilityScadaDispatchIntervals": [{",".join(entries)}]}}}}'


@pytest.mark.parametrize("text", [scada("csv"), scada("json"), scada("json", '"2.0"')], ids=["csv", "json", "quoted"])
async def test_scada_takes_the_days_loss_factor_and_gives_way_to_a_metered_schedule(play, tmp_path, text):
    """Six readings of 2 MWh make the one whole half hour. The estimate for the rest is nothing."""
    steps = [
        step("2023-10-02T09:00", "position.get", "G"),
        step("2023-10-02T10:00", "facility.register", id="G_G", kind="generator", participant="G", **LOSSES),
        step("2023-10-02T11:00", "position.get", "G"),
        step("2023-10-02T12:00", "meter.set", day="2023-10-01", mwh={"G_G": [10] + [None] * 47}),
        step("2023-10-02T13:00", "meter.set", day="2023-10-01", mwh={"G_G": [99] + [None] * 47}, scada=True),
    ]
    result = await with_files(play, tmp_path, [generator("G", 0)], steps, "2023-10-02T14:00", scada=text)
    positions = [*(row["position"] for row in answers(result)), result["positions"]["G"]]
    assert [row["outstandings"] for row in positions] == ["-600.00", "-540.00", "-500.00"]
    assert [notice["facility"] for notice in notices(result, "unknown_facility")] == ["ELSEWHERE"]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (scada("csv").replace("08:05:00", "08:06:00"), "the start of a five-minute interval"),
        (scada("csv") + "01/10/2023 08:05:00,G_G,3\n", "G_G has two readings that differ for 2023-10-01 08:05"),
        (scada("json", '"two"'), "a number for quantity"),
        (scada("json", "1e400"), "entry 1: expected"),
        ("Market Participant,Facility,2023-24\nA,A_G,-1\n", "column 2023-24: expected zero or more credits"),
        ("Market Participant,Facility,2023-24\nA,A_G,1\nB,A_G,2\n", "an earlier row gives A_G other credits"),
    ],
)
def test_bad_scada_and_credits_are_refused_with_their_cause(text, problem):
    with pytest.raises(InputError, match=problem):
        Timeline([Attachment(name="a.txt", content=text.encode())])


async def test_a_stem_trade_takes_the_published_clearing_price_or_nothing_while_suspended(play, tmp_path):
    """The file has 65.25 and 65.19 for the first hour, and ends after ten."""
    book = [customer(name) for name in "RS"]
    steps = [
        step(START, "stem.trade", day="2023-10-01", buyer="R", mwh=[1, 2] + [0] * 46),
        step(START, "stem.trade", day="2023-10-01", buyer="S", mwh=1),
        *(step("2023-10-02T08:30", "position.get", name) for name in "RS"),
        step(DAY_ENDS, "price.set", day="2023-10-01", stem_suspended=True),
    ]
    summary = shared("data/wem-2023/stem-summary-2023-10-01.csv").read_text()
    result = await with_files(play, tmp_path, book, steps, summary=summary)
    priced, unpriced = (row["position"] for row in answers(result))
    assert (priced["outstandings"], priced["complete"]) == ("45.63", True)  # 195.63, less 3 MWh sold back at $50
    assert [(span["subject"], span["intervals"]) for span in unpriced["missing"]] == [("STEM", 28)]
    assert [(row["outstandings"], row["complete"]) for row in result["positions"].values()] == [("0.00", True)] * 2


async def test_listed_credits_go_to_the_books_facilities_and_show_that_it_is_partial(play, tmp_path):
    """A credit earns $1 a day in October. H's own record outranks the list."""
    listed = (
        "Market Participant,Facility,2022-23,2023-24\nOld name,G_G,9,31.5\nH,H_G,,7\nOther,BIG,-,900\nTotal,,9,938.5\n"
    )
    steps = [
        step(START, "capacity_price.set", year=2023, price=12 * 31),
        step(START, "requirement.set", year=2023, requirement_mw=900, forecast_peak_mw=800),
    ]
    book = [generator("G", 0), generator("H", 0, credits=2), customer("R", 1)]
    result = await with_files(play, tmp_path, book, steps, credits=listed)
    assert [result["positions"][name]["outstandings"] for name in "GH"] == ["-31.50", "-2.00"]
    assert "only part of the market" in notices(result, "ircr_waiting")[0]["text"]
