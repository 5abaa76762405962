"""A pinned result: its curves, kept as plain data, and laid over those that show the same thing later."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from episteer._app.charts import Json
from episteer._model.text import Text
from episteer._presentation.writers.prose import Writer

# None of these is among the first colours of the curves that they lie beside.
_COLOURS = ("#CC79A7", "#E69F00", "#56B4E9", "#7F3C8D", "#8C6D31", "#3D9970")
MOST_PINS = len(_COLOURS)
# A pinned band is only outlined, since two shadings would mix.
_BAND_DASHES = (2, 2)


def pin_of(name: str, charts: Mapping[str, Json], is_sound: bool) -> Json:
    """A result that is not sound, such as an optimum that is not verified, says so wherever it is drawn."""
    curves = {figure: _pieces(chart) for figure, chart in charts.items()}
    return {"name": name, "sound": is_sound, "curves": {figure: own for figure, own in curves.items() if own}}


def _pieces(chart: Json) -> dict[str, list[Any]]:
    """A branch or a contour may be in another number of pieces next time. A close-up repeats a curve."""
    pieces: dict[str, list[Any]] = {}
    for each in (each for panel in chart["panels"] for each in panel["series"] if "key" in each):
        if each["data"] not in pieces.setdefault(each["key"], []):
            pieces[each["key"]].append(each["data"])
    return pieces


def label_of(pin: Json, write: Writer) -> str:
    return write(pin["name"] if pin["sound"] else Text("{name} (not verified)", name=pin["name"]))


def overlaid(chart: Json, figure: str, pins: Sequence[Json], write: Writer) -> Json:
    def series(panel: Json) -> list[Json]:
        own = list({each["key"]: each for each in panel["series"] if "key" in each}.values())
        earlier = [
            _earlier(each, own, place) | {"name": label_of(pin, write), "data": data}
            for place, pin in enumerate(pins)
            for each in own
            for data in pin["curves"].get(figure, {}).get(each["key"], ())
            if not (each["kind"] in ("points", "hollow") and data == each["data"])
        ]
        if not earlier or len(own) > 1 or own[0].get("name"):
            return [*panel["series"], *earlier]
        return [each | {"name": write(Text("now"))} if "key" in each else each for each in panel["series"]] + earlier

    if not pins:
        return chart
    panels = [{**panel, "series": series(panel)} for panel in chart["panels"]]
    is_left_out = not all(any("pin" in each for each in panel["series"]) for panel in panels)
    remark = Text("A pin is drawn only on curves and bars that it has too, and not on maps or stacks.")
    return {**chart, "panels": panels, "remarks": [*chart["remarks"], *[write(remark)] * is_left_out]}


def _earlier(now: Json, among: Sequence[Json], place: int) -> Json:
    """Among curves of several colours, each keeps its own, and the pin is told by its marker."""
    kind = "line" if now["kind"] in ("band", "area") else now["kind"]
    keeps_colour = kind != "bars" and len({each["colour"] for each in among}) > 1
    is_band = now["kind"] == "band"
    return {
        "kind": kind,
        "part": (now.get("part") or now.get("name")) if len(among) > 1 else None,
        "colour": now["colour"] if keeps_colour else _COLOURS[place % MOST_PINS],
        "keepsColour": keeps_colour,
        "dashes": _BAND_DASHES if is_band else now.get("dashes", ()),
        "outline": is_band,
        "pin": place,
    }
