"""What a reader should know before trusting a fit.

Two tests use a series' n deviance residuals r, with k estimates (McCullagh and Nelder 1989, Generalized Linear Models):

    dispersion = Σ rᵢ² / (n - k),    about 1 ± √(2/n) under Poisson noise;
    lag-1 autocorrelation = Σ rᵢ rᵢ₊₁ / Σ rᵢ²,    about 0 ± 1/√n for independent residuals.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from episteer._model.errors import Finding
from episteer._model.expressions.tree import Name
from episteer._model.text import Digits, Text
from episteer._studies.fitting.curvature import NULL_COMPONENT, free_directions
from episteer._studies.fitting.likelihood import Likelihood, Maximum
from episteer._studies.fitting.result import Estimate

# Standard errors by which the dispersion must exceed 1: many, since its law is skewed, and rough for small counts.
_DISPERSION_ERRORS = 5
# An autocorrelation must be both significant, in standard errors, and large enough to matter to the intervals.
_CORRELATION_ERRORS = 2.5
_LEAST_CORRELATION = 0.4
# A floor on the mean of r², so that the smooth but tiny residuals of a near-exact fit raise no warning.
_LEAST_MEAN_SQUARE = 0.01
# Well above the integrator's error in the difference of two running integrals.
_SAME_MEAN = 1e-4


def cautions(likelihood: Likelihood, maximum: Maximum, estimates: dict[str, Estimate]) -> Iterator[Finding]:
    if not maximum.converged:
        yield Finding(
            "not-converged",
            None,
            Text("The search for the best fit did not settle. Give the estimates ranges."),
            "error",
        )
    tied = [
        name
        for name, weight in zip(estimates, np.abs(free_directions(maximum)).max(axis=0, initial=0), strict=True)
        if weight >= NULL_COMPONENT
    ]
    for name, estimate in estimates.items():
        if estimate.on_bound:
            text = Text(
                "{name} sits on the bound of its range. The data want it beyond, or the model does not suit them.",
                name=Name(name),
            )
            yield Finding("on-bound", name, text)
        elif name in tied and len(tied) > 1 and not estimate.identified:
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
        residuals, count = maximum.residuals[part], len(each.values)
        # One group among many bears only its share of the estimates.
        used = len(estimates) * (count / likelihood.size if each.family else 1)
        dispersion = float(residuals @ residuals) / max(count - used, 1)
        if each.noise != "normal" and (impossible := (maximum.means[part] <= 0) & (each.values > 0)).any():
            text = Text(
                "The model gives {name} no cases at t = {time}, where the data have some. Estimate that starting "
                "value, or leave the row out.",
                name=each.name,
                time=float(each.ends[impossible.argmax()]),
            )
            yield Finding("impossible-count", each.name, text, "error")
        elif each.noise == "poisson" and dispersion > 1 + _DISPERSION_ERRORS * math.sqrt(2 / count):
            text = Text(
                "{name} scatters {times} times as much as Poisson noise does, so the intervals are too "
                "narrow. Check the times, their unit and the model; if those are right, use negative-binomial noise.",
                name=each.name,
                times=Digits(dispersion, 2),
            )
            yield Finding("overdispersed", each.name, text)
        correlation = float(residuals[1:] @ residuals[:-1]) / max(
            float(residuals @ residuals), _LEAST_MEAN_SQUARE * count
        )
        if correlation > max(_LEAST_CORRELATION, _CORRELATION_ERRORS / math.sqrt(count)):
            text = Text(
                "The residuals of {name} run in streaks: the model misses the shape of the data, and "
                "the intervals are too narrow.",
                name=each.name,
            )
            yield Finding("correlated-residuals", each.name, text)
    yield from _counted_twice(likelihood, maximum)


def _counted_twice(likelihood: Likelihood, maximum: Maximum) -> Iterator[Finding]:
    """A total that the model predicts as the sum of observed groups is taken for evidence of its own, and is none."""
    means: dict[str, list[dict[float, float]]] = {}
    for each, part in zip(likelihood.series, likelihood.parts, strict=True):
        by_time = dict(zip(each.ends.tolist(), maximum.means[part].tolist(), strict=True))
        means.setdefault(each.family or each.name, []).append(by_time)
    families = [family for family in dict.fromkeys(each.family for each in likelihood.series) if family]
    for name, family in product((each.name for each in likelihood.series if not each.family), families):
        total, groups = means[name][0], means[family]
        shared = [time for time in total if total[time] and all(time in group for group in groups)]
        if shared and all(math.isclose(total[t], sum(g[t] for g in groups), rel_tol=_SAME_MEAN) for t in shared):
            text = Text(
                "{name} is the sum of {family}. If both count the same cases, the fit takes each twice, and the "
                "intervals are too narrow: observe only the groups.",
                name=name,
                family=family,
            )
            yield Finding("counted-twice", name, text)
