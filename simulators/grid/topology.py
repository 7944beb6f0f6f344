"""Which buses a source can reach."""

from collections.abc import Iterable, Sequence

from simulators.grid.parts import Microgrid

_NAMES_SHOWN = 12


def buses_without_source(
    grid: Microgrid, unit_connected: Iterable[float], line_connected: Iterable[float]
) -> list[str]:
    """The buses that no chain of connected lines joins to a connected unit."""
    neighbours: dict[str, list[str]] = {bus: [] for bus in grid.buses}
    for line, connected in zip(grid.lines, line_connected, strict=True):
        if connected:
            neighbours[line.from_bus].append(line.to_bus)
            neighbours[line.to_bus].append(line.from_bus)
    frontier = [unit.bus for unit, on in zip(grid.units, unit_connected, strict=True) if on]
    while frontier:
        frontier += neighbours.pop(frontier.pop(), [])
    return list(neighbours)


def name_buses(buses: Sequence[str]) -> str:
    """'bus 3', 'buses 1 to 12' or 'buses north, south and pier'."""
    if len(buses) == 1:
        return f"bus {buses[0]}"
    if len(buses) > 2 and buses[0].isdecimal():
        first = int(buses[0])
        if list(buses) == [str(first + k) for k in range(len(buses))]:
            return f"buses {buses[0]} to {buses[-1]}"
    if len(buses) > _NAMES_SHOWN:
        return f"buses {', '.join(buses[:_NAMES_SHOWN])} and {len(buses) - _NAMES_SHOWN} more"
    return f"buses {', '.join(buses[:-1])} and {buses[-1]}"
