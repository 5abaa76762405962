"""A smooth drift, by penalised likelihood.

The logarithms of the levels are taken to be a random walk whose steps have a standard deviation s. That adds the
residuals (log bⱼ - log bⱼ₋₁)/s to those of the data, as in the P-splines of Eilers and Marx (1996, Flexible smoothing
with B-splines and penalties). With the fit linearised, Laplace's method gives the likelihood of s alone:

    -2 log L(s) = the least sum of all squared residuals + 2 k log s + log det(JᵀJ),

for k steps and the Jacobian J of all residuals. s is set to its mean under that likelihood, and the fit is repeated
until s settles. The mean is used since the maximum can lie at 0, which would claim that no drift is possible.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from episteer._model.context import report_progress
from episteer._model.specification import Specification
from episteer._numerics.arrays import Array
from episteer._studies.fitting.drift.curves import drift_of
from episteer._studies.fitting.likelihood import Likelihood, Maximum
from episteer._studies.fitting.observations import Series

# From no visible change to a factor of four between two knots.
_DEVIATIONS = np.geomspace(1e-3, 1.4, 80)
# Loose enough that the first fit follows the waves, from which s can be judged.
_FIRST_DEVIATION = 0.3
# s mostly settles in three rounds. It is known only to tens of percent, so this change in its logarithm is none.
_MOST_ROUNDS, _SETTLED = 10, 0.03
_ROUGH_ACCURACY = 1e-5
# Keeps the determinant finite where the data leave an estimate free: a standard error of 10 in its coordinate.
_RIDGE = 0.1


class Smoothed(Likelihood):
    """Its maxima have the walk's residuals after those of the data. Their `log_likelihood` is of the data alone."""

    def __init__(self, model: Specification, series: Sequence[Series]) -> None:
        assert model.fit
        names = model.fit.estimate
        super().__init__(model, names, series)
        drift = drift_of(model)
        self._levels = [names.index(name) for name in drift.levels]
        self.spacing = self.predictor.end / (len(drift.levels) - 1)
        self.deviation = _FIRST_DEVIATION

    def walk(self, place: Array) -> tuple[Array, Array]:
        """The steps between the levels' logarithms, and their slopes."""
        values = self.coordinates.decode(place)[self._levels]
        slopes = np.diag(self.coordinates.scales(place))[self._levels] / values[:, None]
        return np.diff(np.log(values)), np.diff(slopes, axis=0)

    def residuals_of(self, place: Array, means: Array, slopes: Array, spreads: list[float]) -> tuple[Array, Array]:
        (values, jacobian), (steps, rows) = super().residuals_of(place, means, slopes, spreads), self.walk(place)
        return np.append(values, steps / self.deviation), np.vstack([jacobian, rows / self.deviation])

    def height(self, maximum: Maximum) -> float:
        """The penalised log-likelihood."""
        return maximum.log_likelihood - float(np.sum(maximum.residuals[self.size :] ** 2)) / 2

    def mean_deviation(self, maximum: Maximum) -> float:
        (steps, slopes), size = self.walk(maximum.place), len(maximum.place)
        criteria = np.empty(len(_DEVIATIONS))
        for index, deviation in enumerate(_DEVIATIONS):
            jacobian = np.vstack([maximum.jacobian[: self.size], slopes / deviation, _RIDGE * np.eye(size)])
            residuals = np.concatenate([maximum.residuals[: self.size], steps / deviation, np.zeros(size)])
            diagonal = np.abs(np.diag(np.linalg.qr(np.column_stack([jacobian, residuals]), mode="r")))
            criteria[index] = diagonal[-1] ** 2 + 2 * len(steps) * math.log(deviation) + 2 * np.log(diagonal[:-1]).sum()
        # The grid is even in log s, and the prior in s.
        weights = np.exp((criteria.min() - criteria) / 2) * _DEVIATIONS
        return float(weights @ _DEVIATIONS / weights.sum())


def fit_smooth(likelihood: Smoothed, starts: Sequence[Mapping[str, float]]) -> Maximum | None:
    names, encode = likelihood.predictor.names, likelihood.coordinates.encode
    found = (likelihood.maximise(encode(np.array([s[n] for n in names])), accuracy=_ROUGH_ACCURACY) for s in starts)
    maximum = max(filter(None, found), key=likelihood.height, default=None)
    for done in range(_MOST_ROUNDS):
        report_progress("Fitting the drift", done, _MOST_ROUNDS)
        if maximum is None:
            return None
        previous, likelihood.deviation = likelihood.deviation, likelihood.mean_deviation(maximum)
        if abs(math.log(likelihood.deviation / previous)) < _SETTLED:
            break
        maximum = likelihood.maximise(maximum.place, accuracy=_ROUGH_ACCURACY)
    return maximum and likelihood.maximise(maximum.place, accuracy=1e-8)
