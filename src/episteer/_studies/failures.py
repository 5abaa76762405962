"""An error as a sentence, for studies that go on past it."""

from episteer._model.errors import InputError, SolverError
from episteer._model.text import Text


def explain(error: Exception) -> str:
    if isinstance(error, InputError):
        return " ".join(f"{mistake.message} {mistake.remedy}" for mistake in error.mistakes)
    if isinstance(error, SolverError):
        return error.finding.message
    return Text("An internal error stopped it ({error}).", error=f"{type(error).__name__}: {error}")
