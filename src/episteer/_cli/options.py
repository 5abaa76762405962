"""The flags that some of the commands share. Those of every command on a model are in `request`."""

from typing import Annotated

from episteer._cli.declaring import Option

Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Vary = Annotated[str | None, Option(metavar="NAME=A,B,C", help="Repeat at each of these values of one name.")]
Only = Annotated[str | None, Option(metavar="u1,u2", help="Use only these controls; the others stay off.")]
Begin = Annotated[
    str | None,
    Option(metavar="TIME", help="Keep the controls off before this time, date or `today`, the end of the fitted data."),
]
Across = Annotated[
    str | None, Option(metavar="a,b|N", help="One schedule for these scenarios, or for N samples of what is uncertain.")
]
Method = Annotated[str, Option(metavar="NAME", help="auto, collocation, sweep or shooting.")]
Strategies = Annotated[list[str] | None, Option(metavar="u1,u2", help="The controls of one strategy. Repeatable.")]
Workers = Annotated[int | None, Option(metavar="N", help="How many cores to use. [default: all]")]
TimeLimit = Annotated[
    float | None, Option(metavar="SECONDS", help="Give up after this long. [default: a limit on processor time]")
]
