"""What may be given as data."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

from episteer._model.errors import refusal

if TYPE_CHECKING:
    import pandas

Source: TypeAlias = "str | os.PathLike[str] | pandas.DataFrame"
Data: TypeAlias = "Source | Sequence[Source]"


def is_frame(source: object) -> bool:
    """Whoever has a DataFrame has imported pandas, which is too slow to import for the question."""
    return "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame)


def sources_in(data: Data) -> list[Source]:
    sources = list(data) if isinstance(data, list | tuple) and data else [data]
    for source in sources:
        if not isinstance(source, str | os.PathLike) and not is_frame(source):
            remedy = "Give the path of a file, a pandas DataFrame, or a list of them."
            raise refusal("bad-option", f"Got a {type(source).__name__} as 'data'.", remedy)
    return sources
