"""What the chart engine hands to Plotly, and to those who cannot see it."""

import json
from datetime import date

from gridclear.calendars import AEST, AWST
from gridclear_gateway.web.portal import plots
from gridclear_gateway.web.portal.plots import Plot


def test_times_are_drawn_in_the_markets_zone_and_the_table_keeps_exact_amounts():
    points = [("2030-06-04T00:00:00Z", "90071992547409.93"), ("2030-06-04T01:00:00Z", None)]
    plot = Plot("Owed", [plots.line("Owed", points)], AWST)
    assert json.loads(plot.figure)["data"][0]["x"] == ["2030-06-04 08:00:00", "2030-06-04 09:00:00"]
    assert plot.table == [
        ["When", "Owed"],
        ["4 Jun 2030 08:00 AWST", "$90,071,992,547,409.93"],
        ["4 Jun 2030 09:00 AWST", "\u2013"],
    ]


def test_only_the_stretch_above_the_limit_is_shaded():
    shaded = plots.breach([(1, 5, 10), (2, 9, 10), (3, 12, 10), (4, 10, 10), (5, 3, 10)])
    assert shaded.points == [(2, 10, 10), (3, 10, 12), (4, 10, 10)]
    assert plots.breach([(1, 5, 10), (2, 10, 10)]).points == []


def test_a_users_text_is_not_markup_to_plotly():
    name = '<a href="/x">x</a>'
    traces = [plots.bars(name, [(name, 1)]), plots.dots(name, [(name, 1, name)])]
    assert "<a" not in Plot(name, traces, marks=[plots.Marker(name, name)]).figure


def test_a_floating_bar_starts_where_it_is_told_and_a_band_gives_both_edges():
    day = date(2030, 6, 4)
    plot = Plot("", [plots.bars("Fall", [(day, "10", "4")]), plots.band("Range", [(day, 1, 3)])], AEST)
    bar, low, high = json.loads(plot.figure)["data"]
    assert (bar["base"], bar["y"], low["y"], high["y"]) == ([10], [-6], [1], [3])
    assert plot.table[1] == ["4 Jun 2030", "$10.00 to $4.00", "$1.00 to $3.00"]
