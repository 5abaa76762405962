"""Our own lettering, ticks and SVG, held against Matplotlib and against the data."""

import base64
import io
import pickle
import re
import subprocess
import sys
from datetime import datetime
from types import SimpleNamespace
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
from fontTools.pens.areaPen import AreaPen
from fontTools.svgLib.path import parse_path
from fontTools.ttLib import TTFont
from matplotlib.font_manager import FontProperties
from matplotlib.image import imread
from matplotlib.textpath import text_to_path

from episteer._model.calendar import Calendar
from episteer._model.expressions.tree import Name, Number, apply
from episteer._presentation.blocks import Figure
from episteer._presentation.figures.axis import Axis, signed_logarithmic
from episteer._presentation.figures.canvas import draw
from episteer._presentation.figures.charts import Bars, Chart, Contours, Curve, Panel, TimeLabel
from episteer._presentation.figures.drawn import picture
from episteer._presentation.figures.fonts import glyph
from episteer._presentation.figures.grouped import HeatMap, Timeline
from episteer._presentation.figures.lettering import Labels, extent, lettered
from episteer._presentation.figures.palettes import BLUES
from episteer._presentation.figures.placing import frames
from episteer._presentation.language import ENGLISH
from episteer._presentation.mathematics.notation import CHARACTERS

X = np.linspace(0, 10, 2001)


def svg(drawing):
    return ElementTree.fromstring(picture(Figure("", "", lambda: drawing), ENGLISH, "svg").content)


def labels(root):
    return {each.get("aria-label"): each for each in root.iter() if each.get("aria-label")}


@pytest.mark.parametrize(("style", "file"), [("upright", "STIXGeneral"), ("italic", "STIXGeneralItalic")])
def test_glyphs_are_those_that_fonttools_reads(style, file):
    font = TTFont(f"{mpl.get_data_path()}/fonts/ttf/{file}.ttf")
    glyphs, names = font.getGlyphSet(), font.getBestCmap()
    for character in "agQ8%βλΛéЖ𝒩":
        ours, theirs, own = AreaPen(), AreaPen(), glyph(character, style)
        if ord(character) in names:
            parse_path(own.outline, ours)
            glyphs[names[ord(character)]].draw(theirs)
            assert (ours.value, 1000 * own.advance) == pytest.approx(
                (theirs.value, glyphs[names[ord(character)]].width)
            )


def test_every_sign_of_mathematics_has_its_glyph():
    for code in [*CHARACTERS, r"\mathcal{R}", r"\mathcal{N}", r"\mathbf{1}"]:
        assert [type(shape).__name__ for shape, *_ in lettered(f"${code}$").ink] == ["Glyph"], code


def test_formulas_are_about_as_wide_as_matplotlib_sets_them():
    beta, rate = Name("beta1"), apply("+", Name("mu_c"), Name("gamma"))
    for formula in (
        apply("/", apply("*", beta, Name("S[0-4]"), Name("I")), rate),
        apply("^", Name("S"), apply("/", beta, rate)),
        apply("^", Name("infection"), apply("sqrt", rate)),
        apply("<=", apply("star", Name("I")), Number(2.5e-7)),
    ):
        label = f"Rate of {Labels()(formula)} (per day)"
        font = FontProperties(family="STIXGeneral", size=10, math_fontfamily="stix")
        assert extent(label, 10)[0] == pytest.approx(
            text_to_path.get_text_width_height_descent(label, font, True)[0], rel=0.05
        )


def test_a_users_text_stays_text():
    words = [r'<script>"&', r"$\alpha$", "感染 <b>", "ends in \\"]
    found = labels(svg(Chart([Panel("x", "y", [Curve(X, X, label) for label in words])])))
    assert len(found[words[0]]) == len(words[0])
    assert len(found[r"\$\alpha\$"]) == len(words[1])
    assert [each.text for each in found[words[2]]] == [words[2]]


@pytest.mark.parametrize("size", [1e-200, 3e-7, 0.004, 1, 730, 2.5e6, 1e15])
def test_a_ticks_label_says_its_value(size):
    for low, high in size * np.random.default_rng(0).normal([0, 0], [[1], [1e-3], [1e-8]] * 20).cumsum(axis=1) + size:
        ticks = Axis("", low, high).ticks(200, True)
        power = re.search(r"\{(.*)\}", ticks.factor)
        read = [float(label.replace("−", "-") + (f"e{power[1]}" if power else "")) for label in ticks.labels]
        assert len(read) >= 2
        assert read == pytest.approx(ticks.values, rel=0, abs=1e-3 * abs(high - low))
        assert min(low, high) <= min(read) < max(read) <= max(low, high)


def test_the_signed_logarithmic_scale_is_undone():
    scale, values = signed_logarithmic(0.1, 1.5), [-1e7, -0.05, 0, 0.1, 3]
    assert scale.value_at(scale.place(values)) == pytest.approx(values)


@pytest.mark.parametrize("floor", [None, 1e-5])
def test_a_curve_passes_through_its_values_as_the_ticks_tell_them(floor):
    y = np.exp(-X) * (1.5 + np.sin(4 * X)) + (abs(X - 7) < 0.003)
    root = svg(Chart([Panel("x", "y", [Curve(X, y)], floor=floor)]))
    (path,) = (each.get("d") for each in root.iter() if each.get("stroke") == "#0072B2")
    drawn = np.array(re.findall(r"-?\d+", path), dtype=float).reshape(-1, 2).cumsum(axis=0)
    (axes,) = (each.get("d") for each in root.iter() if each.get("stroke") == "#000")
    across, up = (np.array(re.findall(mark, axes), dtype=float) for mark in (r"M(\d+) \d+v", r"M\d+ (\d+)h"))
    named = [label for each in root.iter() if (label := each.get("aria-label"))]
    xs = [float(label) for label in named[: len(across)]]
    ys = [float(label.strip("$").removeprefix("10^").strip("{}")) for label in named[len(across) :][: len(up)]]
    wanted = np.polyval(np.polyfit(xs, across, 1), X), np.polyval(np.polyfit(ys, up, 1), np.log10(y) if floor else y)
    points, starts, steps = np.column_stack(wanted)[:, None], drawn[:-1], np.diff(drawn, axis=0)
    along = (((points - starts) * steps).sum(axis=2) / (steps**2).sum(axis=1)).clip(0, 1)[..., None]
    # In hundredths of a point.
    assert np.linalg.norm(starts + along * steps - points, axis=2).min(axis=1).max() < 10
    assert len(drawn) < len(X)


def test_a_large_map_has_its_first_row_on_top_and_its_times_in_place():
    values = np.array([X > 7.5, np.where(X < 5, np.nan, 0)])
    image = next(each for each in svg(Chart([Timeline("t", "", X, ["a", "b"], values)])).iter() if "image" in each.tag)
    data = image.get("{http://www.w3.org/1999/xlink}href").partition(",")[2]
    # The page's y runs upward, so the image's first row is the lowest.
    bottom, *_, top = imread(io.BytesIO(base64.b64decode(data)))
    is_dark = np.isclose(255 * top[:, :3], BLUES[-1], atol=0.5).all(axis=1)
    assert (is_dark[-1], is_dark.mean(), bottom[:, 3].mean()) == pytest.approx((True, 0.25, 0.5), abs=0.003)


@pytest.mark.parametrize("value", [0.0, 1e-310, 5.0, np.nan, np.inf])
def test_values_without_a_range_are_drawn(value):
    x, same = np.arange(3.0), np.full((3, 3), value)
    panels = [
        Panel("x", "y", [Curve(x, same[0]), Curve(x, same[:2], "band", kind="band"), Curve([], [], kind="points")]),
        Panel("x", "y", [Curve(x, same[0], notes="abc", arrows=True)], floor=1e-3),
        Bars("x", "abc", [(None, same[0], None)]),
        Contours("x", "y", x, x, same, 1, (1, 1)),
        HeatMap("x", "y", "abc", "abc", same),
    ]
    assert not re.search(r"[ \"M(-](nan|inf)", ElementTree.tostring(svg(Chart(panels))).decode())


def test_matplotlib_keeps_the_labels_of_a_final_figure_on_the_page_and_apart():
    panels = [Panel("Time", "Cases", [Curve(1e5 * X, 10.0**k * X, "run")], "A title of some length") for k in (0, 7)]
    dated = TimeLabel("Time")
    dated.calendar = Calendar(datetime(2021, 5, 31), "day")
    panels.append(Panel(dated, "Cases", [Curve(X, X)]))
    chart = Chart([*panels, HeatMap("x", "y", "ab", ["long name", "b"], np.eye(2), "Share")])
    canvas = draw(chart, is_final=True)
    boxes = [each.get_tightbbox() for each in (*canvas.axes, *canvas.legends)]
    assert all(canvas.bbox.contains(*box.min) and canvas.bbox.contains(*box.max) for box in boxes)
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 5
    assert 72 * canvas.axes[0].bbox.width / canvas.dpi == pytest.approx(frames(chart.scene(Labels()))[0].width)


def test_the_ticks_of_a_plot_follow_what_the_user_changes():
    axes = draw(Chart([Panel("x", "y", [Curve(X, X)])])).axes[0]
    assert axes.get_ylim() == pytest.approx((-0.7, 10.7))
    axes.plot([5], [20])
    assert axes.get_ylim() == pytest.approx((-0.7, 20))
    axes.set_xlim(2, 3)
    axes.set_yticks([0.5, 7])
    assert [label.get_text() for label in axes.get_xticklabels()] == ["2.0", "2.2", "2.4", "2.6", "2.8", "3.0"]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["0.5", "7"]


def test_a_plot_can_be_pickled():
    fast = Panel(TimeLabel("Time"), "y", [Curve(X, np.exp(-100 * X))], floor=1e-9)
    canvas = draw(
        Chart([fast, Bars("x", "ab", [(None, [1, 2], None)]), Panel("x", "y", [Curve(X, X)], linear_within=1)])
    )
    assert [axes.get_ylim() for axes in pickle.loads(pickle.dumps(canvas)).axes] == [a.get_ylim() for a in canvas.axes]


def test_a_drawing_that_is_no_scene_is_left_to_matplotlib():
    root = svg(SimpleNamespace(draw=lambda canvas, _: canvas.add_subplot().plot([0, 1], color="#123456")))
    assert "#123456" in ElementTree.tostring(root).decode()


def test_svg_needs_no_matplotlib(tmp_path):
    code = (
        "import sys, episteer as es; es.simulate(es.load('boarding-school')).save(sys.argv[1]);"
        "sys.exit('matplotlib' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "states.svg"], check=True)
