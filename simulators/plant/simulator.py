"""A plant as a mosaik simulator. Every kind shows the same entities and attributes."""

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, ClassVar

import mosaik_api_v3
from mosaik_api_v3.types import InputData

from simulators.errors import InputError
from simulators.grid.inputs import Change, Signals
from simulators.grid.parts import Microgrid
from simulators.plant.averaged import AveragedPlant
from simulators.plant.base import Plant
from simulators.plant.static import StaticPlant
from simulators.shell import CycleSimulator, as_grid, describe

_CONNECTED = {"connected": "in, out: 1 or 0"}
_DEVICE = {"power_kw": "in, out: kW, drawn by a load and fed in by a renewable", **_CONNECTED}
_GRID = {
    "schedule": "in: the profiles' inputs and events for the cycle that starts now",
    "dispatched_rv_ohm": "in, time-shifted: Ω by unit name, for the cycle that ends now",
    "measurements": "out: every child's outputs in one dict, named like result columns",
    "cycle": "out: the whole report of the cycle that ends now, for the check",
    "loss_kw": "out: kW lost in the lines",
    "low_v": "out: V, the lowest of any bus at any instant of the last cycle",
    "high_v": "out: V, the highest likewise",
}
_UNIT = {
    "rv_ohm": "in, out: Ω, the virtual resistance",
    "reference_v": "in, out: V at no load",
    "power_kw": "out: kW into the grid",
    "current_a": "out: A into the grid",
    "soc": "out: a battery's charge, from 0 to 1",
    **_CONNECTED,
}


class PlantSimulator(CycleSimulator):
    """A step at t integrates up to t, so its outputs are the state at t. Its inputs act from t on.

    The first step's inputs give the rest state at which the plant starts. `options` are the
    keywords of `plant_class`.
    """

    plant_class: ClassVar[Callable[..., Plant]]
    META = describe(
        {
            "Grid": (["grid", "delay_s", "options"], _GRID),
            "Bus": ([], {"voltage_v": "out: V"}),
            "Unit": ([], _UNIT),
            "Load": ([], _DEVICE),
            "Renewable": ([], _DEVICE),
            "Line": ([], _CONNECTED),
        }
    )
    plant: Plant | None = None

    def build(
        self,
        grid: Microgrid | Mapping[str, Any],
        delay_s: float = 0.0,
        options: Mapping[str, Any] | None = None,
    ) -> list[dict[str, str]]:
        grid = as_grid(grid)
        self.plant = type(self).plant_class(grid, **options or {})
        self._delay_s = delay_s
        self._schedule_s: float | None = None
        children = [
            *(("Bus", bus) for bus in grid.buses),
            *(("Unit", unit.name) for unit in grid.units),
            *((device.kind.capitalize(), device.name) for device in grid.devices),
            *(("Line", line.name) for line in grid.lines),
        ]
        return [{"eid": f"{model}-{name}", "type": model} for model, name in children]

    def run_cycle(self, time_s: float, inputs: InputData) -> None:
        plant = self.plant
        assert plant is not None
        held, events = self._read_inputs(inputs)
        if not self.outputs:
            plant.time_s = time_s
            cycle = plant.start(held)
        else:
            if (rv_ohm := self.received(inputs, "dispatched_rv_ohm")) is not None:
                plant.dispatch(rv_ohm, self._delay_s)
            cycle = plant.advance(time_s)
            plant.hold(held)
        plant.schedule(events)
        self.outputs = {
            "cycle": cycle,
            "measurements": cycle["measurements"],
            "loss_kw": cycle["measurements"]["loss_kw"],
            "low_v": cycle["low_v"],
            "high_v": cycle["high_v"],
        }

    def _read_inputs(self, inputs: InputData) -> tuple[Signals, list[Change]]:
        held: Signals = {}
        events: list[Change] = []
        schedule = self.received(inputs, "schedule")
        # mosaik delivers the same schedule again where the profiles step more slowly than we do.
        if schedule and schedule["time_s"] != self._schedule_s:
            self._schedule_s = schedule["time_s"]
            held, events = dict(schedule["inputs"]), [Change(*e) for e in schedule["events"]]
        for eid, attrs in inputs.items():
            if eid != self.eid:
                held |= {
                    _signal(eid, attr): _value(eid, attr, sent) for attr, sent in attrs.items()
                }
        return held, events

    def read(self, eid: str, attr: str) -> float:
        cycle, signal = self.outputs["cycle"], _signal(eid, attr)
        return cycle["measurements"].get(signal, cycle["in_force"].get(signal))

    def finalize(self) -> None:
        if self.plant is not None:
            self.plant.close()


def _signal(eid: str, attr: str) -> str:
    return f"{attr}.{eid.partition('-')[2]}"


def _value(eid: str, attr: str, sent: Mapping[str, Any]) -> float:
    """Powers from several sources add up, as is usual in mosaik."""
    if attr == "soc" or (len(sent) > 1 and attr != "power_kw"):
        raise InputError(f"{eid}: {attr} takes {'no' if attr == 'soc' else 'only one'} input.")
    for source, value in sent.items():
        usable = isinstance(value, Real) and math.isfinite(value)
        if not usable or (attr != "power_kw" and value < 0):
            raise InputError(f"{source} sent {value!r} to {attr} of {eid}, which cannot take that.")
    return float(sum(sent.values()))


class AveragedSimulator(PlantSimulator):
    plant_class = AveragedPlant


class StaticSimulator(PlantSimulator):
    plant_class = StaticPlant


if __name__ == "__main__":
    mosaik_api_v3.start_simulation(AveragedSimulator(), "The averaged plant of dc-cosim")
