"""The commands about data and uncertainty. Each is a thin call of the function with its name."""

from functools import partial
from pathlib import Path
from typing import Annotated

import episteer
from episteer._cli.data_flags import DataFiles, with_data_flags
from episteer._cli.declaring import Option
from episteer._cli.options import (
    Begin,
    Strategies,
    TimeLimit,
    Workers,
)
from episteer._cli.request import Request, on_a_model
from episteer._cli.running import limit, with_progress
from episteer._model.data_options import DataKeywords
from episteer._model.errors import refusal


@on_a_model()
@with_data_flags
def fit(
    request: Request,
    reading: DataKeywords,
    data: DataFiles = None,
    starts: Annotated[int, Option(metavar="N", help="How many places to search from.")] = 6,
    time_limit: TimeLimit = None,
) -> None:
    """Estimate parameters from case counts. --out fitted.toml writes the model with them."""
    _refuse_data_as_model(request, "fit")
    run = partial(episteer.fit, request.opened, data or None, starts=starts, **reading, **limit(time_limit))
    request.deliver(with_progress(run), inputs=data or [], more_kinds=["toml"])


@on_a_model(without=["horizon"])
@with_data_flags
def forecast(
    request: Request,
    reading: DataKeywords,
    data: DataFiles = None,
    ahead: Annotated[
        int | None, Option(metavar="N", help="How many reports to forecast. [default: a third of the data, up to 28]")
    ] = None,
    hold_out: Annotated[
        int | None, Option(metavar="N", help="Also forecast the last N reports from those before, and score that.")
    ] = None,
    against: Annotated[
        list[str] | None, Option(metavar="MODEL", help="Rank this model too, on the same data. Repeatable.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same answer.")] = 0,
    starts: Annotated[int, Option(metavar="N", help="How many places each fit searches from.")] = 6,
    time_limit: TimeLimit = None,
) -> None:
    """Fit the model, and give the next reports with 95% intervals."""
    _refuse_data_as_model(request, "forecast")
    rivals = [episteer.load(name) for name in against or ()]
    run = partial(episteer.forecast, request.opened, data or None, ahead=ahead, hold_out=hold_out, against=rivals)
    run = partial(run, seed=seed, starts=starts, **reading, **limit(time_limit))
    request.deliver(with_progress(run), inputs=data or [])


def _refuse_data_as_model(request: Request, command: str) -> None:
    if Path(request.model).suffix.lower() in (".csv", ".tsv", ".xlsx"):
        remedy = f"Write: episteer {command} MODEL DATA"
        raise refusal("bad-option", "This is data, where the model belongs.", remedy, request.model)


@on_a_model()
def sensitivity(
    request: Request,
    target: Annotated[
        list[str] | None, Option(metavar="MEASURE", help="Repeatable. [default: R0 and the outcomes]")
    ] = None,
    parameters: Annotated[str | None, Option(metavar="a,b", help="Vary only these.")] = None,
    spread: Annotated[
        str | None, Option(metavar="20%", help="Vary every parameter by this much, not over its range.")
    ] = None,
    samples: Annotated[int, Option(metavar="N", help="The size of the Latin hypercube.")] = 2000,
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same answer.")] = 0,
    decisions: Annotated[
        int | None, Option(metavar="N", help="Replay the optimal policy, and optimise N samples again.")
    ] = None,
    strategy: Strategies = None,
    begin: Begin = None,
    workers: Workers = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
) -> None:
    """Carry uncertain parameters into the results and the decision."""
    run = partial(
        episteer.sensitivity,
        request.opened,
        target or None,
        parameters=parameters,
        spread=_share(spread),
        samples=samples,
    )
    run = partial(
        run, seed=seed, decisions=decisions, strategies=strategy or None, workers=workers, scheduler=scheduler
    )
    request.deliver(with_progress(partial(run, begin=begin)))


@on_a_model()
def stochastic(
    request: Request,
    runs: Annotated[int, Option(metavar="N", help="How many times to run the model.")] = 1000,
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same answer.")] = 0,
    method: Annotated[str, Option(metavar="NAME", help="auto, exact or tau.")] = "auto",
    policy: Annotated[
        str | None, Option(metavar="NAME", help="`optimal`, or a rule's name. [default: the controls are off]")
    ] = None,
    begin: Begin = None,
    workers: Workers = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
) -> None:
    """Run the model many times, with single people moving at random."""
    run = partial(episteer.stochastic, request.opened, runs=runs, seed=seed, method=method, policy=policy)
    request.deliver(with_progress(partial(run, begin=begin, workers=workers, scheduler=scheduler)))


def _share(text: str | None) -> float | None:
    try:
        return None if text is None else float(text.rstrip("% ")) / (100 if "%" in text else 1)
    except ValueError:
        raise refusal("bad-option", f"--spread is '{text}'.", "Give a share such as 20% or 0.2.") from None


COMMANDS = (fit, forecast, sensitivity, stochastic)
