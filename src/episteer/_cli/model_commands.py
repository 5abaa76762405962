"""The commands that ask what a model does by itself. Each is a thin call of the function with its name."""

import json
from functools import cache, partial
from typing import Annotated

import episteer
from episteer._cli.declaring import Option
from episteer._cli.options import Vary
from episteer._cli.request import Request, on_a_model
from episteer._cli.running import limit, with_progress
from episteer._model.errors import InputError


@on_a_model(without=["figure"])
def check(
    request: Request,
) -> None:
    """Find mistakes, and prove or refute positivity and boundedness."""
    try:
        opened = request.opened
    except InputError as error:
        if request.as_json:
            keys = ("code", "name", "message", "remedy", "file", "line", "column")
            findings = [{"level": "error", **{key: getattr(m, key) for key in keys}} for m in error.mistakes]
            print(json.dumps({"findings": findings}))
        raise
    request.deliver(lambda: episteer.check(opened))


@on_a_model()
def simulate(
    request: Request,
    method: Annotated[str, Option(metavar="NAME", help="adaptive, or rk4 with --step.")] = "adaptive",
    step: Annotated[float | None, Option(metavar="H", help="The fixed step of rk4.")] = None,
    points: Annotated[int | None, Option(metavar="N", help="Give the states at N evenly spaced times.")] = None,
    vary: Vary = None,
    rule: Annotated[str | None, Option(metavar="NAME", help="Let this rule set the controls.")] = None,
) -> None:
    """Run a model with its controls off, or as --set or a rule gives them."""
    run = (
        partial(episteer.vary, request.opened, *request.series(vary))
        if vary
        else partial(episteer.simulate, request.opened)
    )
    request.deliver(lambda: run(method=method, step=step, points=points, rule=rule))


@on_a_model()
def analyze(
    request: Request,
    bifurcation: Annotated[
        str | None, Option(metavar="P", help="The parameter to vary. [default: a transmission rate]")
    ] = None,
    contour: Annotated[str | None, Option(metavar="P,Q", help="The two parameters to draw R0 over.")] = None,
    phase: Annotated[str | None, Option(metavar="X,Y", help="The two states of the phase portrait.")] = None,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="The most for each piece of symbolic work.")
    ] = None,
) -> None:
    """Find R0, equilibria, stability, bifurcation and elasticities."""
    run = partial(
        episteer.analyze, request.opened, bifurcation=bifurcation, contour=contour, phase=phase, **limit(time_limit)
    )
    figure = "r0-contour" if contour else "phase" if phase else "bifurcation" if bifurcation else None
    request.deliver(with_progress(run, brief=True), figure=figure)


@on_a_model(without=["figure"])
def prove(
    request: Request,
    time_limit: Annotated[float | None, Option(metavar="SECONDS", help="The most for each proof.")] = None,
    proofs: Annotated[bool, Option("--proofs", help="Print the proofs too.")] = False,
) -> None:
    """Prove or refute the theorems on stability, for all values of the parameters."""
    compute = cache(with_progress(partial(episteer.prove, request.opened, **limit(time_limit)), brief=True))
    request.deliver(compute)
    if proofs and not request.as_json:
        from episteer._presentation.sections import theorems
        from episteer._presentation.writers.terminal import console_for, show

        print()
        show(theorems.proofs(compute()), console_for())


COMMANDS = (check, simulate, analyze, prove)
