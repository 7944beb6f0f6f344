"""The plant's inputs as the points that we send, and what those points cannot carry."""

import math
from collections.abc import Iterable, Mapping, Sequence

from simulators.errors import SimulationError
from simulators.grid.parts import Microgrid, Unit
from simulators.rtds.points import ECHO, Point


def carriers(signal: str, grid: Microgrid) -> list[str]:
    """The signals that can bring this input to the model. A load that is off draws nothing."""
    quantity, _, name = signal.partition(".")
    if quantity == "connected" and any(device.name == name for device in grid.devices):
        return [signal, f"power_kw.{name}"]
    return [signal]


def bounds_fault(unit: Unit, rv_ohm: float) -> str | None:
    if unit.rv_min_ohm <= rv_ohm <= unit.rv_max_ohm:
        return None
    return (
        f"an Rv of {rv_ohm:g} Ω is outside {unit.name}'s bounds of {unit.rv_min_ohm:g} to "
        f"{unit.rv_max_ohm:g} Ω, and none such goes to an RTDS. If it is meant, widen "
        f"units.{unit.name}.rv_min_ohm or rv_max_ohm."
    )


class Commands:
    """Call it with every input. It raises rather than send a wrong value or drop a change."""

    def __init__(
        self, grid: Microgrid, points: Sequence[Point], start: Mapping[str, float]
    ) -> None:
        self._points = points
        self._units = {f"rv_ohm.{unit.name}": unit for unit in grid.units}
        mapped = {point.signal for point in points}
        self._switches = {
            f"power_kw.{device.name}": f"connected.{device.name}"
            for device in grid.devices
            if f"connected.{device.name}" not in mapped
        }
        self._built_in = {name: start[name] for name in uncarried(start, grid, points)}

    def __call__(self, inputs: Mapping[str, float]) -> list[float]:
        for name, value in self._built_in.items():
            if not math.isclose(inputs[name], value):
                raise SimulationError(
                    f"{name} changes to {inputs[name]:g}, but no point carries it. Add it to "
                    "plant.rtds.send and to the RSCAD model."
                )
        return [self._wire(point, inputs) for point in self._points]

    def with_values(self, command: Sequence[float], values: Mapping[str, float]) -> list[float]:
        """An earlier command, with other values of Rv in it."""
        return [
            self._wire(point, values) if point.signal in values else wire
            for point, wire in zip(self._points, command, strict=False)
        ]

    def _wire(self, point: Point, inputs: Mapping[str, float]) -> float:
        value = 0.0 if point.signal == ECHO else inputs[point.signal]
        if point.signal in self._switches and not inputs[self._switches[point.signal]]:
            value = 0.0
        if (unit := self._units.get(point.signal)) is None:
            return point.to_wire(value)
        value = round(value, 12)  # a ramp may end a rounding error past its bound
        if fault := bounds_fault(unit, value):
            raise SimulationError(f"Not sent: {fault}")
        return point.to_wire(value, unit.rv_min_ohm, unit.rv_max_ohm)


def uncarried(signals: Iterable[str], grid: Microgrid, points: Sequence[Point]) -> list[str]:
    """Those of `signals` that the model needs to know and that no point brings it."""
    mapped = {point.signal for point in points}
    return [
        signal
        for signal in signals
        if not signal.startswith(("price_", "soc.")) and mapped.isdisjoint(carriers(signal, grid))
    ]
