"""Each fitted series held against its data. It is poor if any of these checks fails.

streaks     Durbin and Watson's ratio Σ(rᵢ₊₁ - rᵢ)² / Σ(rᵢ - r̄)² of the deviance residuals is too small, by the beta law
            that has its mean and variance. A long series is tested by the F ratio of its blocks of seven rows instead,
            in which a weekly cycle of reporting cancels. The misfit must also be large enough to matter.
scatter     Under Poisson noise, the mean deviance is far above 1.
total       The fitted and the observed totals are far apart, in size and in standard errors.
constant    One constant rate or level is likelier than the model.
first       The first value of a running total, fitted as the count since time 0, is far above the model's.

The groups of one observed family share the chance of a false alarm (Bonferroni), or many groups would always give one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy

from episteer._model.errors import Finding
from episteer._model.text import Digits, Sentences, Text
from episteer._numerics.arrays import Array
from episteer._studies.fitting import noise
from episteer._studies.fitting.likelihood import Likelihood, Maximum
from episteer._studies.fitting.observations import Series

# The chance that a test fails a true model. Small, since there are several tests, and may be several series.
_FALSE_ALARM = 0.005
_STANDARD_ERRORS = 3.5
_BLOCK = 7
_LEAST_BLOCKS = 6
# Fewer residuals show no pattern.
_LEAST_ROWS = 6
# Shares of the data's size below which a misfit, however sure, changes no decision.
_LEAST_MISFIT = 0.05
_LEAST_TOTAL_GAP = 0.25
# As in the caution on overdispersion, but intervals must also be too narrow by √2.
_DISPERSION_ERRORS = 5
_LEAST_DISPERSION = 2.0
# If the truth is a constant, its best value gains more than this in log-likelihood once in 200 times.
_CONSTANT_GAIN = 4.0


def misfits(likelihood: Likelihood, maximum: Maximum) -> Iterator[Finding]:
    for each, part, spread in zip(likelihood.series, likelihood.parts, maximum.spreads, strict=True):
        groups = sum(other.family == each.family for other in likelihood.series) if each.family else 1
        yield from misfit_of(each, maximum.means[part], spread, groups)


def misfit_of(series: Series, means: Array, spread: float, groups: int = 1) -> Iterator[Finding]:
    if reasons := list(_reasons(series, means, spread, groups)):
        text = Text("The fit to {name} is poor. {reasons}", name=series.name, reasons=Sentences(reasons))
        yield Finding("poor-fit", series.name, text)
    if _seems_a_total(series, means, spread, bool(reasons)):
        text = Text(
            "{name} never falls, as if it were a running total. If it is one, declare it as cumulative.",
            name=series.name,
        )
        yield Finding("wrong-kind", series.name, text)


def _reasons(series: Series, means: Array, spread: float, groups: int) -> Iterator[Text]:
    known = np.full(len(means), True) if series.below is None else np.isnan(series.below)
    residuals = noise.residuals(series.noise, series.values, means, spread, series.below)[0]
    # Where next to nothing is expected and nothing is seen, residuals are all alike and say nothing.
    telling = known & ((series.noise == "normal") | (means >= 1) | (series.values > 0))
    values, fitted, errors = series.values[telling], means[telling], residuals[telling]
    size = float(np.abs(values).sum())
    if not size:
        return
    if (share := _streaks(errors, values - fitted, _FALSE_ALARM / groups) / size) > _LEAST_MISFIT:
        yield Text(
            "The data run above the model and below it for long stretches, by {share}% of their size.",
            share=round(100 * share),
        )
    dispersion = float(errors @ errors) / len(errors)
    if series.noise == "poisson" and dispersion > max(
        _LEAST_DISPERSION, 1 + _DISPERSION_ERRORS * math.sqrt(2 / len(errors))
    ):
        yield Text("The data scatter {times} times as much as Poisson noise does.", times=Digits(dispersion, 2))
    total, fitted_total = float(series.values[known].sum()), float(means[known].sum())
    # A misfit inflates the fitted spread, so the error is taken at the smaller of the model's and the data's size.
    scaled = means[known] * min(1.0, size / max(float(np.abs(fitted).sum()), size))
    error = math.sqrt(noise.variances(series.noise, scaled, spread).sum())
    if abs(fitted_total - total) > max(_LEAST_TOTAL_GAP * size, _STANDARD_ERRORS * error):
        yield Text(
            "The model's values add up to {fitted}, and the data's to {total}.",
            fitted=Digits(fitted_total, 4),
            total=Digits(total, 4),
        )
    if _gain_of_a_constant(series, means, spread) > _CONSTANT_GAIN + math.log(groups):
        yield Text("A constant fits the data better than the model does.")
    is_first_total = series.kind == "cumulative" and math.isnan(series.starts[0]) and len(residuals) >= _LEAST_ROWS
    if is_first_total and residuals[0] > max(_STANDARD_ERRORS * float(np.sqrt(np.mean(residuals[1:] ** 2))), 2.0):
        yield Text("The first total is far above the model's. If it holds earlier cases, give a later --start.")


def _streaks(residuals: Array, differences: Array, false_alarm: float) -> float:
    """How much of the differences between data and model is systematic; 0 if chance explains their pattern."""
    count, blocks = len(residuals), len(residuals) // _BLOCK
    if count < _LEAST_ROWS or not np.ptp(residuals):
        return 0.0
    if blocks >= _LEAST_BLOCKS:
        table = residuals[-blocks * _BLOCK :].reshape(blocks, _BLOCK)
        between, within = _BLOCK * table.mean(axis=1).var(ddof=1), table.var(axis=1, ddof=1).mean()
        is_patterned = between > within * scipy.special.fdtri(blocks - 1, blocks * (_BLOCK - 1), 1 - false_alarm)
        return float(np.abs(np.add.reduceat(differences, range(0, count, _BLOCK))).sum()) if is_patterned else 0.0
    ratio = (np.diff(residuals) ** 2).sum() / (count * residuals.var())
    # A quarter of the ratio has mean 1/2 and variance (n - 2) / (4 (n² - 1)).
    shape = ((count**2 - 1) / (count - 2) - 1) / 2
    return float(np.abs(differences).sum()) if scipy.special.betainc(shape, shape, ratio / 4) < false_alarm else 0.0


def _gain_of_a_constant(series: Series, means: Array, spread: float) -> float:
    kind, values, below = series.noise, series.values, series.below
    lengths = np.ones(len(values)) if series.kind == "prevalence" else series.ends - np.nan_to_num(series.starts)
    if not lengths.all():
        return 0.0
    constant = lengths * values.sum() / lengths.sum()
    height = noise.log_likelihood(kind, values, constant, noise.best_spread(kind, values, constant, below), below)
    return height - noise.log_likelihood(kind, values, means, spread, below)


def _seems_a_total(series: Series, means: Array, spread: float, is_poor: bool) -> bool:
    """New cases may rise without a fall too, but not where the model misses them or its noise makes that unlikely."""
    steps = np.diff(series.values)
    if series.kind != "incidence" or np.count_nonzero(steps) < _LEAST_ROWS or steps.min() < 0:
        return False
    variances = noise.variances(series.noise, means, spread)
    # Half a case allows for equal counts, which are no fall.
    rises = np.diff(means) + 0.5 * (series.noise != "normal")
    chance = np.prod(scipy.special.ndtr(rises / np.sqrt(variances[1:] + variances[:-1])))
    return is_poor or bool(chance < _FALSE_ALARM)
