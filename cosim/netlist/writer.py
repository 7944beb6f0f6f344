"""A whole netlist, which `ngspice -b` runs as it is."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

from cosim.netlist.converter import ConverterCircuit
from cosim.netlist.inputs import InputSources
from cosim.netlist.network import bus_nodes, network_lines
from cosim.netlist.words import num, quoted, tags
from simulators.grid.inputs import Change
from simulators.grid.parts import Microgrid
from simulators.grid.powerflow import PowerFlow

_COLUMN_WIDTH = 16


@dataclass(frozen=True)
class Solver:
    """How ngspice integrates. The defaults keep its error to about 0.01 % of the swing."""

    method: Literal["gear", "trap"] = "gear"
    reltol: float = 1e-6
    trtol: float = 0.001
    """Times reltol, the error allowed in one step. ngspice's own default is 7."""
    floors: tuple[float, float, float] = (1e-2, 1e-4, 0.1)
    """abstol, vntol and chgtol. ngspice's own are for chips: at a breaker they would drive the
    step down until rounding in C·dv/dt stops it."""
    max_step_s: float | None = None
    """None sets no cap."""
    edge_s: float = 1e-7
    """How long an input takes to jump, after t = 0."""


def probes(grid: Microgrid) -> dict[str, str]:
    """ngspice's name for each column of a waveform that the netlist prints."""
    found = {f"voltage_v.{bus}": f"v({node})" for bus, node in bus_nodes(grid).items()}
    unit_tags = tags(unit.name for unit in grid.units)
    for quantity, probe in (
        ("current_a", "i(vout_{})"),
        ("inductor_a", "i(vl_{})"),
        ("duty", "v(duty_{})"),
    ):
        found |= {f"{quantity}.{name}": probe.format(tag) for name, tag in unit_tags.items()}
    return found


def netlist(
    grid: Microgrid,
    start: Mapping[str, float],
    changes: Iterable[Change],
    duration_s: float,
    solver: Solver | None = None,
    title: str = "",
) -> str:
    """The plant from rest at the inputs `start`, with `changes` at any times from 0 on."""
    solver = solver or Solver()
    flow = PowerFlow(grid, start).solve()
    inputs = InputSources(flow.inputs.signals(), changes, solver.edge_s)
    rest_v = dict(zip(grid.buses, flow.voltage_v.tolist(), strict=True))
    lines = [
        f"* dc-cosim, the averaged plant: {quoted(title)}",
        "* Run it with ngspice -b FILE. It starts at rest. Units are SI, but inputs are in kW.",
        "",
        *inputs.lines(),
        "",
        *network_lines(grid, inputs, rest_v),
    ]
    nodes, unit_tags = bus_nodes(grid), tags(unit.name for unit in grid.units)
    for unit, rest_a in zip(grid.units, flow.current_a.tolist(), strict=True):
        tag, bus = unit_tags[unit.name], unit.bus
        lines += ConverterCircuit(grid, unit, tag, nodes[bus], inputs, rest_v[bus], rest_a).lines()
    return "\n".join([*lines, "", *_analysis(grid, duration_s, solver), ".end", ""])


def _analysis(grid: Microgrid, duration_s: float, solver: Solver) -> Iterator[str]:
    printed = list(probes(grid).values())
    max_step_s = solver.max_step_s or duration_s
    abstol, vntol, chgtol = map(num, solver.floors)
    yield f".options method={solver.method} reltol={num(solver.reltol)}"
    yield f".options trtol={num(solver.trtol)} abstol={abstol} vntol={vntol} chgtol={chgtol}"
    yield f".options minbreak={num(solver.edge_s / 100)} nopage noinit"
    yield f".width out={_COLUMN_WIDTH * (len(printed) + 3)}"
    yield f".tran {num(min(1e-6, max_step_s))} {num(duration_s)} 0 {num(max_step_s)} uic"
    yield ".print tran"
    for first in range(0, len(printed), 6):
        yield "+ " + " ".join(printed[first : first + 6])
