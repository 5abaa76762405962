"""What has been learned of an SBML model so far, in the model language's names."""

from __future__ import annotations

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from episteer._language.sbml.document import Faults
from episteer._language.sbml.mathml import MathReader, as_number
from episteer._model.equations import Flow
from episteer._model.expressions.tree import FUNCTIONS, TIME, Expression, Name, substitute


class Draft:
    """`values` holds each name's value at time 0, in terms of the others' values then."""

    def __init__(self, model: Any, faults: Faults) -> None:
        self.faults, self.math = faults, MathReader(model, faults)
        self._taken = {TIME, *FUNCTIONS, "and", "or"}
        # What each of the file's identifiers stands for in a formula.
        self.symbols: dict[str, Expression] = {}
        self.values: dict[str, Expression] = {}
        self.about: dict[str, str] = {}
        self.definitions: dict[str, Expression] = {}
        self.derivatives: dict[str, Expression] = {}
        self.flows: list[Flow] = []

    def fresh(self, name: str) -> str:
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def is_taken(self, name: str) -> bool:
        return name in self._taken

    def formula(self, owner: Any, label: str, symbols: Mapping[str, Expression] | None = None) -> Expression:
        return as_number(self.math.read(owner, label, self.symbols if symbols is None else symbols))

    def name_of(self, identifier: str, label: str, owner: Any) -> str | None:
        """The name that a rule or an assignment sets."""
        if isinstance(symbol := self.symbols.get(identifier), Name):
            return symbol.name
        self.faults.invalid(f"{label} sets '{identifier}', which is not defined.", owner)
        return None

    @property
    def states(self) -> set[str]:
        return {*self.derivatives, *(end for flow in self.flows for end in (flow.source, flow.target) if end)}

    def written_out(self, formulas: Mapping[str, Expression]) -> dict[str, Expression]:
        """Each of some formulas without the others' names in it."""
        uses = {name: sorted(formula.names & formulas.keys()) for name, formula in formulas.items()}
        expanded: dict[str, Expression] = {}
        try:
            for name in TopologicalSorter(uses).static_order():
                expanded[name] = self.math.limited(substitute(formulas[name], expanded))
        except CycleError as error:
            message = f"These depend on each other: {' → '.join(error.args[1][::-1])}."
            self.faults.add("circular-definition", message, "Write one of them without the others.", None)
            self.faults.raise_any()
        return expanded
