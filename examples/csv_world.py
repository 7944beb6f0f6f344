"""Our plant in a mosaik world of your own: stock mosaik-csv feeds a load and records the grid.

Needs `pip install mosaik-csv`. Writes recorded.csv into the working directory.
"""

from pathlib import Path

import mosaik

import cosim

START = "2026-06-01 12:00:00"
SIMULATORS = {
    "Meter": {"python": "mosaik_csv:CSV"},
    "Recorder": {"python": "mosaik_csv_writer:CSVWriter"},
    # In a process of its own: {"cmd": "%(python)s -m simulators.plant.simulator %(addr)s"}
    "Plant": {"python": "simulators.plant.simulator:AveragedSimulator"},
}

params = cosim.mosaik_params("paper-12bus")
with mosaik.World(SIMULATORS, skip_greetings=True, configure_logging=False) as world:
    readings = Path(__file__).with_name("meter.csv")
    meter = world.start("Meter", sim_start=START, datafile=readings).Meter()
    recorder = world.start("Recorder", start_date=START, output_file="recorded.csv").CSVWriter()
    grid = world.start("Plant", cycle_s=10).Grid(**params["Grid"])

    # The other loads keep the power that they have at the scenario's start.
    parts = grid.children_dict
    world.connect(meter, parts["Load-load_2"], ("P[MW]", "power_kw"), transform=lambda p: 1e3 * p)
    world.connect(parts["Load-load_2"], recorder, "power_kw")
    world.connect(parts["Bus-2"], recorder, "voltage_v")
    world.connect(parts["Unit-battery"], recorder, "current_a")
    world.connect(grid, recorder, "low_v")
    world.run(until=240, print_progress=False)
