"""The answer on one mesh, and what it says about the continuous problem."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from episteer._control.methods.collocation.coordinates import Coordinates
from episteer._control.methods.collocation.mesh import Mesh
from episteer._control.problem.candidate import Candidate, Impulse
from episteer._numerics.arrays import Array, Mask, distinct
from episteer._numerics.piecewise import Piecewise
from episteer._numerics.polynomials import fitting, gauss, powers, radau


@dataclass(frozen=True)
class Discrete:
    """States, atoms and `shares` of each control's range are scaled; prices and masses are in the cost's units.

    Arrays over the nodes are `[interval, node, …]`.
    """

    mesh: Mesh
    coordinates: Coordinates
    status: str
    converged: bool
    cost: float
    states: Piecewise
    shares: Piecewise
    atoms: Array
    defect_multipliers: Array
    integral_multipliers: Array
    constraint_multipliers: Array
    path_masses: Array
    path_room: Array
    start_masses: dict[int, float]

    @property
    def infeasible(self) -> bool:
        return self.status == "Infeasible_Problem_Detected"

    @cached_property
    def active(self) -> Mask:
        """Where each path presses on the answer. A barrier leaves one of mass and room near zero: this asks which."""
        weights = self.mesh.frame.halves[:, None, None] / self.mesh.knots[-1]
        pressure = np.abs(self.path_masses) * self.coordinates.path_units / self.coordinates.cost_unit / weights
        active: Mask = (self.path_room < 1e-7) | (pressure > 1e2 * self.path_room)
        return active

    @cached_property
    def policy(self) -> Piecewise:
        problem = self.coordinates.problem
        coefficients = self.shares.coefficients * problem.range * problem.free
        coefficients[:, 0] += problem.low
        # An arc that the optimiser has closed is dropped.
        breaks = distinct(self.mesh.knots, 1e-8 * self.mesh.knots[-1] / len(self.mesh))
        kept = self.shares.piece_at((breaks[1:] + breaks[:-1]) / 2)
        return Piecewise(breaks, coefficients[kept]).clipped(problem.low, problem.high)

    def candidate(self, method: str) -> Candidate:
        mesh, pieces = self.mesh, None
        if mesh.pieces is not None:
            pieces = mesh.knots[[0, *(np.nonzero(np.diff(mesh.pieces))[0] + 1), -1]]
        densities, impulses = self._multipliers() if self.path_masses.size else (None, [])
        return Candidate(
            method, self.policy, self.cost, self.constraint_multipliers, densities, tuple(impulses), pieces
        )

    def _multipliers(self) -> tuple[Piecewise, list[Impulse]]:
        """The nodes' masses as a density along each arc on a path, and as impulses where it is only touched."""
        rule, frame = radau(self.mesh.degree), self.mesh.frame
        times, spans = frame.times(rule.nodes), frame.halves[:, None] * rule.weights
        onward = powers(np.ones(1), len(rule.nodes) - 1) @ fitting(rule.nodes[:-1])
        smooth = np.zeros((len(self.mesh), self.mesh.degree, self.path_masses.shape[2]))
        lumps = np.zeros(smooth.shape)
        impulses = [Impulse(0.0, path, mass) for path, mass in self.start_masses.items()]
        for index, path in enumerate(self.coordinates.problem.form.path_constraints):
            masses = self.path_masses[..., index]
            densities = masses / spans
            along = self.active[..., index].all(axis=1) | path.equality
            if not path.mixed:
                # An arc may end in an impulse, which its last node carries on top of the density.
                densities[:, -1] = np.clip(densities[:, :-1] @ onward[0], 0, np.abs(densities[:, -1]))
            fitted = densities @ rule.fit_nodes.T
            dips = -(fitted @ powers(np.linspace(-1, 1, 9), len(rule.nodes)).T).min(axis=1)
            along &= path.equality | (dips <= 1e-2 * densities.max(axis=1))
            smooth[along, :, index] = fitted[along]
            rest = masses - np.where(along[:, None], densities * spans, 0)
            if path.mixed:
                lumps[..., index] = rest
            else:
                heavy = np.abs(rest) > 1e-9 * np.abs(masses).sum()
                heavy &= np.abs(rest) * self.coordinates.path_units[index] > 1e-11 * self.coordinates.cost_unit
                impulses += [Impulse(time, index, mass) for time, mass in zip(times[heavy], rest[heavy], strict=True)]
        density = Piecewise.of(self.mesh.knots, smooth)
        if lumps.any():
            # A step can answer to a brief density as well as to a broad one, and the brief one is nearer the truth.
            widths = 0.2 * np.minimum(spans, 1e-7 * frame.end)
            starts = (
                times - widths
                if self.mesh.pieces is not None
                else frame.times(np.cumsum(rule.weights) - rule.weights - 1)
            )
            stops = times if self.mesh.pieces is not None else starts + spans
            density = density.on(distinct([*self.mesh.knots, *starts.ravel(), *stops.ravel()], 1e-14 * frame.end))
            cell = np.maximum(np.searchsorted(starts.ravel(), density.centres) - 1, 0)
            inside = (starts.ravel()[cell] < density.centres) & (density.centres < stops.ravel()[cell])
            heights = (lumps / (stops - starts)[..., None]).reshape(starts.size, -1)
            density = Piecewise(density.breaks, density.coefficients.copy())
            density.coefficients[inside, 0] += heights[cell[inside]]
        return density, impulses

    def errors(self) -> Array:
        """Each interval's share in the error of the cost: its defects between the nodes, weighted by their prices."""
        rule, frame, count = radau(self.mesh.degree), self.mesh.frame, self.states.coefficients.shape[2]
        points, weights = gauss(self.mesh.degree + 2)

        def outputs(at: Array, shares: Array) -> Array:
            times = frame.times(at)[..., None]
            halves, centres = (np.broadcast_to(v[:, None, None], times.shape) for v in (frame.halves, frame.centres))
            rows = np.concatenate([times, halves, self.states.sample(at), shares, centres], axis=-1)
            return self.coordinates.blocks.kernel(rows, self.coordinates.shared)

        with np.errstate(all="ignore"):
            between = outputs(points, np.clip(self.shares.sample(points), 0, 1))
            slopes = self.states.sample_slopes(points) * frame.halves[:, None, None]
            defects = weights @ np.abs(slopes - between[..., :count])
            multipliers = np.abs(self.defect_multipliers).sum(axis=1) / 2
            # A state that costs nothing so far should still be drawn roughly right.
            multipliers += 1e-4 * self.coordinates.cost_unit * ~self.coordinates.grouped
            integrands = slice(count, count + len(self.integral_multipliers))
            coarse = rule.weights @ outputs(rule.nodes, self.shares.sample(rule.nodes))[..., integrands]
            missed = np.abs(weights @ between[..., integrands] - coarse) @ np.abs(self.integral_multipliers)
            errors: Array = np.nan_to_num((defects * multipliers).sum(axis=1) + missed, nan=1e300, posinf=1e300)
        return errors
