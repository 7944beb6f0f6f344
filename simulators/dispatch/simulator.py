"""A dispatcher as a mosaik simulator."""

from collections.abc import Mapping
from typing import Any

import mosaik_api_v3
from mosaik_api_v3.types import InputData

from simulators.dispatch.dispatcher import Dispatcher, make_dispatcher
from simulators.grid.parts import Microgrid
from simulators.shell import CycleSimulator, as_grid, describe


class DispatcherSimulator(CycleSimulator):
    """`method` is ade, ga, fixed or a `Dispatcher`. `options` are those of `make_dispatcher`."""

    META = describe(
        {
            "Dispatcher": (
                ["grid", "method", "options"],
                {
                    "inputs": "in: kW and cents/kWh by signal name. Several sources are merged",
                    "measurements": "in: the plant's, of which the optimisers use the charge",
                    "rv_ohm": "out: Ω by unit name, for the cycle that starts now",
                },
            ),
            "Setpoint": ([], {"rv_ohm": "out: Ω for one unit"}),
        }
    )

    def build(
        self,
        grid: Microgrid | Mapping[str, Any],
        method: str | Dispatcher = "ade",
        options: Mapping[str, Any] | None = None,
    ) -> list[dict[str, str]]:
        grid = as_grid(grid)
        self._dispatch = (
            method if callable(method) else make_dispatcher(grid, method, **options or {})
        )
        self._rv_ohm = {unit.name: unit.rv_ohm for unit in grid.units}
        return [{"eid": f"Setpoint-{unit.name}", "type": "Setpoint"} for unit in grid.units]

    def run_cycle(self, time_s: float, inputs: InputData) -> None:
        # Copies, since values travel by reference and a user's dispatcher may write to them.
        signals: dict[str, float] = {}
        for sent in inputs.get(self.eid, {}).get("inputs", {}).values():
            signals |= sent
        measurements = {**(self.received(inputs, "measurements") or {}), "time_s": time_s}
        answer = self._dispatch(signals, measurements)
        self.outputs = {"rv_ohm": {} if answer is None else answer}

    def read(self, eid: str, attr: str) -> float:
        self._rv_ohm |= self.outputs["rv_ohm"]
        return self._rv_ohm[eid.removeprefix("Setpoint-")]


if __name__ == "__main__":
    mosaik_api_v3.start_simulation(DispatcherSimulator(), "The dispatcher of dc-cosim")
