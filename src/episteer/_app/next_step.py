"""What to do next, at the top of a view that the model is not ready for."""

from __future__ import annotations

from functools import partial

from nicegui import ui

from episteer._app.bench import Bench
from episteer._app.objective import with_objective
from episteer._app.reading import Reading
from episteer._app.widgets import button, in_thread
from episteer._model.text import Text

_OPTIMISING = ("control", "strategies")
_SAMPLE = "dS/dt = -(1 - u)*beta*S*I\ndI/dt = (1 - u)*beta*S*I - gamma*I\n\n[controls]\nu = { min = 0, max = 1 }"


def lack_of(reading: Reading, view: str) -> str | None:
    """Values, controls or an objective. A report needs no controls, but should not leave out those there are."""
    model = reading.model
    if model is None:
        return "values" if view != "model" and reading.sketch else None
    if view in _OPTIMISING and not model.all_controls:
        return "controls"
    return "objective" if view in (*_OPTIMISING, "report") and model.all_controls and not model.objective else None


class NextStep:
    def __init__(self, bench: Bench, view: str) -> None:
        self._bench, self._view = bench, view
        self._lack: str | None = None
        self._element = ui.element("div").classes("next-step absent").props("role=status")
        bench.on_reading.append(self._follow)
        self._follow()

    def _follow(self) -> None:
        write, lack = self._bench.write, lack_of(self._bench.reading, self._view)
        if lack == self._lack:
            return
        self._lack = lack
        # It stands alone where the view could only refuse.
        is_alone = lack != "values" and self._view in _OPTIMISING
        self._element.classes(replace="next-step" + (" absent" if lack is None else " alone" * is_alone))
        with self._element.clear():
            if lack == "values":
                ui.label(write(Text("Fill in the empty fields on the left first. Scroll down there to see them all.")))
            elif lack == "controls":
                words = Text(
                    "This model has no control yet. Put one in the equations on the left, and give its bounds at the "
                    "end of the text, as u is here:"
                )
                ui.label(write(words))
                ui.html(f"<pre>{_SAMPLE}</pre>", sanitize=False)
            elif lack == "objective":
                words = Text(
                    "An optimal control needs an objective: what is to be made small. Start with the infected plus a "
                    "cost for each control. Then set the weights with their sliders, or write your paper's objective."
                )
                ui.label(write(words))
                button(write(Text("Add a starting objective")), self._add_objective, is_main=True)

    async def _add_objective(self) -> None:
        write, reading = self._bench.write, self._bench.reading
        if reading.model and not reading.model.objective:
            comment = write(
                Text("A starting point: the infected, and a cost for each control. The weights are guesses.")
            )
            about = write(Text("weight of the cost of"))
            text = await in_thread(partial(with_objective, reading.model, reading.text, comment, about))
            self._bench.replace_text(text, reading)
