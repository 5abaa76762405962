"""`fit`: the parameters that make the data most likely, and how well the data pin them down."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from episteer._language.data.case_data import CaseData
from episteer._language.data.model_data import data_for
from episteer._language.data.sources import Data
from episteer._language.model_file.dating import on_calendar
from episteer._language.model_file.reading import read_model
from episteer._language.model_file.rewriting import rewritten, time_as_written
from episteer._model.arguments import public
from episteer._model.budget import FIT_LIMIT
from episteer._model.context import Context, Progress, limited, silent
from episteer._model.data_options import OPTIONS
from episteer._model.errors import Finding, SolverError, refusal
from episteer._model.expressions.days import days_in
from episteer._model.frozen import Named
from episteer._model.groups.tables import table_findings
from episteer._model.model import Model, spec_of, spec_to_fit
from episteer._model.sizes import require_few_states
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._model.times import dates_of
from episteer._numerics.arrays import read_only
from episteer._numerics.runs.firings import fired, inspect_run
from episteer._numerics.runs.run import resting_policy, run_model
from episteer._studies.fitting.cautions import cautions
from episteer._studies.fitting.curvature import widened_covariance
from episteer._studies.fitting.drift.search import search_drift
from episteer._studies.fitting.drift.summary import wald_intervals, with_drift
from episteer._studies.fitting.intervals import intervals
from episteer._studies.fitting.jumps import MOMENT, just_past
from episteer._studies.fitting.likelihood import Likelihood, Maximum
from episteer._studies.fitting.misfit import misfits
from episteer._studies.fitting.observations import Series, series_of
from episteer._studies.fitting.profiles import HigherMaximum
from episteer._studies.fitting.result import Estimate, Evidence, Fit, FittedSeries
from episteer._studies.fitting.starting_date import from_estimated_start, with_free_start
from episteer._studies.fitting.summit import highest, moved_up
from episteer._studies.quantities import Quantities

# A profile that finds a better fit starts the intervals again. More often than this, the likelihood has no top.
_MOST_RESTARTS = 8
# What a fit tells of its run. That an event lies beyond the data is no fault.
_MISFIRINGS = ("event-overdraws", "event-holds-at-start")


@public
def fit(
    model: Model,
    data: Data | None = None,
    *,
    since: str | float | date | None = None,
    until: str | float | date | None = None,
    start: str | float | date | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    time_column: str | None = None,
    sheet: str | None = None,
    marks: str | None = None,
    where: Mapping[str, object] | Iterable[str] | None = None,
    sum_over: Iterable[str] | None = None,
    weeks: str | None = None,
    year: int | None = None,
    line_list: str | None = None,
    gaps: str | None = None,
    group_column: Iterable[str] | None = None,
    starts: int = 6,
    time_limit: float = FIT_LIMIT,
    progress: Progress = silent,
    context: Context | None = None,
) -> Fit:
    """Estimate what the model's [fit] section lists, by maximum likelihood, with the controls off.

    Args:
        model: A model with a [fit] section.
        data: A CSV, TSV or spreadsheet file, a DataFrame, or a list of them; by default what the model names.
        since: Leave out the rows before this date or time.
        until: Leave out the rows after it.
        start: The date or number that is the model's time 0.
        dates: dmy or mdy, where the file leaves that open.
        decimal: point or comma, likewise.
        time_column: The column of times.
        sheet: The sheet of a workbook.
        marks: Whether a time is the start or the end of its row's period.
        where: The rows to keep, as {"region": "North"} or ["region=North"]. A column may have several values.
        sum_over: Add up the rows of one time that differ in these columns.
        weeks: iso or cdc: whether numbered weeks start on Monday or on Sunday.
        year: The year of the earliest row, where the file gives none.
        line_list: day, week or month: each row is one case, and they are counted by this period.
        gaps: summed, missing or zero: the cases of periods without a report are in the next one, unknown, or none.
        group_column: The columns that hold the groups' labels, where several could: ["home"] or ["town=home"].
        starts: How many places to search from.
        time_limit: The most seconds for the search. The default counts processor time; a
            limit that is given goes by the wall clock.
        progress: Called with the task's name, the steps done and the steps in all.
        context: A limit on the whole call, and a way to cancel it.

    Example:
        >>> round(es.fit(es.load("boarding-school")).estimates["beta"].value, 2)
        1.67
    """
    reading = {name: value for name, value in locals().items() if name in OPTIONS}
    check_search(starts, time_limit)
    spec, table = with_data(model, data, reading)
    return limited(time_limit, lambda: fit_to(spec, table, starts))


def check_search(starts: int, time_limit: float) -> None:
    if not 1 <= starts <= 1000 or not time_limit > 0:
        raise refusal("bad-option", "The starts must number 1 to 1000, and the time limit be above 0.", "Correct them.")


def with_data(model: Model, data: Data | None, reading: Mapping[str, object]) -> tuple[Specification, CaseData]:
    """The data that a model asks for, and the model on their calendar."""
    spec = spec_to_fit(model)
    settings = spec.fit
    if settings is None or not settings.estimate or not settings.observe:
        remedy = 'Add [fit] with estimate = ["beta"] and observe.cases = { incidence = "beta*S*I", noise = "poisson" }.'
        raise refusal("nothing-to-fit", "The model does not say what to fit.", remedy, spec.file)
    require_few_states(spec, "A fit")
    table = data_for(spec, data, reading)
    return on_calendar(spec, table.calendar), table


def fit_to(spec: Specification, table: CaseData, starts: int) -> Fit:
    assert spec.fit
    settings = spec.fit
    series, findings = series_of(spec, table)
    spec, series = with_free_start(spec, series)
    names, count = settings.estimate, sum(len(each.values) for each in series)
    if count <= len(names) + 1:
        raise refusal(
            "too-few-data", f"{count} values cannot give {len(names)} estimates.", "Estimate fewer.", table.file
        )
    return fit_from(spec, *search(spec, series, starts), (*table.findings, *findings, *table_findings(spec)), table)


def search(spec: Specification, series: list[Series], starts: int) -> tuple[Likelihood, Maximum]:
    """The likelihood of what [fit] estimates, and its highest maximum. No interval is profiled."""
    assert spec.fit
    if spec.fit.drift:
        return search_drift(spec, series, lambda constant: highest(constant, starts))
    likelihood = Likelihood(spec, spec.fit.estimate, series)
    return likelihood, highest(likelihood, starts)


def fit_from(
    spec: Specification, likelihood: Likelihood, maximum: Maximum, findings: tuple[Finding, ...], data: CaseData
) -> Fit:
    """The fit at a maximum, with its intervals and cautions. A profile may still move it to a higher one."""
    names, series = likelihood.predictor.names, likelihood.series
    drifts = bool(spec.fit and spec.fit.drift)
    spec = likelihood.predictor.model if drifts else spec
    for _ in range(_MOST_RESTARTS):
        try:
            estimates, r0, notes = (
                (*wald_intervals(likelihood, maximum), []) if drifts else intervals(spec, likelihood, maximum)
            )
            break
        except HigherMaximum as higher:
            maximum = moved_up(likelihood, maximum, higher.place)
    else:
        raise SolverError(
            Finding(
                "no-fit", None, Text("The fit keeps improving and never settles. Give the estimates ranges."), "error"
            )
        )
    spreads = sum(pool.noise != "poisson" for pool in likelihood.pools)
    fitted = _fitted_model(spec, likelihood, maximum, estimates)
    result = Fit(
        Model(fitted),
        Named(estimates),
        r0,
        maximum.log_likelihood,
        2 * (len(names) + spreads - maximum.log_likelihood),
        maximum.converged,
        Named(_fitted_series(likelihood, maximum)),
        (
            *findings,
            *misfits(likelihood, maximum),
            *cautions(likelihood, maximum, estimates),
            *notes,
            *Quantities(fitted).r0_cautions(),
        ),
        Evidence(spec, data, tuple(series), maximum, likelihood.coordinates),
    )
    return _with_events(with_drift(result, likelihood, maximum) if drifts else from_estimated_start(result))


def _with_events(result: Fit) -> Fit:
    model = spec_of(result)
    if not model.events:
        return result
    end = max(float(each.time[-1]) for each in result.series.values())
    run = run_model(model, resting_policy(model, just_past(model, end)))
    faults = (finding for finding in inspect_run(run) if finding.code in _MISFIRINGS)
    return replace(result, events=fired(model, run.firings), findings=(*result.findings, *faults))


def _fitted_series(likelihood: Likelihood, maximum: Maximum) -> Iterator[tuple[str, FittedSeries]]:
    coordinates, predictor = likelihood.coordinates, likelihood.predictor
    levels = predictor.curves(coordinates.decode(maximum.place), coordinates.scales(maximum.place))
    times = np.linspace(0, predictor.end, 400)
    if predictor.model.events:
        instants = np.array([time for _, time, _ in predictor.firings(coordinates.decode(maximum.place))])
        times = np.union1d(times, np.clip([instants - 2 * MOMENT * predictor.end, instants], 0, predictor.end))
    for index, (each, part) in enumerate(zip(likelihood.series, likelihood.parts, strict=True)):
        means = maximum.means[part]
        curve = (times, levels(times)[:, index, 0]) if each.kind == "prevalence" else (each.ends, means)
        dates = dates_of(predictor.model, each.ends)
        arrays = map(read_only, (each.ends, each.values, means, maximum.residuals[part]))
        yield each.name, FittedSeries(each.kind, each.noise, maximum.spreads[index], *arrays, curve, dates)  # type: ignore[call-arg,arg-type]


def _fitted_model(
    model: Specification, likelihood: Likelihood, maximum: Maximum, estimates: dict[str, Estimate]
) -> Specification:
    """The model as its file reads once the estimates, and whatever else the fit was made with, are written into it."""
    changes = {**model.scenarios.get(model.scenario_name or "", {}), **model.changes}
    updates: dict[str, dict[str, object]] = {
        name: {"value": str(value) if value.names or days_in(value) else model.constant(value)}
        for name, value in changes.items()
    }
    for name, estimate in estimates.items():
        interval = [float(f"{end:.6g}") for end in (estimate.low, estimate.high)]
        updates[name] = {"value": float(f"{estimate.value:.9g}"), "interval": interval, "assumed": None}
        if name in model.dated:
            day, *ends = (time_as_written(model, time) for time in (estimate.value, estimate.low, estimate.high))
            updates[name] |= {"value": day, "interval": ends}
    coordinates = likelihood.coordinates
    units = np.where(coordinates.logarithmic, 1.0, coordinates.units)
    spread = widened_covariance(likelihood, maximum) * np.outer(units, units)
    joint = {
        "names": list(estimates),
        "logarithmic": [name for name, is_logged in zip(estimates, coordinates.logarithmic, strict=True) if is_logged],
        "covariance": [[float(f"{entry:.12g}") for entry in row] for row in spread],
    }
    today = time_as_written(model, likelihood.predictor.end)
    # The model's own `start` now says what that key said, or what a flag said in its place.
    spent = dict.fromkeys(["data", "start"] if model.calendar else ["data"])
    fitted = read_model(rewritten(model, updates, {**spent, "today": today, "joint": joint}), model.file)
    return fitted.assign({name: control.held for name, control in model.every_control.items() if control.held})
