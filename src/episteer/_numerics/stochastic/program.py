"""A job as the engine's tables and formulas, which all its chunks share."""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from episteer._model.events import SAME_TIME, Event
from episteer._model.expressions.tree import COMPARISONS, ZERO, Expression, Operation, apply, find, negate
from episteer._numerics.events.running import schedule
from episteer._numerics.runs.run import resting_policy
from episteer._numerics.stochastic import blocks
from episteer._numerics.stochastic.ceilings import Ceilings
from episteer._numerics.stochastic.chain import LAYOUT, MOVE, OUTSIDE, SET, SHARE, Chain, Traits
from episteer._numerics.stochastic.firing import MOST_AT_ONCE
from episteer._numerics.stochastic.formulas import Formulas, located
from episteer._numerics.stochastic.job import Job
from episteer._numerics.stochastic.lowering import Slots
from episteer._numerics.stochastic.mesh import Mesh, mesh_for
from episteer._numerics.stochastic.numbered import Numbered, with_shared_terms

# Up to so many transitions, working out every rate at every jump is quicker than finding those that have changed.
_FEW_TRANSITIONS = 40


class Program:
    """`integrands`, `subjects` and `marks` name the columns of what a chain gives, and `actions` the events' own."""

    def __init__(self, job: Job) -> None:
        self.job, model = job, job.model
        self._policy = job.policy or resting_policy(model)
        self.integrands, peaked, timed = (
            list(dict.fromkeys(atom.operands[0] for atom in job.atoms if atom.operator == name))
            for name in ("integral", "peak", "peak_time")
        )
        # The running totals are integrals too, which accrue in their states' own slots.
        self.integrands += map(model.equations.rates.__getitem__, job.running_totals)
        self.subjects = list(dict.fromkeys([*peaked, *timed, *job.excesses]))
        self._is_timed = [subject in timed for subject in self.subjects]
        marks = {atom: self._time_of(atom) for atom in job.atoms if atom.operator in ("final", "at")}
        self.marks = {atom: time for atom, time in marks.items() if 0 <= time <= self._policy.end}
        self.actions: list[tuple[str, str]] = []
        self._slots, self._numbered = Slots(model), Numbered()
        # The chain's fields: those that all chunks read, and the lengths of those that each writes.
        self._tables: dict[str, Any] = {"end": self._policy.end, "tolerance": job.tolerance}
        self._lengths: dict[str, int] = {}
        self._write()

    def _time_of(self, atom: Operation) -> float:
        end = self._policy.end
        time = self.job.model.constant(atom.operands[1]) if atom.operator == "at" else end
        return end if end < time <= end * (1 + SAME_TIME) else time

    @property
    def scratch(self) -> frozenset[str]:
        """The arrays in which a run keeps what it knows meanwhile."""
        return frozenset(["values", *self._lengths])

    def chain(self, runs: range) -> Chain:
        chain, count, states = Chain(), len(runs), len(self.job.model.states)
        each = {"paths": len(self.job.grid) * states, "integrals": len(self.integrands), "marks": len(self.marks)}
        each |= dict.fromkeys(("highs", "high_times"), len(self.subjects))
        each |= {"extinctions": 1, "infections": 1, "firings": len(self.job.model.events)}
        lengths = self._lengths | {name: count * length for name, length in each.items()}
        for name, kind in LAYOUT.fields.items():
            blank = _array(name, [0]) * lengths.get(name, 0) if name in LAYOUT.arrays else 0 if kind == "int" else 0.0
            setattr(chain, name, self._tables.get(name, blank))
        chain.has, chain.formulas, chain.values = self.has, self.formulas, array("d", self._slots.starts)
        chain.first_run, chain.runs, chain.cell, chain.untaken = runs.start, count, -1, array("q", [1])
        return chain

    def _set(self, **tables: Iterable[float]) -> None:
        self._tables |= {name: _array(name, values) for name, values in tables.items()}

    def _set_lists(self, starts: str, **tables: Sequence[Iterable[float]]) -> None:
        for name, lists in tables.items():
            rows = [list(row) for row in lists]
            self._set(**{name: (each for row in rows for each in row), starts: accumulate(map(len, rows), initial=0)})

    def _room(self, length: int, *names: str) -> None:
        self._lengths |= dict.fromkeys(names, length)

    def _write(self) -> None:
        job, model, slots, numbered = self.job, self.job.model, self._slots, self._numbered
        own = [slots.states[name] for name in job.running_totals]
        accruing = [*(slots.new(0.0) for _ in self.integrands[len(own) :]), *own]
        self._set(starts=slots.starts)
        integrands = dict(zip(accruing, map(slots.measure, self.integrands), strict=True))
        self._set(accruing=integrands, is_whole=(s not in (*model.settings, *job.running_totals) for s in model.states))
        rates = [slots.rate(transition.rate) for transition in job.transitions]
        subjects, marks = list(map(slots.measure, self.subjects)), [slots.measure(a.operands[0]) for a in self.marks]
        conditions = {k: slots.measure(event.when) for k, event in enumerate(model.events.values()) if event.when}
        amounts, changes = self._write_actions(), self._changes()
        mesh = self._write_mesh()
        ceilings = Ceilings([k for k, varies in zip(slots.forcings.values(), mesh.varying, strict=True) if varies])

        # A leap must not pass over any comparison, and an exact run need only find those that time itself changes.
        leaps, measures = job.method == "tau-leaping", [*conditions.values(), *integrands.values(), *subjects]
        comparisons = find([*measures, *(rates if leaps else ())], COMPARISONS)
        gaps = [apply("+", c.operands[0], negate(c.operands[1])) for c in comparisons if leaps or ceilings.varies(c)]
        gauges = [*subjects, *gaps]
        self.has = Traits(
            leaps=leaps,
            many_transitions=len(rates) > _FEW_TRANSITIONS,
            events=bool(model.events),
            varying_forcings=bool(mesh.varying.any()),
            varying_rates=any(map(ceilings.varies, rates)),
            varying_measures=any(map(ceilings.varies, [*integrands.values(), *gauges])),
        )
        infected = [slots.states[name] for name in job.infected]
        unguarded = {t.source for t in job.transitions if t.source and not slots.is_share(t.rate, t.source)}
        written = {
            "accrue": blocks.accrue_block(integrands),
            "gauges": blocks.filled("gauges", gauges),
            "observe": blocks.observe_block(subjects, self._is_timed),
            "conditions": blocks.filled("holds", [conditions.get(k, ZERO) for k in range(len(model.events))]),
            "alarm": blocks.alarm_block(
                conditions,
                infected,
                [] if self.has.many_transitions else sorted(map(slots.states.__getitem__, unguarded)),
            ),
        }
        if self.has.many_transitions:
            self._write_many(rates, ceilings)
        else:
            highest = blocks.totalled([*map(ceilings.ceiling, rates)])
            written |= {"rates": blocks.rates_block(rates), "move": blocks.move_block(changes)}
            written["ceilings"] = highest if self.has.varying_rates else written["rates"]
        self._tables |= {"first_amount": numbered.add(amounts), "first_mark": numbered.add(marks)}
        self.formulas = Formulas(written, tuple(numbered.shapes))
        self._set_lists("operand_from", operands=numbered.operands)
        self._set_lists("change_from", change_slot=changes, change_by=[change.values() for change in changes])
        key = np.random.SeedSequence(job.seed).generate_state(3, np.uint64).view(np.int64).tolist()
        self._set(shapes=numbered.shape_of, infected=infected, key=key)
        self._room(len(rates), "rates")
        self._room(len(integrands), "accrued")
        self._room(len(subjects), "peaks", "peak_times")
        self._room(len(gauges), "gauges", "early", "middle", "late", "gauge_noise")
        if leaps:
            sources = [index for change in changes for index, by in change.items() if by < 0]
            self._write_leaps({*self._states_in([*rates, *measures]), *sources, *infected}, gauges)

    def _changes(self) -> list[dict[int, int]]:
        """What each transition adds to each slot. The slot after the states counts those who are infected."""
        states, infected, changes = self._slots.states, set(self.job.infected), []
        for transition in self.job.transitions:
            changes.append({states[name]: by for name, by in transition.changes.items()})
            if transition.target in infected and transition.source not in infected:
                changes[-1][len(states)] = 1
        return changes

    def _actions_of(self, event: Event) -> list[tuple[int, str | None, str | None, Expression]]:
        slots, settings = self._slots, self.job.model.settings
        shares = [bool(m.source and m.source not in settings and slots.is_share(m.rate, m.source)) for m in event.moves]
        moves = zip(shares, event.moves, strict=True)
        return [
            *((SHARE if is_share else MOVE, m.source, m.target, slots.amount(m.rate)) for is_share, m in moves),
            *((SET, None, name, slots.amount(value)) for name, value in event.sets.items()),
        ]

    def _write_actions(self) -> list[Expression]:
        """Gives their amounts."""
        events, states = self.job.model.events, self._slots.states
        actions = {name: self._actions_of(event) for name, event in events.items()}
        self.actions = [(name, source or target or "") for name in events for _, source, target, _ in actions[name]]
        self._set_lists(
            "action_from",
            action_kind=[[action[0] for action in each] for each in actions.values()],
            action_source=[[states.get(action[1] or "", OUTSIDE) for action in each] for each in actions.values()],
            action_target=[[states.get(action[2] or "", OUTSIDE) for action in each] for each in actions.values()],
        )
        self._set(held_at_start=(not event.at_start for event in events.values()))
        self._room(len(self.actions), "amounts")
        self._room(len(states), "unmoved", "unclaimed")
        self._room(len(events), "holds", "held", "burst_firings")
        return [action[3] for each in actions.values() for action in each]

    def _write_mesh(self) -> Mesh:
        job, slots, end = self.job, self._slots, self._policy.end
        instants, numbers = schedule(job.model, end), {name: k for k, name in enumerate(job.model.events)}
        times = [*(time for time, _ in instants), *np.minimum(job.grid, end).tolist(), *self.marks.values()]
        mesh = mesh_for(job.model, self._policy, list(slots.forcings), times, slots.hides_pace)
        due: list[list[int]] = [[] for _ in mesh.polynomials]
        for cell, (time, names) in zip(mesh.cells_from([time for time, _ in instants]), instants, strict=True):
            due[cell if time else 0] += map(numbers.__getitem__, names)
        self._set_lists("due_from", due=[sorted(events) for events in due])
        self._room(max(map(len, due)) + len(numbers) + MOST_AT_ONCE, "queue")
        self._tables["polynomials"] = array("d", mesh.polynomials.tobytes())
        self._set(
            breaks=mesh.breaks,
            forcing_slots=slots.forcings.values(),
            grid_from=np.searchsorted(mesh.cells_from(job.grid), np.arange(len(mesh.breaks))).tolist(),
            mark_cells=mesh.cells_from(list(self.marks.values())).tolist(),
        )
        return mesh

    def _write_many(self, rates: list[Expression], ceilings: Ceilings) -> None:
        numbered, count = self._numbered, len(rates)
        both = [*rates, *map(ceilings.ceiling, rates)] if self.has.varying_rates else rates
        terms, both = with_shared_terms(self._slots, both, lambda node: not ceilings.varies(node))
        numbered.add(terms.values())
        first = numbered.add(both)
        last = first + len(both)
        self._tables |= {"first_rate": first, "first_ceiling": last - count}
        self._set(term_slots=terms)
        readers = numbered.readers([*range(first), *range(last - count, last)], len(self._slots.starts))
        self._set_lists("reader_from", readers=readers)
        self._room(last, "stale", "stale_terms", "stale_rates")
        self._room(2 << max(count - 1, 1).bit_length(), "sums")

    def _states_in(self, formulas: Iterable[Expression]) -> list[int]:
        read = (located(name)[1] or 0 for name in set[str]().union(*(formula.names for formula in formulas)))
        return sorted(index for index in read if index < len(self._slots.states))

    def _write_leaps(self, watched: set[int], gauges: list[Expression]) -> None:
        count = len(self._slots.states) + 1
        self._set(
            watched=sorted(watched), is_watched=(i in watched for i in range(count)), gauged=self._states_in(gauges)
        )
        self._room(count, "kept", "drift", "bend", "noise", "outflow")
        self._room(len(self.job.transitions), "opening", "is_critical")
        self._room(count * len(gauges), "gauge_slopes")


def _array(field: str, values: Iterable[Any]) -> array[Any]:
    return array("q" if LAYOUT.fields[field] == "Ints" else "d", values)
