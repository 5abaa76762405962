"""The flags that every command on a model takes, declared once, and what they ask for."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from episteer._cli.declaring import Argument, Command, Option
from episteer._cli.options import Json
from episteer._cli.running import deliver, warn
from episteer._model.result import Result

if TYPE_CHECKING:
    from episteer._model.model import Model


@dataclass(frozen=True)
class Request:
    model: Annotated[str, Argument(help="A model file, an SBML file, or a bundled example's name.")]
    scenario: Annotated[str | None, Option(metavar="NAME", help="Use the values of one of the model's scenarios.")] = (
        None
    )
    settings: Annotated[
        list[str] | None,
        Option(
            "--set", metavar="NAME=VALUE", help="Set a parameter or a starting state, or hold a control. Repeatable."
        ),
    ] = None
    horizon: Annotated[str | None, Option(metavar="T", help="Use this final time or date. [default for SBML: 100]")] = (
        None
    )
    as_json: Json = False
    out: Annotated[
        list[Path] | None,
        Option(metavar="PATH", help="Write .csv, .json, .docx, .tex or a figure (.png, .svg, .pdf). Repeatable."),
    ] = None
    figure: Annotated[str | None, Option(metavar="NAME", help="Which figure --out draws.")] = None

    @cached_property
    def opened(self) -> "Model":
        """The model with the scenario, the settings and the horizon applied."""
        from episteer._language.formula_options import apply_settings
        from episteer._language.loading import load
        from episteer._model.model import Model, spec_to_fit

        model = spec_to_fit(load(self.model))
        model = apply_settings(model if self.scenario is None else model.scenario(self.scenario), self.settings or [])
        if self.horizon is None and model.horizon_assumed:
            warn(f"SBML has no horizon, so {model.horizon:g} is used. --horizon sets another.")
        return Model(model if self.horizon is None else model.with_horizon(_number_or_text(self.horizon)))

    def series(self, text: str) -> tuple[str, list[float]]:
        """The name and the values in NAME=A,B,C."""
        from episteer._language.formula_options import read_series
        from episteer._model.model import spec_of

        return read_series(spec_of(self.opened), text)

    def deliver(
        self,
        compute: Callable[[], Result],
        *,
        figure: str | None = None,
        inputs: Sequence[Path] = (),
        as_latex: bool = False,
        more_kinds: Sequence[str] = (),
    ) -> None:
        """`figure` is drawn unless --figure names another. Nothing is written over the model's files or `inputs`."""
        from episteer._model.model import spec_to_fit

        files: list[str | Path] = [self.model, *inputs, *(spec_to_fit(self.opened).files if self.out else ())]
        deliver(compute, self.as_json, self.out, self.figure or figure, files, as_latex, more_kinds)


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def on_a_model(*, without: Sequence[str] = ()) -> Callable[[Command], Command]:
    """Give a command the fields of `Request` as its flags. It gets them back as its first argument."""
    model, *flags = (p for p in inspect.signature(Request).parameters.values() if p.name not in without)

    def decorate(command: Command) -> Command:
        @wraps(command)
        def run(**given: Any) -> None:
            request = Request(**{shared.name: given.pop(shared.name) for shared in (model, *flags)})
            command(request, **given)

        _, *own = inspect.signature(command).parameters.values()
        run.__signature__ = inspect.Signature([model, *own, *flags])  # type: ignore[attr-defined]
        return run

    return decorate
