"""The one way from a public object to the part of it that is the package's own."""

from typing import Generic, TypeVar

T = TypeVar("T")


class Opaque(Generic[T]):
    """What users hold. Its public members are kept for ever, so all else lies in `_internals`, which may change."""

    _internals: T


def internals(public: Opaque[T]) -> T:
    return public._internals  # noqa: SLF001
