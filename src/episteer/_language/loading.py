"""Where models come from: a file, a string, or the bundled examples."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from importlib import resources
from pathlib import Path

from episteer._language import limits
from episteer._language.decoding import decode, plain_lines, read_bytes, too_large
from episteer._language.model_file.entries import Entry
from episteer._language.model_file.families import members_named
from episteer._language.model_file.printed_text import with_pointer
from episteer._language.model_file.questions import read_measure
from episteer._language.model_file.reading import read_model
from episteer._language.model_file.scope import CONSTANT_CONTROL, Context, Scope
from episteer._language.model_file.toml_text import Document
from episteer._language.source import Snippet, Source
from episteer._model.arguments import public
from episteer._model.errors import InputError, refusal
from episteer._model.expressions.tree import ZERO, Expression
from episteer._model.groups.expansion import Binding
from episteer._model.model import Model
from episteer._model.names import SUBSCRIPTS, canonical, nearest, split_member, split_setting
from episteer._model.specification import Specification

_FOLDER = resources.files("episteer._language")


def examples() -> tuple[str, ...]:
    """The names of the bundled examples.

    Example:
        >>> "sir-quarantine" in es.examples()
        True
    """
    files = (file.name for file in (_FOLDER / "examples").iterdir())
    return tuple(sorted(name.removesuffix(".toml") for name in files if name.endswith(".toml")))


def example_text(name: str | None) -> str:
    """A bundled example's file, or the commented starting point for a new model."""
    if name is not None and name not in examples():
        raise refusal(
            "unknown-example", f"There is no example '{name}'.", f"The examples are: {', '.join(examples())}."
        )
    file = _FOLDER / "starter.toml" if name is None else _FOLDER / "examples" / f"{name}.toml"
    return file.read_text(encoding="utf-8")


def load_example(name: str) -> Specification:
    return read_model(example_text(name), name)


@public
def parse(text: str) -> Model:
    """Read a model from text.

    Args:
        text: That of a model file, or of an SBML file.

    Example:
        >>> es.parse('''horizon = 1
        ... equations = "dx/dt = -x"
        ... initial.x = 1''').states
        ('x',)
    """
    return Model(read_text(text, None))


def read_text(text: str, file: str | None) -> Specification:
    """A model file or SBML. The paths in it start at `file`."""
    is_sbml = text.lstrip("\ufeff \t\r\n").startswith("<")
    if len(text) > (most := limits.SBML_BYTES if is_sbml else limits.FILE_BYTES):
        raise too_large(most, file)
    if not is_sbml:
        try:
            return read_model(text, file)
        except InputError as error:
            raise with_pointer(error, text, file) from None
    from episteer._language.sbml.reading import read_sbml

    return read_sbml(plain_lines(text), file)


@public
def load(model: str | os.PathLike[str]) -> Model:
    """Read a model from a file.

    Args:
        model: The path of a model file or an SBML file, or a bundled example's name. SBML gets a horizon of 100.

    Example:
        >>> es.load("sir-quarantine").controls
        ('u1', 'u2', 'u3', 'u4')
    """
    name, path = os.fspath(model), Path(model)
    if name in examples() and not path.is_file():
        return Model(load_example(name))
    if not os.path.lexists(path):
        neighbours = [str(file) for file in path.parent.glob("*.toml")] if os.path.lexists(path.parent) else []
        meant = nearest(name, [*neighbours, *examples()])
        remedy = f"Did you mean '{meant}'?" if meant else "Check the path. `episteer examples` lists the examples."
        raise refusal("no-such-file", "There is no such file or example.", remedy, name)
    return Model(read_text(decode(read_bytes(path, limits.SBML_BYTES), name), name))


def data_paths(model: Specification) -> list[Path]:
    """The data that the model's [fit] section names, which lie beside its file."""
    if model.fit is None or model.fit.data is None:
        return []
    is_example = model.file in examples() and not Path(model.file).is_file()
    folder = Path(str(_FOLDER / "examples")) if is_example else Path(model.file or "model").parent
    return [folder / name for name in ([model.fit.data] if isinstance(model.fit.data, str) else model.fit.data)]


def scope_of(model: Specification, source: Source) -> Scope:
    """The names of a model, for reading formulas that come from outside its file."""
    equations = model.equations
    groups = {"state": model.states, "parameter": equations.parameters, "control": model.controls}
    groups |= {CONSTANT_CONTROL: tuple(model.constant_controls), "definition": tuple(equations.definitions)}
    groups |= {"known input": tuple(equations.inputs)}
    kinds = {name: kind for kind, names in groups.items() for name in names}
    fixed = set(equations.parameters)
    for name in equations.expanded_definitions:
        if equations.definitions[name].names <= fixed:
            fixed.add(name)
    return Scope(source, kinds, fixed, calendar=model.calendar, groups=model.groups)


def read_measure_text(model: Specification, text: str, origin: str, analyses: bool = False) -> Expression:
    """A measure, or an outcome's name, given outside the model's file."""
    source = Source(text, origin)
    measure = read_measure(
        Entry(text, (origin,), Document({}, {}, {(origin,): Snippet(f" {text}", -1)}), scope_of(model, source)),
        model.outcomes,
        analyses,
    )
    source.raise_mistakes()
    assert measure
    return measure


def read_series(model: Specification, text: str) -> tuple[str, list[float]]:
    """The name and the values in NAME=A,B,C."""
    name, equals, values = split_setting(text)
    if not equals:
        raise refusal("bad-option", f"--vary got '{text}'.", "Write NAME=A,B,C, as in --vary beta=0.2,0.4,0.6.")
    source, numbers = Source(text, "--vary"), []
    for part in re.finditer(rf"(?:{SUBSCRIPTS}|[^,])+", values):
        formula = scope_of(model, source).read(
            Snippet(text, 0).part(*(len(name) + 1 + k for k in part.span())), Context(model.parameters, "Give numbers.")
        )
        numbers.append(model.constant(formula) if formula else 0.0)
    source.raise_mistakes()
    return canonical(name.strip()), numbers


def apply_settings(model: Specification, settings: Iterable[str]) -> Specification:
    """The model after each NAME=VALUE, where a value is a number or a formula."""
    changes: dict[str, Expression] = {}
    for setting in settings:
        name, equals, _ = split_setting(setting)
        if not equals or not name.strip():
            raise refusal("bad-option", f"--set got '{setting}'.", "Write NAME=VALUE, as in --set beta=0.7.")
        source = Source(setting, "--set")
        scope, at = scope_of(model, source), Snippet(setting, 0).part(len(name) + 1)
        name, scope.may_wait = canonical(name.strip()), True
        members: list[tuple[str, Binding]] = [(name, {})]
        if family := scope.groups.families.get(split_member(name)[0]):
            members = members_named(name, family, scope, Snippet(setting, 0).part(0, at.offset - 1))
        for member, binding in members:
            formula = scope.read(at, scope.value_of(scope.kind_of(name) or "state"), binding)
            if formula is not None and not (binding and member in scope.groups.absent and formula == ZERO):
                changes[member] = formula
        source.raise_mistakes()
        model = model.admitting(scope.undated) if scope.undated else model
    return model.changed(changes) if changes else model
