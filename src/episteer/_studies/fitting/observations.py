"""Each observed series as independent counts, and what the model predicts for them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from episteer._language.data.case_data import CaseData
from episteer._model.errors import Finding, InputError, Mistake
from episteer._model.expressions.terms import terms_of
from episteer._model.expressions.tree import Expression
from episteer._model.sections import Observation
from episteer._model.specification import Specification
from episteer._model.structure import structure_of
from episteer._model.text import Text
from episteer._numerics.arrays import Array

# A spacing above this multiple of the median is nearer two periods than one: a row is missing.
_GAP = 1.5
# Months differ by up to 3 days in 28, just under this share of a period.
_MONTH_VARIATION = 0.11
# Times that differ by less than this share of a period are equal.
_ROUNDING = 1e-9
# Keeps a message to a line or two.
_MOST_ROWS_SHOWN = 8


@dataclass(frozen=True)
class Series:
    """Each of `values` is predicted by a level at `ends`, less that at `starts` (NaN where there is none).

    The level is `expression`, or its running integral where it is a rate.
    """

    name: str
    kind: str
    noise: str
    expression: Expression
    is_rate: bool
    starts: Array
    ends: Array
    values: Array


def is_flow(model: Specification, expression: Expression) -> bool:
    """Whether a formula is a rate, in that one of its terms holds a flow of the model, or a count such as I + R."""
    flows = [set(m.factors) for m in structure_of(model.equations).movements if m.moving and len(m.factors) > 1]
    terms = terms_of(model.equations.expand(expression), model.states)
    return any(flow <= set(term.factors) for term in terms for flow in flows)


def series_of(model: Specification, data: CaseData) -> tuple[list[Series], list[Finding]]:
    assert model.fit
    findings: list[Finding] = []
    mistakes: list[Mistake] = []
    found = [_series(model, data, name, seen, findings, mistakes) for name, seen in model.fit.observe.items()]
    if mistakes:
        raise InputError(*mistakes)
    return found, findings


def _series(
    model: Specification, data: CaseData, name: str, seen: Observation, findings: list[Finding], mistakes: list[Mistake]
) -> Series:
    times, values, rows = np.array(data.times), np.array(data.series[name]), np.array(data.rows)
    starts, is_rate = np.full(len(times), np.nan), seen.kind == "incidence"
    kept = ~np.isnan(values)

    def note(code: str, message: Text) -> None:
        findings.append(Finding(code, name, message, "note"))

    if not kept.all():
        note(
            "gaps",
            Text("{name} is empty in these rows, which are left out: {rows}.", name=name, rows=_some(rows[~kept])),
        )
    if seen.kind == "incidence":
        gaps = np.diff(times)
        usual = np.sort(gaps)[(len(gaps) - 1) // 2]
        starts = times - np.append(usual, np.where(gaps > _GAP * usual, usual, gaps))
        if (gaps > _GAP * usual).any():
            text = Text(
                "Time has a gap before these rows: {rows}. Their {name} still counts for {length} units only.",
                name=name,
                length=float(usual),
                rows=_some(rows[1:][gaps > _GAP * usual]),
            )
            note("missing-rows", text)
        # Months differ in length, so a first period that all but starts at time 0 does start there.
        starts[0] *= abs(starts[0]) > _MONTH_VARIATION * usual or np.ptp(gaps) < _ROUNDING * usual
        if starts[0] < -_ROUNDING * usual and kept[0]:
            note("before-start", Text("Row {row} counts cases from before time 0, and is left out.", row=int(rows[0])))
            kept[0] = False
    starts, ends, values, rows = np.maximum(starts[kept], 0), times[kept], values[kept], rows[kept]
    if seen.kind == "cumulative" and len(values):
        # Totals share their errors; what is added between two reports does not.
        is_rate = is_flow(model, seen.expression)
        starts, values = np.append(np.nan, ends[:-1]), np.diff(values, prepend=data.before[name] if is_rate else 0.0)
        reading = Text("the integral of {formula}", formula=seen.expression) if is_rate else seen.expression
        note(
            "increments", Text("{name} is taken to be {level}, and fitted by its increments.", name=name, level=reading)
        )
    for row, value in zip(rows[values < 0].tolist(), values[values < 0].tolist(), strict=True):
        is_total = seen.kind == "cumulative"
        if seen.noise == "normal":
            fall = Text("The cumulative {name} falls by {amount} in row {row}.", name=name, amount=-value, row=row)
            negative = Text("{name} is negative in row {row}: {value}.", name=name, row=row, value=value)
            findings.append(
                Finding("falling-total" if is_total else "negative-count", name, fall if is_total else negative)
            )
        else:
            cause = f"the cumulative '{name}' falls by {-value:g}" if is_total else f"'{name}' is negative ({value:g})"
            remedy = 'Move the correction to the days that it belongs to, empty the cell, or use noise = "normal".'
            mistakes.append(
                Mistake(
                    "falling-total" if is_total else "negative-count", f"Row {row}: {cause}.", remedy, data.file, row
                )
            )
    if seen.noise != "normal" and (values % 1).any():
        text = Text(
            "{name} is not a whole number in these rows, though its noise is that of counts: {rows}.",
            name=name,
            rows=_some(rows[values % 1 != 0]),
        )
        findings.append(Finding("not-counts", name, text))
    if not len(values):
        remedy = (
            "Check --from and --to. A workbook's formulas have values only once a spreadsheet program has saved it."
        )
        mistakes.append(Mistake("too-few-data", f"The column '{name}' is empty.", remedy, data.file))
    return Series(name, seen.kind, seen.noise, seen.expression, is_rate, starts, ends, values)


def _some(rows: Array) -> list[int | str]:
    return [*rows[:_MOST_ROWS_SHOWN].tolist(), *(["…"] if len(rows) > _MOST_ROWS_SHOWN else [])]
