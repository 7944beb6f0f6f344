"""What becomes of the faults of a user's dispatcher, in this process and in another."""

import os
import sys
from pathlib import Path

import mosaik_api_v3
import pytest

ATTRS = ["inputs", "measurements", "rv_ohm"]


class Own(mosaik_api_v3.Simulator):
    """Gives each unit a quarter of its upper bound, until `fault` strikes in the third cycle."""

    fault = ""

    def __init__(self):
        attrs = ATTRS[:2] if self.fault == "meta" else ATTRS
        model = {"public": True, "params": ["grid"], "attrs": attrs}
        super().__init__({"type": "time-based", "models": {"Dispatcher": model}})

    def init(self, sid, time_resolution, cycle_s):
        self.ticks = round(cycle_s / time_resolution)
        if self.fault == "init":
            raise FileNotFoundError("forecast.csv")
        return self.meta

    def create(self, num, model, grid):
        self.rv_ohm = {unit["name"]: unit["rv_max_ohm"] / 4 for unit in grid["units"]}
        return [{"eid": "own", "type": model}]

    def step(self, time, inputs, max_advance):
        self.striking = self.fault if time == 2 * self.ticks else ""
        if self.striking == "raises":
            raise KeyError("forecast")
        if self.striking == "dies":
            os._exit(1)
        return None if self.striking == "no step" else time + self.ticks

    def get_data(self, outputs):
        return {} if self.striking == "silent" else {"own": {"rv_ohm": self.rv_ohm}}


if __name__ == "__main__":
    Own.fault = os.environ["FAULT"]
    sys.exit(mosaik_api_v3.start_simulation(Own(), configure_logging=False))

import cosim  # noqa: E402  (the other process has no need to wait for these)
from tests.grids import two_bus  # noqa: E402


def run(dispatcher):
    return cosim.run(two_bus({"time.duration_s": 18}), dispatcher=dispatcher)


def apart(fault):
    command = f"%(python)s {Path(__file__).name} %(addr)s"
    folder = str(Path(__file__).parent)
    return {"cmd": command, "cwd": folder, "env": {"FAULT": fault}, "connect_timeout": 60}


def here(fault):
    return type("Faulty", (Own,), {"fault": fault})


@pytest.mark.parametrize("place", [here, apart])
def test_a_simulator_gets_the_grid_and_keeps_every_check(place):
    result = run(place(""))
    assert list(result.cycles["rv_ohm.grid"]) == [0.25] * 5
    assert (result.summary["status"], len(result.summary["checks"])) == ("passed", 4)


@pytest.mark.parametrize(
    ("dispatcher", "message"),
    [
        (apart("raises"), r"in step: KeyError: 'forecast' \(File .*dispatcher.py\", line \d+"),
        (apart("dies"), "its process ended"),
        (apart("init"), "did not start: its process ended"),
        (here("init"), "did not start: FileNotFoundError: forecast.csv"),
        (here("meta"), "has no Dispatcher with rv_ohm"),
        (here("silent"), "get_data gave {}"),
        (here("no step"), "must return the tick"),
        ({"cmd": "no-such-program %(addr)s"}, "did not start"),
        (lambda inputs, measurements: {"grd": 0.1}, "named 'grd', but the units are grid"),
        (lambda inputs, measurements: {"grid": float("nan")}, "an Rv of nan"),
        (lambda inputs, measurements: [0.1], "not a dict"),
    ],
)
def test_a_fault_stops_the_run_with_its_reason(dispatcher, message):
    with pytest.raises(cosim.SimulationError, match=message) as stop:
        run(dispatcher)
    assert stop.value.result.summary["status"] == "stopped"


def test_a_function_keeps_its_own_traceback():
    with pytest.raises(KeyError, match="price") as stop:
        run(lambda inputs, measurements: inputs["price"])
    assert stop.traceback[-1].name == "<lambda>"


def test_a_refused_connection_is_not_taken_for_mosaiks_own():
    def ask_server(inputs, measurements):
        raise ConnectionRefusedError("the forecast server")

    with pytest.raises(cosim.SimulationError, match="the forecast server"):
        run(ask_server)


def test_an_rv_outside_its_bounds_fails_the_run():
    assert run(lambda inputs, measurements: {"grid": 1.1}).summary["inadmissible_cycles"] == 5


@pytest.mark.parametrize("dispatcher", [3, {"command": "x"}, {"python": "no_such_module:Own"}])
def test_what_is_no_dispatcher_is_refused(dispatcher):
    with pytest.raises(cosim.InputError, match="dispatcher"):
        run(dispatcher)
