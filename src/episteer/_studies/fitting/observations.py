"""Each observed series as independent counts, and what the model predicts for them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from episteer._language.data.case_data import CaseData
from episteer._model.errors import Finding, InputError, Mistake
from episteer._model.eventless import without_events
from episteer._model.expressions.terms import terms_of
from episteer._model.expressions.tree import Expression
from episteer._model.sections import Observation
from episteer._model.specification import Specification
from episteer._model.structure import structure_of
from episteer._model.text import Text, first_few
from episteer._numerics.arrays import Array, Mask
from episteer._studies.fitting.corrections import corrected
from episteer._studies.fitting.spans import GAP, MONTH_VARIATION, period_of, spans_of, unreported
from episteer._studies.fitting.summary import Summary, summary_of

# Times that differ by less than this share of a period are equal.
_ROUNDING = 1e-9
# Keeps a message to a line or two.
_MOST_ROWS_SHOWN = 8
# Corrections are rare and small. A column is doubted as a total if it falls so many times and in this share of its
# rows, and refused if also by this share of its rises.
_MANY_FALLS = 3
_FALLING_SHARE = 0.2
# A first total is held against the rate of at most so many rows, since later ones may have grown far beyond it.
_FOLLOWING_ROWS = 5


@dataclass(frozen=True)
class Series:
    """Each of `values` is predicted by a level at `ends`, less that at `starts` (NaN where there is none).

    The level is `expression`, or its running integral where it is a rate. `suppressed` holds, by its end, the number
    that a withheld count is less than. Its entry in `values` is half of that, which the likelihood does not use.
    `family` is the head, such as `cases[a]`, of a series that is one group's.
    """

    name: str
    kind: str
    noise: str
    expression: Expression
    is_rate: bool
    starts: Array
    ends: Array
    values: Array
    suppressed: Mapping[float, float] = field(default_factory=dict)
    summary: Summary | None = None
    family: str | None = None

    @cached_property
    def below(self) -> Array | None:
        """`suppressed` row by row, with NaN for the counts that are known. None if all are."""
        return np.array([self.suppressed.get(end, math.nan) for end in self.ends.tolist()]) if self.suppressed else None


def is_flow(model: Specification, expression: Expression) -> bool:
    """Whether a formula is a rate, in that one of its terms holds a flow of the model, or a count such as I + R."""
    model = without_events(model)
    flows = [set(m.factors) for m in structure_of(model.equations).movements if m.moving and len(m.factors) > 1]
    terms = terms_of(model.equations.expand(expression), model.states)
    return any(flow <= set(term.factors) for term in terms for flow in flows)


def series_of(model: Specification, data: CaseData) -> tuple[list[Series], list[Finding]]:
    assert model.fit
    found, findings, mistakes = list[Series](), list[Finding](), list[Mistake]()
    # The reading of the data has named any group that they lack.
    for name, seen in ((name, seen) for name, seen in model.fit.observe.items() if name in data.series):
        column = _Column(model, data.of(name), name, seen)
        try:
            found.append(column.series())
        except InputError as error:
            mistakes += error.mistakes
        findings += column.findings
    if mistakes:
        raise InputError(*mistakes)
    return found, findings


class _Column:
    """One column on its way from the file's cells to counts, each with its row and the span that it covers."""

    def __init__(self, model: Specification, data: CaseData, name: str, seen: Observation) -> None:
        self.model, self.data, self.name, self.seen = model, data, name, seen
        self.ends, self.values, self.rows = np.array(data.times), np.array(data.series[name]), np.array(data.rows)
        self.starts = np.full(len(self.ends), np.nan)
        self.below = np.array(data.below.get(name) or self.starts)
        self.period = period_of(self.ends)
        self.findings: list[Finding] = []

    def series(self) -> Series:
        seen = self.seen
        is_rate = seen.kind == "incidence" or (seen.kind == "cumulative" and is_flow(self.model, seen.expression))
        is_empty = np.isnan(self.values) & np.isnan(self.below)
        empty_ends, empty_rows = self.ends[is_empty], self.rows[is_empty]
        self._keep(~is_empty)
        summary = summary_of(seen.kind, self.ends, self.values, self.data.calendar)
        if seen.noise != "normal" and (fractional := self.values % 1 > 0).any():
            text = Text(
                "{name} is not a whole number in these rows, though its noise is that of counts: {rows}.",
                name=self.name,
                rows=_some(self.rows[fractional]),
            )
            self._warn("not-counts", text)
        self._read_suppressed()
        if seen.kind == "incidence":
            self._read_incidence()
            following = np.minimum(np.searchsorted(self.ends, empty_ends), len(self.ends) - 1)
            is_covered = (self.starts[following] + self.period / 2 < empty_ends) & (empty_ends <= self.ends[following])
            empty_rows = empty_rows[~(is_covered | np.isin(empty_ends, self.ends))]
            self._correct()
        elif seen.kind == "cumulative":
            self._read_total(is_rate)
        else:
            self._correct()
        if len(empty_rows):
            text = Text(
                "{name} is empty in these rows, which are left out: {rows}.", name=self.name, rows=_some(empty_rows)
            )
            self._note("gaps", text)
        suppressed = {e: b for e, b in zip(self.ends.tolist(), self.below.tolist(), strict=True) if not math.isnan(b)}
        counts = (self.starts, self.ends, self.values)
        family = self.model.groups.family_of(self.name, "observed column")
        head = family.head if family else None
        return Series(self.name, seen.kind, seen.noise, seen.expression, is_rate, *counts, suppressed, summary, head)

    def _note(self, code: str, message: Text) -> None:
        self.findings.append(Finding(code, self.name, message, "note"))

    def _warn(self, code: str, message: Text) -> None:
        self.findings.append(Finding(code, self.name, message))

    def _refusal(self, code: str, cause: str, remedy: str, row: int | None = None) -> InputError:
        return InputError(Mistake(code, cause, remedy, self.data.file, row))

    def _keep(self, kept: Mask) -> None:
        if not kept.any():
            remedy = (
                "Check --from and --to. A workbook's formulas have values only once a spreadsheet program has saved it."
            )
            raise self._refusal("too-few-data", f"The column '{self.name}' is empty.", remedy)
        self.starts, self.ends, self.values = self.starts[kept], self.ends[kept], self.values[kept]
        self.rows, self.below = self.rows[kept], self.below[kept]

    def _read_suppressed(self) -> None:
        if not (is_suppressed := ~np.isnan(self.below)).any():
            return
        named = {"name": self.name, "rows": _some(self.rows[is_suppressed])}
        if self.seen.kind == "cumulative":
            text = Text("The total {name} is suppressed in these rows, which are left out: {rows}.", **named)
            self._keep(~is_suppressed)
        else:
            text = Text(
                "{name} is suppressed in these rows: {rows}. Each is fitted as any count below its limit, and shown "
                "as half of that.",
                **named,
            )
            self.values = np.where(is_suppressed, self.below / 2, self.values)
        self._note("suppressed-count", text)

    def _read_incidence(self) -> None:
        name, period = self.name, self.period
        if self.data.gaps == "zero":
            self._fill_with_zeros()
        counts = np.where(np.isnan(self.below), self.values, np.ceil(self.values))
        spans = spans_of(self.ends, counts, period, self.data.gaps)
        if spans.undecided.any():
            row = int(self.rows[spans.undecided][0])
            cause = (
                f"Row {row}: '{name}' follows a gap in the reports, as it does in {spans.undecided.sum() - 1} more "
                "rows, and the counts do not show whether they hold the cases of those gaps."
            )
            remedy = (
                "Give --gaps summed if each holds all cases since the report before, --gaps missing if the gaps' "
                "cases are unknown, or --gaps zero if there were none."
            )
            raise self._refusal("ambiguous-data", cause, remedy, row)
        if spans.summed.any():
            text = Text(
                "In these rows {name} is taken to hold all cases since the report before: {rows}. See --gaps.",
                name=name,
                rows=_some(self.rows[spans.summed]),
            )
            self._note("summed-rows", text)
        for length in np.unique(spans.lengths[spans.missing]).tolist():
            text = Text(
                "Time has a gap before these rows: {rows}. Their {name} still counts for {length} units only. "
                "See --gaps.",
                name=name,
                length=length,
                rows=_some(self.rows[spans.missing & (spans.lengths == length)]),
            )
            self._note("missing-rows", text)
        if spans.doubtful.any():
            text = Text(
                "These rows are left out, since {name} may or may not hold the cases of the gap before: {rows}. "
                "See --gaps.",
                name=name,
                rows=_some(self.rows[spans.doubtful]),
            )
            self._note("missing-rows", text)
        self._name_unreported(~spans.kept & ~spans.doubtful)
        self.starts = self.ends - spans.lengths
        self._keep(spans.kept)
        # Months differ in length, so a first period that all but starts at time 0 does start there.
        if np.ptp(np.diff(self.data.times)) > _ROUNDING * period and abs(self.starts[0]) <= MONTH_VARIATION * period:
            self.starts[0] = 0.0
        is_early = self.starts < -_ROUNDING * period
        for row in self.rows[is_early].tolist():
            self._note("before-start", Text("Row {row} counts cases from before time 0, and is left out.", row=row))
        self._keep(~is_early)
        self.starts = np.maximum(self.starts, 0)

    def _fill_with_zeros(self) -> None:
        """Each period without a value, between the first and the last, gets a 0 and the number of the row after it."""
        steps = np.diff(self.ends) / self.period
        repeats = np.append(1, np.where(steps > GAP, np.round(steps), 1)).astype(int)
        own = np.cumsum(repeats) - 1
        is_own = np.isin(np.arange(own[-1] + 1), own)
        self.ends = np.interp(np.arange(len(is_own)), own, self.ends)
        self.values = np.where(is_own, np.repeat(self.values, repeats), 0.0)
        self.rows, self.below = np.repeat(self.rows, repeats), np.where(is_own, np.repeat(self.below, repeats), np.nan)

    def _name_unreported(self, zeros: Mask) -> None:
        if zeros.any():
            text = Text(
                "{name} adds no cases in these rows, which are taken to mean that there was no report: {rows}. "
                "--gaps zero takes them as written.",
                name=self.name,
                rows=_some(self.rows[zeros]),
            )
            self._note("unreported", text)

    def _read_total(self, is_rate: bool) -> None:
        """Totals share their errors; what is added between two reports does not."""
        name, formula = self.name, self.seen.expression
        level = Text("the integral of {formula}", formula=formula) if is_rate else formula
        text = Text("{name} is taken to be {level}, and fitted by its increments.", name=name, level=level)
        self._note("increments", text)
        self._check_that_it_is_a_total()
        if self.data.gaps != "zero":
            habitual, lone = unreported(self.ends, np.diff(self.values, prepend=0.0), self.period)
            self._name_unreported(habitual | lone)
            self._keep(~(habitual | lone))
        first = float(self.values[0])
        self.starts, self.values = np.append(0.0, self.ends[:-1]), np.diff(self.values, prepend=0.0)
        self._correct()
        if self.starts[0] > 0:
            return
        self.starts[0] = np.nan
        if not self.values[0]:
            return
        if self._first_total_counts(is_rate):
            text = Text(
                "The first total of {name}, {total}, is fitted too, as all that the model counts up to then.",
                name=name,
                total=first,
            )
        else:
            text = Text(
                "The first total of {name}, {total}, may hold cases from before time 0, so only what is added to it "
                "is fitted. If the column holds new cases and no total, declare it as incidence.",
                name=name,
                total=first,
            )
            self._keep(np.arange(len(self.ends)) > 0)
        self._note("first-total", text)

    def _first_total_counts(self, is_rate: bool) -> bool:
        """Leaving it out biases nothing, so it stays only where it came no faster than the cases just after it."""
        assert self.model.fit
        equations = self.model.equations
        driving = frozenset().union(*(equations.expand(rate).names for rate in equations.rates.values()))
        counters = equations.expand(self.seen.expression).names & {*self.model.states} - driving
        # The estimated start of a state that only counts takes up the earlier cases, and nothing else tells it.
        if len(self.ends) == 1 or (not is_rate and counters & {*self.model.fit.estimate}):
            return True
        count = int(np.clip(np.searchsorted(self.ends, 2 * self.ends[0], "right") - 1, 1, _FOLLOWING_ROWS))
        after = slice(1, 1 + count)
        rate = self.values[after].sum() / (self.ends[after] - self.starts[after]).sum()
        return bool(self.values[0] <= rate * self.ends[0])

    def _check_that_it_is_a_total(self) -> None:
        steps = np.diff(self.values)
        falls = steps[steps < 0]
        is_often = len(falls) >= max(_MANY_FALLS, _FALLING_SHARE * np.count_nonzero(steps))
        if not is_often:
            return
        if self.seen.noise != "normal" and -falls.sum() >= _FALLING_SHARE * steps[steps > 0].sum():
            row = int(self.rows[1:][steps < 0][0])
            cause = f"Row {row}: the cumulative '{self.name}' falls here and in {len(falls) - 1} more rows."
            remedy = "If it holds each period's new cases, declare it as incidence; if those ill now, as prevalence."
            raise self._refusal("falling-total", cause, remedy, row)
        text = Text(
            "{name} falls in {count} rows, which a running total would not. If it holds each period's new cases, "
            "declare it as incidence; if those ill now, as prevalence.",
            name=self.name,
            count=len(falls),
        )
        self._warn("wrong-kind", text)

    def _correct(self) -> None:
        """Normal noise allows for negative values, so there they are only named."""
        if not (is_negative := self.values < 0).any():
            return
        name, is_total = self.name, self.seen.kind == "cumulative"
        places = np.flatnonzero(is_negative).tolist()
        adjustable = np.isnan(self.below) & (self.seen.kind != "prevalence")
        result = None if self.seen.noise == "normal" else corrected(self.starts, self.ends, self.values, adjustable)
        treatments = {
            "joined": Text("That undoes a large count beside it, so the two rows are fitted as one."),
            "spread": Text("That is taken off the earlier counts in proportion, and the row is left out."),
            "left out": Text("The earlier counts cannot account for that, so they stand, and the row is left out."),
        }
        for index in places[:_MOST_ROWS_SHOWN]:
            row, value = int(self.rows[index]), float(self.values[index])
            if is_total:
                text = Text("The cumulative {name} falls by {amount} in row {row}.", name=name, amount=-value, row=row)
            else:
                text = Text("{name} is negative in row {row}: {value}.", name=name, row=row, value=value)
            if result:
                text = Text("{fault} {treatment}", fault=text, treatment=treatments[result.treatments[index]])
            self._warn("falling-total" if is_total else "negative-count", text)
        if more := places[_MOST_ROWS_SHOWN:]:
            text = Text(
                "{name} has {count} more such rows: {rows}.", name=name, count=len(more), rows=_some(self.rows[more])
            )
            self._warn("falling-total" if is_total else "negative-count", text)
        if result:
            self.starts, self.values = result.starts, result.counts
            self._keep(result.kept)


def _some(rows: Array) -> list[int | str]:
    return first_few(rows.tolist(), _MOST_ROWS_SHOWN)
