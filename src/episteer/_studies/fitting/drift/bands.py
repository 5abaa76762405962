"""Intervals and bands of a fit with a drift, from the normal law that its curvature gives.

With the penalty among the residuals, that law is the posterior of a smooth curve, whose pointwise intervals hold the
truth at about 95% of the times on average (Nychka 1988, Bayesian confidence intervals for smoothing splines).

The parameter's band is the quantiles of its curve b(t) over seeded draws, in which a smooth log b is linearised. The
effective reproduction number R(t) is that of the next-generation matrix at the run's state and time. It jumps where b
does, so it is not linearised as it stands: with its elasticity e(t) in b, log R - e log b is linearised by differences,
and e log b is taken from each draw.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from episteer._analysis.structure.totals import without_totals
from episteer._model.context import report_progress
from episteer._model.errors import SolverError
from episteer._model.expressions.tree import Name
from episteer._model.specification import Specification
from episteer._numerics.arrays import Array
from episteer._numerics.compilation.compiled import compiled, parameter_vector
from episteer._numerics.runs.run import resting_policy, run_model
from episteer._studies.fitting.curvature import NORMAL_QUANTILE, widened_covariance
from episteer._studies.fitting.drift.curves import drift_of
from episteer._studies.fitting.likelihood import Likelihood, Maximum
from episteer._studies.fitting.result import Estimate
from episteer._studies.quantities import Quantities

# Half are the others' mirror images. An end of a band is then off by about 3% of its distance from the middle.
_DRAWS = 4000
# A step in the coordinates, far above the integrator's error, with a truncation error of its own size.
_DIFFERENCE_STEP = 1e-5
# An interval that spans more than this factor pins nothing down, and its normal law is not to be trusted.
_WIDEST_RATIO = 100


class Law:
    """The estimates' normal law in the coordinates of the search."""

    def __init__(self, likelihood: Likelihood, maximum: Maximum) -> None:
        self.coordinates, self.names, self.place = likelihood.coordinates, likelihood.predictor.names, maximum.place
        self._unfitted, self._end = likelihood.predictor.model, likelihood.predictor.end
        self.drift, self.model = drift_of(self._unfitted), self._model_at(self.place)
        self.covariance = widened_covariance(likelihood, maximum)
        self._quantities = Quantities(self.model)

    def _model_at(self, place: Array) -> Specification:
        return self._unfitted.at(zip(self.names, self.coordinates.decode(place).tolist(), strict=True))

    @cached_property
    def _neighbours(self) -> list[Specification]:
        return [self._model_at(self.place + _DIFFERENCE_STEP * row) for row in np.eye(len(self.place))]

    @cached_property
    def _has_r0(self) -> bool:
        try:
            return self._quantities.r0 > 0
        except SolverError:
            return False

    def estimates(self) -> dict[str, Estimate]:
        coordinates, reach = self.coordinates, NORMAL_QUANTILE * np.sqrt(np.diag(self.covariance))
        below, above = self.place - reach, self.place + reach
        lows, highs = (coordinates.decode(np.clip(end, coordinates.low, coordinates.high)) for end in (below, above))
        is_narrow = ~coordinates.logarithmic | (2 * reach < math.log(_WIDEST_RATIO))
        identified = (coordinates.low < below) & (above < coordinates.high) & is_narrow
        on_bound = coordinates.on_bound(self.place)
        columns = (column.tolist() for column in (coordinates.decode(self.place), lows, highs, identified, on_bound))
        return dict(zip(self.names, map(Estimate, *columns), strict=True))

    def r0(self) -> Estimate | None:
        """With the parameter as it is at time 0."""
        if not self._has_r0:
            return None
        value, later = self._quantities.r0, self.drift.generated[1:]
        others = [
            value if name in later else Quantities(model, self._quantities).r0
            for name, model in zip(self.names, self._neighbours, strict=True)
        ]
        slopes = np.log(np.array(others) / value) / _DIFFERENCE_STEP
        factor = float(np.exp(NORMAL_QUANTILE * np.sqrt(slopes @ self.covariance @ slopes)))
        factor = factor if math.isfinite(factor) else math.inf
        return Estimate(value, value / factor, value * factor, factor < math.sqrt(_WIDEST_RATIO), False)

    def bands(self, times: Array) -> tuple[Array, Array | None]:
        """For the parameter and the effective number: rows of the values, the lower ends and the upper ends."""
        eigenvalues, eigenvectors = np.linalg.eigh(self.covariance)
        half = np.random.default_rng(0).standard_normal((_DRAWS // 2, len(self.place)))
        moves = np.vstack([half, -half]) * np.sqrt(np.maximum(eigenvalues, 0)) @ eigenvectors.T
        places = np.clip(self.place + moves, self.coordinates.low, self.coordinates.high)
        curve = self._curves(self.place[None], times)[0]
        nearby = np.log(self._curves(self.place + _DIFFERENCE_STEP * np.eye(len(self.place)), times) / curve)
        if self.drift.times:
            drawn = self._curves(places, times)
        else:
            # The data fix means of neighbouring levels, which large draws of their logarithms would push upwards.
            ends = self.coordinates.ends[self.names.index(self.drift.levels[0])]
            drawn = np.clip(curve * np.exp(moves @ nearby / _DIFFERENCE_STEP), *ends)
        if not self._has_r0:
            return _with_ends(curve, drawn), None
        with np.errstate(all="ignore"):
            effective, rows = self._effective(self.model, times)
            raised = self.model.at(
                {name: self.model.values[name] * math.exp(_DIFFERENCE_STEP) for name in self.drift.levels}
            )
            moved = self._quantities.generation.effective(rows, parameter_vector(raised))
            elasticity = np.log(moved / effective) / _DIFFERENCE_STEP
            slopes = np.empty_like(nearby)
            for index, model in enumerate(self._neighbours):
                report_progress("Finding the bands", index, len(slopes))
                change = np.log(self._effective(model, times)[0] / effective)
                slopes[index] = (change - elasticity * nearby[index]) / _DIFFERENCE_STEP
            factors = (
                np.exp((places - self.place if self.drift.times else moves) @ slopes) * (drawn / curve) ** elasticity
            )
            return _with_ends(curve, drawn), _with_ends(effective, np.where(effective == 0, 0.0, effective * factors))

    def _curves(self, places: Array, times: Array) -> Array:
        """`[place, time]`."""
        model, code = self.model, compiled(self.model.equations)
        rows = code.layout.rows(times, np.zeros((len(times), len(model.states))), np.zeros(len(model.controls)))
        kernel, parameters = code.kernel([Name(self.drift.name)]), parameter_vector(model).copy()
        sources, targets = (
            [list(names).index(n) for n in self.drift.generated] for names in (self.names, model.parameters)
        )
        values = self.coordinates.decode(places)[:, sources]
        curves = np.empty((len(places), len(times)))
        for index, row in enumerate(values):
            parameters[targets] = row
            curves[index] = kernel(rows, parameters)[:, 0]
        return curves

    def _effective(self, model: Specification, times: Array) -> tuple[Array, Array]:
        model = model if model.events else without_totals(model, self._quantities.totals)
        run = run_model(model, resting_policy(model, self._end))
        rows = run.code.layout.rows(times, run.states(times), run.policy(times))
        return self._quantities.generation.effective(rows, run.parameters), rows


def _with_ends(values: Array, drawn: Array) -> Array:
    low, high = np.quantile(drawn, [0.025, 0.975], axis=0)
    return np.array([values, np.minimum(low, values), np.maximum(high, values)])
