"""The commands that ask what a model does by itself. Each is a thin call of the function with its name."""

import json
from functools import partial
from typing import Annotated

from typer import Option

import episteer
from episteer._cli.options import FigureName, Horizon, Json, ModelName, Out, Scenario, Settings, Vary
from episteer._cli.running import deliver, open_model
from episteer._model.errors import InputError


def check(
    model: ModelName,
    scenario: Scenario = None,
    settings: Settings = None,
    horizon: Horizon = None,
    as_json: Json = False,
    out: Out = None,
) -> None:
    """Find mistakes, and prove or refute positivity and boundedness."""
    try:
        opened = open_model(model, scenario, settings, horizon)
    except InputError as error:
        if as_json:
            keys = ("code", "name", "message", "remedy", "file", "line", "column")
            findings = [{"level": "error", **{key: getattr(m, key) for key in keys}} for m in error.mistakes]
            print(json.dumps({"findings": findings}))
        raise
    deliver(lambda: episteer.check(opened), as_json, out, inputs=[model])


def simulate(
    model: ModelName,
    method: Annotated[str, Option(metavar="NAME", help="adaptive, or rk4 with --step.")] = "adaptive",
    step: Annotated[float | None, Option(metavar="H", help="The fixed step of rk4.")] = None,
    points: Annotated[int | None, Option(metavar="N", help="Give the states at N evenly spaced times.")] = None,
    vary: Vary = None,
    scenario: Scenario = None,
    settings: Settings = None,
    horizon: Horizon = None,
    as_json: Json = False,
    out: Out = None,
    figure: FigureName = None,
) -> None:
    """Run a model with its controls off, or as --set gives them."""
    from episteer._language.loading import read_series
    from episteer._model.model import spec_of

    opened = open_model(model, scenario, settings, horizon)
    run = (
        partial(episteer.vary, opened, *read_series(spec_of(opened), vary))
        if vary
        else partial(episteer.simulate, opened)
    )
    deliver(lambda: run(method=method, step=step, points=points), as_json, out, figure, [model])


def analyze(
    model: ModelName,
    bifurcation: Annotated[
        str | None, Option(metavar="P", help="The parameter to vary. [default: a transmission rate]")
    ] = None,
    contour: Annotated[str | None, Option(metavar="P,Q", help="The two parameters to draw R0 over.")] = None,
    phase: Annotated[str | None, Option(metavar="X,Y", help="The two states of the phase portrait.")] = None,
    time_limit: Annotated[float, Option(metavar="SECONDS", help="The most for each piece of symbolic work.")] = 2.0,
    scenario: Scenario = None,
    settings: Settings = None,
    horizon: Horizon = None,
    as_json: Json = False,
    out: Out = None,
    figure: FigureName = None,
) -> None:
    """Find R0, equilibria, stability, bifurcation and elasticities."""
    opened = open_model(model, scenario, settings, horizon)
    run = partial(
        episteer.analyze, opened, bifurcation=bifurcation, contour=contour, phase=phase, time_limit=time_limit
    )
    deliver(
        run,
        as_json,
        out,
        figure or ("r0-contour" if contour else "phase" if phase else "bifurcation" if bifurcation else None),
        [model],
    )


COMMANDS = (check, simulate, analyze)
