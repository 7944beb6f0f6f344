import numpy as np
import pytest
from hypothesis import given, settings
from pytest import approx

from benchmarks.plain import PlainGrid
from simulators.grid.inputs import Change
from simulators.grid.powerflow import PowerFlow
from simulators.plant.averaged import AveragedPlant
from tests.grids import random_grid, reference, seeds, two_bus

TIMES_S = np.concatenate([np.linspace(0, 0.02, 2001), np.linspace(0.0201, 0.2, 1800)])


def respond(scenario, changes, times_s=TIMES_S, **options):
    plant = AveragedPlant(scenario.grid, waveform=times_s, **options)
    plant.start(scenario.timeline.at(0))
    plant.schedule(changes)
    return plant.advance(float(times_s[-1]))


def voltages(scenario, cycle):
    return np.array([cycle["waveform"][f"voltage_v.{bus}"] for bus in scenario.buses])


def hard_step(scenario, seed):
    """New Rv, a reference step that takes a converter to its limits, and twice the load."""
    rng, unit = np.random.default_rng(seed), scenario.grid.units[1]
    return {
        "rv_ohm.u0": scenario.grid.units[0].rv_ohm * rng.uniform(0.2, 1.5),
        "reference_v.u1": unit.reference_v * rng.uniform(0.85, 1.15),
        "power_kw.l0": 2 * scenario.timeline.at(0)["power_kw.l0"],
    }


def assert_same_transient(scenario, changes, solver, times_s=TIMES_S):
    fast, stock = (respond(scenario, changes, times_s, solver=name) for name in ("rodas", solver))
    assert np.abs(voltages(scenario, fast) - voltages(scenario, stock)).max() < 1e-3
    for key in ("low_v", "high_v"):
        assert fast[key] == approx(stock[key], abs=1e-3)
    return fast


@pytest.mark.parametrize("solver", ["rodas", "LSODA", "Radau", "BDF"])
def test_the_reference_step(solver):
    times_s = [0.001, 0.005, 0.02, 0.1, 3.6]
    cycle = respond(reference(), [Change(0, "rv_ohm.battery", 0.1)], times_s, solver=solver)
    expected = [377.6512, 378.3318, 378.9224, 379.1266, 379.1461]
    assert cycle["waveform"]["voltage_v.5"] == approx(expected, abs=1e-4)


@settings(max_examples=8)
@given(seeds)
def test_waveforms_match_a_plain_numpy_model(seed):
    scenario = random_grid(seed)
    before, step = scenario.timeline.at(0), hard_step(scenario, seed)
    plain = PlainGrid(scenario.grid, before)
    rest = plain.rest()
    plain.set(before | step)
    expected = plain.integrate(rest, TIMES_S, 1e-9)[: len(scenario.buses)]
    cycle = respond(scenario, [Change(0, *item) for item in step.items()])
    assert np.abs(voltages(scenario, cycle) - expected).max() < 1e-3
    assert (cycle["low_v"], cycle["high_v"]) == approx((expected.min(), expected.max()), abs=3e-3)


@settings(max_examples=15)
@given(seeds)
def test_the_fast_path_holds_to_a_stock_method_through_limits(seed):
    scenario = random_grid(seed)
    changes = [
        Change(0.001, *item, 0.002 * (seed % 2)) for item in hard_step(scenario, seed).items()
    ]
    changes += [Change(0.05, "connected.u1", 0), Change(0.12, "connected.u1", 1)]
    assert_same_transient(scenario, changes, "LSODA")


@pytest.mark.parametrize("rv_ohm", [6.85, 6.95])
def test_the_fast_path_holds_on_both_sides_of_the_stability_edge(rv_ohm):
    scenario = reference({f"units.{n}.rv_ohm": rv_ohm for n in ("grid", "battery", "fuel_cell")})
    changes = [Change(0, "power_kw.load_4", 1.45)]
    cycle = assert_same_transient(scenario, changes, "LSODA", np.linspace(0, 0.5, 5001))
    late = np.ptp(cycle["waveform"]["voltage_v.5"][-500:])
    earlier = np.ptp(cycle["waveform"]["voltage_v.5"][-2500:-2000])
    assert (late > earlier) == (rv_ohm > 6.909)


@settings(max_examples=25)
@given(seeds)
def test_the_plant_settles_on_the_power_flow(seed):
    scenario = random_grid(seed)
    step = hard_step(scenario, seed) | {"connected.l1": 0}
    cycle = respond(scenario, [Change(0.5, *item) for item in step.items()], [20.0])
    flow = PowerFlow(scenario.grid, scenario.timeline.at(0) | step).solve()
    measured = cycle["measurements"]
    assert [measured[f"voltage_v.{b}"] for b in scenario.buses] == approx(flow.voltage_v, abs=1e-5)
    assert [measured[f"current_a.{u}"] for u in scenario.units] == approx(flow.current_a, abs=1e-5)
    assert measured["loss_kw"] == approx(flow.loss_kw, abs=1e-6)


def test_a_bus_cut_off_discharges_its_capacitor_into_the_load():
    """C·v·dv/dt = −P, so v² falls in a straight line, if the line's current is zero at once."""
    times_s = np.linspace(0, 0.001, 11)
    v = np.array(
        respond(two_bus(), [Change(0, "connected.1-2", 0)], times_s)["waveform"]["voltage_v.2"]
    )
    assert v == approx(np.sqrt(v[0] ** 2 - 2 * 10e3 * times_s / 0.47e-3), abs=1e-3)


@pytest.mark.parametrize("series_ohm", [0, 0.1])
def test_a_unit_comes_back_at_zero_current_with_its_controllers_at_rest(series_ohm):
    scenario = reference({"units.battery.series_ohm": series_ohm})
    changes = [Change(0, "connected.battery", 0), Change(1, "connected.battery", 1)]
    wave = respond(scenario, changes, [0.999, 1.0, 3.0])["waveform"]
    assert wave["current_a.battery"][:2] == approx([0, 0], abs=1e-6)
    assert wave["inductor_a.battery"][:2] == [0, 0]
    assert wave["voltage_v.5"][1] == approx(wave["voltage_v.5"][0], abs=1e-6)
    at_rest = PowerFlow(scenario.grid, scenario.timeline.at(0)).solve()
    assert wave["current_a.battery"][2] == approx(at_rest.current_a[1], abs=1e-6)


def test_a_limit_does_not_wind_up_the_integrator():
    """After a second at its limit, a converter recovers as it does after a quarter of that."""

    def recovery(held_s):
        changes = [
            Change(0, "reference_v.fuel_cell", 340),
            Change(held_s, "reference_v.fuel_cell", 380),
        ]
        return respond(reference(), changes, held_s + TIMES_S)["waveform"]["current_a.fuel_cell"]

    assert recovery(2.0) == approx(recovery(0.5), abs=1e-3)
