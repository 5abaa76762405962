"""Everything that a program may rely on, as a set of lines.

A release records its lines with `python tests/release/surface.py > tests/release/COMMIT.txt`.
"""

import ast
import contextlib
import dataclasses
import inspect
import io
import os
import shlex
import tempfile
from collections.abc import Mapping
from json import loads
from pathlib import Path

import episteer as es
from episteer._cli.main import app, main

STORED = Path(__file__).resolve().parent / "stored"
RAISERS = {"refusal", "report", "fault", "_fault", "Mistake", "mistake", "Finding", "finding", "note", "no_threshold"}
RAISERS |= {"_note", "_warn", "_refusal"}
# Between them, these fill every field of every command's JSON.
COMMANDS = (
    "new fresh.toml",
    "examples",
    "convert {stored}/model.toml --out copy.toml",
    "report {stored}/decay.toml",
    "check {stored}/model.toml",
    "check {stored}/broken.toml",
    "simulate {stored}/model.toml --set u=2",
    "simulate {stored}/model.toml --vary beta=0.4,0.6 --set u=2",
    "simulate {stored}/decay.toml --set k=-1000",
    "analyze {stored}/model.toml",
    "analyze {stored}/backward.toml",
    "derive {stored}/model.toml",
    "derive {stored}/singular.toml",
    "optimize {stored}/model.toml",
    "optimize {stored}/model.toml --pieces 3",
    "optimize {stored}/two-optima.toml",
    "compare {stored}/model.toml",
    "audit {stored}/model.toml",
    "fit boarding-school",
    "sensitivity {stored}/model.toml --samples 40 --decisions 2",
)


def signature(label, function):
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.kind in (argument.POSITIONAL_ONLY, argument.POSITIONAL_OR_KEYWORD):
            yield f"argument {label} {argument.name} at {place}"
        yield f"argument {label} {argument.name}"
        if argument.default is not argument.empty:
            yield f"argument {label} {argument.name} optional"
            if isinstance(argument.default, int | float | str):
                yield f"argument {label} {argument.name} = {argument.default!r}"


def python_names():
    for name in es.__all__:
        thing = getattr(es, name)
        yield f"name {name}"
        if not isinstance(thing, type):
            yield from signature(name, thing)
            continue
        yield from (f"base {name} {base.__name__}" for base in thing.__mro__[1:] if base.__name__ in es.__all__)
        for member, value in inspect.getmembers(thing, inspect.isfunction):
            yield from signature(f"{name}.{member}", value) if not member.startswith("_") else ()


def members(path, value):
    """The public attributes of a result, and of all that it holds."""
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from members(f"{path}[]", item)
    elif isinstance(value, es.Model) and "." in path:
        return
    elif isinstance(value, es.Model | es.EpisteerError) or (
        dataclasses.is_dataclass(value) and not hasattr(value, "names")
    ):
        for name in set(dir(value)) - set(dir(Exception)):
            if not name.startswith("_"):
                yield f"member {path}.{name}"
                yield from members(f"{path}.{name}", getattr(value, name))


def python_members():
    model, decay = es.load(STORED / "model.toml"), es.load(STORED / "decay.toml")
    held = model.with_values(u=2)
    results = [model, es.check(model), es.simulate(held), es.vary(held, "beta", [0.4]), es.audit(model)]
    results += [es.analyze(model), es.analyze(es.load(STORED / "backward.toml")), es.compare(model)]
    results += [es.derive(model), es.derive(es.load(STORED / "singular.toml")), es.fit(es.load("boarding-school"))]
    results += [es.optimize(model, pieces=3), es.optimize(es.load(STORED / "two-optima.toml"))]
    results += [es.sensitivity(model, samples=40, decisions=2)]
    for failing in (lambda: es.parse(""), lambda: es.simulate(decay.with_values(k=-1000))):
        try:
            failing()
        except es.EpisteerError as error:
            results.append(error)
    for result in results:
        yield from members(type(result).__name__, result)


def flags():
    for name, command in {"episteer": app, **app.commands}.items():
        positional = [option for option in command.params if option.param_type_name == "argument"]
        yield f"command {name}"
        yield from (f"command {name} takes argument {place}" for place in range(len(positional)))
        for option in (option for option in command.params if option not in positional):
            # A flag that may be repeated still takes one value.
            kinds = ["switch"] if option.is_flag else ["value", *["repeatable"] * option.multiple]
            yield from (f"flag {name} {flag} {kind}" for flag in option.opts for kind in kinds)


def keys(path, value):
    for key, item in value.items() if isinstance(value, dict) else ():
        yield f"{path}.{key}"
        yield from keys(f"{path}.{key}", item)
    for item in value if isinstance(value, list) else ():
        yield from keys(f"{path}[]", item)


def json_fields():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for command in COMMANDS:
            printed = io.StringIO()
            with (
                contextlib.redirect_stdout(printed),
                contextlib.redirect_stderr(io.StringIO()),
                contextlib.suppress(SystemExit),
            ):
                main([*(word.format(stored=STORED) for word in shlex.split(command)), "--json"])
            yield from keys(f"json {command.split()[0]} ", loads(printed.getvalue()))


def codes():
    trees = [ast.parse(file.read_text(encoding="utf-8")) for file in Path(es.__file__).parent.rglob("*.py")]
    calls = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Call) and node.args]
    firsts = [call.args[0] for call in calls if ast.unparse(call.func).rpartition(".")[2] in RAISERS]
    choices = [side for first in firsts for side in ([first.body, first.orelse] if hasattr(first, "body") else [first])]
    return (f"code {choice.value}" for choice in choices if isinstance(choice, ast.Constant))


PARTS = {
    python_names: ("name", "argument", "base"),
    python_members: ("member",),
    flags: ("command", "flag"),
    json_fields: ("json",),
    codes: ("code",),
}

if __name__ == "__main__":
    print(*sorted({line for part in PARTS for line in part()}), sep=os.linesep)
