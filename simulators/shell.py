"""What our mosaik simulators share: one root entity, stepped once a cycle."""

from collections.abc import Mapping
from typing import Any, ClassVar, cast

import mosaik_api_v3
from mosaik_api_v3.types import CreateResult, InputData, Meta, OutputData, OutputRequest
from pydantic import TypeAdapter

from simulators.errors import InputError
from simulators.grid.parts import Microgrid


def describe(models: Mapping[str, tuple[list[str], Mapping[str, str]]]) -> Meta:
    """META from each model's parameters and its attributes' meanings. The first model is public."""
    described = {
        name: {"public": k == 0, "params": params, "attrs": list(attrs), "attr_docs": dict(attrs)}
        for k, (name, (params, attrs)) in enumerate(models.items())
    }
    return cast(Meta, {"api_version": "3.0", "type": "time-based", "models": described})


def as_grid(grid: Microgrid | Mapping[str, Any]) -> Microgrid:
    """A grid as it is, or as `dataclasses.asdict` gave it for the way to another process."""
    return grid if isinstance(grid, Microgrid) else TypeAdapter(Microgrid).validate_python(grid)


class CycleSimulator(mosaik_api_v3.Simulator):
    """Start it with `cycle_s`, and create one entity of its public model.

    All are time-based and step in every cycle: in mosaik, a simulator that steps more rarely, or
    one that is triggered by events, can make a run's time grow with the square of its length.
    """

    META: ClassVar[Meta]

    def __init__(self) -> None:
        super().__init__(self.META)
        self.eid = next(iter(self.META["models"]))
        self.outputs: dict[str, Any] = {}
        self._created = False

    def init(self, sid: str, time_resolution: float = 1.0, cycle_s: float = 3.6) -> Meta:  # type: ignore[override]
        self.cycle_s, self._tick_s = cycle_s, time_resolution
        self._cycle_ticks = round(cycle_s / time_resolution)
        if self._cycle_ticks < 1 or abs(cycle_s / time_resolution - self._cycle_ticks) > 1e-6:
            raise InputError(
                f"{sid}: cycle_s is {cycle_s:g}, which is not a whole number of the world's ticks "
                f"of {time_resolution:g} s. Change cycle_s or time_resolution."
            )
        return self.meta

    def create(self, num: int, model: str, **params: Any) -> list[CreateResult]:
        if num != 1 or self._created:
            raise InputError(f"A simulator holds one {model}. Start another for each further one.")
        self._created = True
        return [{"eid": self.eid, "type": model, "children": self.build(**params) or []}]

    def step(self, time: int, inputs: InputData, max_advance: int) -> int:
        self.run_cycle(round(time * self._tick_s, 9), inputs)
        return time + self._cycle_ticks

    def get_data(self, outputs: OutputRequest) -> OutputData:
        return {
            eid: {
                attr: self.outputs[attr] if eid == self.eid else self.read(eid, attr)
                for attr in attrs
            }
            for eid, attrs in outputs.items()
        }

    def received(self, inputs: InputData, attr: str) -> Any:
        """What has arrived at an attribute of the root entity, or None."""
        for value in inputs.get(self.eid, {}).get(attr, {}).values():
            return value
        return None

    def build(self, *args: Any, **params: Any) -> Any:
        """Make the plain object behind the root entity. Return its child entities, if any."""
        raise NotImplementedError

    def run_cycle(self, time_s: float, inputs: InputData) -> None:
        """Do one step's work, and leave the root entity's attributes in `outputs`."""
        raise NotImplementedError

    def read(self, eid: str, attr: str) -> Any:
        """An attribute of a child entity."""
        raise NotImplementedError
