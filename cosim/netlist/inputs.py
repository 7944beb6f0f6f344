"""The grid's inputs in a circuit: a number if one is constant, or else a node's voltage."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from cosim.netlist.words import num, quoted, tags, term
from simulators.errors import InputError
from simulators.grid.inputs import Change

Point = tuple[float, float]
_POINTS_PER_LINE = 4


class InputSources:
    def __init__(
        self, start: Mapping[str, float], changes: Iterable[Change], edge_s: float
    ) -> None:
        self.start = start
        self._points: dict[str, list[Point]] = {}
        for change in sorted(changes, key=lambda change: change.at_s):
            if change.signal not in start:
                raise InputError(f"This grid has no input named {change.signal!r}.")
            if change.at_s < 0 or change.signal.startswith("soc."):
                raise InputError(f"A netlist cannot set {change.signal} at {change.at_s:g} s.")
            points = self._points.setdefault(change.signal, [(0.0, start[change.signal])])
            _extend(points, change, edge_s)
        self._tags = tags(self._points)

    def __getitem__(self, signal: str) -> str:
        """The input as a term of an expression."""
        if signal in self._points:
            return f"v(in_{self._tags[signal]})"
        return term(self.start[signal])

    def is_always(self, signal: str, value: float) -> bool:
        return signal not in self._points and self.start[signal] == value

    def at_zero(self, signal: str) -> float:
        """With the changes at t = 0 made."""
        return self._points[signal][0][1] if signal in self._points else self.start[signal]

    def lines(self) -> Iterator[str]:
        for signal, points in self._points.items():
            tag = self._tags[signal]
            yield f"* Input {quoted(signal)}, which was {num(self.start[signal])} at rest"
            if len(points) == 1:
                yield f"Vin_{tag} in_{tag} 0 {num(points[0][1])}"
                continue
            pairs = [f"{time_s:.15g} {num(value)}" for time_s, value in points]
            yield f"Vin_{tag} in_{tag} 0 PWL("
            for first in range(0, len(pairs), _POINTS_PER_LINE):
                yield "+ " + "  ".join(pairs[first : first + _POINTS_PER_LINE])
            yield "+ )"


def _extend(points: list[Point], change: Change, edge_s: float) -> None:
    """A change takes over from wherever an unfinished ramp has got to. A jump takes `edge_s`."""
    at_s, _, value, ramp_s = change
    if at_s == ramp_s == 0:
        points[:] = [(0.0, value)]
        return
    if not ramp_s:  # centred, it has the area of a true step
        at_s, ramp_s = max(at_s - edge_s / 2, 0.0), edge_s
    times_s, values = zip(*points[-2:], strict=True)
    now = float(np.interp(at_s, times_s, values))
    while points and points[-1][0] >= at_s:
        points.pop()
    points += [(at_s, now), (at_s + ramp_s, value)]
