"""The commands about optimal control. Each is a thin call of the function with its name."""

from functools import partial
from typing import Annotated

from typer import Option

import episteer
from episteer._cli.options import (
    FigureName,
    Horizon,
    Json,
    Method,
    ModelName,
    Only,
    Out,
    Scenario,
    Settings,
    Strategies,
    TimeLimit,
    Vary,
    Workers,
)
from episteer._cli.running import deliver, open_model, with_progress


def derive(
    model: ModelName,
    latex: Annotated[bool, Option("--latex", help="Print LaTeX.")] = False,
    time_limit: TimeLimit = 30.0,
    scenario: Scenario = None,
    settings: Settings = None,
    horizon: Horizon = None,
    as_json: Json = False,
    out: Out = None,
) -> None:
    """Write out Pontryagin's conditions."""
    run = partial(episteer.derive, open_model(model, scenario, settings, horizon), time_limit=time_limit)
    deliver(run, as_json, out, inputs=[model], as_latex=latex)


def optimize(
    model: ModelName,
    method: Method = "auto",
    only: Only = None,
    pieces: Annotated[int | None, Option(metavar="N", help="Keep the controls constant on N equal pieces.")] = None,
    steps: Annotated[int | None, Option(metavar="N", help="The textbook sweep, with N even RK4 steps.")] = None,
    relaxation: Annotated[
        float | None, Option(metavar="W", help="The textbook sweep, with this weight on each new control.")
    ] = None,
    tolerance: Annotated[float, Option(help="The relative accuracy of the objective.")] = 1e-6,
    time_limit: TimeLimit = 120.0,
    scenario: Scenario = None,
    settings: Settings = None,
    horizon: Horizon = None,
    as_json: Json = False,
    out: Out = None,
    figure: FigureName = None,
) -> None:
    """Find the best schedule of the controls, and verify it."""
    opened = open_model(model, scenario, settings, horizon)
    run = partial(
        episteer.optimize, opened, method=method, only=only, pieces=pieces, steps=steps, relaxation=relaxation
    )
    deliver(partial(run, tolerance=tolerance, time_limit=time_limit), as_json, out, figure, [model])


def compare(
    model: ModelName,
    strategy: Strategies = None,
    only: Only = None,
    vary: Vary = None,
    cases: Annotated[
        str | None, Option(metavar="MEASURE", help="What to avert. [default: the outcome 'cases']")
    ] = None,
    cost: Annotated[str | None, Option(metavar="MEASURE", help="What it costs. [default: the outcome 'cost']")] = None,
    method: Method = "auto",
    time_limit: TimeLimit = 120.0,
    workers: Workers = None,
    scenario: Scenario = None,
    settings: Settings = None,
    horizon: Horizon = None,
    as_json: Json = False,
    out: Out = None,
    figure: FigureName = None,
) -> None:
    """Optimise each strategy, and rank them by cost-effectiveness."""
    from episteer._language.loading import read_series
    from episteer._model.model import spec_of

    opened = open_model(model, scenario, settings, horizon)
    series = read_series(spec_of(opened), vary) if vary else None
    run = partial(
        episteer.compare, opened, strategy or None, only=only, vary=series, cases=cases, cost=cost, method=method
    )
    deliver(with_progress(partial(run, time_limit=time_limit, workers=workers)), as_json, out, figure, [model])


def audit(
    model: ModelName,
    time_limit: TimeLimit = 120.0,
    workers: Workers = None,
    scenario: Scenario = None,
    settings: Settings = None,
    horizon: Horizon = None,
    as_json: Json = False,
    out: Out = None,
) -> None:
    """Recompute what a paper prints: the model's [[claims]]."""
    run = partial(
        episteer.audit, open_model(model, scenario, settings, horizon), time_limit=time_limit, workers=workers
    )
    deliver(with_progress(run), as_json, out, inputs=[model])


COMMANDS = (derive, optimize, compare, audit)
