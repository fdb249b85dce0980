import csv
import statistics
from collections import defaultdict
from datetime import datetime, timedelta
from decimal import Decimal
from math import ceil

from tests.credit.books import CLEARER, answers, book, futures, notices, party, reallocation, times
from tests.support.market import crossings, refusals
from tests.support.shared import shared

N = 240 * Decimal("1.05") * Decimal("103.64") * Decimal("1.1")  # 10 MW in a New South Wales winter
RETAILER = party("R", -10, credit_support=3_000_000)


def up(amount):
    return f"{ceil(amount / 1000) * 1000}.00"


def winter(participants, steps="", end="2025-06-03T00:00", **more):
    return book("2025-06-01T00:00", end, participants, steps, prices=None, **more)


async def test_the_published_example_is_reproduced_within_a_dollar(play):
    published = [
        ("97.09", "1.0014", "1.46", "2.95", 5465, 2209),
        ("157.80", "1.0520", "1.62", "2.95", 10354, 3771),
        ("98.27", "0.8886", "1.57", "2.19", 5278, 1472),
    ]
    steps = [
        "- {at: 2025-06-01T09:00, by: R, do: credit_limit.get, regions: "
        f"{{NSW1: {{load_mwh: 1, price: {price}, load_factor: {factor}, vf_osl: {osl}, vf_pm: {pm}}}}}}}"
        for price, factor, osl, pm, *_ in published
    ]
    result = await play(*winter([party("R")], steps))
    for found, (*_, limit, margin) in zip(answers(result), published, strict=True):
        assert abs(Decimal(found["regions"][0]["limit"]) - limit) <= 1
        assert abs(Decimal(found["regions"][0]["margin"]) - margin) <= 1
    assert "credit_limits" not in result


async def test_futures_reduce_a_credit_period_limit_by_the_formula(play):
    given = "method: credit_period, regions: {NSW1: {price: 40, vf_osl: 2.5}}"
    steps = [
        f"- {{at: 2025-07-01T09:00, do: credit_limit.determine, participant: R, {given}}}",
        futures("2025-07-01T10:00", "R", "BNU2025", 10, 50, "2025-06-30", "2025-07-01", "2025-09-30"),
        """
        - {at: 2025-07-01T11:00, by: R, do: credit_limit.get}
        - {at: 2025-07-01T12:00, by: R, do: credit_limit.request_period}
        - {at: 2025-07-01T12:00, by: R, do: credit_limit.get}
        - {at: 2025-07-01T13:00, by: R, do: futures.request_termination, ref: cover}
        - {at: 2025-07-01T13:00, do: futures.terminate, ref: cover, ground: participant_request}
        """,
    ]
    retailer = party("R", -20, credit_support=3_000_000)
    result = await play(*book("2025-07-01T00:00", "2025-07-01T14:00", [retailer, CLEARER], steps, prices=None))
    assert refusals(result) == {}
    daily = 480 * 40 * Decimal("2.5") * Decimal("1.1")
    names = ("futures_reduction", "maximum_credit_limit", "prudential_margin")
    assert [[Decimal(limit[name]) for name in names] for limit in (*answers(result), result["credit_limits"]["R"])] == [
        [554_400, 42 * daily - 554_400, 7 * daily / 2],
        [369_600, 28 * daily - 369_600, 7 * daily / 2],
        [0, 28 * daily, 7 * daily],
    ]
    assert "was terminated" in result["credit_limits"]["R"]["reason"]
    assert Decimal(result["positions"]["R"]["trading_limit"]) == 3_000_000 - 7 * daily


async def test_relief_covers_only_the_load_on_the_covered_days_and_ends_with_them(play):
    steps = [
        futures("2025-06-02T10:00", "R", "BNM2025", 500, 90, "2025-05-30", "2025-06-03", "2025-06-05"),
        "- {at: 2025-06-02T11:00, by: R, do: credit_limit.get}",
    ]
    result = await play(*winter([RETAILER, CLEARER], steps, end="2025-06-06T01:00"))
    (limit,) = answers(result)
    assert limit["prudential_margin"] == up(4 * N * Decimal("2.74"))
    assert (limit["maximum_credit_limit"], limit["margin_without_futures"]) == ("600000.00", "552000.00")
    assert result["positions"]["R"]["prudential_margin"] == "552000.00"


async def test_futures_in_another_region_bring_no_relief(play):
    steps = futures("2025-06-02T10:00", "R", "BVM2025", 10, 90, "2025-05-30", "2025-06-02", "2025-06-30")
    result = await play(*winter([RETAILER, CLEARER], steps))
    assert refusals(result) == {}
    assert result["positions"]["R"]["prudential_margin"] == "552000.00"


async def test_a_margin_is_calculated_from_the_points_and_its_notice_shows_the_basis(play):
    result = await play(*winter([RETAILER]))
    limit = result["credit_limits"]["R"]
    assert (limit["outstandings_limit"], limit["prudential_margin"]) == (up(35 * N * Decimal("1.54")), "552000.00")
    assert result["positions"]["R"]["trading_limit"] == "2448000.00"
    (notice,) = notices(result, "credit_limit_determined")
    assert notice["maximum_credit_limit"] == "2200000.00"
    assert "NSW1: load 240 MWh a day x 1.05, $103.64/MWh, volatility 1.54 (limit) and 2.74 (margin)" in notice["text"]


async def test_a_load_listed_before_its_generator_raises_no_alert(play):
    both = "- {id: G, connection_points: [{id: L, region: NSW1, mw: -10}, {id: U, region: NSW1, mw: 50}]}"
    result = await play(*winter([both]))
    assert (result["alerts"], [row["kind"] for row in result["notices"]]) == ([], ["position_incomplete"])
    assert result["credit_limits"]["G"]["maximum_credit_limit"] == "0.00"


async def test_generation_offsets_another_region_without_volatility(play):
    points = "[{id: L, region: NSW1, mw: -10}, {id: U, region: VIC1, mw: 10}]"
    result = await play(*winter([party("G", connection_points=points, credit_support=3_000_000)]))
    earned = 240 * Decimal("0.95") * Decimal("86.76") * Decimal("1.1")
    assert result["credit_limits"]["G"]["prudential_margin"] == up(7 * (N * Decimal("2.74") - earned))


async def test_profiles_shares_meter_data_and_ancillary_services_size_a_limit(play):
    points = (
        f"[{{id: P, region: NSW1, mw: {[-10] * 36 + [4] * 12}}}, {{id: S, region: VIC1, demand_share: 0.001}}, "
        "{id: M, region: SA1}]"
    )
    steps = f"""
    - {{at: 2025-06-02T09:00, do: meter.publish, days: [{{meter: M, day: 2025-06-01, mwh: {[-2] * 48}}}]}}
    - {{at: 2025-06-02T10:00, do: credit_limit.determine, participant: R,
        regions: {{QLD1: {{ancillary_services: 100}}}}}}
    """
    result = await play(*winter([party("R", connection_points=points, credit_support=9_000_000)], steps))
    rows = {row["region"]: row for row in result["credit_limits"]["R"]["regions"]}
    sizes = {region: (row["load_mwh"], row["generation_mwh"]) for region, row in rows.items()}
    assert sizes == {"NSW1": ("180", "24"), "QLD1": ("0", "0"), "SA1": ("96", "0"), "VIC1": ("124.8", "0")}
    assert Decimal(rows["QLD1"]["margin"]) == 7 * 100 * Decimal("2.44")


async def test_a_given_margin_overrides_until_it_is_lifted(play):
    steps = """
    - {at: 2025-06-01T09:00, by: R, do: position.get}
    - {at: 2025-06-01T10:00, do: prudential_margin.set, participant: R}
    """
    result = await play(*winter([party("R", -10, credit_support=3_000_000, prudential_margin=5)], steps))
    assert answers(result)[0]["prudential_margin"] == "5.00"
    assert result["positions"]["R"]["prudential_margin"] == "552000.00"
    assert times(notices(result, "credit_limit_determined")) == ["2025-06-01T10:00"]


async def test_only_ex_ante_days_count_and_deregistration_takes_them_away(play):
    hedge = ("R", "G", 2, "2025-06-03", "2025-12-31", "MWh")
    steps = [
        reallocation("2025-06-02T10:00", *hedge, more="day_type: BUSINESS"),
        """
        - {at: 2025-06-02T11:00, by: R, do: credit_limit.get}
        - {at: 2025-06-02T11:00, by: G, do: credit_limit.get}
        - {at: 2025-06-15T11:00, by: R, do: credit_limit.get}
        - {at: 2025-06-16T11:00, do: reallocation.deregister, ref: hedge, ground: prudential_requirements, reason: No}
        """,
    ]
    scenario, files = winter([RETAILER, party("G", credit_support=900_000)], steps, end="2025-06-17T00:00")
    result = await play(scenario | {"parameters": {"credit.margin_offsets_for_all": True}}, files)
    at_first, debit_party, later = answers(result)
    day = 96 * Decimal("103.64")
    # Ex ante from 11 June. The 35 days end on 6 July, and hold 18 business days from then.
    assert at_first["outstandings_limit"] == up((35 * N - 18 * day) * Decimal("1.54"))
    assert debit_party["outstandings_limit"] == up(18 * day * Decimal("1.54"))
    assert at_first["prudential_margin"] == "552000.00"
    assert later["prudential_margin"] == up((7 * N - 5 * day) * Decimal("2.74"))
    assert result["credit_limits"]["R"]["prudential_margin"] == "552000.00"
    assert result["credit_limits"]["G"]["maximum_credit_limit"] == "0.00"


async def test_a_new_season_and_a_new_rule_change_the_limit_on_their_days(play):
    result = await play(*book("2026-11-25T00:00", "2026-12-22T00:00", [RETAILER], prices=None))
    found = notices(result, "credit_limit_determined")
    assert times(found) == ["2026-11-25T00:00", "2026-12-01T00:00", "2026-12-11T00:00"]
    summer = N / Decimal("103.64") * Decimal("72.94")
    assert found[1]["prudential_margin"] == up(7 * summer * Decimal("2.94"))
    assert result["credit_limits"]["R"]["outstandings_limit"] == up(21 * summer * Decimal("1.48"))


async def test_a_parameter_and_a_transfer_set_ahead_apply_from_their_time(play):
    steps = """
    - {at: 2025-06-01T09:00, do: parameter.set, name: credit.vf_pm.NSW1.winter, value: 1, start: 2025-06-03}
    - {at: 2025-06-01T09:00, do: point.register, id: R-1, participant: S, region: NSW1, mw: -10,
       start: 2025-06-04T12:00}
    """
    result = await play(*winter([RETAILER, party("S", credit_support=3_000_000)], steps, end="2025-06-05T00:00"))
    found = [
        (n["participant"], n["at"][5:16], n["prudential_margin"]) for n in notices(result, "credit_limit_determined")
    ]
    assert found[1:] == [("R", "06-03T00:00", up(7 * N)), ("R", "06-04T12:00", "0.00"), ("S", "06-04T12:00", up(7 * N))]


async def test_an_expiring_guarantee_is_warned_of_and_the_shortfall_flagged_once(play):
    steps = """
    - {at: 2025-06-01T00:00, by: R, do: credit_support.lodge, amount: 1500000, expiry: 2025-06-20, ref: BANK}
    - {at: 2025-06-23T09:00, by: R, do: credit_support.lodge, amount: 1000000}
    - {at: 2025-06-24T09:00, by: R, do: credit_support.lodge, amount: 200000}
    """
    result = await play(*winter([party("R", -10, credit_support=1_000_000)], steps, end="2025-06-25T00:00"))
    (warning,) = notices(result, "guarantee_expiring")
    assert warning["at"][:10] == "2025-06-06"
    assert "end of 2025-06-20. It will then have $1,000,000.00" in warning["text"]
    short = notices(result, "credit_support_short")[-1]
    assert (short["at"][:16], short["shortfall"]) == ("2025-06-21T00:00", "1200000.00")
    assert times(notices(result, "credit_support_sufficient"))[-1] == "2025-06-24T09:00"
    assert crossings(result) == []


async def test_parameters_are_estimated_from_real_prices_and_adopted(play):
    files = [shared(f"data/prices/PRICE_AND_DEMAND_20220{month}_NSW1.csv") for month in (4, 5)]
    by_day = defaultdict(list)
    for file in files:
        for row in csv.DictReader(file.read_text().splitlines()):
            start = datetime.strptime(row["SETTLEMENTDATE"], "%Y/%m/%d %H:%M:%S") - timedelta(minutes=5)
            by_day[start.date()].append(float(row["RRP"]))
    daily = [statistics.mean(prices) for prices in by_day.values()]

    def factor(length):
        means = [statistics.mean(daily[n : n + length]) for n in range(len(daily) - length + 1)]
        return statistics.quantiles(means, n=100, method="inclusive")[97] / statistics.mean(daily)

    steps = """
    - {at: 2022-06-01T09:00, by: R, do: credit_parameters.estimate, region: NSW1}
    - {at: 2022-06-01T09:00, by: R, do: credit_parameters.estimate, region: NSW1, first_day: 2022-05-01}
    - {at: 2022-06-01T10:00, do: credit_parameters.adopt, region: NSW1}
    """
    scenario, _ = book("2022-06-01T00:00", "2022-06-02T00:00", [RETAILER], steps, prices=None)
    result = await play(scenario | {"files": list(map(str, files))})
    (found,) = answers(result)
    expected = [f"{statistics.mean(daily):.2f}", f"{factor(35):.4f}", f"{factor(7):.4f}"]
    for row in (found, result["credit_limits"]["R"]["regions"][0]):
        assert [row["price"], row["vf_osl"], row["vf_pm"]] == expected
    assert refusals(result) == {2: "history_too_short"}
    assert times(notices(result, "credit_limit_determined")) == ["2022-06-01T00:00", "2022-06-01T10:00"]


async def test_a_participant_sees_and_changes_only_what_is_its_own(play):
    steps = """
    - {at: 2025-06-01T09:00, by: S, do: credit_limit.get, participant: R}
    - {at: 2025-06-01T09:00, by: R, do: credit_limit.determine, participant: R}
    - {at: 2025-06-01T09:00, by: R, do: credit_limit.request_period}
    - {at: 2025-06-01T09:00, do: credit_limit.determine, participant: R, regions: {NSW1: {vf_osl: 0}}}
    """
    result = await play(*winter([RETAILER, party("S")], steps))
    assert refusals(result) == {1: "not_permitted", 2: "not_permitted", 3: "wrong_method", 4: "invalid"}


async def test_wem_companies_have_no_nem_limit_call_or_default(play):
    steps = """
    - {at: 2025-06-01T09:00, do: credit_limit.determine, participant: W}
    - {at: 2025-06-01T09:00, do: call.issue, participant: W}
    - {at: 2025-06-01T09:00, do: default.declare, participant: W, reason: Insolvent}
    """
    result = await play(*winter(["- {id: W, credit_support: 5}"], steps, market="WEM", auto_calls=True))
    assert set(refusals(result).values()) == {"wrong_market"}
    assert not {"credit_limits", "calls", "default_notices"} & result.keys()
