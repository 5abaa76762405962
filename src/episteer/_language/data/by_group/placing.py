"""Which of a grouping's members a label in the data belongs to."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, Literal

from episteer._language.data.cells import folded
from episteer._language.data.numerals import is_blank
from episteer._language.data.selection import is_total, label_of
from episteer._language.tables.bands import Band, bands_of
from episteer._model.groups.groupings import Grouping
from episteer._model.names import label

_UNKNOWN = re.compile(r"unk(nown)?.*|not(stated|known|reported)|unspecified|missing|others?|tidakdiketahui|lainnya")
_AGE = re.compile(r"(?i)(.*[\W_])?(age|umur|usia)(.*years?|.*tahun|[\W_]?(group|band|grp|class|cat\w*))?\W*")
_INFANT = re.compile(r"(\d+) ?(d|days?|hari|w|weeks?|minggu|m|mos?|months?|bln|bulan)")
_IN_A_YEAR = {"d": 365.25, "h": 365.25, "w": 52.18, "mi": 52.18, "m": 12, "b": 12}
# Registers write an unknown age as 999 or the like.
_OLDEST = 120


@dataclass(frozen=True)
class Placed:
    """A label that is a `member`, lies `within` one, or `straddles` the edge of one, names it as `member`."""

    kind: Literal["member", "within", "straddles", "total", "unknown", "other"]
    member: str | None = None
    band: Band | None = None


class Placer:
    """`among` are the labels that stand together in the data: 0-5 ends before 5 if the next is 5-10."""

    def __init__(self, grouping: Grouping, among: Iterable[Any] = ()) -> None:
        self.grouping, self.bands = grouping, bands_of(grouping.labels)
        self._among = bands_of(cell for cell in among if not is_number(cell))
        self._members = {_spelling(member): member for member in grouping.labels}
        self._placed: dict[Any, Placed] = {}

    def __call__(self, cell: Any) -> Placed:
        if cell not in self._placed:
            self._placed[cell] = self._place(cell)
        return self._placed[cell]

    def names(self, heading: str) -> bool:
        """Whether a heading says that its column holds this grouping."""
        is_age = any(band.high - band.low > 1 for band in self.bands.values()) and bool(_AGE.fullmatch(heading))
        return is_age or folded(heading) == folded(self.grouping.name)

    def members_in(self, cells: Collection[Any]) -> set[str]:
        placer = Placer(self.grouping, cells)
        return {member for cell in cells if (member := placer(cell).member)}

    def _place(self, cell: Any) -> Placed:
        text = label(str(cell))
        if member := text if text in self.grouping.positions else self._members.get(_spelling(text)):
            return Placed("member", member, self.bands.get(member))
        if is_blank(cell) or _UNKNOWN.fullmatch(folded(text)):
            return Placed("unknown")
        if is_total(text):
            return Placed("total")
        if (band := _age(text) or self._among.get(cell) or bands_of([cell]).get(cell)) is None or not self.bands:
            return Placed("other")
        if not 0 <= band.low <= _OLDEST:
            return Placed("unknown")
        for member, own in self.bands.items():
            if own.holds(band):
                return Placed("member" if band == own else "within", member, band)
        if band.low == 0 and band.high == math.inf:
            return Placed("total")
        crossed = [member for member, own in self.bands.items() if own.meets(band)]
        return Placed("straddles", crossed[0], band) if crossed else Placed("other", None, band)


def is_number(cell: Any) -> bool:
    return bool(re.fullmatch(r"-?\d+([.,]\d+)?", str(cell).strip()))


def _spelling(text: str) -> str:
    """Words match in any case and punctuation. Beside a number, a sign has a meaning."""
    return label_of(text).replace("_", " ") if re.search(r"\d", text) else folded(text) or text


def _age(text: str) -> Band | None:
    """One person's age, as its year of life."""
    if infant := _INFANT.fullmatch(text.casefold()):
        years = int(infant[1]) / (_IN_A_YEAR.get(infant[2][:2]) or _IN_A_YEAR[infant[2][0]])
    elif is_number(text):
        years = float(text.replace(",", "."))
    else:
        return None
    return Band(math.floor(years), math.floor(years) + 1) if math.isfinite(years) else None
