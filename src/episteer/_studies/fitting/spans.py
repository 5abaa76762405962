"""The span of time that each count covers, where reports skip some periods.

A count after a gap either holds the gap's cases too ("summed"), or one period's, the rest being "missing". Each reading
gives a series of rates, and the wrong one makes it jump. So the readings are compared by the likelihood of

    log rate = a smooth curve + noise,    with variance s² + 1/count,

where the curve's second derivative is white noise of intensity λ, as for a cubic smoothing spline. With Q the matrix
of second divided differences and R the spline's tridiagonal matrix, Qᵀ(log rate) is normal with mean 0 and the banded
covariance Qᵀ diag(s² + 1/count) Q + λR. Each reading takes its likeliest s and λ from a grid.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np
import scipy

from episteer._model.context import checkpoint
from episteer._numerics.arrays import Array, Mask

# A spacing above this multiple of the median is nearer two periods than one.
GAP = 1.5
# Months differ by up to 3 days in 28, just under this share of a period.
MONTH_VARIATION = 0.11
_WEEK = 7
# The steps from Monday to Friday.
_STRETCH = 4
# Log-likelihood ratios that decide. A lone gap needs more, since a file may hold many and most are rows that were lost.
_HABIT_EVIDENCE = 3.0
_LONE_EVIDENCE = 6.0
# So many like gaps in succession are a habit of reporting. Rows lost at random often make three gaps of one period.
_HABIT = 3
_SHORTEST_GAP_HABIT = 5
# Zeros stand for "no report" only beside counts that make a true 0 unlikely: so many a period in a habit, or alone.
_HABIT_RATE = 2.0
_LONE_RATE = 20.0
# Rows on either side of a gap that bear on it.
_NEIGHBOURS = 15
# The grids of s, and of √λ per period: from next to none to more than any epidemic shows.
_SCATTERS = (0.01, 0.03, 0.07, 0.15, 0.25, 0.4, 0.6, 0.9, 1.4)
_BENDS = (0.003, 0.01, 0.03, 0.1, 0.3)


@dataclass(frozen=True)
class Spans:
    """Masks and lengths by row. A row that is not `kept` is a 0 that stands for no report, or is `doubtful`."""

    lengths: Array
    kept: Mask
    summed: Mask
    missing: Mask
    # After a gap that cannot be read, in a file where other gaps are summed.
    doubtful: Mask
    # After gaps that are a habit, and yet cannot be read.
    undecided: Mask


def usual_spacing(times: Array) -> float:
    return float(np.sort(np.diff(times))[(len(times) - 2) // 2])


def period_of(times: Array) -> float:
    """The usual spacing, or a shorter one that the file keeps to for a stretch, as daily rows among weekly ones."""
    steps, usual = np.diff(times), usual_spacing(times)
    if len(steps) < _STRETCH:
        return usual
    if len(far_shorter := steps[_STRETCH * steps < usual]) >= _HABIT:
        return float(np.quantile(far_shorter, 0.5, method="lower"))
    stretches = np.lib.stride_tricks.sliding_window_view(steps, _STRETCH)
    longest = stretches.max(axis=1)
    is_shorter = (np.ptp(stretches, axis=1) <= MONTH_VARIATION * longest) & (GAP * longest < usual)
    return float(np.quantile(longest[is_shorter], 0.5, method="lower")) if is_shorter.any() else usual


def spans_of(ends: Array, counts: Array, period: float, gaps: str | None) -> Spans:
    """`period` is that of the file's rows, and `gaps` the user's reading, if any."""
    habitual_zeros, lone_zeros = unreported(ends, counts, period)
    if gaps == "zero":
        habitual_zeros[:], lone_zeros[:] = False, False
    skipped = habitual_zeros | (lone_zeros & (gaps != "missing"))
    if gaps == "summed":
        skipped |= _runs_of_zeros(counts, 2 * _WEEK - 1)
    reports = np.flatnonzero(~skipped)
    after_zeros = np.append(False, lone_zeros[:-1])[reports]
    found = _spans_of_reports(ends[reports] / period, counts[reports], gaps, after_zeros)

    def by_row(mask: Mask) -> Mask:
        return np.isin(np.arange(len(ends)), reports[mask])

    lengths = np.minimum(np.append(period, np.diff(ends)), period)
    lengths[reports] = found.lengths * period
    # A lone 0 stands as written unless the next count is found to cover it.
    following = reports[np.minimum(np.searchsorted(reports, np.arange(len(ends))), len(reports) - 1)]
    is_covered = ends - lengths / 2 > ends[following] - lengths[following]
    kept = by_row(found.kept) | (skipped & ~habitual_zeros & ~is_covered)
    return Spans(lengths, kept, *map(by_row, (found.summed, found.missing, found.doubtful, found.undecided)))


def unreported(ends: Array, counts: Array, period: float) -> tuple[Mask, Mask]:
    """The zeros that recur as days without a report do, and the other ones that lie between large counts."""
    habitual, lone = np.zeros((2, len(ends)), bool)
    reports = np.flatnonzero(counts != 0)
    if len(reports) < 2:
        return habitual, lone
    steps = np.append(0, np.diff(ends[reports])) / period
    after_zeros = np.append(False, np.diff(reports) > 1)
    for habit in _habits(ends[reports] / period, np.where(after_zeros, steps, 0)):
        step = round(steps[habit][0])
        if np.median(counts[reports][habit]) < _HABIT_RATE * min(step, _HABIT):
            continue
        # A week without a case joins two runs into one.
        for index in np.flatnonzero(after_zeros & (np.round(steps) % step == 0)):
            habitual[reports[index - 1] + 1 : reports[index]] = True
        # So do the zeros that lead up to the first report, and those that wait for one after the last.
        if np.flatnonzero(habit)[0] <= _WEEK and step >= _WEEK:
            habitual[max(reports[0] - step + 1, 0) : reports[0]] = True
        if np.flatnonzero(habit)[-1] >= len(reports) - _WEEK and len(ends) - reports[-1] <= step:
            habitual[reports[-1] + 1 :] = True
    is_large = np.minimum(counts[reports[:-1]], counts[reports[1:]] / np.diff(reports)) >= _LONE_RATE
    for index in np.flatnonzero(after_zeros[1:] & is_large):
        lone[reports[index] + 1 : reports[index + 1]] = True
    return habitual, lone & ~habitual


def _runs_of_zeros(counts: Array, longest: int) -> Mask:
    found = np.zeros(len(counts), bool)
    for before, after in itertools.pairwise([-1, *np.flatnonzero(counts != 0)]):
        found[before + 1 : after] = after - before - 1 <= longest
    return found


def _habits(ends: Array, steps: Array) -> list[Mask]:
    """Gaps of one length that follow each other directly, or a week apart. Times are in periods."""
    habits = []
    for step in np.unique(np.round(steps[steps > GAP])):
        alike = (np.round(steps) == step) & (steps > GAP)
        places, members = set(np.round(ends[alike] - ends[0]).tolist()), set()
        for place, stride in itertools.product(places, {step, _WEEK}):
            chain = {place + k * stride for k in range(_HABIT if step > 2 else _SHORTEST_GAP_HABIT)}
            members |= chain if chain <= places else set()
        if members:
            habits.append(alike & np.isin(np.round(ends - ends[0]), list(members)))
    return habits


def _spans_of_reports(ends: Array, counts: Array, gaps: str | None, after_zeros: Mask) -> Spans:
    """Times are in periods."""
    steps = np.append(1.0, np.diff(ends))
    is_gap = steps > GAP
    lengths = np.where(is_gap, 1.0, steps)
    summed, doubtful, undecided = np.zeros((3, len(ends)), bool)
    habits = _habits(ends, steps)
    # A column whose values are evenly spaced has that spacing as its own period.
    is_even = len(ends) > 2 and is_gap[1:].all() and np.ptp(steps[1:]) <= MONTH_VARIATION * steps.max()
    if gaps == "summed" or (gaps is None and is_even):
        summed = is_gap
    elif gaps is None:
        known = ~is_gap
        # The first count's span is not known yet.
        known[0] = False
        for habit in habits:
            evidence = _evidence(ends, counts, lengths, steps, habit, known)
            if evidence is None and (habit | ~known)[1:].all() and habit.sum() > len(ends) / 2:
                evidence = math.inf
            undecided |= habit & (abs(evidence or 0) < _HABIT_EVIDENCE)
            summed |= habit & ((evidence or 0) >= _HABIT_EVIDENCE)
            lengths, known = np.where(summed, steps, lengths), known | habit
        lone, unclear = is_gap & ~known, np.zeros(len(ends), bool)
        for index in sorted(np.flatnonzero(lone), key=steps.__getitem__):
            checkpoint()
            # Among weekly counts, one that follows a lost row covers a week.
            beside = [lengths[k] for k in (index - 1, index + 1) if k < len(ends) and known[k]]
            lengths[index] = min(max(min(beside, default=1.0), 1.0), steps[index])
            evidence = _evidence(ends, counts, lengths, steps, np.arange(len(ends)) == index, known) or 0
            summed[index] = evidence >= _LONE_EVIDENCE or steps[index] <= (1 + MONTH_VARIATION) * lengths[index]
            unclear[index] = not summed[index] and evidence > -_HABIT_EVIDENCE
            if summed[index]:
                lengths[index], known[index] = steps[index], True
        together = _evidence(ends, counts, lengths, steps, unclear, known) if unclear.sum() > 1 else 0.0
        if together is None and unclear.sum() > len(ends) / 2:
            undecided |= unclear
        elif (together or 0) >= _LONE_EVIDENCE:
            summed |= unclear
        elif summed.any():
            doubtful = unclear & ~after_zeros
    lengths = np.where(summed, steps, lengths)
    lengths[0] = _first_length(ends, lengths, summed, habits)
    summed = np.append(lengths[0] > GAP, summed[1:])
    missing = is_gap & (lengths < steps) & ~doubtful & ~after_zeros
    return Spans(lengths, ~doubtful, summed, missing, doubtful, undecided)


def _first_length(ends: Array, lengths: Array, summed: Mask, habits: list[Mask]) -> float:
    """That of the reports one and two weeks later, or of the next two, if those show a habit; else one period."""
    weeks_later = np.flatnonzero(np.isin(np.round(ends - ends[0]), (_WEEK, 2 * _WEEK)))
    if len(weeks_later) == 2 and any((habit & summed)[weeks_later].all() for habit in habits):
        return float(lengths[weeks_later[0]])
    is_steady = len(ends) > 2 and abs(lengths[1] - lengths[2]) <= MONTH_VARIATION * lengths[1]
    return float(lengths[1]) if is_steady and abs(lengths[1] - 1) > MONTH_VARIATION else 1.0


def _evidence(ends: Array, counts: Array, lengths: Array, steps: Array, asked: Mask, known: Mask) -> float | None:
    """The log-likelihood ratio of summed to missing for the rows `asked`. None without rows to compare them with."""
    are_counts = not (counts % 1).any()
    near = np.convolve(asked, np.ones(2 * _NEIGHBOURS + 1))[_NEIGHBOURS:-_NEIGHBOURS] > 0
    used = (asked | known) & near & (counts >= 0 if are_counts else counts > 0)
    if (used & ~asked).sum() < 2 or not (used & asked).any():
        return None
    # Half a case keeps the logarithm of a count finite.
    values = counts[used] + 0.5 * are_counts
    summed, missing = (
        _smoothness(ends[used] - spans / 2, np.log(values / spans), are_counts / values)
        for spans in (np.where(asked, steps, lengths)[used], lengths[used])
    )
    return summed - missing


def _smoothness(times: Array, log_rates: Array, counting_variances: Array) -> float:
    widths = np.diff(times)
    left, right = 1 / widths[:-1], 1 / widths[1:]
    middle, bends = -left - right, np.diff(np.diff(log_rates) / widths)
    best = -math.inf
    for scatter, bend in itertools.product(_SCATTERS, _BENDS):
        noise, bands = counting_variances + scatter**2, np.zeros((3, len(bends)))
        bands[0] = left**2 * noise[:-2] + middle**2 * noise[1:-1] + right**2 * noise[2:]
        bands[0] += bend**2 * (widths[:-1] + widths[1:]) / 3
        bands[1, :-1] = middle[:-1] * left[1:] * noise[1:-2] + right[:-1] * middle[1:] * noise[2:-1]
        bands[1, :-1] += bend**2 * widths[1:-1] / 6
        bands[2, :-2] = right[:-2] * left[2:] * noise[2:-2]
        factor = scipy.linalg.cholesky_banded(bands, lower=True, check_finite=False)
        squares = bends @ scipy.linalg.cho_solve_banded((factor, True), bends, check_finite=False)
        best = max(best, -np.log(factor[0]).sum() - squares / 2)
    # The last term is the Jacobian of the differences, whose times differ between the readings.
    return float(best - np.log(widths).sum())
