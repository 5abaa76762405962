"""Whether samples from a fitted file's joint law still follow the data.

The levels of a drift make up for each other and for the starting state. Where some are barely known, the normal law
misses that curved ridge or is cut off by a range, and its samples run far from the data. So samples are drawn as every
command draws them, and their predictions are held against the spread that the linearised fit gives.
"""

from __future__ import annotations

import math

import numpy as np

from episteer._model.specification import Specification
from episteer._numerics.arrays import Array
from episteer._numerics.integration.adaptive import Stalled
from episteer._numerics.space import latin_hypercube, space_of
from episteer._studies.fitting.likelihood import Likelihood, Maximum
from episteer._studies.fitting.predictions import Predictor

_SAMPLES = 40
# A normal law has 0.3% of its samples beyond this many standard errors. It is misleading with more than this share.
_FAR, _MOST_FAR = 3, 0.2


def samples_stray(fitted: Specification, likelihood: Likelihood, maximum: Maximum, covariance: Array) -> bool:
    """Judged by each series' sum over its last third, where the errors of earlier levels have added up."""
    names, found = likelihood.predictor.names, likelihood.predict(maximum.place)
    assert found
    sums = np.zeros((len(likelihood.parts), likelihood.size))
    for row, part in zip(sums, likelihood.parts, strict=True):
        row[part.stop - math.ceil((part.stop - part.start) / 3) : part.stop] = 1
    slopes = sums @ found[1]
    errors = np.sqrt(np.diag(slopes @ covariance @ slopes.T))
    space, far = space_of(fitted, None, names), 0
    for values in space.values(latin_hypercube(_SAMPLES, len(names), np.random.default_rng(0))):
        model = likelihood.predictor.model.at(zip(space.names, values.tolist(), strict=True))
        try:
            means = Predictor(model, [], likelihood.series)(np.zeros(0), np.zeros(0))[0]
        except Stalled:
            far += 1
        else:
            far += not (np.abs(sums @ (means - found[0])) <= _FAR * errors).all()
    return far > _MOST_FAR * _SAMPLES
