"""What the browser's charts are given: the figure's own numbers and scales, and pins on the curves that they match."""

import json

import numpy as np

from episteer._app.charts import Labels, chart_of
from episteer._app.pins import overlaid, pin_of
from episteer._app.rendering import block_file
from episteer._model.expressions.tree import Name
from episteer._model.text import Printed, Text
from episteer._presentation.blocks import Table
from episteer._presentation.figures.charts import BASELINE, Bars, Chart, Contours, Curve, Panel, TimeLabel
from episteer._presentation.figures.firings import Marks
from episteer._presentation.figures.grouped import HeatMap, SmallMultiples, Stack, Timeline

TIME, WRITE = TimeLabel("Time"), Labels()
TIMES = np.array([0.0, 1.0, 2.0])


def described(*panels, drawing=Chart, **more):
    return json.loads(json.dumps(chart_of(drawing(panels, **more), WRITE), allow_nan=False))


def over_time(*curves, name="I", **more):
    return Panel(TIME, Name(name), curves, **more)


def pinned(earlier, now, is_sound=True):
    chart = overlaid(now, "figure", [pin_of("before", {"figure": earlier}, is_sound)], WRITE)
    return [[each for each in panel["series"] if "pin" in each] for panel in chart["panels"]], chart["remarks"]


def test_curves_differ_by_dashes_as_well_as_colour():
    curves = [Curve(TIMES, TIMES, str(style), style) for style in (BASELINE, *range(8))]
    assert len({tuple(each["dashes"]) for each in described(over_time(*curves))["panels"][0]["series"]}) == 9


def test_what_is_not_finite_is_a_gap():
    [line] = described(over_time(Curve(TIMES, [1, np.nan, np.inf])))["panels"][0]["series"]
    assert line["data"] == [[0, 1], [1, None], [2, None]]


def test_multiples_said_to_be_on_one_scale_are_so():
    panel = over_time(Curve(TIMES, TIMES))
    assert described(panel, panel, drawing=SmallMultiples, same_scale=True)["sameScale"]
    assert not described(panel, panel, drawing=SmallMultiples)["sameScale"]


def test_a_timeline_keeps_a_brief_spike_and_names_its_values():
    times, values = np.arange(1000.0), np.zeros((1, 1000))
    values[0, 503] = 7
    cells = described(Timeline(TIME, "age", times, ["young"], values, "share"))["panels"][0]["map"]
    assert cells["values"] == values.tolist()
    assert (cells["edges"][503:505], cells["high"], cells["name"]) == ([502.5, 503.5], 7, "share")


def test_a_map_of_both_signs_is_centred_on_zero():
    cells = described(HeatMap("", "", ["a", "b"], ["c"], [[-1, 3]]))["panels"][0]["map"]
    assert (cells["low"], cells["high"]) == (-3, 3)


def test_a_layer_lies_on_those_before_and_keeps_its_own_amount():
    _, upper = described(Stack(TIME, "doses", [0, 1], ["a", "b"], [[1, 2], [10, 20]]))["panels"][0]["series"]
    assert upper["data"] == [[0, 11, 10], [1, 22, 20], [1, 2, 20], [0, 1, 10]]


def test_a_fast_start_is_stretched_in_every_panel_and_remarked():
    times = np.append(0, np.geomspace(1e-4, 100, 200))
    fast, slow = (over_time(Curve(times, np.exp(-rate * times))) for rate in (100, 0.01))
    chart = described(fast, slow)
    assert [panel["start"]["joint"] for panel in chart["panels"]] == [10, 10]
    assert "logarithmic" in chart["remarks"][0]
    assert "start" not in described(slow)["panels"][0]


def test_frequent_events_are_all_marked():
    firings = Marks([("pulse", np.linspace(0, 2, 500))])
    marks = described(over_time(Curve(TIMES, TIMES)), firings=firings)["panels"][0]["series"][-1]
    assert (len(marks["x"]), marks["crowded"]) == (500, 1)


def test_symbols_get_subscripts_and_users_words_stay():
    assert [WRITE(Name(name)) for name in ("R_t", "beta1", "I_c", "new_s", "S[a_t]")] == [
        *("Rₜ", "β₁", "I_c", "new_s", "S[a_t]")
    ]
    words = "<img onerror=x> {a|b} {c} $R_t$ beta1"
    assert described(over_time(Curve(TIMES, TIMES), title=words))["panels"][0]["title"] == words


def test_a_pin_follows_its_state_between_one_panel_and_many():
    labels = Name("S"), Text("{name} ({about})", name=Name("I"), about="ill")
    one = described(Panel(TIME, "People", [Curve(TIMES, TIMES + k, label, k) for k, label in enumerate(labels)]))
    many = described(*(over_time(Curve(TIMES, TIMES + k), name=name) for k, name in ((10, "I"), (20, "S"))))
    assert [[each["data"][0][1] for each in panel] for panel in pinned(one, many)[0]] == [[1], [0]]
    assert [(each["part"], each["data"][0][1]) for each in pinned(many, one)[0][0]] == [("S", 20), ("I (ill)", 10)]


def test_a_pin_keeps_every_piece_of_a_branch():
    def branch(count):
        return described(Panel(Name("beta"), Name("I"), [Curve(TIMES, TIMES + k, "stable") for k in range(count)]))

    assert len(pinned(branch(3), branch(1))[0][0]) == 3
    assert len(pinned(branch(1), branch(3))[0][0]) == 1


def test_a_pinned_threshold_is_drawn_whatever_the_other_levels():
    def contours(slope):
        grid = np.linspace(0, 2, 5)
        return described(Contours(Name("a"), Name("b"), grid, grid, np.tile(slope * grid, (5, 1)), 1, (1, 1)))

    [[line]], _ = pinned(contours(0.8), contours(7))
    assert np.allclose(np.array(line["data"])[:, 0], 1.25)


def test_a_pin_that_is_not_verified_says_so():
    bars = described(Bars("PRCC", ["a"], [(None, [0.5], [(0.4, 0.6)])]))
    [[earlier]], remarks = pinned(bars, bars, is_sound=False)
    assert (earlier["name"], earlier["data"], remarks) == ("before (not verified)", [[0.5, "a", 0.4, 0.6]], [])


def test_a_figure_says_when_a_pin_is_missing_from_it():
    cells = described(HeatMap("", "", ["a"], ["b"], [[1]]))
    assert "not on maps" in pinned(cells, cells)[1][0]


def test_a_pinned_stable_equilibrium_stays_filled():
    def equilibrium(level):
        return described(Panel(Name("S"), Name("I"), [Curve([1.0], [level], kind="points")]))

    assert [each["kind"] for each in pinned(equilibrium(1), equilibrium(2))[0][0]] == ["points"]


def test_a_table_with_a_percentage_can_be_downloaded():
    table = Table("Scores.", ["Count", "Covered"], [[Printed("1200"), Printed("80%")]])
    assert block_file(table, "csv", WRITE.language).decode("utf-8-sig").split() == ["Count,Covered", "1200.0,80%"]
