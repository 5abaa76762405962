"""Whether a fit's maximum is the highest, and each end of its intervals lies where the oracle's profile crosses."""

import math
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import episteer as es
from trials.fitting.oracle import Oracle

# In the log-likelihood, and in the root of twice its drop: 0.03 is 1.5% of an interval's half-width.
_HEIGHT_TOLERANCE, _ROOT_TOLERANCE = 0.01, 0.03
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Verdict:
    """An end is `unconfirmed` if the oracle's own search falls short of it, which proves nothing either way."""

    faults: list[str]
    ends: int = 0
    open_ends: int = 0
    unconfirmed: int = 0


def fit(case):
    with tempfile.TemporaryDirectory() as folder:
        rows = (f"{time:.12g},{count:.15g}" for time, count in zip(case.times, case.counts, strict=True))
        (Path(folder) / "data.csv").write_text("\n".join(["time,cases", *rows]))
        return es.fit(es.parse(case.text), Path(folder) / "data.csv", decimal="point")


def judge(case, estimates, log_likelihood):
    """`estimates` has R0 last, or None in its place."""
    oracle, values = Oracle(case), np.array([estimates[name].value for name in case.truth])
    height, top = oracle.maximum(values)
    if height > log_likelihood + _HEIGHT_TOLERANCE:
        return Verdict([f"maximum: {log_likelihood:.3f}, but {height:.3f} at {np.exp(top)}"])
    if abs((own := oracle.log_likelihood(oracle.place(values))) - log_likelihood) > _HEIGHT_TOLERANCE:
        return Verdict([f"likelihood: {log_likelihood:.3f}, but {own:.3f} at the same values"])
    if estimates["R0"] is None or not math.isclose(estimates["R0"].value, case.r0(values), rel_tol=1e-6):
        return Verdict([f"R0: {estimates['R0']}, but {case.r0(values)}"])
    faults, open_ends, unconfirmed = [], 0, 0
    for (name, estimate), limits in zip(estimates.items(), [*case.ends, ()], strict=True):
        if estimate.on_bound and estimate.identified:
            faults.append(f"bound: {name} is called both identified and on its bound")
        for end in (estimate.low, estimate.high):
            if end in (0, math.inf, *limits):
                open_ends += 1
                continue
            root = math.sqrt(2 * max(height - oracle.profile(name, end, top), 0))
            if root < math.sqrt(oracle.threshold) - _ROOT_TOLERANCE:
                beyond = end * (end / estimate.value) ** 1e-3
                # An end that the ranges set is reached without a crossing, and cannot be passed.
                if 2 * (height - oracle.profile(name, beyond, top)) < oracle.threshold:
                    faults.append(f"short: {name} ends at {end:.6g}, where the root of the drop is only {root:.3f}")
            unconfirmed += root > math.sqrt(oracle.threshold) + _ROOT_TOLERANCE
    for met, place in oracle.met:
        if 2 * (height - met) < (math.sqrt(oracle.threshold) - _ROOT_TOLERANCE) ** 2:
            point = np.exp(oracle.place(np.exp(place)))
            for (name, estimate), value in zip(estimates.items(), [*point, case.r0(point)], strict=True):
                if not estimate.low * (1 - _ROUNDING) <= value <= estimate.high * (1 + _ROUNDING):
                    faults.append(
                        f"outside: {name} = {value:.6g} fits, beyond {estimate.low:.6g} to {estimate.high:.6g}"
                    )
    return Verdict(faults[:3], 2 * len(estimates), open_ends, unconfirmed)
