"""Any quantities of a model, for each of many samples."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from episteer._analysis.groups.members import is_large
from episteer._analysis.threshold.many_r0 import many_r0
from episteer._model.errors import EpisteerError, Finding
from episteer._model.expressions.tree import ANALYSES, MEASURES, Expression, Name, find
from episteer._model.specification import Specification
from episteer._numerics.arrays import Array, Mask
from episteer._numerics.batches.batch import Batch
from episteer._numerics.batches.values import Samples
from episteer._numerics.native.fallback import without_native_code
from episteer._numerics.piecewise import Piecewise
from episteer._numerics.workers import Workers
from episteer._studies.quantities import Quantities, pattern_for

_CHUNK, _CAREFUL_CHUNK = 8192, 16
_nominal = lru_cache(maxsize=4)(pattern_for)


@dataclass(frozen=True)
class Job:
    """Rows of values of `names` to rows of `quantities`, with NaN where a run fails."""

    model: Specification
    names: tuple[str, ...]
    quantities: tuple[Expression, ...]
    policy: Piecewise | None = None
    tolerance: float = 1e-8

    @cached_property
    def _batch(self) -> Batch:
        return Batch(self.model, find(self.quantities, MEASURES), self.policy, self.tolerance)

    @cached_property
    def needs_r0(self) -> bool:
        return "R0" not in self.model.constants and any("R0" in quantity.names for quantity in self.quantities)

    def speed_findings(self) -> list[Finding]:
        return [without_native_code()] if self._batch.was_interpreted else []

    def _combined(self, samples: Samples, atoms: Array, r0: Array, analysed: dict[Expression, Any]) -> Array:
        expand = self.model.equations.expand
        known = {
            expand(atom): values for atom, values in (*zip(self._batch.atoms, atoms.T, strict=True), *analysed.items())
        }
        table = samples.stacked(
            [samples.evaluate(q, {"R0": r0} if self.needs_r0 else {}, known) for q in self.quantities]
        )
        table[~np.isfinite(table)] = np.nan
        return table

    def quickly(self, rows: Array) -> tuple[Array, Mask]:
        """The quantities, and which rows must be done again `carefully`."""
        samples, r0 = Samples(self.model, dict(zip(self.names, rows.T, strict=True))), np.zeros(len(rows))
        if find(self.quantities, ANALYSES) or (self.needs_r0 and is_large(self.model)):
            return np.zeros((len(rows), len(self.quantities))), np.ones(len(rows), dtype=bool)
        atoms, unfinished = self._batch(samples)
        if self.needs_r0:
            r0 = many_r0(_nominal(self.model, self.names).generation, samples)
        return self._combined(samples, atoms, r0, {}), unfinished | np.isnan(r0)

    def carefully(self, rows: Array) -> Array:
        samples = Samples(self.model, dict(zip(self.names, rows.T, strict=True)))
        atoms, unfinished = self._batch(samples)
        for index in np.nonzero(unfinished)[0].tolist():
            atoms[index] = self._batch.carefully(samples, index)
        wanted: list[Expression] = [*find(self.quantities, ANALYSES), *([Name("R0")] if self.needs_r0 else [])]
        values = np.full((len(rows), len(wanted)), np.nan)
        for index, column in np.ndindex(values.shape):
            with suppress(EpisteerError, np.linalg.LinAlgError):
                like = _nominal(self.model, self.names)
                values[index, column] = Quantities(samples.model_of(index), like)(wanted[column])
        analysed = dict(zip(wanted, values.T, strict=True))
        return self._combined(samples, atoms, analysed.pop(Name("R0"), np.zeros(len(rows))), analysed)


def run_job(job: Job, rows: Array, pool: Workers, label: str) -> Array:
    """Chunks do not depend on who runs them, so neither does the answer."""
    results, again = np.empty((len(rows), len(job.quantities))), np.zeros(len(rows), dtype=bool)
    size = max(64, min(_CHUNK, 2_000_000 // (len(job.quantities) + len(job.model.states) ** 2 * job.needs_r0)))
    starts = range(0, len(rows), size)
    chunks = [rows[start : start + size] for start in starts]
    for start, (table, left) in zip(starts, pool.map(job.quickly, chunks, label, "native"), strict=True):
        results[start : start + size], again[start : start + size] = table, left
    places = np.nonzero(again)[0]
    groups = [places[start : start + _CAREFUL_CHUNK] for start in range(0, len(places), _CAREFUL_CHUNK)]
    for group, table in zip(
        groups, pool.map(job.carefully, [rows[group] for group in groups], f"{label}, one by one"), strict=True
    ):
        results[group] = table
    return results
