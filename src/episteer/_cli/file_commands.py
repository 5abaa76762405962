"""The commands that make or list files."""

import json
import os
from dataclasses import asdict
from functools import partial
from importlib import resources
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import episteer
from episteer._cli.data_flags import with_data_flags
from episteer._cli.declaring import Argument, Option
from episteer._cli.options import Across, Begin, Json, Workers
from episteer._cli.request import Request, on_a_model
from episteer._cli.running import warn, with_progress
from episteer._model.data_options import DataKeywords
from episteer._model.errors import refusal


def new(
    path: Annotated[Path, Argument(help="The file to create.")] = Path("model.toml"),
    example: Annotated[str | None, Option("--example", "--from", metavar="NAME", help="Copy this example.")] = None,
    as_json: Json = False,
    equations: Annotated[
        str | None,
        Option(metavar="FILE", help="Read equations in LaTeX or Unicode from this file; - is standard input."),
    ] = None,
) -> None:
    """Start a commented model file: blank, from an example, or from a paper's equations."""
    from episteer._language.loading import data_paths, example_text, load_example
    from episteer._presentation.writers.files import check_target, write_whole

    if example is not None and equations is not None:
        raise refusal("bad-option", "--example and --equations each give the whole model.", "Use one of them.")
    if example is None and equations is None and str(path) in episteer.examples():
        example = str(path)
    path = path if path.suffix else Path(f"{path}.toml")
    check_target(path, ("toml",))
    if os.path.lexists(path):
        raise refusal("bad-output", "This file exists already.", "Give another name, or delete it first.", str(path))
    if equations is not None:
        _new_from_equations(path, equations, as_json)
        return
    files = {path: example_text(example).encode()}
    if (data := example and next(iter(data_paths(load_example(example))), None)) and not os.path.lexists(
        path.with_name(data.name)
    ):
        files[path.with_name(data.name)] = data.read_bytes()
    write_whole(files)
    _print_path(path, as_json)
    warn(f"Edit it, then run: episteer report {path}")


def _new_from_equations(path: Path, equations: str, as_json: bool) -> None:
    from episteer._language.pasted.draft import load_draft
    from episteer._presentation.writers.files import write_whole

    draft = load_draft(equations)
    write_whole({path: draft.text.encode()})
    doubts = [asdict(doubt) for doubt in draft.doubts]
    print(json.dumps({"path": str(path), "doubts": doubts, "blanks": draft.blanks}) if as_json else path)
    if draft.doubts:
        warn("\n  ".join(["Open to doubt:", *map(str, draft.doubts)]))
    if draft.blanks:
        warn(f'Still to be given, each written "?": {", ".join(draft.blanks)}.')
    warn(f"Compare it with the source{', fill it in' * bool(draft.blanks)}, then run: episteer report {path}")


def examples(as_json: Json = False) -> None:
    """List the bundled examples."""
    from episteer._language.loading import load_example

    models = {name: load_example(name) for name in episteer.examples()}
    if as_json:
        print(json.dumps({"examples": [{"name": n, "title": m.title, "source": m.source} for n, m in models.items()]}))
    else:
        print("\n".join(f"{name:18}{model.title}" for name, model in models.items()))


def schema() -> None:
    """Print the model file's JSON Schema, for an editor."""
    print((resources.files("episteer") / "model.schema.json").read_text(encoding="utf-8"), end="")


@on_a_model(without=["out", "figure"])
@with_data_flags
def report(
    request: Request,
    reading: DataKeywords,
    out: Annotated[
        Path | None, Option(metavar="PATH", help="A .html, .docx or .tex file. [default: MODEL-report.html]")
    ] = None,
    data: Annotated[
        list[Path] | None, Option(metavar="PATH", help="Fit the model to this file first. Repeatable.")
    ] = None,
    begin: Begin = None,
    across: Across = None,
    lang: Annotated[str, Option(metavar="CODE", help="The report's language: en or id.")] = "en",
    workers: Workers = None,
) -> None:
    """Write the whole study as one file, and print its path."""
    run = partial(episteer.report, request.opened, out, data=data or None, lang=lang, workers=workers, **reading)
    _print_path(with_progress(partial(run, begin=begin, across=across))(), request.as_json)


@on_a_model(without=["out", "figure"])
def convert(
    request: Request,
    out: Annotated[Path, Option(metavar="PATH", help="A model file (.toml) or SBML (.xml, .sbml).")],
) -> None:
    """Write SBML as a model file, or a model file as SBML, and print its path."""
    left_out = episteer.convert(request.opened, out)
    print(json.dumps({"path": str(out), "left_out": left_out}) if request.as_json else out)
    if left_out:
        warn(f"SBML cannot hold these, so they are left out: {'; '.join(left_out)}.")


def _print_path(path: Path, as_json: bool) -> None:
    print(json.dumps({"path": str(path)}) if as_json else path)


def app(
    model: Annotated[str | None, Argument(help="A model file, an SBML file or an example.")] = None,
    port: Annotated[
        int | None, Option(metavar="N", within=(0, 65535), help="[default: 8642, or the next that is free]")
    ] = None,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Open the workbench in a browser, on this machine alone."""
    if find_spec("nicegui") is None:
        raise refusal("missing-extra", "The workbench needs NiceGUI.", "Run: python -m pip install nicegui")
    from episteer._app.server import serve

    serve(model, port, opens_browser=not no_browser)


COMMANDS = (new, examples, app, report, convert, schema)
