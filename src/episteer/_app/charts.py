"""A figure as data for the browser's charts, in which values show on hover. `browser/chart.js` lays it out.

A kind of drawing that is not known here gives None, and is shown as the picture that a report has.
"""

from __future__ import annotations

import math
import re
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from episteer._model.calendar import DAYS_IN
from episteer._model.expressions.tree import Expression, Name
from episteer._model.names import GREEK
from episteer._model.text import Digits, Text
from episteer._numerics.fast_start import fast_start
from episteer._presentation.blocks import Drawing
from episteer._presentation.figures.chance import DETERMINISTIC, RUN_COLOUR, Histogram, WithRuns
from episteer._presentation.figures.charts import (
    BASELINE,
    COLOURS,
    DASHES,
    Bars,
    Chart,
    Contours,
    Curve,
    Panel,
    TimeLabel,
)
from episteer._presentation.figures.firings import Marks
from episteer._presentation.figures.grouped import LAYER_COLOURS, HeatMap, SmallMultiples, Stack, Timeline, colour_range
from episteer._presentation.writers.prose import Writer

Json = dict[str, Any]
_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_GREEK_WORD = re.compile(rf"(?<![^\W\d_])({'|'.join(sorted(GREEK, key=len, reverse=True))})(?![a-z])")
# Unicode lowers only these letters.
_LOWERED_LETTERS = dict(zip("aehijklmnoprstuvx", "ₐₑₕᵢⱼₖₗₘₙₒₚᵣₛₜᵤᵥₓ", strict=True))
_LETTER_SUBSCRIPT = re.compile(rf"(\[[^\]]*\])|(?<=\b[^\W\d_])_([{''.join(_LOWERED_LETTERS)}])\b")
# The dashes of the marks of events, in widths of a line.
_EVENT_DASHES = ((), (4, 3), (1, 2), (8, 2))
# Darker than a grid line, and dotted.
_BOUND = {"colour": "#55636e", "dashes": (1, 2)}
# The lines of a contour plot.
_LEVELS = 8


class Labels(Writer):
    """Plain text, with Greek letters and lowered digits and letters."""

    def formula(self, expression: Expression) -> str:
        written = pretty(super().formula(expression))
        return _LETTER_SUBSCRIPT.sub(lambda found: found[1] or _LOWERED_LETTERS[found[2]], written)


def pretty(formula: str) -> str:
    """The labels of members, in brackets, stay as they are."""
    parts = re.split(r"(\[[^\]]*\])", formula)
    for place in range(0, len(parts), 2):
        lowered = re.sub(r"(?<=[^\W\d_])_?(\d+)\b", lambda found: found[1].translate(_LOWERED), parts[place])
        parts[place] = _GREEK_WORD.sub(lambda found: GREEK[found[1]], lowered)
    return "".join(parts)


def chart_of(drawing: Drawing, write: Writer) -> Json | None:
    if not isinstance(drawing, Chart | SmallMultiples):
        return None
    panels = [_panel(panel, write) for panel in drawing.panels]
    if not panels or None in panels:
        return None
    is_small = isinstance(drawing, SmallMultiples)
    timed: list[tuple[Any, Json]] = [
        (source, panel) for source, panel in zip(drawing.panels, panels, strict=True) if panel and panel["timed"]
    ]
    courses = [course for source, _ in timed for course in getattr(source, "courses", ())]
    paced = drawing.paced if isinstance(drawing, Chart) else ()
    start = fast_start([*paced, *courses]) if courses else None
    for source, panel in timed:
        if marks := drawing.firings:
            own = marks.of_member(source.title) if is_small and marks.of_member else marks
            panel["series"] += _firings(own, write, "map" not in panel)
        if start and getattr(source, "courses", None):
            panel["start"] = {"onset": float(start.onset), "joint": float(start.joint)}
    return {
        "panels": panels,
        "columns": drawing.columns,
        "small": is_small,
        "sameScale": isinstance(drawing, SmallMultiples) and drawing.same_scale,
        "decimal": write.language.decimal,
        "remarks": _remarks(drawing, start is not None, write),
    }


def _remarks(drawing: Chart | SmallMultiples, starts_fast: bool, write: Writer) -> list[str]:
    remarks = [Text("Time is logarithmic where shaded, to show the fast start.")] * starts_fast
    if starts_fast and not any(isinstance(panel, Panel | Stack) for panel in drawing.panels):
        remarks = [Text("Time is logarithmic at first, to show the fast start.")]
    return [write(remark) for remark in remarks]


def _panel(panel: object, write: Writer) -> Json | None:
    match panel:
        case Panel():
            return _curves(panel, write)
        case Bars():
            return _bars(panel, write)
        case Contours():
            return _contours(panel, write)
        case Histogram():
            steps = _points(*panel.outline)
            series: list[Json] = [{"kind": "area", "data": steps, "colour": COLOURS[0], "key": _key(panel.x_label)}]
            if math.isfinite(panel.deterministic):
                mark = {"kind": "marks", "name": write(DETERMINISTIC), "x": [float(panel.deterministic)]}
                series.append(mark | {"colour": COLOURS[1], "dashes": DASHES[1], "width": 2})
            return _frame(panel.x_label, Text("Runs (%)"), None, write) | {"series": series}
        case HeatMap():
            return _map(panel, {"columns": list(panel.columns)}, write)
        case Timeline():
            return _map(panel, {"times": _numbers(panel.times)}, write)
        case Stack():
            return _stack(panel, write)
    return None


def _frame(x_label: Any, y_label: Any, title: Any, write: Writer) -> Json:
    frame: Json = {"x": write(x_label or ""), "y": write(y_label or ""), "title": write(title or ""), "series": []}
    frame["timed"] = isinstance(x_label, TimeLabel)
    if calendar := getattr(x_label, "calendar", None):
        start = (calendar.start - datetime(1970, 1, 1)) / timedelta(1)
        frame["calendar"] = {"start": start, "days": DAYS_IN[calendar.unit], "hourly": calendar.unit == "hour"}
    return frame


def _curves(panel: Panel, write: Writer) -> Json:
    frame = _frame(panel.x_label, panel.y_label, panel.title, write)
    for values in panel.runs if isinstance(panel, WithRuns) else ():
        data = _points(panel.curves[0].x, values)
        frame["series"].append({"kind": "thin", "name": write(Text("single runs")), "data": data, "colour": RUN_COLOUR})
    for place, curve in enumerate(panel.curves):
        data = _outline(curve.x, *curve.y) if curve.kind == "band" else _points(curve.x, curve.y)
        series: Json = {"kind": curve.kind, "name": None if curve.label is None else write(curve.label), "data": data}
        series |= {"colour": curve.colour, "light": curve.style == BASELINE, "arrows": curve.arrows}
        if curve.kind == "line":
            series["dashes"] = curve.dashes
        elif curve.kind == "band":
            nested = [k for k, other in enumerate(panel.curves) if (other.kind, other.style) == ("band", curve.style)]
            series |= {"outline": True, "beneath": nested.index(place)}
            if len(nested) == 2 and panel.curves[nested[0]].label == panel.curves[nested[1]].label:
                series["part"] = write(Text("inner band") if series["beneath"] else Text("outer band"))
        series["notes"] = [write(note) for note in curve.notes]
        if curve.style != BASELINE:
            series["key"] = _curve_key(panel, curve) + "'" * series.get("beneath", 0)
        frame["series"].append(series)
    frame["series"] += [{"kind": "thin", "data": _points(x, y), **_BOUND} for x, y in panel.limits]
    if len(panel.levels) or len(panel.marks):
        frame["series"].append({"kind": "marks", "x": _numbers(panel.marks), "y": _numbers(panel.levels), **_BOUND})
    is_over_time = all(len(curve.x) < 2 or (np.diff(curve.x) >= 0).all() for curve in panel.curves)
    return frame | {
        "floor": panel.floor and float(panel.floor),
        "linearWithin": panel.linear_within,
        "whole": bool(panel.curves) and np.asarray(panel.curves[0].x).dtype.kind == "i",
        "free": not frame["timed"] and (not is_over_time or any(len(c.notes) or c.arrows for c in panel.curves)),
    }


def _curve_key(panel: Panel, curve: Curve) -> str:
    """What a curve shows, alike whether a state has a panel of its own or shares one. Its pieces have one key."""
    named = curve.label.values.get("name") if isinstance(curve.label, Text) else curve.label
    if isinstance(named, Name) and not isinstance(panel.y_label, Name):
        return _key(panel.x_label, named, None, None, curve.kind)
    title = None if isinstance(panel.y_label, Name) and "[" not in panel.y_label.name else panel.title
    key = _key(panel.x_label, panel.y_label, title, curve.label, curve.kind)
    return key if curve.label or isinstance(panel.x_label, TimeLabel) else f"{key} {curve.style}"


def _key(*labels: Any) -> str:
    return "|".join(str(label or "") for label in labels)


def _bars(panel: Bars, write: Writer) -> Json:
    names = [write(name) for name in panel.names]
    series = [
        {
            "kind": "bars",
            "name": write(label) if label else None,
            "data": [
                [v, name, *_numbers(intervals[k] if intervals is not None else [])]
                for k, (v, name) in enumerate(zip(_numbers(values), names, strict=True))
            ],
            "colour": COLOURS[place % len(COLOURS)],
            "key": _key(panel.x_label, panel.title, label),
        }
        for place, (label, values, intervals) in enumerate(panel.series)
    ]
    return _frame(panel.x_label, "", panel.title, write) | {"rows": names, "series": series}


def _contours(panel: Contours, write: Writer) -> Json:
    from contourpy import contour_generator

    z = np.ma.masked_invalid(panel.z)
    lines: Any = contour_generator(panel.x, panel.y, z)
    series: list[Json] = []
    usual: Any = np.linspace(z.min(), z.max(), _LEVELS + 2)[1:-1] if z.count() else []
    for level in dict.fromkeys([*(float(f"{each:.2g}") for each in usual), panel.threshold]):
        is_threshold = level == panel.threshold
        for line in lines.lines(level):
            style = {"kind": "line", "colour": "#000000"} if is_threshold else {"kind": "thin", "colour": COLOURS[0]}
            key = {"key": _key(panel.x_label, panel.y_label)} if is_threshold else {}
            series.append({"data": _points(*np.transpose(line)), "tag": write(Digits(level, 3)), **style, **key})
    x, y = np.meshgrid(panel.x, panel.y)
    series.append({"kind": "field", "data": _points(x.ravel(), y.ravel(), np.ravel(panel.z)), "colour": COLOURS[0]})
    series.append({"kind": "points", "data": _points(*np.reshape(panel.point, (2, 1))), "colour": COLOURS[1]})
    return _frame(panel.x_label, panel.y_label, None, write) | {"series": series, "free": True}


def _map(panel: HeatMap | Timeline, across: Json, write: Writer) -> Json:
    low, high = colour_range(panel)
    cells = {"edges": _numbers(panel.edges), "values": [_numbers(line) for line in panel.values]}
    scale = {"low": low, "high": high, "name": write(panel.scale or "")}
    frame = _frame(panel.x_label, panel.y_label, panel.title, write)
    return frame | {"rows": list(panel.rows), "map": across | cells | scale}


def _stack(panel: Stack, write: Writer) -> Json:
    values = np.asarray(panel.values, dtype=float)
    series: list[Json] = [
        {
            "kind": "layer",
            "outline": True,
            "name": name,
            "data": _outline(panel.times, top - layer, top, layer),
            "colour": LAYER_COLOURS[k % len(LAYER_COLOURS)],
        }
        for k, (name, layer, top) in enumerate(zip(panel.rows, values, np.cumsum(values, axis=0), strict=True))
    ]
    if panel.limit is not None:
        limit = _points(panel.times, np.broadcast_to(panel.limit, np.shape(panel.times)))
        series.append(
            {
                "kind": "line",
                "name": write(Text("limit")),
                "data": limit,
                "colour": "#000000",
                "dashes": DASHES[1],
                "light": True,
            }
        )
    return _frame(panel.x_label, panel.y_label, panel.title, write) | {"series": series}


def _firings(marks: Marks, write: Writer, has_curves: bool) -> list[Json]:
    """Those that are `crowded` have the number of their row above the curves. Shading would falsify a map."""
    rows = {place: row for row, place in enumerate(marks.crowded, 1)}
    series: list[Json] = [
        {"kind": "marks", "name": write(label), "x": _numbers(times), "colour": "#444444"}
        | {"dashes": _EVENT_DASHES[place % len(_EVENT_DASHES)], "crowded": rows.get(place), "width": 0.8}
        for place, (label, times) in enumerate(marks.instants)
    ]
    shaded = [
        {"kind": "marks", "name": write(marks.shaded), "spans": list(map(_numbers, marks.spans)), "colour": COLOURS[5]}
    ]
    return series + (shaded if marks.spans and has_curves else [])


def _outline(x: Any, low: Any, high: Any, *own: Any) -> list[Any]:
    """A band as one closed line, out along its top and back along its bottom."""
    return _points(x, high, *own) + _points(x, low, *own)[::-1]


def _points(*columns: Any) -> list[Any]:
    return list(map(list, zip(*map(_numbers, columns), strict=True)))


def _numbers(values: Any) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in np.asarray(values, dtype=float).tolist()]
