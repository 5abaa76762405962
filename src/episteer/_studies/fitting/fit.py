"""`fit`: the parameters that make the data most likely, and how well the data pin them down."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from functools import lru_cache

import numpy as np

from episteer._analysis.frozen_time import Field
from episteer._language.case_data import DataOptions, read_data
from episteer._language.loading import data_path
from episteer._language.model_file import read_model
from episteer._language.rewriting import rewritten
from episteer._model.errors import Finding, SolverError, refusal
from episteer._model.expression import Name, number
from episteer._model.frozen import Named
from episteer._model.model import Model
from episteer._model.progress import Progress, silent
from episteer._model.text import Digits, Text
from episteer._numerics.arrays import Array, read_only
from episteer._studies.fitting.likelihood import Likelihood, Peak
from episteer._studies.fitting.observations import series_of
from episteer._studies.fitting.profiles import Function, HigherPeak, covariance, profile_end, threshold
from episteer._studies.fitting.result import Estimate, Fit, FittedSeries
from episteer._studies.quantities import Quantities

_SCREENED = 12


def fit(
    model: Model,
    data: str | os.PathLike[str] | None = None,
    *,
    since: str | float | date | None = None,
    until: str | float | date | None = None,
    start: str | float | date | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    time_column: str | None = None,
    sheet: str | None = None,
    starts: int = 6,
    time_limit: float = 600.0,
    progress: Progress = silent,
) -> Fit:
    """Estimate what the model's [fit] section lists from a CSV, TSV or spreadsheet file, with the controls off.

    `since` and `until` choose a window, and `start` is the date or number that is the model's time 0. `dates` (dmy or
    mdy), `decimal` (point or comma), `time_column` and `sheet` settle what the file leaves open.
    """
    path, settings = data or data_path(model), model._fit
    if settings is None or not settings.estimate or not settings.observe:
        remedy = 'Add [fit] with estimate = ["beta"] and observe.cases = { incidence = "beta*S*I", noise = "poisson" }.'
        raise refusal("nothing-to-fit", "The model does not say what to fit.", remedy, model._file)
    if path is None:
        raise refusal(
            "nothing-to-fit", "No data were given.", 'Name a file, or add data = "cases.csv" to [fit].', model._file
        )
    if not 1 <= starts <= 1000 or not time_limit > 0:
        raise refusal("bad-option", "The starts must number 1 to 1000, and the time limit be above 0.", "Correct them.")
    options = DataOptions(since, until, start, dates, decimal, time_column, sheet)
    table = read_data(path, list(settings.observe), model.time_unit, options)
    series, findings = series_of(model, table)
    names, count = settings.estimate, sum(len(each.values) for each in series)
    if count <= len(names) + 1:
        raise refusal(
            "too-few-data", f"{count} values cannot give {len(names)} estimates.", "Estimate fewer.", table.file
        )
    likelihood = Likelihood(model, names, series, time_limit)
    peak = _highest(likelihood, starts, progress)
    for _ in range(8):
        try:
            estimates, r0 = _intervals(model, likelihood, peak, progress)
            break
        except HigherPeak as higher:
            peak = likelihood.climb(higher.place) or peak
    else:
        raise SolverError(
            Finding(
                "no-fit", None, Text("The fit keeps improving and never settles. Give the estimates ranges."), "error"
            )
        )
    spreads = sum(each.noise != "poisson" for each in series)
    return Fit(
        _fitted_model(model, likelihood, peak, estimates),
        Named(estimates),
        r0,
        peak.height,
        2 * (len(names) + spreads - peak.height),
        peak.converged,
        Named(_fitted_series(likelihood, peak)),
        (*table.findings, *findings, *_cautions(likelihood, peak, estimates)),
        table.file,
    )


def _highest(likelihood: Likelihood, starts: int, progress: Progress) -> Peak:
    """Climb from the file's values, and from the likeliest of a seeded spread of others."""
    coordinates, generator = likelihood.coordinates, np.random.default_rng(0)
    low = np.where(coordinates.ranged, coordinates.low, np.maximum(coordinates.start - 2.3, coordinates.low))
    high = np.where(coordinates.ranged, coordinates.high, np.minimum(coordinates.start + 2.3, coordinates.high))
    count = _SCREENED * (starts - 1)
    shares = (generator.permuted(np.tile(np.arange(count), (len(low), 1)), axis=1).T + 0.5) / max(count, 1)
    others = sorted(low + shares * (high - low), key=likelihood.height_at, reverse=True)[: starts - 1]
    peaks = []
    for done, place in enumerate([coordinates.start, *others]):
        progress("Fitting", done, starts)
        peaks.append(likelihood.climb(place, accuracy=1e-6))
    best = max(filter(None, peaks), key=lambda peak: peak.height, default=None)
    if best is None or (best := likelihood.climb(best.place)) is None:
        message = Text(
            "The model cannot be run over the data's times with any of the values tried. See what `simulate` says."
        )
        raise SolverError(Finding("no-fit", None, message, "error"))
    return best


def _intervals(
    model: Model, likelihood: Likelihood, peak: Peak, progress: Progress
) -> tuple[dict[str, Estimate], Estimate | None]:
    coordinates, names = likelihood.coordinates, likelihood.predictor.names
    values, free = coordinates.decode(peak.place), _free_directions(peak)
    estimates = {}
    for index, (name, row) in enumerate(zip(names, np.eye(len(names)), strict=True)):
        progress("Profiling the likelihood", index, len(names) + 1)
        ends = [profile_end(likelihood, peak, lambda at, row=row: (at @ row, row), side) for side in (-1, 1)]  # type: ignore[misc]
        farthest = (
            coordinates.ends[index]
            if coordinates.ranged[index]
            else (0.0 if values[index] >= 0 else -math.inf, math.inf)
        )
        low, high = (
            float(limit if end.open else coordinates.decode(end.value * row)[index])
            for end, limit in zip(ends, farthest, strict=True)
        )
        on_bound = min(peak.place[index] - coordinates.low[index], coordinates.high[index] - peak.place[index]) < 1e-5
        identified = not any(end.open for end in ends) and np.abs(free @ row).max(initial=0) < 1e-3
        estimates[name] = Estimate(float(values[index]), low, high, bool(identified), bool(on_bound))
    progress("Profiling the likelihood", len(names), len(names) + 1)
    function = _log_r0(model, likelihood, peak)
    if function is None:
        return estimates, None
    centre, slopes = function(peak.place)
    ends = [profile_end(likelihood, peak, function, side) for side in (-1, 1)]
    identified = not any(end.open for end in ends) and np.abs(free @ slopes).max(initial=0) < 1e-3
    # Where every estimate has a range, the farthest that R0 could be pulled is as far as it can go.
    low, high = (
        limit if end.open and not coordinates.ranged.all() else math.exp(end.value)
        for end, limit in zip(ends, (0.0, math.inf), strict=True)
    )
    return estimates, Estimate(math.exp(centre), low, high, bool(identified), False)


def _free_directions(peak: Peak) -> Array:
    """The combinations of estimates that change no prediction."""
    _, strengths, directions = np.linalg.svd(peak.jacobian, full_matrices=False)
    free: Array = directions[strengths <= 1e-7 * strengths.max()]
    return free


def _at(model: Model, names: list[str], values: Array) -> Model:
    return model._assign(dict(zip(names, map(number, values), strict=True)))


def _log_r0(model: Model, likelihood: Likelihood, peak: Peak) -> Function | None:
    names, decode = likelihood.predictor.names, likelihood.coordinates.decode
    try:
        generation = Quantities(_at(model, names, decode(peak.place))).generation
    except SolverError:
        return None

    def value(place: Array) -> float:
        r0 = generation.of(Field(_at(model, names, decode(place))))
        return math.log(r0) if r0 > 0 else math.nan

    @lru_cache(maxsize=4)
    def with_slopes(key: bytes) -> tuple[float, Array]:
        place = np.frombuffer(key)
        centre = value(place)
        return centre, np.nan_to_num([(value(place + 1e-6 * row) - centre) / 1e-6 for row in np.eye(len(place))])

    return (lambda place: with_slopes(place.tobytes())) if generation.value > 0 else None


def _cautions(likelihood: Likelihood, peak: Peak, estimates: dict[str, Estimate]) -> Iterator[Finding]:
    if not peak.converged:
        yield Finding(
            "not-converged",
            None,
            Text("The search for the best fit did not settle. Give the estimates ranges."),
            "error",
        )
    tied = [
        name
        for name, weight in zip(estimates, np.abs(_free_directions(peak)).max(axis=0, initial=0), strict=True)
        if weight >= 1e-3
    ]
    for name, estimate in estimates.items():
        if estimate.on_bound:
            text = Text(
                "{name} sits on the bound of its range. The data want it beyond, or the model does not suit them.",
                name=Name(name),
            )
            yield Finding("on-bound", name, text)
        elif name in tied and len(tied) > 1:
            others = [Name(other) for other in tied if other != name]
            text = Text(
                "The data cannot identify {name}: any change in it can be made up by {others}. Fix one of them.",
                name=Name(name),
                others=others,
            )
            yield Finding("not-identified", name, text)
        elif not estimate.identified:
            text = Text(
                "The data cannot identify {name}: its interval is open, or ends only where its range does.",
                name=Name(name),
            )
            yield Finding("not-identified", name, text)
    for each, part in zip(likelihood.series, likelihood.parts, strict=True):
        residuals, count = peak.residuals[part], len(each.values)
        scatter = float(residuals @ residuals) / max(count - len(estimates), 1)
        if each.noise == "poisson" and scatter > 1 + 5 * math.sqrt(2 / count):
            text = Text(
                "{name} scatters {times} times as much as Poisson noise does, so the intervals are too "
                "narrow. Use negative-binomial noise.",
                name=each.name,
                times=Digits(scatter, 2),
            )
            yield Finding("overdispersed", each.name, text)
        correlation = float(residuals[1:] @ residuals[:-1]) / max(float(residuals @ residuals), 0.01 * count)
        if correlation > max(0.4, 2.5 / math.sqrt(count)):
            text = Text(
                "The residuals of {name} run in streaks: the model misses the shape of the data, and "
                "the intervals are too narrow.",
                name=each.name,
            )
            yield Finding("correlated-residuals", each.name, text)


def _fitted_series(likelihood: Likelihood, peak: Peak) -> Iterator[tuple[str, FittedSeries]]:
    coordinates, predictor = likelihood.coordinates, likelihood.predictor
    levels = predictor.curves(coordinates.decode(peak.place), coordinates.scales(peak.place))
    for index, (each, part) in enumerate(zip(likelihood.series, likelihood.parts, strict=True)):
        times, means = np.linspace(0, predictor.end, 400), peak.means[part]
        curve = (times, levels(times)[:, index, 0]) if each.kind == "prevalence" else (each.ends, means)
        arrays = map(read_only, (each.ends, each.values, means, peak.residuals[part]))
        yield each.name, FittedSeries(each.kind, each.noise, peak.spreads[index], *arrays, curve)  # type: ignore[call-arg,arg-type]


def _fitted_model(model: Model, likelihood: Likelihood, peak: Peak, estimates: dict[str, Estimate]) -> Model:
    """The model as its file reads once the estimates, and whatever else the fit was made with, are written into it."""
    changes = {**model._scenarios.get(model._scenario or "", {}), **model._changes}
    updates: dict[str, dict[str, object]] = {
        name: {"value": str(value) if value.names else model._constant(value)} for name, value in changes.items()
    }
    for name, estimate in estimates.items():
        interval = [float(f"{end:.6g}") for end in (estimate.low, estimate.high)]
        updates[name] = {"value": float(f"{estimate.value:.9g}"), "interval": interval, "assumed": None}
    coordinates = likelihood.coordinates
    units = np.where(coordinates.logarithmic, 1.0, coordinates.units)
    # Widened as the intervals are, for the spread of the noise being an estimate too.
    spread = covariance(likelihood, peak) * np.outer(units, units) * threshold(likelihood) / 1.959964**2
    joint = {
        "names": list(estimates),
        "logarithmic": [name for name, is_logged in zip(estimates, coordinates.logarithmic, strict=True) if is_logged],
        "covariance": [[float(f"{entry:.12g}") for entry in row] for row in spread],
    }
    fitted = read_model(rewritten(model, updates, {"data": None, "joint": joint}), model._file)
    return replace(fitted, _controls=model._controls)
