from pathlib import Path

import pytest


@pytest.fixture
def run(cosim):
    fixed = ("--set", "dispatch.method=fixed", "--set", "time.duration_s=7.2")
    cosim("run", *fixed, "--plant", "static", "--no-report", "--out", "run")
    return "run"


def test_the_schedule_goes_to_stdout_or_to_a_file(cosim, run):
    expected = (
        "time_s,rv_ohm.grid,rv_ohm.battery,rv_ohm.fuel_cell\n0,0.5,0.5,0.5\n3.6,0.5,0.5,0.5\n"
    )
    assert cosim("schedule", run).stdout == expected
    for _ in range(2):
        assert cosim("schedule", run, "--out", "rv.csv").exit_code == 0
    assert Path("rv.csv").read_text() == expected


def test_no_other_file_is_replaced(cosim, run):
    before = Path("run/cycles.csv").read_bytes()
    done = cosim("schedule", run, "--out", "run/cycles.csv")
    assert (done.exit_code, Path("run/cycles.csv").read_bytes()) == (2, before)


def test_a_result_without_cycles_is_refused(cosim):
    cosim("flow", "--out", "flow", "--no-report")
    done = cosim("schedule", "flow")
    assert done.exit_code == 2
    assert "has no cycles" in done.stderr
