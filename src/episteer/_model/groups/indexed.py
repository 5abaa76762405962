"""A grouped model as its user wrote it, with its indices, beside the members that are computed with."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from episteer._model.equations import Equations, Flow
from episteer._model.expressions.tree import Expression, Name, Operation, add, apply, negate
from episteer._model.frozen import Named
from episteer._model.groups.expansion import SUM, bare_index, bare_label
from episteer._model.groups.groupings import Groups, Index
from episteer._model.groups.origins import Origin
from episteer._model.groups.reindexing import fresh_index, guarded, in_range, indices_in, instance, renamed
from episteer._model.names import split_member


@dataclass(frozen=True)
class Written:
    """A definition, a derivative or a flow. `subject` is what is defined or differentiated, or a flow's source."""

    kind: str
    subject: str | None
    target: str | None
    formula: Expression


@dataclass(frozen=True)
class Indexed:
    """`formulas` holds those outside the equations, by their keys in the file.

    Examples of keys are ("objective", "minimize"), ("constraints", "supply") and ("controls", "v[a]", "max"). A value
    that was given as a list or a table has none. An outcome's name in a measure is left as that name.
    """

    groups: Groups
    statements: tuple[Written, ...]
    formulas: Mapping[tuple[str, ...], Expression]
    # The heads of families and the plain names, in the file's order.
    states: tuple[str, ...]
    parameters: tuple[str, ...]
    controls: tuple[str, ...]
    origins: tuple[Origin, ...] = ()

    @cached_property
    def equations(self) -> Equations:
        """One rate for each compartment and one formula for each definition, under its head. The flows are as written.

        It is for showing and for algebra on indices. `Equations.expand` does not follow them: `written_out` does.
        """
        defined = dict.fromkeys(self.head_of(s.subject or "") for s in self.statements if s.kind == "definition")
        return Equations(
            Named((head, add(self._terms(head))) for head in self.states),
            Named((head, add(self._terms(head))) for head in defined),
            tuple(Flow(s.subject, s.target, s.formula) for s in self.statements if s.kind == "flow"),
            self.parameters,
            self.controls,
        )

    def head_of(self, name: str) -> str:
        return self.groups.head_of(name)

    def written_out(self, node: Expression) -> Expression:
        """A formula with its definitions put in, each at the indices at which it is used."""
        if isinstance(node, Operation):
            return Operation(node.operator, tuple(map(self.written_out, node.operands)))
        definitions = self.equations.definitions
        if not isinstance(node, Name) or (head := self.head_of(node.name)) not in definitions:
            return node
        return self.written_out(instance(head, definitions[head], node.name, self.groups))

    def _terms(self, head: str) -> Iterator[Expression]:
        for statement in self.statements:
            for end, is_outflow in ((statement.subject, statement.kind == "flow"), (statement.target, False)):
                if end is not None and self.head_of(end) == head:
                    term = self._seen_from(head, end, statement)
                    yield negate(term) if is_outflow else term

    def _seen_from(self, head: str, end: str, statement: Written) -> Expression:
        """What a statement gives the general member, where `end` is that member: the other indices are summed."""
        groups, own = self.groups, split_member(head)[1]
        renaming: dict[str, Index] = {}
        here: list[Expression] = []
        for name, subscript in zip(own, split_member(end)[1], strict=True):
            if index := groups.as_index(subscript):
                renaming[index.name] = Index(name, -index.shift)
            else:
                here.append(apply("==", bare_index(name), bare_label(subscript)))
        ends = [index for side in (statement.subject, statement.target) for index in indices_in(side or "", groups)]
        others: list[str] = []
        for name in dict.fromkeys(index.name for index in ends if index.name not in renaming):
            others.append(fresh_index(name, [*own, *others], groups))
            renaming[name] = Index(others[-1])
        used = [*renaming.values(), *(Index(renaming[n].name, renaming[n].shift + shift) for n, shift in ends)]
        here += in_range((index for index in used if index.name in own), groups)
        # Its own indices are reserved, so that no sum in the rate takes one of them.
        term = renamed(statement.formula, {f"[{name}]": Index(name) for name in own} | renaming, groups)
        term = guarded(term, in_range((index for index in used if index.name in others), groups))
        return guarded(apply(SUM, term, *map(bare_index, others)) if others else term, here)
