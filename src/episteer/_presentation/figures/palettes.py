"""Scales of colour, as rows of red, green and blue from 0 to 255. They pass through ColorBrewer's Blues and RdBu."""

from __future__ import annotations

from typing import Any

import numpy as np

# With one more for an empty cell, a shade fits in a byte.
SHADES = 255


def _through(colours: str) -> Any:
    stops = np.array([list(bytes.fromhex(colour)) for colour in colours.split()])
    places = np.linspace(0, len(stops) - 1, SHADES)
    return np.column_stack([np.interp(places, range(len(stops)), part) for part in stops.T]).round().astype(np.uint8)


BLUES = _through("f7fbff deebf7 c6dbef 9ecae1 6baed6 4292c6 2171b5 08519c 08306b")
RED_TO_BLUE = _through("67001f b2182b d6604d f4a582 fddbc7 f7f7f7 d1e5f0 92c5de 4393c3 2166ac 053061")
