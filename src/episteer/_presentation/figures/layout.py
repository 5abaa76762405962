"""Places on a grid for the compartments of a diagram, found by seeded annealing."""

from __future__ import annotations

import math
import random
from collections.abc import Sequence
from functools import cache
from itertools import combinations, product

Cell = tuple[int, int]
Link = tuple[int, int]


def blocked(start: Cell, end: Cell, cell: Cell) -> bool:
    """Whether a straight arrow between two cells would run through, or graze, the box in a third."""
    (x, y), (dx, dy) = (cell[0] - start[0], cell[1] - start[1]), (end[0] - start[0], end[1] - start[1])
    along = (x * dx + y * dy) / (dx * dx + dy * dy)
    return 0 < along < 1 and math.hypot(x - along * dx, y - along * dy) < 0.33


def _cross(a: Cell, b: Cell, c: Cell, d: Cell) -> bool:
    (ax, ay), (bx, by), (cx, cy), (dx, dy) = a, b, c, d
    ux, uy, vx, vy = bx - ax, by - ay, dx - cx, dy - cy
    if (ux * (cy - ay) - uy * (cx - ax)) * (ux * (dy - ay) - uy * (dx - ax)) >= 0:
        return False
    return (vx * (ay - cy) - vy * (ax - cx)) * (vx * (by - cy) - vy * (bx - cx)) < 0


@cache
def _link(start: Cell, end: Cell, is_onward: bool) -> tuple[float, frozenset[Cell]]:
    """What an arrow costs by itself, and the cells in which a box would be in its way."""
    dx, dy = end[0] - start[0], end[1] - start[1]
    # The order of declaration is the order of the disease's course, which reads left to right.
    against = 0.0 if (dx > 0) == is_onward and dx else 0.6 if dx == 0 else 1.6
    columns, rows = (range(min(ends), max(ends) + 1) for ends in zip(start, end, strict=True))
    in_the_way = frozenset(cell for cell in product(columns, rows) if blocked(start, end, cell))
    return math.hypot(dx, dy) + 0.25 * (dx != 0 and dy != 0) + against, in_the_way


def _cost(
    cells: Sequence[Cell], links: Sequence[Link], apart: Sequence[tuple[Link, Link]], homes: Sequence[int], most: float
) -> float:
    """`apart` are the pairs of links that share no box. The count stops once it is over `most`."""
    columns, rows = zip(*cells, strict=True)
    shared = len(set(zip(rows, homes, strict=True))) - len(set(rows))
    cost: float = 0.3 * (max(rows) - min(rows)) + 0.8 * shared + 0.5 * columns[0] + 0.08 * sum(columns) + 0.02 * rows[0]
    for source, target in links:
        own, in_the_way = _link(cells[source], cells[target], source < target)
        cost += own + 2.2 * bool(in_the_way and not in_the_way.isdisjoint(cells))
    for (a, b), (c, d) in apart:
        if cost > most:
            break
        cost += 4 * _cross(cells[a], cells[b], cells[c], cells[d])
    return cost


def arrange(count: int, links: Sequence[Link], homes: Sequence[int]) -> list[Cell]:
    """A column and a row for each compartment. `homes` numbers their populations, which keep to rows of their own."""
    columns = min(count, 5)
    grid = [(x, y) for y in range(math.ceil(count / columns) + 2) for x in range(columns)]
    pairs = list({frozenset(link): link for link in sorted(links, key=lambda link: link[0] < link[1])}.values())
    apart = [(one, other) for one, other in combinations(pairs, 2) if not {*one} & {*other}]
    generator, best, lowest = random.Random(0), grid[:count], math.inf
    steps = 150 + 22 * count**2
    for _ in range(4):
        order = list(grid)
        cost = _cost(order[:count], pairs, apart, homes, math.inf)
        for step in range(steps):
            first, second = generator.randrange(count), generator.randrange(len(order))
            order[first], order[second] = order[second], order[first]
            most = cost - 2.5 * 0.03 ** (step / steps) * math.log(1 - generator.random())
            if (trial := _cost(order[:count], pairs, apart, homes, most)) <= most:
                cost = trial
                best, lowest = (order[:count], cost) if cost < lowest else (best, lowest)
            else:
                order[first], order[second] = order[second], order[first]
    used_columns, used_rows = (sorted({cell[axis] for cell in best}) for axis in (0, 1))
    return [(x - used_columns[0], y - used_rows[0]) for x, y in best]
