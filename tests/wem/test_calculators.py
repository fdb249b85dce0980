"""The calculators on small cases whose answers follow from the formulas."""

import json

import pytest
from typer.testing import CliRunner

from gridclear.errors import InputError
from gridclear_cli.wem import app


@pytest.fixture
def calculate(tmp_path):
    def run(name, text):
        (path := tmp_path / "case.yaml").write_text(text)
        assert CliRunner().invoke(app, [name, str(path)], catch_exceptions=False).stdout.strip()
        return json.loads(CliRunner().invoke(app, [name, str(path), "--json"]).stdout)

    return run


def test_a_stem_invoice_is_projected_over_the_complete_days_since_its_week(calculate):
    result = calculate("exposure", "date: 2019-11-02\nstem_invoice: {week_start: 2019-10-17, amount: 7000}")
    assert (result["estimated_exposure"], result["margin_call"]) == ("9000.00", "9000.00")  # 24 October to 1 November


def test_credits_made_raise_a_generators_exposure_across_a_leap_february(calculate):
    result = calculate(
        "exposure",
        """
        date: 2020-03-01
        credit_support: 100000.01
        unpaid_invoices: -500
        non_stem_invoice: {month: 2020-01, amount: -31000}
        capacity:
          2020-01: {made: 31, monthly_price: 1000}
          2020-02: {made: 100, monthly_price: 1000}
          2020-03: {made: 999, monthly_price: 1000}
        """,
    )
    # 29/31 x (-31,000 - 34,100) + 110,000
    assert [result[key] for key in ("estimated_exposure", "outstanding_amount", "trading_margin")] == [
        "49100.00",
        "48600.00",
        "38400.01",
    ]


def test_short_priority_claims_share_pro_rata_and_the_rest_get_nothing(calculate):
    result = calculate(
        "shortfall",
        """
        received: 100
        creditors: {C: {net_owed: 100, service_fees: 100}, A: {net_owed: 100, priority_contracts: 500},
                    B: {net_owed: 400, priority_contracts: 100}, D: {net_owed: 50}, E: {net_owed: 0}, F: {net_owed: -9}}
        metered_mwh: {B: [1, -1], A: 2, Z: [2], IDLE: []}
        """,
    )
    assert result["payments"] == {"A": "33.34", "B": "33.33", "C": "33.33", "D": "0.00", "E": "0.00", "F": "0.00"}
    assert result["levy"] == {"A": "183.34", "B": "183.33", "Z": "183.33", "IDLE": "0.00"}


def test_nobody_is_paid_more_than_is_owed_and_nothing_is_levied_without_a_shortfall(calculate):
    result = calculate(
        "shortfall", "{received: 900, interest: 5, creditors: {A: {net_owed: 70}}, metered_mwh: {A: [0]}}"
    )
    assert (result["payments"], result["levy"]) == ({"A": "70.00"}, {"A": "0.00"})


@pytest.mark.parametrize(
    ("name", "text", "problem"),
    [
        ("exposure", "{date: 2019-08-31, non_stem_invoice: {month: 2019-08, amount: 1}}", "2019-08 has not ended"),
        ("exposure", "{date: 2019-10-30, stem_invoice: {week_start: 2019-10-24, amount: 1}}", "has not ended"),
        ("exposure", "{date: 2019-11-02, capacity: {2019-13: {monthly_price: 1}}}", "a month such as 2019-06"),
        ("exposure", "{date: 2019-11-02, capacity: {2019-10: {received: 1}}}", "monthly_price"),
        ("exposure", "{date: 2019-11-02, prepayment: 1}", "prepayment: there is no such field"),
        ("shortfall", "{received: -1, creditors: {}}", "received: expected zero or more"),
        (
            "shortfall",
            "{received: 1, creditors: {A: {net_owed: 2}}, in_default: X, metered_mwh: {X: 5}}",
            r"\$1.00 must be",
        ),
    ],
)
def test_a_case_that_cannot_be_right_is_refused_with_its_cause(calculate, name, text, problem):
    with pytest.raises(InputError, match=problem):
        calculate(name, text)
