"""An upper bound on the least cost, found without episteer.

Stepwise controls are optimised by L-BFGS-B from many starts on a coarse grid, inside an augmented Lagrangian where
there are constraints (Nocedal and Wright 2006, chapter 17). The best few are polished on a finer grid and replayed by
SciPy. The value is that of a feasible control, so a higher cost is not the optimum; a lower one may well be.
"""

from __future__ import annotations

import copy
import hashlib
import json
import math
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import Bounds, minimize

from trials.control.problem import Problem
from trials.control.replay import Replay, of_time, replay
from trials.control.shooting import Grid, build

CACHE = Path(__file__).with_name(".cache")
SOURCES = ("oracle.py", "problem.py", "replay.py", "shooting.py", "shooting.c")
COARSE_PIECES, FINE_PIECES = 60, 180
# The search ends at the first number of starts if they all agree, and otherwise at the second.
FEWEST_STARTS, MOST_STARTS = 48, 160
POLISHED = 4
# Coarse costs that are closer than this count as one optimum.
SAME_OPTIMUM = 3e-4
# Breaking a constraint by this share of its limit buys far less than the 1e-4 by which answers are judged.
FEASIBLE = 1e-8


@dataclass(frozen=True)
class Bound:
    """`levels` is the control that reaches `objective`: for each piece, from 0 at the lower bound to 1 at the upper."""

    objective: float
    lowest: float
    starts: int
    optima: int
    seconds: float
    levels: list[list[float]]


def cached_bound(text: str) -> Bound:
    sources = b"".join(Path(__file__).with_name(name).read_bytes() for name in SOURCES)
    path = CACHE / f"{hashlib.sha256(text.encode() + sources).hexdigest()[:24]}.json"
    if not path.exists():
        found = bound(text)
        CACHE.mkdir(exist_ok=True)
        draft = path.with_suffix(f".{time.time_ns()}")
        draft.write_text(json.dumps(asdict(found)))
        draft.replace(path)
    return Bound(**json.loads(path.read_text()))


def bound(text: str) -> Bound:
    """Raises ArithmeticError if no feasible control is found."""
    began, search = time.process_time(), _Search(_from_beginning(Problem(text)))
    optima, starts = search.explore()
    feasible = [found for _, levels in optima[:POLISHED] if (found := search.polish(levels))]
    if not feasible:
        raise ArithmeticError("the oracle found no feasible control")
    best, levels = min(feasible, key=lambda found: search.problem.sign * found[0].objective)
    return Bound(best.objective, best.lowest, starts, len(optima), time.process_time() - began, levels.tolist())


def _from_beginning(problem: Problem) -> Problem:
    """Starts the states, and the integrals, where a run without control has brought them. A day is at its latest."""
    if problem.begin:
        off = [float(control.span[1]) if control.constant else 0.0 for control in problem.controls]
        past = copy.copy(problem)
        past.end_constraints = []
        run = replay(past, [0.0, problem.begin], lambda piece, t: off)
        if run.violation > FEASIBLE:
            raise ArithmeticError("a peak has passed its cap before the controls begin")
        problem.initial = dict(zip(problem.initial, run.last, strict=True))
    return problem


@dataclass
class _Penalty:
    """The augmented Lagrangian's state. Constraints are held `margin` inside their limits."""

    strength: float
    multipliers: np.ndarray
    margin: float = 0.0


class _Search:
    def __init__(self, problem: Problem) -> None:
        self.problem, self._library = problem, build(problem)
        self._random = np.random.default_rng(0)
        self._constant = np.array([control.constant for control in problem.controls])
        self._lower = np.array([0 if control.lower else -np.inf for control in problem.controls])
        self._upper = np.array([1 if control.upper else np.inf for control in problem.controls])
        self._steps = self._enough_steps()
        self._coarse = self._grid(COARSE_PIECES, self._steps, 2e-2)

    def _grid(self, pieces: int, steps: int, blur: float) -> Grid:
        return Grid(self.problem, self._library, pieces, math.ceil(steps / pieces), blur)

    def _enough_steps(self) -> int:
        """The fewest steps at which halving them hardly moves the cost of any of a few steady controls."""
        steps, last = 2 * COARSE_PIECES, np.full(5, np.nan)
        while steps < 50_000:
            grid = self._grid(COARSE_PIECES, steps, 2e-2)
            costs = np.array([grid.values(np.array(level))[0] for level in (0.0, 0.03, 0.2, 0.5, 1.0)])
            if np.isfinite([costs, last]).all() and np.allclose(costs, last, rtol=2e-4, atol=0):
                break
            steps, last = 2 * steps, costs
        return steps // 2

    def explore(self) -> tuple[list[tuple[float, np.ndarray]], int]:
        """The distinct coarse optima, best first, and the number of starts."""
        optima: list[tuple[float, np.ndarray]] = []
        for count, start in enumerate(self._starts(optima), 1):
            penalty = _Penalty(30.0, np.zeros_like(self._coarse.shares))
            cost, levels = self._solve(self._coarse, start, penalty, iterations=80, rounds=4, accuracy=1e-7)
            if math.isfinite(cost):
                same = [i for i, (other, _) in enumerate(optima) if math.isclose(cost, other, rel_tol=SAME_OPTIMUM)]
                if all(cost < optima[i][0] for i in same):
                    others = [optimum for i, optimum in enumerate(optima) if i not in same]
                    optima[:] = sorted([*others, (cost, levels)], key=lambda optimum: optimum[0])
            if count == MOST_STARTS or (count >= FEWEST_STARTS and len(optima) == 1):
                break
        return optima, count

    def _starts(self, optima: list[tuple[float, np.ndarray]]) -> Iterator[np.ndarray]:
        """Steady controls and each control alone; then windows, waves, steps and changes to the best so far."""
        random, width = self._random, len(self._constant)
        clock, ones = np.linspace(0, 1, COARSE_PIECES)[:, None], np.ones((COARSE_PIECES, width))
        yield from (level * ones for level in (0.0, 1.0, 0.5, 0.2, 0.03))
        yield from (0.6 * alone * ones for alone in np.eye(width) if width > 1)
        while True:
            for kind in ("window", "wave", "steps", "change", "window", "change"):
                # An optimum may use a small share of the range, so half of the heights are even in the logarithm.
                height = random.uniform(0.3, 1, width) if random.random() < 0.5 else 10 ** random.uniform(-2, 0, width)
                window = abs(clock - random.random(width)) < random.uniform(0.05, 0.45, width)
                if kind == "change" and optima:
                    base = optima[min(random.geometric(0.5), len(optima)) - 1][1]
                    shifted = np.roll(base, random.integers(-10, 11), axis=0)
                    start = np.where(window, random.choice([0.0, 0.5, 1.0, 2.0], width) * shifted, base)
                elif kind == "wave":
                    start = height * np.sin(np.pi * (random.uniform(1, 10) * clock + random.random(width))) ** 2
                elif kind == "steps":
                    heights = random.random((random.integers(3, 16), width)) ** 2
                    start = height * heights[np.arange(COARSE_PIECES) * len(heights) // COARSE_PIECES]
                else:
                    start = height * window
                yield np.where(self._constant, random.random(width), start)

    def polish(self, coarse: np.ndarray) -> tuple[Replay, np.ndarray] | None:
        levels = np.repeat(coarse, FINE_PIECES // COARSE_PIECES, axis=0)
        steps = max(2 * self._steps, 4 * FINE_PIECES)
        grids = [self._grid(FINE_PIECES, steps, blur) for blur in (3e-3, 2e-4)]
        penalty = _Penalty(300.0, np.zeros_like(grids[0].shares))
        for grid in grids:
            _, levels = self._solve(grid, levels, penalty, iterations=400, rounds=5, accuracy=1e-11)
        for _ in range(8):
            replayed = self._replay(levels)
            if replayed.violation <= FEASIBLE:
                return replayed, levels
            penalty.margin += 1.5 * replayed.violation
            _, levels = self._solve(grids[-1], levels, penalty, iterations=100, rounds=2, accuracy=1e-12)
        return None

    def _solve(
        self, grid: Grid, levels: np.ndarray, penalty: _Penalty, iterations: int, rounds: int, accuracy: float
    ) -> tuple[float, np.ndarray]:
        """A local optimum, and its cost with what is left of the constraints' excess priced in."""
        # The unknown that each level is: a constant control is one unknown for all pieces.
        cells = np.arange(levels.size).reshape(levels.shape)
        firsts, unknown = np.unique(np.where(self._constant, cells[0], cells).ravel(), return_inverse=True)
        unknown, column = unknown.reshape(levels.shape), firsts % len(self._constant)
        # In these units a step of length 1 moves a whole control by a third of its range, whatever the grid.
        unit = np.where(self._constant[column], 1, math.sqrt(grid.pieces)) / 3
        bounds = Bounds(self._lower[column] / unit, self._upper[column] / unit)
        point = np.clip(levels.ravel()[firsts] / unit, bounds.lb, bounds.ub)

        def merit(point: np.ndarray, scale: float) -> tuple[float, np.ndarray]:
            cost, excess = grid.values((point * unit)[unknown])
            pull = np.maximum(0, penalty.multipliers + penalty.strength * (excess + penalty.margin))
            value = cost / scale + grid.shares @ (pull**2 - penalty.multipliers**2) / (2 * penalty.strength)
            gradient = np.bincount(unknown.ravel(), grid.gradient(1 / scale, grid.shares * pull).ravel()) * unit
            return (value, gradient) if math.isfinite(value + gradient.sum()) else (1e6, np.zeros_like(point))

        options = {"maxiter": iterations, "maxfun": 2 * iterations, "ftol": accuracy, "gtol": 1e-9, "maxcor": 12}
        cost, scale, worst = grid.values((point * unit)[unknown])[0], 1.0, math.inf
        with np.errstate(all="ignore"):
            # With no constraints there is still a second round, scaled by a cost that is near the optimum's.
            for _ in range(rounds if grid.shares.size else 2):
                scale = abs(cost) or 1.0
                point = minimize(merit, point, (scale,), "L-BFGS-B", jac=True, bounds=bounds, options=options).x
                cost, excess = grid.values((point * unit)[unknown])
                excess += penalty.margin
                penalty.multipliers = np.maximum(0, penalty.multipliers + penalty.strength * excess)
                if excess.max(initial=0) > worst / 4:
                    penalty.strength *= 5
                worst = max(excess.max(initial=0), FEASIBLE)
            priced = cost + scale * grid.shares @ (penalty.multipliers * excess)
        return priced, np.clip((point * unit)[unknown], self._lower, self._upper)

    def _replay(self, levels: np.ndarray) -> Replay:
        lower, upper = (of_time(self.problem, [c.span[side] for c in self.problem.controls]) for side in (0, 1))
        rows = levels.tolist()

        def schedule(piece: int, t: float) -> list[float]:
            return [a + level * (b - a) for level, a, b in zip(rows[piece], lower(t), upper(t), strict=True)]

        knots = np.linspace(self.problem.begin, self.problem.horizon, len(rows) + 1)
        return replay(self.problem, knots.tolist(), schedule)
