import runpy
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient

import cosim

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def example(tmp_path, monkeypatch):
    """Runs a script in an empty folder, and gives its variables."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["example"])
    return lambda name: runpy.run_path(str(EXAMPLES / name), run_name="__main__")


def test_mosaik_csv_feeds_the_plant_and_records_it(example):
    example("csv_world.py")
    recorded = pd.read_csv("recorded.csv", index_col="date")
    for minute, power_kw in enumerate((2, 6, 12, 4)):
        row = recorded.loc[f"2026-06-01 12:0{minute}:10"]
        flow = cosim.flow(cosim.load("paper-12bus", {"loads.load_2.power_kw": power_kw})).summary
        assert row["Plant-0.Load-load_2-power_kw"] == pytest.approx(power_kw)
        assert row["Plant-0.Bus-2-voltage_v"] == pytest.approx(flow["voltage_v"]["2"], abs=1e-4)


@pytest.mark.parametrize("name", ["dispatcher_function.py", "dispatcher_simulator.py"])
def test_an_own_dispatcher_keeps_the_checks_and_the_report(example, name):
    result = example(name)["result"]
    assert (result.summary["status"], len(result.summary["checks"])) == ("passed", 4)
    # The price rises from 2.958 to 3.187 cents/kWh at 01:00.
    assert list(result.cycles["rv_ohm.battery"]) == [0.8] * 60 + [0.2] * 60
    assert (result.folder / "report.html").is_file()


def test_the_example_simulator_runs_in_a_process_of_its_own():
    entry = {"cmd": "%(python)s dispatcher_simulator.py %(addr)s", "cwd": str(EXAMPLES)}
    result = cosim.run(cosim.load("paper-12bus", {"time.duration_s": 7.2}), dispatcher=entry)
    assert list(result.cycles["rv_ohm.battery"]) == [0.8, 0.8]


def test_the_notebook_runs_in_a_kernel_and_writes_nothing(tmp_path):
    notebook = nbformat.read(EXAMPLES / "tour.ipynb", as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert any("passed" in output.get("data", {}).get("text/plain", "") for output in outputs)
    assert not list(tmp_path.iterdir())


def test_the_template_passes_its_whole_day():
    scenario = cosim.load("depot-750v", {"time.cycle_s": 600})
    assert scenario.grid.lines[0].resistance_ohm == pytest.approx(0.040 * 0.306)
    assert not scenario.warnings
    assert cosim.run(scenario).summary["status"] == "passed"
