"""The one spelling of each name."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterable
from itertools import chain

from episteer._model.errors import refusal

_LETTERS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho sigma tau upsilon "
    "phi chi psi omega"
)
GREEK = dict(zip(_LETTERS.split(), "αβγδεζηθικλμνξοπρστυφχψω", strict=True))
GREEK |= {name.capitalize(): letter.upper() for name, letter in GREEK.items()}
_SPELLED = str.maketrans({letter: name for name, letter in GREEK.items()} | {"ς": "sigma"})
_SUBSCRIPT_LETTERS = re.compile("_?([ₐₑₒₓₕₖₗₘₙₚₛₜᵢᵣᵤᵥⱼ]+)")

SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
NAME = rf"[^\W\d{SUPERSCRIPTS}₀-₉][^\W{SUPERSCRIPTS}]*"


def canonical(name: str) -> str:
    """`β₁` as `beta1`, `μₕ` as `mu_h`, and an equation editor's italic letters as plain ones."""
    if name.isascii():
        return name
    return unicodedata.normalize("NFKC", _SUBSCRIPT_LETTERS.sub(r"_\1", name)).translate(_SPELLED)


def numbered(stems: Iterable[str], count: int, taken: Collection[str]) -> tuple[str, ...]:
    """stem1, stem2 and so on, with the first stem for which none of them is taken."""
    for stem in chain(stems, (f"z{'_' * size}" for size in range(len(taken) + 1))):
        names = tuple(f"{stem}{index}" for index in range(1, count + 1))
        if not any(name in taken for name in names):
            break
    return names


def costate_names(stem: str, count: int, taken: Collection[str]) -> tuple[str, ...]:
    """A model may well call its forces of infection lambda1 and lambda2. The costates then yield."""
    return numbered([stem, "psi", "p", "costate"], count, taken)


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that was most likely meant."""
    folded = {_folded(candidate): candidate for candidate in sorted(known) if candidate != name}
    matches = difflib.get_close_matches(_folded(name), folded, n=1, cutoff=0.6)
    return folded[matches[0]] if matches else None


def _folded(name: str) -> str:
    return name.lower().replace("_", "")


def suggestion(name: str, known: Iterable[str], kind: str) -> str:
    """A remedy for a name that is not among the known ones of its kind (a plural)."""
    choices = list(known)
    if meant := nearest(name, choices):
        return f"Did you mean '{meant}'?"
    if not choices:
        return f"There are no {kind}."
    return f"The {kind} are: {', '.join(choices[:30])}{', …' if len(choices) > 30 else ''}."


def chosen_names(
    given: Iterable[str] | None, known: Collection[str], kind: str, count: int | None = None
) -> tuple[str, ...]:
    """Names that a user has picked from those of one kind, in their one spelling. A string is split at its commas."""
    written = given.split(",") if isinstance(given, str) else given or ()
    names = tuple(dict.fromkeys(canonical(name.strip()) for name in written))
    for name in names:
        if name not in known:
            raise refusal("unknown-name", f"'{name}' is not one of the {kind}.", suggestion(name, known, kind))
    if given is not None and count is not None and len(names) != count:
        raise refusal("bad-option", f"{count} different {kind} are needed here.", f"Choose from: {', '.join(known)}.")
    return names
