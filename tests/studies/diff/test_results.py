import math

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.studies.diff.signals import MOST_ROWS, overlay
from tests.grids import event, two_bus

STIFFER = {"units.grid.rv_ohm": 0.2}


def volts(rv_ohm, power_kw=10):
    return (380 + math.sqrt(380**2 - 4e3 * (rv_ohm + 0.3) * power_kw)) / 2


def test_differences_are_weighted_by_time_and_the_table_keeps_a_spike():
    time_s = np.linspace(0, 1, 100_001) ** 3
    ramp, spike = time_s.copy(), 0 * time_s
    spike[54_321] = -7
    b = pd.DataFrame({"ramp": ramp, "spike": spike})
    compared = overlay(time_s, 0 * b, b)
    found = compared.signals["ramp"]
    assert (found["mean_difference"], found["rms_difference"]) == pytest.approx(
        (1 / 2, 1 / math.sqrt(3)), rel=1e-4
    )
    assert compared.table["b.spike"].min() == -7
    assert len(compared.table) < 1.1 * MOST_ROWS


def test_two_flows_differ_as_the_closed_form_says():
    summary = cosim.diff(cosim.flow(two_bus()), cosim.flow(two_bus(STIFFER))).summary
    assert summary["signals"]["voltage_v.2"]["difference"] == pytest.approx(volts(0.2) - volts(0.5))
    assert summary["settings"] == {"units.grid.rv_ohm": {"a": 0.5, "b": 0.2}}


def test_two_steps_are_compared_whatever_their_windows():
    a = cosim.step(two_bus(), STIFFER)
    b = cosim.step(two_bus(), {"units.grid.rv_ohm": 0.3}, window_s=1)
    result = cosim.diff(a, b, tolerance_v=1, tolerance_a=100)
    end = result.overlay.iloc[-1]
    assert (end["a.voltage_v.2"], end["b.voltage_v.2"]) == pytest.approx((volts(0.2), volts(0.3)))
    assert result.summary["figures"]["changes.rv_ohm.grid.to"]["difference"] == pytest.approx(0.1)
    assert [check["passed"] for check in result.summary["checks"]] == [True, False, True]
    assert not cosim.diff(a, a).differences["max_difference"].any()


def test_runs_are_paired_in_the_cycles_that_start_together():
    longer = {"time.duration_s": 21.6, "events": [event(14.4, loads__load__power_kw=5)]}
    a = cosim.run(two_bus({"time.duration_s": 18}))
    summary = cosim.diff(a, cosim.run(two_bus(longer | {"time.cycle_s": 7.2}))).summary
    found = summary["signals"]["voltage_v.2"]
    assert found["max_difference"] == pytest.approx(volts(0.5, 5) - volts(0.5))
    assert found["max_at_s"] == 14.4
    assert "in the 3 that start together" in summary["warnings"][0]


def test_a_run_that_stopped_fails_the_diff():
    collapse = {"plant.kind": "static", "events": [event(4, loads__load__power_kw=500)]}
    with pytest.raises(cosim.SimulationError) as stop:
        cosim.run(two_bus(collapse))
    assert cosim.diff(cosim.run(two_bus()), stop.value.result).summary["status"] == "failed"


def test_copies_of_one_file_are_no_difference_and_an_extra_unit_is_named(tmp_path):
    cosim.flow("paper-12bus", out=tmp_path / "a", report=False)
    cosim.flow("paper-12bus-i", out=tmp_path / "b", report=False)
    summary = cosim.diff(tmp_path / "a", tmp_path / "b").summary
    assert {key.split(".")[1] for key in summary["settings"]} == {"battery_6"}
    assert "Only B has current_a.battery_6" in summary["warnings"][0]
