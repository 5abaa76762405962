"""Places on a grid for the compartments of a diagram, found by seeded annealing."""

from __future__ import annotations

import math
import random
from collections.abc import Sequence
from itertools import combinations

Cell = tuple[int, int]
Link = tuple[int, int]


def blocked(start: Cell, end: Cell, cell: Cell) -> bool:
    """Whether a straight arrow between two cells would run through, or graze, the box in a third."""
    (x, y), (dx, dy) = (cell[0] - start[0], cell[1] - start[1]), (end[0] - start[0], end[1] - start[1])
    along = (x * dx + y * dy) / (dx * dx + dy * dy)
    return 0 < along < 1 and math.hypot(x - along * dx, y - along * dy) < 0.33


def _cross(a: Cell, b: Cell, c: Cell, d: Cell) -> bool:
    def side(p: Cell, q: Cell, r: Cell) -> int:
        return (q[0] - p[0]) * (r[1] - p[1]) - (q[1] - p[1]) * (r[0] - p[0])

    return side(a, b, c) * side(a, b, d) < 0 and side(c, d, a) * side(c, d, b) < 0


def _cost(cells: Sequence[Cell], links: Sequence[Link], homes: Sequence[int]) -> float:
    cost = 0.0
    for source, target in links:
        start, end = cells[source], cells[target]
        dx, dy = end[0] - start[0], end[1] - start[1]
        cost += math.hypot(dx, dy) + 0.25 * (dx != 0 and dy != 0)
        # The order of declaration is the order of the disease's course, which reads left to right.
        cost += 0.0 if (dx > 0) == (source < target) and dx else 0.6 if dx == 0 else 1.6
        if abs(dx) + abs(dy) > 1:
            cost += 2.2 * any(blocked(start, end, cell) for cell in cells)
    cost += 4 * sum(_cross(cells[a], cells[b], cells[c], cells[d]) for (a, b), (c, d) in combinations(links, 2))
    rows = [cell[1] for cell in cells]
    shared = len(set(zip(rows, homes, strict=True))) - len(set(rows))
    return (
        cost
        + 0.3 * (max(rows) - min(rows))
        + 0.8 * shared
        + 0.5 * cells[0][0]
        + 0.08 * sum(x for x, _ in cells)
        + 0.02 * rows[0]
    )


def arrange(count: int, links: Sequence[Link], homes: Sequence[int]) -> list[Cell]:
    """A column and a row for each compartment. `homes` numbers their populations, which keep to rows of their own."""
    columns = min(count, 5)
    grid = [(x, y) for y in range(math.ceil(count / columns) + 2) for x in range(columns)]
    pairs = list({frozenset(link): link for link in sorted(links, key=lambda link: link[0] < link[1])}.values())
    generator, best, lowest = random.Random(0), grid[:count], math.inf
    steps = 150 + 22 * count**2
    for _ in range(4):
        order = list(grid)
        cost = _cost(order[:count], pairs, homes)
        for step in range(steps):
            first, second = generator.randrange(count), generator.randrange(len(order))
            order[first], order[second] = order[second], order[first]
            trial = _cost(order[:count], pairs, homes)
            if trial <= cost - 2.5 * 0.03 ** (step / steps) * math.log(1 - generator.random()):
                cost = trial
                best, lowest = (order[:count], cost) if cost < lowest else (best, lowest)
            else:
                order[first], order[second] = order[second], order[first]
    used_columns, used_rows = (sorted({cell[axis] for cell in best}) for axis in (0, 1))
    return [(x - used_columns[0], y - used_rows[0]) for x, y in best]
