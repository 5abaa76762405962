"""How long work tells of its progress."""

from collections.abc import Callable

# Called with what is being done, how many steps are finished, and how many there are.
Progress = Callable[[str, int, int], None]


def silent(task: str, done: int, total: int) -> None:
    """Tell nobody."""
