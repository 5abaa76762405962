"""The commands about optimal control. Each is a thin call of the function with its name."""

from functools import partial
from typing import Annotated

import episteer
from episteer._cli.declaring import Option
from episteer._cli.options import (
    Across,
    Begin,
    Method,
    Only,
    Strategies,
    TimeLimit,
    Vary,
    Workers,
)
from episteer._cli.request import Request, on_a_model
from episteer._cli.running import limit, with_progress


@on_a_model(without=["figure"])
def derive(
    request: Request,
    latex: Annotated[bool, Option("--latex", help="Print LaTeX.")] = False,
    time_limit: TimeLimit = None,
) -> None:
    """Write out Pontryagin's conditions."""
    run = partial(episteer.derive, request.opened, **limit(time_limit))
    request.deliver(run, as_latex=latex)


@on_a_model()
def optimize(
    request: Request,
    method: Method = "auto",
    only: Only = None,
    begin: Begin = None,
    across: Across = None,
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same samples.")] = 0,
    pieces: Annotated[int | None, Option(metavar="N", help="Keep the controls constant on N equal pieces.")] = None,
    steps: Annotated[int | None, Option(metavar="N", help="The textbook sweep, with N even RK4 steps.")] = None,
    relaxation: Annotated[
        float | None, Option(metavar="W", help="The textbook sweep, with this weight on each new control.")
    ] = None,
    tolerance: Annotated[float, Option(help="The relative accuracy of the objective.")] = 1e-6,
    time_limit: TimeLimit = None,
) -> None:
    """Find the best schedule of the controls, and verify it."""
    run = partial(
        episteer.optimize, request.opened, method=method, only=only, pieces=pieces, steps=steps, relaxation=relaxation
    )
    run = partial(run, begin=begin, across=across, seed=seed)
    request.deliver(with_progress(partial(run, tolerance=tolerance, **limit(time_limit)), brief=True))


@on_a_model()
def compare(
    request: Request,
    strategy: Strategies = None,
    only: Only = None,
    vary: Vary = None,
    begin: Begin = None,
    cases: Annotated[
        str | None, Option(metavar="MEASURE", help="What to avert. [default: the outcome 'cases']")
    ] = None,
    cost: Annotated[str | None, Option(metavar="MEASURE", help="What it costs. [default: the outcome 'cost']")] = None,
    method: Method = "auto",
    time_limit: TimeLimit = None,
    workers: Workers = None,
) -> None:
    """Optimise each strategy, and rank them by cost-effectiveness."""
    series = request.series(vary) if vary else None
    run = partial(
        episteer.compare,
        request.opened,
        strategy or None,
        only=only,
        vary=series,
        begin=begin,
        cases=cases,
        cost=cost,
        method=method,
    )
    request.deliver(with_progress(partial(run, workers=workers, **limit(time_limit))))


@on_a_model(without=["figure"])
def audit(
    request: Request,
    time_limit: TimeLimit = None,
    workers: Workers = None,
) -> None:
    """Recompute what a paper prints: the model's [[claims]]."""
    run = partial(episteer.audit, request.opened, workers=workers, **limit(time_limit))
    request.deliver(with_progress(run))


COMMANDS = (derive, optimize, compare, audit)
