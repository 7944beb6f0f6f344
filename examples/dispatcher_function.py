"""A dispatcher of your own, as a function: lean on the battery while power is dear."""

import cosim


def lean_on_battery(inputs, measurements):
    """Takes two dicts of signals, and gives Rv in Ω by unit. A lower Rv takes more of the load."""
    dear = inputs["price_buy"] > 3.0  # cents/kWh
    charged = measurements["soc.battery"] > 0.2
    if dear and charged:
        return {"grid": 0.8, "battery": 0.2}
    return {"grid": 0.2, "battery": 0.8}


if __name__ == "__main__":
    scenario = cosim.load("paper-12bus-battery", {"time.duration_s": 7200, "time.cycle_s": 60})
    result = cosim.run(scenario, dispatcher=lean_on_battery, out=True)
    print(result.summary["status"], result.folder)
