import re
from datetime import date, timedelta
from decimal import Decimal

import pytest

import gridclear
from gridclear.nem.risk import wording
from tests.credit.books import answers, book, notices, party, reallocation, times
from tests.forecast.books import on_disk, on_history
from tests.support.market import price_file, refusals

START, NOW = "2019-03-03T00:00", "2019-03-04T09:00"  # a Sunday, and the Monday
RETAILER = party("R", -10, credit_support=330_000, prudential_margin=0)
GENERATOR = party("G", 50, credit_support=9_000_000, prudential_margin=0)


def ask(fields="", by="R", at=NOW):
    return f"- {{at: {at}, by: {by}, do: position.risk, {fields}}}"


def monday(*steps, end=NOW, **more):
    return on_history(START, end, [RETAILER, GENERATOR], steps, **more)


def pinned(price, days=22):
    """Every path at one price."""
    runs = (
        f"{{region: NSW1, day: {date(2019, 3, 4) + timedelta(n)}, first_slot: 0, rrp: {[price] * 48}}}"
        for n in range(days)
    )
    return f"runs: [{', '.join(runs)}]"


def flat(*steps, support=100_000, **more):
    """At $100/MWh, R owes $36,300 by now."""
    files = {"old.csv": price_file("2019-01-01T00:00", START, NSW1=100)}
    return book(START, NOW, [party("R", -10, credit_support=support, prudential_margin=0)], steps, files=files, **more)


async def test_on_certain_prices_every_figure_is_as_worked_by_hand(play):
    """At $2,200 an hour the limit is passed at 13:57 on Tuesday. Calls are at 10:30 market time."""
    (found,) = answers(await play(*flat(ask(f"{pinned(200)}, paths: 100"))))
    assert [(day["breach_chance"], day["call_chance"]) for day in found["days"][:3]] == [
        ("0", "0"),
        ("1", "0"),
        ("1", "1"),
    ]
    assert set(found["days"][0]["outstandings"].values()) == {"69300.00"}
    assert set(found["days"][0]["trading_margin"].values()) == {"30700.00"}
    owed_next_monday = 36_300 + 2_200 * (7 * 24 + 1.5)
    assert float(found["security"]["amount"]) == pytest.approx(owed_next_monday - 100_000, abs=1)
    assert (found["likeliest_day"], found["security"]["before"][:16]) == ("2019-03-06", "2019-03-06T10:30")
    assert found["summary"] == (
        "Over 99% chance of a call in the next 7 days, most likely on Wednesday. "
        "$310,000 more by Wednesday would bring it to under 0.1%."
    )
    # Called on Wednesday, it trades for seven more days.
    assert found["uncovered_loss"]["expected"] == f"{36_300 + 2_200 * (9 * 24 + 1.5) - 100_000:.2f}"
    # From Tuesday to 10:30 next Monday is 154.5 hours, in which each MW earns $200 an hour.
    assert (found["hedge"]["mw"], found["estimate"]) == ("10.1", True)


async def test_a_call_that_counts_trading_only_to_midnight_comes_later(play):
    question = ask(f"{pinned(200)}, paths: 100")
    (found,) = answers(await play(*flat(question, support=130_000, parameters={"call.trading_to": "midnight"})))
    assert found["likeliest_day"] == "2019-03-07"  # $122,100 at the start of Wednesday, and $145,200 at 10:30


@pytest.mark.parametrize("step", ["credit_support.lodge", "deposit.pay"])
async def test_the_recommended_security_gives_the_promised_chance_and_a_dollar_less_does_not(tmp_path, step):
    market = gridclear.Market.replay(on_disk(tmp_path, *monday()))
    before = market.do("position.risk", by="R", target="0.02")
    more = before["security"]
    assert before["call_chance"] > Decimal("0.1")
    market.do(step, by="R", amount=more["amount"] - 1)
    assert market.do("position.risk", by="R")["call_chance"] > Decimal("0.02")
    market.do(step, by="R", amount=1)
    after = market.do("position.risk", by="R", target="0.02")
    assert after["call_chance"] == more["call_chance"] <= Decimal("0.02")
    assert after["security"] is None
    assert market.do("position.risk", by="R", seed=2)["call_chance"] == pytest.approx(
        Decimal("0.02"), abs=Decimal("0.006")
    )


async def test_security_that_starts_on_the_day_named_is_in_time(tmp_path):
    market = gridclear.Market.replay(on_disk(tmp_path, *monday()))
    more = market.do("position.risk", by="R")["security"]

    def chance(start):
        tried = market.do("position.what_if", by="R", guarantee={"amount": more["amount"], "start": start}, risk={})
        return tried["risk_after"]["call_chance"]

    assert chance(more["before"].date()) == more["call_chance"]
    assert chance(more["before"].date() + timedelta(1)) > Decimal("0.01")


async def test_the_recommended_hedge_once_registered_gives_the_promised_chance(tmp_path):
    hedge = gridclear.Market.replay(on_disk(tmp_path, *monday())).do("position.risk", by="R")["hedge"]

    def chance(mw):
        steps = reallocation(NOW, "R", "G", mw / 2, hedge["start"], hedge["end"], "MWh"), ask()
        return gridclear.Market.replay(on_disk(tmp_path, *monday(*steps))).report["answers"][0]["result"]["call_chance"]

    assert (
        Decimal(chance(hedge["mw"]))
        == hedge["call_chance"]
        <= Decimal("0.01")
        < Decimal(chance(hedge["mw"] - Decimal("0.1")))
    )


async def test_the_same_seed_gives_the_same_answer_with_or_without_the_services(play, tmp_path):
    first, again, other, generator = answers(await play(*monday(ask(), ask(), ask("seed: 2"), ask(by="G"))))
    assert first == again
    assert first["days"] != other["days"]
    valued = gridclear.forecast(path := on_disk(tmp_path, *monday()), "R")
    assert valued["summary"] == first["summary"]
    assert re.fullmatch(
        r"\d\d% chance of a call in the next 7 days, most likely on .*\. \$.* more by \w+ would bring it to 1%\.",
        valued["summary"],
    )
    frame = valued["risk"]["days"].to_frame()
    assert list(frame["call_chance"]) == [Decimal(day["call_chance"]) for day in first["days"]]
    assert (frame["breach_chance"] >= frame["call_chance"]).all()
    assert generator["summary"] == "Under 0.1% chance of a call in the next 7 days."
    losses = {row["company"]: row["uncovered_loss"] for row in gridclear.value(path).risks()}
    assert losses["R"]["one_in_100"] > losses["R"]["expected"] == Decimal(first["uncovered_loss"]["expected"]) > 0
    assert losses["G"]["one_in_100"] == 0


async def test_with_too_little_history_it_says_so_and_gives_no_chance(play):
    (found,) = answers(await play(*monday(ask(), since="2019-02-05T00:00")))
    assert "27 whole days of prices for NSW1, and 28 are needed" in found["summary"]
    assert (found["call_chance"], found["security"], found["uncovered_loss"], found["days"]) == (None, None, None, [])


async def test_a_point_without_an_estimate_goes_on_as_it_was_metered_and_is_never_taken_as_zero(play):
    everyone = [party(name, prudential_margin=0, connection_points=f"[{{id: {name}1, region: NSW1}}]") for name in "MN"]
    rows = (f"M1,{date(2019, 3, 3)} {n // 2:02}:{n % 2 * 30:02},-5\n" for n in range(1, 48))
    files = {"m.csv": f"nmi,interval_end,mwh\n{''.join(rows)}M1,2019-03-04 00:00,-5\n"}
    files["old.csv"] = price_file("2019-01-01T00:00", START, NSW1=100)
    steps = [ask(pinned(200, 1), name, "2019-03-04T00:00") for name in "MN"]
    metered, unknown = answers(await play(*book(START, "2019-03-04T00:00", everyone, steps, files=files)))
    assert metered["days"][0]["outstandings"]["poe50"] == f"{26_400 + 52_800}.00"
    assert (unknown["call_chance"], "N1 has neither an estimate nor" in unknown["summary"]) == (None, True)


async def test_a_company_is_warned_once_at_its_own_threshold_and_told_when_that_has_passed(play):
    steps = """
    - {at: 2019-03-03T00:00, by: R, do: risk.set_alert, chance: 0.05}
    - {at: 2019-03-03T00:00, by: G, do: risk.set_alert, chance: 0.05, of: call}
    - {at: 2019-03-03T00:00, by: G, do: risk.set_alert, chance: 0.5, participant: R}
    - {at: 2019-03-03T00:00, by: G, do: risk.set_alert, chance: 5}
    - {at: 2019-03-04T15:00, by: R, do: credit_support.lodge, amount: 5000000}
    """
    result = await play(*monday(steps, end="2019-03-05T12:00"))
    assert refusals(result) == {3: "not_permitted", 4: "invalid"}
    (warned,) = notices(result, "breach_forecast")
    assert (warned["participant"], warned["at"][:16], result["alerts"]) == ("R", "2019-03-03T09:00", [])
    assert "against its threshold of 5%" in warned["text"]
    assert times(notices(result, "breach_forecast_cleared")) == ["2019-03-05T09:00"]


@pytest.mark.parametrize(
    ("amount", "text"),
    [
        ("1400000", "$1.4 million"),
        ("1400001", "$1.41 million"),
        ("999001", "$1 million"),
        ("87", "$87"),
        ("120000000", "$120 million"),
    ],
)
def test_an_amount_in_words_is_never_less_than_is_needed(amount, text):
    assert wording.rounded_up(Decimal(amount)) == text
