"""Is averaging fair? One converter against a circuit with real switches and PWM at 20 kHz.

Usage: python -m benchmarks.averaging

A 30 kW converter feeds a load through 0.3 Ω, and the load steps from 5 to 15 kW. The controllers
are the same, but here they see the ripple.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid

import cosim
from benchmarks.ngspice import simulate
from cosim.netlist.writer import Solver, netlist
from cosim.studies.step.metrics import step_metrics
from simulators.grid.inputs import Change

KINDS = {"buck": "utility", "boost": "storage"}
PERIOD_S = 1 / 20e3
STEP_AT_S = 0.005
LOAD_KW = (5, 15)


def one_converter(topology):
    return cosim.load(
        {
            "grid": {"lines": [{"from": 1, "to": 2, "resistance_ohm": 0.3}]},
            "units": {"u": {"kind": KINDS[topology], "bus": 1}},
            "loads": {"load": {"bus": 2, "power_kw": LOAD_KW[0]}},
            "price": {"buy": 4},
        }
    )


def switched_netlist(scenario, window_s, steps_per_period):
    """A synchronous half bridge, and a triangular carrier, in place of the averaged switch."""
    unit = scenario.units["u"].converter
    solver = Solver(reltol=1e-4, trtol=7, max_step_s=PERIOD_S / steps_per_period)
    change = Change(STEP_AT_S, "power_kw.load", LOAD_KW[1])
    averaged = netlist(
        scenario.grid, scenario.timeline.at(0), [change], STEP_AT_S + window_s, solver
    )
    lines = [line for line in averaged.splitlines() if not line.startswith(("Bswitch_", "Bconv_"))]
    # For the duty's share of a period, a buck joins its coil to the source, and a boost to ground.
    during, otherwise = ("source_u", "0") if unit.topology == "buck" else ("0", "terminal_u")
    lines[-1:-1] = [
        f"Vsource_u source_u 0 {unit.source_v}" if unit.topology == "buck" else "",
        f"Vcarrier carrier 0 PULSE(0 1 0 {PERIOD_S / 2} {PERIOD_S / 2 - 1e-9} 1e-9 {PERIOD_S})",
        f"Son switch_u {during} duty_u carrier ideal",
        f"Soff switch_u {otherwise} carrier duty_u ideal",
        ".model ideal SW(vt=0 vh=1e-4 ron=1e-4 roff=1e7)",
        ".save v(bus_1) v(bus_2) i(vl_u)",
    ]
    return (
        "\n".join(line for line in lines if not line.startswith((".print", "+ v(bus", "+ v(duty")))
        + "\n"
    )


def period_means(time_s, values, edges_s):
    return (
        np.diff(np.interp(edges_s, time_s, cumulative_trapezoid(values, time_s, initial=0)))
        / PERIOD_S
    )


def compare(topology, window_s=0.1, steps_per_period=500):
    """For each signal: the figures of both models, from their means over each switching period."""
    scenario = one_converter(topology)
    ours = cosim.step(scenario, {"loads.load.power_kw": LOAD_KW[1]}).waveform
    theirs = simulate(switched_netlist(scenario, window_s, steps_per_period))
    time_s = theirs["time"].to_numpy() - STEP_AT_S
    edges_s = PERIOD_S * np.arange(-1, round(window_s / PERIOD_S) + 1)
    middles_s = edges_s[1:] - PERIOD_S / 2
    figures = {}
    probes = {"voltage_v.1": "v(bus_1)", "voltage_v.2": "v(bus_2)", "inductor_a.u": "i(vl_u)"}
    for column, probe in probes.items():
        averaged = period_means(ours["time_s"], ours[column], edges_s)
        switched = period_means(time_s, theirs[probe], edges_s)
        figures[column] = {
            "difference": np.abs(switched - averaged).max(),
            "ripple": np.ptp(theirs[probe][(time_s > -PERIOD_S) & (time_s < 0)]),
            "averaged": step_metrics(middles_s, averaged),
            "switched": step_metrics(middles_s, switched),
        }
    return figures


if __name__ == "__main__":
    print(f"{'':20}{'differs by':>11}{'ripple':>8}   peak; settling (ms): averaged, switched")
    for topology in KINDS:
        for column, row in compare(topology).items():
            both = [row[model] for model in ("averaged", "switched")]
            metrics = [m.peak_deviation for m in both] + [
                1e3 * (m.settling_s or np.nan) for m in both
            ]
            numbers = "".join(f"{value:10.3f}" for value in metrics)
            print(f"{topology:7}{column:13}{row['difference']:11.4f}{row['ripple']:8.3f}{numbers}")
