"""Place a grid's buses as on a feeder diagram: one straight trunk, and branches in rows below."""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence

Neighbours = Mapping[str, Sequence[str]]


def place_buses(
    buses: Sequence[str], lines: Sequence[tuple[str, str]]
) -> tuple[dict[str, tuple[int, int]], set[tuple[str, str]]]:
    """Each bus's (column, row), and the (parent, child) pairs of the tree that was laid out.

    A child is one column right of its parent, in the same row or a lower one, and no two lines
    of the tree cross. The lines that close loops are left over.
    """
    neighbours = defaultdict(list)
    for one, other in lines:
        neighbours[one].append(other)
        neighbours[other].append(one)
    order = {bus: index for index, bus in enumerate(buses)}
    places: dict[str, tuple[int, int]] = {}
    tree: set[tuple[str, str]] = set()
    for bus in buses:
        if bus not in places:
            # The farthest bus from the farthest bus: between those two runs the longest trunk.
            one_end = list(_search(bus, neighbours))[-1]
            other_end = list(_search(one_end, neighbours))[-1]
            parents = _search(min(one_end, other_end, key=order.__getitem__), neighbours)
            first_row = 1 + max((row for _, row in places.values()), default=-1)
            places |= _place_tree(parents, first_row)
            tree |= {(parent, child) for child, parent in parents.items() if parent is not None}
    return places, tree


def _search(root: str, neighbours: Neighbours) -> dict[str, str | None]:
    """The parent of each bus that `root` reaches, nearest first."""
    parents: dict[str, str | None] = {root: None}
    queue = deque([root])
    while queue:
        bus = queue.popleft()
        for other in neighbours[bus]:
            if other not in parents:
                parents[other] = bus
                queue.append(other)
    return parents


def _place_tree(parents: Mapping[str, str | None], first_row: int) -> dict[str, tuple[int, int]]:
    children = defaultdict(list)
    reach = dict.fromkeys(parents, 0)
    for bus, parent in reversed(list(parents.items())):
        if parent is not None:
            children[parent].append(bus)
            reach[parent] = max(reach[parent], reach[bus] + 1)

    places = {}
    free_row: dict[int, int] = defaultdict(lambda: first_row)
    waiting = [(next(iter(parents)), 0)]
    while waiting:  # the rightmost branch first, so that those to its left pass beneath it
        bus, first = waiting.pop()
        columns = range(first - 1, first + reach[bus] + 1)
        row = max(free_row[column] for column in columns)
        free_row.update(dict.fromkeys(columns, row + 1))
        for column in columns[1:]:
            places[bus] = (column, row)
            if children[bus]:
                *branches, bus = sorted(children[bus], key=reach.__getitem__)
                waiting += [(branch, column + 1) for branch in branches]
    return places
