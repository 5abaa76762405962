"""A fit with a drift as its user sees it: a curve in the place of the parameters that it is made of."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from episteer._language.model_file.drifting import drift_table
from episteer._language.model_file.rewriting import rewritten
from episteer._model.errors import Finding
from episteer._model.expressions.tree import Name
from episteer._model.frozen import Named
from episteer._model.model import Model, spec_of
from episteer._model.opaque import internals
from episteer._model.sections import Drift, Joint
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._numerics.arrays import Array, Mask, read_only
from episteer._studies.fitting.curvature import covariance
from episteer._studies.fitting.drift.bands import Law
from episteer._studies.fitting.drift.curves import drift_of
from episteer._studies.fitting.drift.result import Band, Drifting, Step
from episteer._studies.fitting.drift.sampling import samples_stray
from episteer._studies.fitting.drift.smooth import Smoothed
from episteer._studies.fitting.likelihood import Likelihood, Maximum
from episteer._studies.fitting.result import Estimate, Fit

# A figure's grid has this many times. Longer data are thinned to about twice as many, since each costs eigenvalues.
_DRAWN = 200


def wald_intervals(likelihood: Likelihood, maximum: Maximum) -> tuple[dict[str, Estimate], Estimate | None]:
    law = Law(likelihood, maximum)
    return law.estimates(), law.r0()


def freedom(likelihood: Likelihood, maximum: Maximum) -> float:
    """How many estimates a fit is worth: under a penalty, the trace of the matrix that takes the data to the fit."""
    penalty = maximum.jacobian[likelihood.size :]
    return len(maximum.place) - float(np.trace(penalty @ covariance(likelihood, maximum) @ penalty.T))


def wander(likelihood: Likelihood, maximum: Maximum) -> float:
    """The standard deviation of the change in the parameter's logarithm over one unit of time."""
    levels, end = drift_of(likelihood.predictor.model).levels, likelihood.predictor.end
    if isinstance(likelihood, Smoothed):
        return likelihood.deviation / math.sqrt(likelihood.spacing)
    values = dict(zip(likelihood.predictor.names, likelihood.coordinates.decode(maximum.place), strict=True))
    return float(np.linalg.norm(np.diff(np.log([values[name] for name in levels]))) / math.sqrt(end))


def with_drift(result: Fit, likelihood: Likelihood, maximum: Maximum) -> Fit:
    law, end, fitted = Law(likelihood, maximum), likelihood.predictor.end, spec_of(result)
    drift = replace(law.drift, wander=float(f"{wander(likelihood, maximum):.4g}"))
    fitted = _with_linear_levels(fitted, drift)
    drift = replace(drift, astray=samples_stray(fitted, likelihood, maximum, law.covariance))
    reported = np.unique(np.concatenate([[0.0], *(each.ends for each in likelihood.series)]))
    reported = reported[::-1][:: math.ceil(len(reported) / (2 * _DRAWN))][::-1]
    times = np.union1d(reported, np.linspace(0, end, _DRAWN) if len(reported) < _DRAWN else [])
    curve, effective = law.bands(times)

    def both(kept: Mask) -> tuple[Band, Band | None]:
        dates = tuple(fitted.calendar.dates_of(times[kept])) if fitted.calendar else None

        def band(rows: Array) -> Band:
            return Band(read_only(times[kept]), dates, *map(read_only, rows[:, kept]))

        return band(curve), None if effective is None else band(effective)

    saved = len(maximum.place) - freedom(likelihood, maximum)
    drifting = Drifting(
        drift.shape,
        len(drift.generated) - saved,
        drift.wander or 0.0,
        tuple(_steps(fitted, drift, result.estimates)),
        *both(np.isin(times, reported)),
        both(np.isfinite(times)),
    )
    evidence = internals(result)
    assert evidence.model.fit
    kept = (finding for finding in result.findings if finding.name not in drift.generated)
    return replace(
        result,
        model=Model(_recorded(fitted, drift)),
        estimates=Named((name, each) for name, each in result.estimates.items() if name not in drift.generated),
        aic=result.aic - 2 * saved,
        findings=(*kept, *_cautions(drift, result.estimates)),
        _internals=replace(evidence, model=replace(evidence.model, fit=replace(evidence.model.fit, drift=drift))),
        drift=Named({drift.name: drifting}),
    )


def _steps(model: Specification, drift: Drift, estimates: Mapping[str, Estimate]) -> Iterator[Step]:
    for index, name in enumerate(drift.times):
        times = (estimates[name].value, estimates[name].low, estimates[name].high)
        dates = tuple(model.calendar.dates_of(times)) if model.calendar else None
        yield Step(*times, dates, *(estimates[level].value for level in drift.levels[index : index + 2]))


def _cautions(drift: Drift, estimates: Mapping[str, Estimate]) -> Iterator[Finding]:
    name = Name(drift.name)
    if any(estimates[level].on_bound for level in drift.levels):
        text = Text("At some times {name} reaches the bound of its range, and its band is unreliable there.", name=name)
        yield Finding("on-bound", drift.name, text)
    if drift.astray:
        text = Text(
            "Samples from the fitted file stray from the data, since {name} or the start is barely known at some "
            "times. The bands here stand, but do not rely on `sensitivity`, `--across` or the intervals of what is "
            "averted. Begin the data and the model where cases are steady, or ask for fewer knots or steps.",
            name=name,
        )
        yield Finding("samples-stray", drift.name, text)
    if not all(estimates[time].identified for time in drift.times):
        text = Text("The data cannot tell when one of the steps of {name} comes. Ask for fewer steps.", name=name)
        yield Finding("not-identified", drift.name, text)


def _with_linear_levels(fitted: Specification, drift: Drift) -> Specification:
    """With the joint law in the levels themselves, in which the curve is linear."""
    assert fitted.fit
    assert fitted.fit.joint
    old = fitted.fit.joint
    scales = np.array([fitted.values[n] if n in drift.generated and n in old.logarithmic else 1.0 for n in old.names])
    rows = np.array(old.covariance) * np.outer(scales, scales)
    joint = Joint(
        old.names,
        tuple(name for name in old.logarithmic if name not in drift.generated),
        tuple(tuple(float(f"{entry:.12g}") for entry in row) for row in rows),
    )
    return replace(fitted, fit=replace(fitted.fit, joint=joint))


def _recorded(fitted: Specification, drift: Drift) -> Specification:
    assert fitted.fit
    text = rewritten(fitted, {}, {"drift": drift_table(drift), "joint": vars(fitted.fit.joint)})
    return replace(fitted, fit=replace(fitted.fit, drift=drift), text=text)
