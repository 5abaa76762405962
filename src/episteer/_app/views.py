"""The views: which public functions each calls, with which options, and the command and the Python that do the same."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

from episteer._model.rules.usual import rules_of
from episteer._model.specification import Specification
from episteer._model.text import Text
from episteer._studies.study import is_uncertain


@dataclass(frozen=True)
class Option:
    """An argument of the view's first function. One with `choices` is offered where the model has some."""

    name: str
    label: Text
    kind: Literal["text", "whole", "percent", "one", "several"] = "text"
    choices: Callable[[Specification], Iterable[str]] | None = None
    hint: str = ""

    def argument(self, given: Any, model: Specification) -> Any:
        """What was typed, as the function takes it. What is not a number is passed on, for the function to refuse."""
        if self.choices is not None:
            known = set(self.choices(model))
            chosen = [each for each in (given if isinstance(given, list) else [given]) if each in known]
            return (chosen if self.kind == "several" else chosen[0]) if chosen else None
        text = str(given or "").strip()
        with suppress(ValueError):
            if self.kind == "whole":
                return int(text)
            if self.kind == "percent":
                return float(text.rstrip("% ").replace(",", ".")) / 100
        return text or None


@dataclass(frozen=True)
class Call:
    command: str
    arguments: Mapping[str, Any]

    def command_line(self, model: str, scenario: str | None) -> str:
        words = ["episteer", self.command, model, *(["--scenario", scenario] if scenario else [])]
        for name, value in self.arguments.items():
            words += [f"--{name.replace('_', '-')}", ",".join(value) if isinstance(value, list) else str(value)]
        return shlex.join([*words, *["--proofs"] * (self.command == "prove")])

    def python(self) -> str:
        return f"es.{self.command}({', '.join(['model', *(f'{k}={v!r}' for k, v in self.arguments.items())])})"


@dataclass(frozen=True)
class View:
    """One that `is_live` follows the text. The others wait to be asked, once they have a result."""

    key: str
    title: Text
    commands: tuple[str, ...]
    options: Sequence[Option] = ()
    is_live: bool = False

    def calls(self, given: Mapping[str, Any], model: Specification, language: str) -> list[Call]:
        arguments = {option.name: option.argument(given.get(option.name), model) for option in self.options}
        if self.key == "uncertainty" and arguments["spread"] is None and not is_uncertain(model):
            arguments["spread"] = _USUAL_SPREAD
        if self.key == "report" and language != "en":
            arguments["lang"] = language
        first, *others = self.commands
        return [Call(first, {k: v for k, v in arguments.items() if v is not None}), *(Call(c, {}) for c in others)]


# Where a model gives no ranges, the view still has something to show. The result says what was varied.
_USUAL_SPREAD = 0.2


def _controls(model: Specification) -> list[str]:
    """A grouped control is one choice."""
    families = (model.groups.family_of(name) for name in model.all_controls)
    names = dict.fromkeys(f.stem if f else name for f, name in zip(families, model.all_controls, strict=True))
    return list(names) if len(names) > 1 else []


def _policies(model: Specification) -> list[str]:
    return list(dict.fromkeys([*["optimal"] * bool(model.objective and model.all_controls), *rules_of(model)]))


def _parameters(model: Specification) -> list[str]:
    return [name for name in model.declared_parameters if not model.groups.family_of(name)]


SCENARIO = Option("scenario", Text("Scenario"), "one", lambda model: model.scenarios)
_ONLY = Option("only", Text("Controls in use"), "several", _controls)
_BEGIN = Option("begin", Text("Begin at"), hint="0")
_SEED = Option("seed", Text("Seed"), "whole", hint="0")

VIEWS = {
    view.key: view
    for view in (
        View("model", Text("Model"), ("check",), is_live=True),
        View("run", Text("Run"), ("simulate",), [Option("rule", Text("Rule"), "one", rules_of)], is_live=True),
        View(
            "analysis",
            Text("R₀ and theorems"),
            ("analyze", "prove"),
            [Option("bifurcation", Text("Bifurcation in"), "one", _parameters)],
            is_live=True,
        ),
        View(
            "control",
            Text("Optimal control"),
            ("optimize",),
            [_ONLY, _BEGIN, Option("pieces", Text("Steps"), "whole")],
            is_live=True,
        ),
        View("strategies", Text("Strategies"), ("compare",), [_ONLY, _BEGIN]),
        View(
            "data",
            Text("Data and forecast"),
            ("forecast", "fit"),
            [Option("ahead", Text("Reports ahead"), "whole"), Option("hold_out", Text("Reports held out"), "whole")],
        ),
        View(
            "uncertainty",
            Text("Uncertainty"),
            ("sensitivity",),
            [
                Option("spread", Text("Vary all by (%)"), "percent"),
                Option("samples", Text("Samples"), "whole", hint="2000"),
                Option("decisions", Text("Optimise samples"), "whole", hint="0"),
                _SEED,
            ],
        ),
        View(
            "chance",
            Text("Chance"),
            ("stochastic",),
            [
                Option("runs", Text("Runs"), "whole", hint="1000"),
                Option("policy", Text("Policy"), "one", _policies),
                _SEED,
            ],
        ),
        View("report", Text("Report"), ("report",), [_BEGIN]),
    )
}


def repeat_texts(calls: Sequence[Call], model: str, scenario: str | None) -> tuple[str, str]:
    """The commands, and the Python."""
    loading = f"model = es.load({model!r})" + (f".scenario({scenario!r})" if scenario else "")
    python = ["import episteer as es", loading, *(f"print({call.python()})" for call in calls)]
    return "\n".join(call.command_line(model, scenario) for call in calls), "\n".join(python)
