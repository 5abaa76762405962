"""The arguments that commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

ModelName = Annotated[str, Argument(metavar="MODEL", help="A model file, an SBML file, or a bundled example's name.")]
Scenario = Annotated[str | None, Option(metavar="NAME", help="Use the values of one of the model's scenarios.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Set a parameter or a starting state, or hold a control. Repeatable."),
]
Horizon = Annotated[float | None, Option(metavar="T", help="Use this final time. [default for SBML: 100]")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Out = Annotated[
    list[Path] | None,
    Option(metavar="PATH", help="Write a table (.csv), a figure (.png, .svg, .pdf), .tex or .json. Repeatable."),
]
FigureName = Annotated[str | None, Option("--figure", metavar="NAME", help="Which figure --out draws.")]
Vary = Annotated[str | None, Option(metavar="NAME=A,B,C", help="Repeat at each of these values of one name.")]
Only = Annotated[str | None, Option(metavar="u1,u2", help="Use only these controls; the others stay off.")]
Method = Annotated[str, Option(metavar="NAME", help="auto, collocation, sweep or shooting.")]
Strategies = Annotated[list[str] | None, Option(metavar="u1,u2", help="The controls of one strategy. Repeatable.")]
Workers = Annotated[int | None, Option(metavar="N", help="How many cores to use. [default: all]")]
TimeLimit = Annotated[float, Option(metavar="SECONDS", help="Give up on a solve after this long.")]
