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


def pin_of(name: str, charts: Mapping[str, Json], is_sound: bool) -> Json:
    """A result that is not sound, such as an optimum that is not verified, says so wherever it is drawn."""
    curves = {
        figure: {each["key"]: each["data"] for panel in chart["panels"] for each in panel["series"] if "key" in each}
        for figure, chart in charts.items()
    }
    return {"name": name, "sound": is_sound, "curves": {figure: own for figure, own in curves.items() if own}}


def label_of(pin: Json, write: Writer) -> str:
    return write(pin["name"] if pin["sound"] else Text("{name} (not verified)", name=pin["name"]))


def overlaid(chart: Json, figure: str, pins: Sequence[Json], write: Writer) -> Json:
    def series(panel: Json) -> list[Json]:
        own = [each for each in panel["series"] if "key" in each]
        earlier = [
            _earlier(each, data, pin, place, len(own) > 1, write)
            for place, pin in enumerate(pins)
            for each in own
            if (data := pin["curves"].get(figure, {}).get(each["key"])) is not None
            and not (each["kind"] in ("points", "hollow") and data == each["data"])
        ]
        is_named = not earlier or len(own) > 1 or own[0].get("name")
        now = [
            each if is_named or each is not own[0] else {**each, "name": write(Text("now"))} for each in panel["series"]
        ]
        return [*now, *earlier]

    return {**chart, "panels": [{**panel, "series": series(panel)} for panel in chart["panels"]]} if pins else chart


def _earlier(now: Json, data: Any, pin: Json, place: int, is_one_of_several: bool, write: Writer) -> Json:
    """Among several curves, each keeps its colour and the pin has its dashes."""
    label, kind = (
        label_of(pin, write),
        {"points": "hollow", "band": "line", "area": "line"}.get(now["kind"], now["kind"]),
    )
    is_told_by_colour = is_one_of_several and kind != "bars"
    return {
        "kind": kind,
        "name": label,
        "part": now.get("name") if is_one_of_several else None,
        "data": data,
        "colour": now["colour"] if is_told_by_colour else _COLOURS[place % MOST_PINS],
        "pin": place,
    }
