"""A dispatcher of your own, as a mosaik simulator: lean on the battery while power is dear.

To run it in a process of its own, pass this in place of the class, from this folder:
    dispatcher={"cmd": "%(python)s dispatcher_simulator.py %(addr)s"}
"""

import sys

import mosaik_api_v3

MODEL = {"public": True, "params": [], "attrs": ["inputs", "measurements", "rv_ohm"]}


class LeanOnBattery(mosaik_api_v3.Simulator):
    def __init__(self):
        super().__init__({"type": "time-based", "models": {"Dispatcher": MODEL}})

    def init(self, sid, time_resolution, cycle_s):
        self.cycle_ticks = round(cycle_s / time_resolution)
        return self.meta

    def create(self, num, model):
        return [{"eid": "rule", "type": model}]

    def step(self, time, inputs, max_advance):
        (signals,) = inputs["rule"]["inputs"].values()
        self.dear = signals["price_buy"] > 3.0  # cents/kWh
        return time + self.cycle_ticks

    def get_data(self, outputs):
        rv_ohm = {"grid": 0.8, "battery": 0.2} if self.dear else {"grid": 0.2, "battery": 0.8}
        return {"rule": {"rv_ohm": rv_ohm}}


if __name__ == "__main__" and sys.argv[1:]:  # started by mosaik, with its address
    mosaik_api_v3.start_simulation(LeanOnBattery(), configure_logging=False)
elif __name__ == "__main__":
    import cosim

    scenario = cosim.load("paper-12bus-battery", {"time.duration_s": 7200, "time.cycle_s": 60})
    result = cosim.run(scenario, dispatcher=LeanOnBattery, out=True)
    print(result.summary["status"], result.folder)
