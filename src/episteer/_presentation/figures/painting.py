"""A scene as Matplotlib's own axes, lines and texts, which a user can go on to change."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, assert_never

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import Formatter, Locator, NullLocator

from episteer._presentation.figures.axis import LINEAR, LOGARITHMIC, Axis, Ticks
from episteer._presentation.figures.notes import shapes_in
from episteer._presentation.figures.placing import (
    BESIDE,
    LABEL_GAP,
    PAD,
    TITLE_GAP,
    Frame,
    Legend,
    foot_size,
    frames,
    legend_above,
    legend_beside,
)
from episteer._presentation.figures.scene import (
    GREY,
    LABEL_SIZE,
    MOST_VECTOR_CELLS,
    TITLE_SIZE,
    Area,
    Cells,
    Dots,
    Line,
    Scene,
    Shape,
    Words,
    unbroken,
)

_ACROSS, _UP = {0: "left", 0.5: "center", 1: "right"}, {0: "bottom", 0.5: "center", 1: "top"}
# Matplotlib's own spacing of lines depends on its version, and may be wider than the layout has room for.
_CLOSE = 1.1


def _spaced(text: str) -> dict[str, Any]:
    return {"linespacing": _CLOSE} if "\n" in text else {}


def paint(scene: Scene, canvas: Figure, is_final: bool) -> None:
    """A final figure keeps the scene's own layout, which takes a fraction of the time of Matplotlib's."""
    canvas.set_size_inches(scene.width, scene.height)
    width, height = 72 * scene.width, 72 * scene.height
    is_fixed = is_final or scene.plots[0].frame == "none"
    grid = canvas.add_gridspec(len(scene.heights), scene.columns, height_ratios=scene.heights)
    artists: dict[int, Artist] = {}
    for index, frame in enumerate(frames(scene)):
        axes = canvas.add_subplot(grid[index])
        if is_fixed:
            axes.set_position((frame.left / width, frame.bottom / height, frame.width / width, frame.height / height))
        artists |= _plot(axes, frame, is_fixed)
    if scene.legend:
        style = _legend(legend_above(scene.legend, scene.width), scene.legend.values(), artists)
        canvas.legend(loc="outside upper center", **style)
    if scene.foot:
        place = _spaced(scene.foot) | ({"y": PAD / height} if is_fixed else {})
        canvas.supxlabel(scene.foot, fontsize=foot_size(scene), color=GREY if scene.foot_is_remark else "k", **place)
    if scene.side:
        place = {"x": PAD / width} if is_fixed else {}
        canvas.supylabel(scene.side, fontsize=LABEL_SIZE, **place)
    if not is_fixed:
        canvas.set_layout_engine("constrained", wspace=scene.spacing[0], hspace=scene.spacing[1])


def _legend(legend: Legend, shapes: Iterable[Shape], artists: dict[int, Artist]) -> dict[str, Any]:
    return {
        "handles": [artists[id(shape)] for shape in shapes],
        # Matplotlib leaves out any label that starts with an underscore.
        "labels": [re.sub("^_", " _", label) for label in legend.labels],
        "ncols": legend.columns,
        "fontsize": legend.size,
        "frameon": False,
        "handlelength": legend.sample,
        "borderpad": legend.border,
    }


def _plot(axes: Axes, frame: Frame, is_fixed: bool) -> dict[int, Artist]:
    """Returns the artist of each shape, by its id."""
    plot = frame.plot
    for name, axis, ticks in (("x", plot.x, frame.x_ticks), ("y", plot.y, frame.y_ticks)):
        _axis(axes, name, axis, ticks if is_fixed else None)
    axes.xaxis.majorTicks[0].label1.set(**_spaced("".join(frame.x_ticks.labels)))
    if is_fixed:
        axes.xaxis.set_label_coords(0.5, -(frame.x_depth + LABEL_GAP) / frame.height)
    painted = [(shape, _shape(axes, shape)) for shape in shapes_in(frame)]
    artists = {id(shape): artist for shape, artist in painted}
    if not is_fixed and plot.x.scale is plot.y.scale is LINEAR:
        # The limits stay as they are, until the user plots something beyond them.
        axes.dataLim.set_points(np.sort(axes.viewLim.get_points(), axis=0))
        axes.margins(0)
        axes.set_autoscale_on(True)
    if plot.title:
        fixed: Any = {"y": 1, "pad": frame.title_rise + 2} if is_fixed else {"pad": TITLE_GAP}
        axes.set_title(plot.title, fontsize=TITLE_SIZE, **fixed, **_spaced(plot.title))
    elif is_fixed:
        # Otherwise all the labels are measured, to find a place for the title.
        axes.set_title("", y=1)
    axes.spines[["top", "right"]].set_visible(plot.frame == "box")
    axes.spines[:].set_linewidth(0.5 if plot.frame == "box" else 0.7)
    if plot.frame == "none":
        axes.set_axis_off()
    beside = 1 + BESIDE / frame.width
    if bar := frame.bar:
        inset = axes.inset_axes((beside, 0, bar.width / frame.width, 1))
        _plot(inset, bar, is_fixed)
        inset.yaxis.tick_right()
        inset.yaxis.set_label_position("right")
    if plot.key:
        style = _legend(legend_beside(plot), [shape for _, shape in plot.key], artists)
        axes.legend(loc="center left", bbox_to_anchor=(beside, 0.5), borderaxespad=0, **style)
    return artists


def _axis(axes: Axes, name: Any, axis: Axis, ticks: Ticks | None) -> None:
    own = getattr(axes, f"{name}axis")
    if axis.scale is LOGARITHMIC:
        getattr(axes, f"set_{name}scale")("log")
    elif axis.scale is not LINEAR:
        getattr(axes, f"set_{name}scale")("function", functions=(axis.scale.place, axis.scale.value_at))
    getattr(axes, f"set_{name}lim")(axis.low, axis.high)
    getattr(axes, f"set_{name}label")(axis.label, fontsize=LABEL_SIZE, labelpad=LABEL_GAP)
    ruler = _Ruler(axis, ticks)
    own.set_major_locator(ruler)
    own.set_major_formatter(_Numbers(ruler))
    own.set_minor_locator(NullLocator())
    numbered = {"labelbottom" if name == "x" else "labelleft": axis.is_numbered}
    own.set_tick_params(labelsize=axis.size, length=axis.tick, pad=axis.gap, labelrotation=axis.angle, **numbered)
    own.get_offset_text().set_fontsize(axis.size)


class _Ruler(Locator):
    """The scene's ticks: those given, or else those for the range and the size that the axes have come to have."""

    def __init__(self, described: Axis, ticks: Ticks | None) -> None:
        self.described, self._ticks = described, ticks

    def ticks(self) -> Ticks:
        own: Any = self.axis
        if self._ticks:
            return self._ticks
        (low, high), is_level = own.get_view_interval(), own.axis_name == "x"
        length = 72 * own.axes.bbox.size[0 if is_level else 1] / own.axes.figure.dpi
        return replace(self.described, low=float(low), high=float(high)).ticks(length, is_level)

    def __call__(self) -> Sequence[float]:
        return list(self.ticks().values)


class _Numbers(Formatter):
    """Ticks that a user has chosen are written in full."""

    def __init__(self, ruler: _Ruler) -> None:
        self._ruler, self._factor = ruler, ""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}".replace("-", "−").replace(".", self._ruler.described.decimal)

    def format_ticks(self, values: Any) -> list[str]:
        ticks = self._ruler.ticks()
        are_ours = list(values) == list(ticks.values)
        self._factor = ticks.factor if are_ours else ""
        return list(ticks.labels if are_ours else map(self, values))

    def get_offset(self) -> str:
        return self._factor


def _shape(axes: Axes, shape: Shape) -> Artist:
    if isinstance(shape, Cells):
        colours: Any = {"cmap": ListedColormap(shape.palette / 255), "vmin": -0.5, "vmax": len(shape.palette) - 0.5}
        shades = np.ma.masked_less(shape.shades, 0)
        return axes.pcolormesh(shape.x, shape.y, shades, rasterized=shades.size > MOST_VECTOR_CELLS, **colours)
    transform = {"x": axes.get_yaxis_transform(), "y": axes.get_xaxis_transform(), "": axes.transData}[shape.shares]
    style: dict[str, Any] = {"zorder": shape.depth, "label": shape.label, "transform": transform}
    match shape:
        case Line():
            return axes.plot(shape.x, shape.y, color=shape.colour, linewidth=shape.width, dashes=shape.dashes, **style)[
                0
            ]
        case Dots():
            style |= {"markersize": shape.size, "markeredgewidth": shape.width, "markerfacecolor": shape.face}
            return axes.plot(shape.x, shape.y, linestyle="", marker=shape.marker, color=shape.colour, **style)[0]
        case Area():
            outlines = (Path(np.vstack([run.T, run.T[0]]), closed=True) for run in unbroken(shape.x, shape.y))
            style |= {"edgecolor": shape.edge, "linewidth": shape.width, "hatch": "////" if shape.is_hatched else None}
            patch = PathPatch(Path.make_compound_path(*outlines), facecolor=(shape.colour, shape.opacity), **style)
            # add_patch would walk along the outline, to widen limits that are settled.
            return axes.add_artist(patch)
        case Words():
            style = {"ha": _ACROSS[shape.anchor[0]], "va": _UP[shape.anchor[1]], "rotation": shape.angle}
            style |= {"bbox": {"facecolor": "white", "linewidth": 0, "pad": 1}} if shape.is_on_white else {}
            style |= {"fontsize": shape.size, "color": shape.colour, "in_layout": False}
            return axes.annotate(
                shape.text, (float(shape.x), float(shape.y)), shape.offset, textcoords="offset points", **style
            )
        case _:
            assert_never(shape)
