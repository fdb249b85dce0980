import json
from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pandas
import pytest

from gridclear.files import load
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import midnight
from gridclear.nem.risk.paths import PathMaker, past_days
from gridclear.parameters import shipped
from gridclear.readers.market_files import MarketFiles
from tests.forecast.books import history
from tests.support.shared import shared

LEVELS = ("poe90", "poe50", "poe10", "poe1")


def backtest(gridclear, *arguments):
    done = gridclear("backtest", *arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_paths_keep_the_daily_shape_the_runs_of_spikes_and_the_regions_moving_together():
    regions, today = ("NSW1", "QLD1"), date(2022, 6, 12)
    paths = (shared(f"data/prices/PRICE_AND_DEMAND_20220{month}_{name}.csv") for month in "456" for name in regions)
    files = MarketFiles(map(load, paths), now := midnight(today))
    inputs = MarketInputs(now, now, now, shipped(), {}, files.prices)
    drawn = PathMaker(inputs, past_days(inputs), 7, 500, 1).of(regions).regions
    made = [drawn[name].rows[drawn[name].chosen].reshape(-1, 288) for name in regions]
    real = [np.array([files.prices(today - timedelta(n), name).rrp for n in range(1, 73)], float) for name in regions]

    def traits(south, north):
        shapes = [(days.clip(0, 600) / np.median(days, 1)[:, None]).ravel() for days in (south, north)]
        spikes = north > 3 * np.median(north, 1)[:, None]
        return np.corrcoef(shapes)[0, 1], (spikes[:, 1:] & spikes[:, :-1]).sum() / spikes.sum()

    assert np.corrcoef(np.median(made[0], 0), np.median(real[0], 0))[0, 1] > 0.9
    assert traits(*made) == pytest.approx(traits(*real), abs=0.15)
    assert min(traits(*made)) > 0.5


def test_a_backtest_uses_only_earlier_prices_and_leaves_out_days_with_too_few(gridclear, tmp_path):
    lines = history("2019-01-01T00:00", "2019-03-01T00:00").splitlines(keepends=True)
    (tmp_path / "all.csv").write_bytes(b"".join(lines))
    (tmp_path / "cut.csv").write_bytes(b"".join(lines[: 1 + 40 * 48]))
    options = "--region", "NSW1", "--days", 3, "--from", "2019-01-27", "--to", "2019-02-10"
    whole, cut = (backtest(gridclear, name, *options) for name in ("all.csv", "cut.csv"))
    assert [each["day"] for each in whole["skipped"]] == ["2019-01-27", "2019-01-28"]
    assert [[day[name] for name in LEVELS] for day in whole["days"]] == [
        [day[name] for name in LEVELS] for day in cut["days"]
    ]
    actual = sum(Decimal(line.split(b",")[3].decode()) for line in lines[1 + 40 * 48 : 1 + 43 * 48]) / (3 * 48)
    assert (whole["days"][-1]["actual"], cut["days"][-1]["actual"]) == (f"{actual:.2f}", None)
    for wrong, said in (("--to", "2019-01-20"), "too little history"), (("--region", "SA1"), "prices for: NSW1"):
        done = gridclear("backtest", "cut.csv", *wrong)
        assert (done.returncode, said in done.stderr, done.stdout) == (2, True, "")


@pytest.mark.long
def test_the_model_beats_last_weeks_mean_in_new_south_wales_from_2020_to_2023(gridclear):
    file = shared("data/history/NSW1-2018-2023.zip")
    found = backtest(gridclear, file, "--region", "NSW1", "--days", 7, "--from", "2020-01-01", "--to", "2023-12-25")
    frame = pandas.DataFrame(found["days"]).set_index("day").astype(float)
    frame["naive"] = frame["actual"].shift(7)
    frame = frame.dropna()

    def loss(forecast, level):
        miss = frame["actual"] - forecast
        return np.maximum(level * miss, (level - 1) * miss).sum()

    levels = {"poe90": 0.1, "poe50": 0.5, "poe10": 0.9}
    ratio = sum(loss(frame[name], at) for name, at in levels.items()) / sum(
        loss(frame["naive"], at) for at in levels.values()
    )
    assert ratio <= 0.6
    assert float(found["scores"]["all"]["ratio"]) == pytest.approx(ratio, abs=0.01)
    assert 0.07 <= (frame["actual"] > frame["poe10"]).mean() <= 0.14
