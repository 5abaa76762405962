"""The best drift of the shape that [fit] asks for, starting from the best fit with no drift."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from episteer._model.errors import refusal
from episteer._model.specification import Specification
from episteer._numerics.arrays import Array
from episteer._studies.fitting.drift.curves import Curves, drift_of
from episteer._studies.fitting.drift.smooth import Smoothed, fit_smooth
from episteer._studies.fitting.drift.steps import fit_steps
from episteer._studies.fitting.likelihood import Likelihood, Maximum
from episteer._studies.fitting.observations import Series
from episteer._studies.fitting.summit import no_fit

# The penalty and not the knots sets the smoothness. At five rows apart they are too few to follow the days of a week.
_ROWS_PER_KNOT = 5
_FEWEST_KNOTS, _MOST_KNOTS = 8, 40
# Multiples of the file's value, about 15% apart.
_SCANNED = np.geomspace(0.1, 3, 25)


def search_drift(
    model: Specification, series: Sequence[Series], highest: Callable[[Likelihood], Maximum]
) -> tuple[Likelihood, Maximum]:
    """The likelihood's `predictor.model` has the drifting parameter as a definition. `highest` is a global search."""
    if model.fit and model.fit.estimates_start:
        message = "The starting date cannot be estimated together with a drift."
        raise refusal("bad-drift", message, "Give `start`, and estimate how many are infected on that day.", model.file)
    drift, rows = drift_of(model), max(len(each.values) for each in series)
    curves = Curves(model, max(float(each.ends[-1]) for each in series))
    constant = curves.steps(0)
    assert constant.fit
    names = constant.fit.estimate
    # Half of the values are kept to judge the noise by.
    room = sum(len(each.values) for each in series) // 2 - len(names)
    needed = (drift.count or 3) - 1 if drift.shape == "smooth" else 2 * (drift.count or 1)
    if needed > room:
        message = f"The drift of '{drift.name}' needs at least {2 * (needed + len(names))} values."
        raise refusal("too-few-data", message, "Ask for fewer knots or steps, or let it be constant.", model.file)
    plain = Likelihood(constant, names, series)
    plain.coordinates.start = _scanned(plain, names.index(drift_of(constant).levels[0]))
    best = highest(plain)
    likelihood: Likelihood
    if drift.shape == "steps":
        likelihood, maximum = fit_steps(curves, series, (plain, best), room // 2)
    else:
        knots = drift.count or min(max(rows // _ROWS_PER_KNOT + 1, _FEWEST_KNOTS), _MOST_KNOTS, room + 1)
        likelihood = Smoothed(curves.smooth(knots), series)
        levels, starts = drift_of(likelihood.predictor.model).levels, []
        for place in (best.place, plain.coordinates.start):
            values = dict(zip(names, plain.coordinates.decode(place).tolist(), strict=True))
            starts.append(values | dict.fromkeys(levels, values[levels[0]]))
        maximum = fit_smooth(likelihood, starts)
    if maximum is None:
        raise no_fit()
    return likelihood, maximum


def _scanned(constant: Likelihood, level: int) -> Array:
    """The file's values, with the likeliest level.

    A file often gives the rate of the first growth. Held throughout, that infects everybody, and a search from there
    explains the later data by the lack of susceptibles.
    """
    coordinates = constant.coordinates
    values = np.tile(coordinates.decode(coordinates.start), (len(_SCANNED), 1))
    values[:, level] = np.clip(values[:, level] * _SCANNED, *coordinates.ends[level])
    return max((coordinates.encode(row) for row in values), key=constant.log_likelihood_at)
