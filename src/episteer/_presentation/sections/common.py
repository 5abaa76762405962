"""Labels, tables and charts that several sections share."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from episteer._model.errors import Finding
from episteer._model.expressions.days import days_in, is_date
from episteer._model.expressions.tree import Expression, Name, add, number
from episteer._model.names import split_member
from episteer._model.sections import Variant
from episteer._model.specification import Specification
from episteer._model.symbols import own_symbol
from episteer._model.text import Digits, Sentences, Term, Text
from episteer._model.times import with_date
from episteer._numerics.arrays import Array
from episteer._numerics.fast_start import times_to_draw
from episteer._numerics.runs.run import Run
from episteer._presentation.blocks import Paragraph, Table
from episteer._presentation.figures.charts import Curve, Panel, TimeLabel
from episteer._presentation.sections.grouped import members

# A label, a style, times, and each name's values at them.
Course = tuple[Any, int, Any, Mapping[str, Any]]
MOST_PANELS = 12
_MOST_ALIKE = 4
# The share of a panel's height that a control's curve should fill at least.
_LEAST_SHARE = 0.15
# About one for each point of a panel's width, so that a jump in a bound looks upright.
_BOUND_POINTS = 500
R0 = Name("R0")


def setting(name: str, value: Any) -> Text:
    return Text("{name} = {value}", name=Name(name), value=value)


def horizon_name(model: Specification) -> str:
    """T, unless the model has its own."""
    return own_symbol(model, "T", "t_f").name


def variant_words(model: Specification, variant: Variant) -> list[Any]:
    words: list[Any] = [variant.scenario] if variant.scenario else []
    words += [
        setting(name, value if value.names or days_in(value) else model.constant(value))
        for name, value in variant.changes.items()
    ]
    words += [setting(horizon_name(model), variant.horizon)] if variant.horizon else []
    return words + ([Text("{names} optimal", names=add(map(Name, variant.only)))] if variant.only else [])


def rounded(value: float, digits: int = 6) -> Expression:
    return number(float(f"{value:.{digits}g}"))


def numbers(matrix: Any) -> list[list[Expression]]:
    return [[rounded(value, 4) for value in row] for row in matrix]


def time_label(model: Specification) -> Text:
    text = Text("Time ({unit})", unit=Term(model.time_unit)) if model.time_unit else Text("Time")
    label = TimeLabel(text.template, **text.values)
    label.calendar = model.calendar
    return label


def drawn_times(runs: Sequence[Run], count: int) -> Array:
    return times_to_draw((run.states for run in runs), runs[0].end, count)


def inner_levels(model: Specification) -> tuple[str, ...]:
    """The levels of a smooth drift between its first and its last. They mean little one by one, so tables omit them."""
    drift = model.fit and model.fit.drift
    return drift.levels[1:-1] if drift and drift.shape == "smooth" else ()


def about(model: Specification, name: str) -> str:
    described = model.declared_controls.get(name) or model.starts.get(name) or model.declared_parameters.get(name)
    return described.about if described else ""


def named(model: Specification, name: str) -> Any:
    """A name with what the user says it is."""
    return Text("{name} ({about})", name=Name(name), about=about(model, name)) if about(model, name) else Name(name)


def panels(model: Specification, names: Iterable[str], courses: Sequence[Course]) -> list[Panel]:
    """One panel a name, with a curve from each course. A control's panel shows its bounds."""
    return [
        Panel(
            time_label(model),
            Name(name),
            [Curve(times, values[name], label, style) for label, style, times, values in courses if name in values],
            about(model, name),
            _bounds_in_view(model, name, courses),
            floor=_floor(name, courses) if name in model.states else None,
            limits=_moving_bounds(model, name, courses),
            linear_within=_usual_under_spike(name, courses) if name in model.costates else None,
        )
        for name in list(names)[:MOST_PANELS]
    ]


def usual_size(times: Any, values: Any) -> float:
    """The size that a curve stays under for all but a fiftieth of the time."""
    return float(np.quantile(np.abs(np.interp(np.linspace(times[0], times[-1], 501), times, values)), 0.98))


def _floor(name: str, courses: Sequence[Course]) -> float | None:
    """A brief spike would flatten all else on a linear axis."""
    curves = [(times, values[name]) for *_, times, values in courses if name in values]
    usual, top = max(usual_size(*curve) for curve in curves), max(values.max() for _, values in curves)
    lowest = min(values.min() for _, values in curves)
    return max(lowest / 2, usual * 1e-4, top * 1e-9) if top > 25 * usual > 0 and lowest > -1e-12 * top else None


def _usual_under_spike(name: str, courses: Sequence[Course]) -> float | None:
    """For what can have either sign: a power of ten near its median size, if a brief spike would flatten all else."""
    _, _, times, values = courses[0]
    sizes = np.abs(np.interp(np.linspace(times[0], times[-1], 501), times, values[name]))
    top, usual = np.abs(values[name]).max(), usual_size(times, values[name])
    return 10.0 ** math.floor(math.log10(max(np.median(sizes), top * 1e-15))) if top > 25 * usual > 0 else None


def _bounds_in_view(model: Specification, name: str, courses: Sequence[Course]) -> tuple[float, ...]:
    if name not in model.controls:
        return ()
    control = model.declared_controls[name]
    sides = zip(model.bounds[name], (control.min, control.max), _in_view(model, name, courses), strict=True)
    return tuple(level for level, bound, is_seen in sides if is_seen and not model.equations.moves(bound))


def _moving_bounds(model: Specification, name: str, courses: Sequence[Course]) -> list[tuple[Any, Any]]:
    if name not in model.controls or not model.has_moving_bound(name):
        return []
    control = model.declared_controls[name]
    times = np.linspace(0, max((course[2][-1] for course in courses), default=model.span[1]), _BOUND_POINTS)
    levels = np.array([model.bounds_at(name, time) for time in times]).T
    sides = zip(levels, (control.min, control.max), _in_view(model, name, courses), strict=True)
    return [(times, level) for level, bound, is_seen in sides if is_seen and model.equations.moves(bound)]


def _in_view(model: Specification, name: str, courses: Sequence[Course]) -> tuple[bool, bool]:
    """Whether to draw the min and the max. A bound far from the curves would flatten them."""
    low, high = model.bounds[name]
    curves = [values[name] for *_, values in courses if name in values]
    if not curves:
        return math.isfinite(low), math.isfinite(high)
    bottom, top = min(curve.min() for curve in curves), max(curve.max() for curve in curves)
    if math.isfinite(high - low):
        is_low = low + 1e-6 * (high - low) < top < low + _LEAST_SHARE * (high - low)
        return True, not is_low or model.has_moving_bound(name)
    reach = max(top - bottom, abs(top), abs(bottom)) / _LEAST_SHARE
    return bool(top - low <= reach), bool(high - bottom <= reach)


def states_caption(model: Specification, caption: Text) -> Text:
    if len(model.compartments) <= MOST_PANELS:
        return caption
    return Text("{caption} The first {count} are shown.", caption=caption, count=MOST_PANELS)


def outcome_shown(model: Specification, name: str, value: float | None, digits: int = 6) -> Any:
    """With its date, where the outcome is a time such as `peak_time(I)`."""
    if value is None:
        return None
    is_time = name in model.outcomes and is_date(model.outcomes[name], model.dated)
    return with_date(model, value, digits) if is_time else Digits(value, digits)


def outcomes_table(model: Specification, columns: Mapping[Any, Mapping[str, float]]) -> list[Table]:
    """The outcomes that are one number, and then those that have one for each member."""
    plain, families = members.gathered(model, model.outcomes, "outcome")
    rows: list[list[Any]] = [
        [
            name,
            members.as_written(model, "outcomes", name, model.outcomes[name]),
            *(outcome_shown(model, name, column.get(name)) for column in columns.values()),
        ]
        for name in plain
    ]
    by_member = []
    for family, names in families:
        written = members.statements(model, "outcomes", family.stem)
        rows += [[key, formula, *[""] * len(columns)] for key, formula in written.items()]
        for heading, column in columns.items():
            values = {name: column[name] for name in names if name in column}
            label = Text("{name} ({about})", name=family.head, about=heading) if len(columns) > 1 else family.head
            shown = {name: outcome_shown(model, name, value) for name, value in values.items()}
            by_member.append(members.Column(label, family, values, shown))
    caption = Sentences([Text("Outcomes."), *[Text("Those with an index follow by member.")] * bool(families)])
    first = [Table(caption, [Text("Outcome"), Text("Measure"), *columns], rows)] if rows else []
    return [*first, *members.tables(Text("Outcomes by member."), by_member)]


def remark(finding: Finding, message: Any = None) -> Paragraph:
    """A finding in the run of the text, marked unless it is only a note. `message` takes the place of its own."""
    return Paragraph(message or finding.message, "plain" if finding.level == "note" else "note")


def notices(findings: Iterable[Finding]) -> list[Paragraph]:
    """What is found of one member of a family is often found of all, so only the first few are told."""
    told: list[tuple[Any, str]] = []
    alike: Counter[tuple[str, str, str]] = Counter()
    for finding in findings:
        stem, labels = split_member(finding.name or "")
        alike[finding.code, finding.level, stem] += bool(labels)
        if not labels or alike[finding.code, finding.level, stem] <= _MOST_ALIKE:
            told.append((finding.message, finding.level))
    for (_, level, stem), count in alike.items():
        if count > _MOST_ALIKE:
            text = Text(
                "{count} more findings of this kind concern {name}.", count=count - _MOST_ALIKE, name=Name(stem)
            )
            told.append((text, level))
    return [Paragraph(text, "bad" if level == "error" else "note", aside=True) for text, level in told]
