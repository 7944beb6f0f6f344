"""The check and the recorder as a mosaik simulator."""

from collections.abc import Callable

from mosaik_api_v3.types import InputData

from simulators.plant.base import Cycle
from simulators.shell import CycleSimulator, describe

Recorder = Callable[[float, float, Cycle], None]
"""Takes a cycle's start and length in seconds, and the plant's report. The first has no length."""


class CheckSimulator(CycleSimulator):
    META = describe({"Check": (["record"], {"cycle": "in: the plant's report of a cycle"})})

    def build(self, record: Recorder) -> None:
        self._record = record
        self._last_s = 0.0

    def run_cycle(self, time_s: float, inputs: InputData) -> None:
        self._record(self._last_s, round(time_s - self._last_s, 9), self.received(inputs, "cycle"))
        self._last_s = time_s
