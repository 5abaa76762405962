"""The starting date as an estimate: the day on which the states had their starting values.

While the fit runs, `start` is one more parameter: the time s at which the model begins, on the data's calendar. The
datum of time t is predicted by the model at t - s, and a date d in a formula is d - s. Afterwards the fitted model is
put on the calendar that begins at s.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

from episteer._language.model_file.dating import on_calendar
from episteer._language.model_file.rewriting import rewritten
from episteer._model.errors import Finding, refusal
from episteer._model.events import Event
from episteer._model.expressions.tree import ZERO, Day, Expression, Name, Operation, add, subtract
from episteer._model.frozen import Named
from episteer._model.model import Model, spec_of
from episteer._model.opaque import internals
from episteer._model.sections import START, Quantity
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._numerics.arrays import read_only
from episteer._studies.fitting.observations import Series
from episteer._studies.fitting.result import Fit

# How far before the data the start is sought, in lengths of the data. They say little about anything earlier.
_REACH = 10
# The share of the data's length that is left between the start and the first cases, which need time to occur.
_LEAST_LEAD = 1e-4


def with_free_start(model: Specification, series: list[Series]) -> tuple[Specification, list[Series]]:
    """The model and the series to be fitted. They are unchanged unless [fit] estimates the starting date."""
    if model.fit is None or not model.fit.estimates_start:
        return model, series
    _check(model)
    # A date that is itself estimated stays on the data's calendar, so that its interval is one of dates.
    kept = model.dated.intersection(model.fit.estimate) - {START}

    def moved(formula: Expression) -> Expression:
        return _since_start(formula, kept)

    def quantities(given: Named[Quantity]) -> dict[str, Quantity]:
        return {name: q if name in kept else replace(q, value=moved(q.value)) for name, q in given.items()}

    def dated(event: Event) -> Event:
        return replace(
            event,
            moves=tuple(replace(move, rate=moved(move.rate)) for move in event.moves),
            sets=Named((name, moved(formula)) for name, formula in event.sets.items()),
            at=tuple(map(moved, event.at)),
            **{key: moved(formula) for key in ("every", "first", "last", "when") if (formula := getattr(event, key))},  # type: ignore[arg-type]
        )

    old = model.equations
    equations = replace(
        old,
        rates=Named((name, moved(rate)) for name, rate in old.rates.items()),
        definitions=Named((name, moved(formula)) for name, formula in old.definitions.items()),
        flows=tuple(replace(flow, rate=moved(flow.rate)) for flow in old.flows),
        parameters=(*old.parameters, START),
    )
    observe = Named(
        (name, replace(seen, expression=moved(seen.expression))) for name, seen in model.fit.observe.items()
    )
    new_infections, transfers = (tuple(map(moved, terms)) for terms in (model.r0.new_infections, model.r0.transfers))
    free = replace(
        model,
        equations=equations,
        indexed=None,
        events=Named((name, dated(event)) for name, event in model.events.items()),
        starts=Named(quantities(model.starts)),
        declared_parameters=Named({**quantities(model.declared_parameters), START: Quantity(ZERO, _range(series))}),
        r0=replace(model.r0, new_infections=new_infections, transfers=transfers),
        fit=replace(model.fit, observe=observe),
    )
    return free, [replace(each, expression=moved(each.expression)) for each in series]


def _check(model: Specification) -> None:
    if model.calendar is None:
        remedy = "Give the data dates, or the model a first guess such as start = 2021-05-31."
        raise refusal("no-start", "The starting date cannot be estimated: nothing here has a date.", remedy, model.file)
    if dated := [name for name, known in model.equations.inputs.items() if known.is_dated]:
        message = f"The starting date cannot be estimated in a model with a dated input, such as '{dated[0]}'."
        raise refusal("bad-value", message, "Fix `start`, and estimate the starting cases instead.", model.file)


def _since_start(node: Expression, kept: Collection[str]) -> Expression:
    if isinstance(node, Day) and node.negated:
        return add([node, Name(START)])
    if isinstance(node, Day) or (isinstance(node, Name) and node.name in kept):
        return subtract(node, Name(START))
    if not isinstance(node, Operation):
        return node
    return Operation(node.operator, tuple(_since_start(operand, kept) for operand in node.operands))


def _range(series: Sequence[Series]) -> tuple[float, float]:
    """Periods without cases may lie before the start. A level, such as prevalence, has no value there."""
    first, last = min(each.ends[0] for each in series), max(each.ends[-1] for each in series)
    latest = min(each.ends[(each.values != 0).argmax() if each.is_rate else 0] for each in series)
    length = last - first or 1.0
    return float(min(first, 0.0) - _REACH * length), float(latest - _LEAST_LEAD * length)


def from_estimated_start(result: Fit) -> Fit:
    """The fit with time 0 at its estimated start."""
    model = spec_of(result)
    if model.fit is None or model.calendar is None or not model.fit.estimates_start:
        return result
    calendar = replace(model.calendar, start=model.calendar.moment_of(result.estimates[START].value))
    shift, moved = model.calendar.time_of(calendar.start), on_calendar(model, calendar)
    moved = replace(moved, text=rewritten(moved, {}, {}))
    estimates = dict(result.estimates)
    for name in estimates.keys() & model.dated:
        old = estimates[name]
        value = 0.0 if name == START else old.value - shift
        estimates[name] = replace(old, value=value, low=old.low - shift, high=old.high - shift)
    series = {}
    for name, each in result.series.items():
        times, curve = internals(each)
        shown = times >= shift if each.kind == "prevalence" else slice(None)
        series[name] = replace(each, time=read_only(each.time - shift), _internals=(times[shown] - shift, curve[shown]))
    # The evidence stays on the data's calendar, but its summaries are shown beside the fitted model's times.
    read = tuple(
        replace(each, summary=replace(seen, first=seen.first - shift, last=seen.last - shift))
        if (seen := each.summary)
        else each
        for each in internals(result).series
    )
    note = Text(
        "Time 0 is the estimated start, {date}. Samples of the fitted model cannot vary it: for plans with "
        "intervals, estimate the number infected at time 0 in its place.",
        date=calendar.written(0).isoformat(),
    )
    findings = [finding for finding in result.findings if finding.code != "time-origin"]
    return replace(
        result,
        _internals=replace(internals(result), series=read),
        model=Model(moved),
        estimates=Named(estimates),
        series=Named(series),
        findings=(Finding("time-origin", START, note, "note"), *findings),
    )
