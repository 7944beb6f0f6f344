"""Batteries with a capacity, on both simulated plants."""

import pytest
from pytest import approx

import cosim
from tests.grids import event, reference, two_bus

pytestmark = pytest.mark.parametrize("kind", ["averaged", "static"])


def battery_run(kind, battery, changes=None):
    battery = {"kind": "storage", "bus": 2, "capacity_kwh": 1, "soc": 0.5, **battery}
    timing = {"time.cycle_s": 900, "time.duration_s": 2700, "plant.kind": kind}
    scenario = two_bus({"units.battery": battery, **timing, **(changes or {})})
    return cosim.flow(scenario).summary, cosim.run(scenario)


def test_a_long_cycle_cannot_overdraw_and_is_priced_piece_by_piece(kind):
    before, result = battery_run(kind, {"soc_min": 0.2})
    power_kw = before["power_kw"]["battery"]
    hours = 0.3 * (0.85 - 0.015 * power_kw) / power_kw
    alone = cosim.flow(two_bus()).summary["cost_cents_per_h"]
    first = (before["cost_cents_per_h"] * hours + alone * (0.25 - hours)) / 0.25

    assert list(result.cycles["soc.battery"]) == [0.2] * 3
    assert list(result.cycles["power_kw.battery"]) == approx([0] * 3, abs=1e-6)
    assert list(result.cycles["cost_cents_per_h"]) == approx([first, alone, alone], rel=1e-6)
    assert result.summary["energy_drawn_kwh"]["battery"] == approx(power_kw * hours, rel=1e-6)
    assert result.summary["status"] == "passed"
    assert result.summary["not_judged_cycles"] == 0


def test_a_full_battery_takes_no_more_but_still_gives(kind):
    sun = {"renewables.pv": {"bus": 2, "power_kw": 20}}
    sunset = {"events": [event(1800, renewables__pv__power_kw=9.9)]}
    before, result = battery_run(kind, {"soc_max": 0.9}, sun | sunset)
    charge_kw = -before["power_kw"]["battery"]
    *full, given = result.cycles.to_dict("records")
    assert [row["soc.battery"] for row in full] == [0.9, 0.9]
    assert full[1]["power_kw.battery"] == approx(0, abs=1e-6)
    power_kw = given["power_kw.battery"]
    assert power_kw > 0.01
    assert given["soc.battery"] == approx(
        0.9 - 0.25 * power_kw / (0.85 - 0.015 * power_kw), abs=1e-4
    )
    drawn_kwh = 0.25 * power_kw - 0.4 / (0.92 - 0.01 * charge_kw)
    assert result.summary["energy_drawn_kwh"]["battery"] == approx(drawn_kwh, rel=1e-4)
    assert result.summary["max_mismatch_v"] < 0.01


def test_energy_balances_over_a_day(kind):
    scenario = cosim.load("paper-12bus-battery", {"time.cycle_s": 60, "plant.kind": kind})
    result = cosim.run(scenario)
    summary, energy = result.summary, result.summary["energy_kwh"]
    sources = sum(energy[name] for name in (*scenario.units, *scenario.renewables))
    loads = sum(energy[name] for name in scenario.loads)
    assert sources == approx(loads + summary["loss_kwh"], rel=1e-6)

    power = result.cycles["power_kw.battery"]
    cells = (power / (0.85 - 0.015 * power)).where(power > 0, power * (0.92 + 0.01 * power))
    soc = result.cycles["soc.battery"]
    fall = -soc.diff().fillna(soc[0] - 0.8)
    whole = soc > 0.1  # a cycle that ends empty gave power for only part of its length
    assert 30 * fall[whole].sum() == approx(cells[whole].sum() / 60, rel=1e-3)
    assert soc.min() == 0.1
    assert summary["status"] == "passed"


def test_a_value_on_stored_energy_is_priced_and_spares_the_battery(kind):
    plain, valued = (
        cosim.run(reference({"units.battery.stored_cents_per_kwh": value, "plant.kind": kind}))
        for value in (0, 20)
    )
    assert (
        valued.summary["energy_drawn_kwh"]["battery"]
        < plain.summary["energy_drawn_kwh"]["battery"] / 2
    )
    fixed = cosim.flow(reference({"units.battery.stored_cents_per_kwh": 20})).summary
    assert fixed["cost_cents_per_h"] == approx(
        40.4666 + 20 * 2.1323 / (0.85 - 0.015 * 2.1323), abs=2e-3
    )
