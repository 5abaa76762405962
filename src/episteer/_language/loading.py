"""Where models come from: a file, a string, or the bundled examples."""

from __future__ import annotations

import os
from importlib import resources
from pathlib import Path

from episteer._language import limits
from episteer._language.decoding import decode, plain_lines, read_bytes, too_large
from episteer._language.model_file.printed_text import with_pointer
from episteer._language.model_file.reading import read_model
from episteer._model.arguments import public
from episteer._model.errors import InputError, refusal
from episteer._model.model import Model
from episteer._model.names import nearest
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
