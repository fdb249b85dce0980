"""The main job on AEMO's real prices, against independently calculated results."""

import json
from decimal import Decimal

from tests.support.shared import shared


def assert_june_2022(result):
    expected = json.loads(shared("cases/nem-june-2022.expected.json").read_text())
    assert result["positions"].keys() == expected["positions"].keys()
    for company, position in expected["positions"].items():
        for name, amount in position.items():
            assert abs(Decimal(result["positions"][company][name]) - Decimal(amount)) <= Decimal("0.03")
    for name in ("statements", "alerts", "refused"):
        fixed = expected[name][0].keys()
        assert [{key: row[key] for key in fixed} for row in result[name]] == expected[name]


def test_embedded_replay_gives_the_expected_results(gridclear):
    done = gridclear("replay", shared("cases/nem-june-2022.yaml"), "--json")
    assert done.returncode == 0, done.stderr
    assert_june_2022(json.loads(done.stdout))


def test_replay_over_kafka_gives_the_expected_results(gridclear, deployment):
    deployment.serve_all()
    done = gridclear("replay", shared("cases/nem-june-2022.yaml"), "--json", env=deployment.environment)
    assert done.returncode == 0, done.stderr
    assert_june_2022(json.loads(done.stdout))
