"""How often a process of episteer's own collects its garbage. A user's process is left as it is."""

import gc

# Python looks for cycles after 700 new objects. Imports make hundreds of thousands that all stay, and it would go
# through them again and again. A higher count gains little more, and would keep dead arrays for longer.
_OBJECTS_BETWEEN_COLLECTIONS = 10_000


def collect_seldom() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
