import json
from decimal import Decimal

from typer.testing import CliRunner

from gridclear.calendars import REGIONS
from gridclear_cli.main import app
from tests.feeds.samples import price_and_demand
from tests.support.shared import shared


def summary(*arguments):
    result = CliRunner().invoke(app, ["prices", "summary", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0
    return result


def test_the_mean_of_five_regions_for_april_to_june_2022_is_aemos_264_dollars():
    regions = json.loads(summary(*shared("data/prices").glob("PRICE_AND_DEMAND_20220[456]_*"), "--json").stdout)
    assert {name: region["intervals"] for name, region in regions.items()} == dict.fromkeys(REGIONS, 26_208)
    assert round(sum(Decimal(region["mean"]) for region in regions.values()) / 5) == 264


def test_gaps_and_prices_above_the_cap_are_reported_beside_the_figures(tmp_path):
    (path := tmp_path / "prices.csv").write_text(price_and_demand({1: "0.01", 4: 20_000}))
    result = summary(path, "--json")
    figures = json.loads(result.stdout)["NSW1"]
    assert (figures["intervals"], figures["mean"], figures["missing"]) == (2, "10000.01", 2)
    assert "no price for the 2 intervals ending 2022-06-05 00:10 to 2022-06-05 00:15" in result.stderr
    assert "above the cap" in result.stderr
    assert "10,000.01" in summary(path).stdout
