"""Buses, lines, loads and renewables as circuit elements."""

from collections.abc import Iterator, Mapping

from cosim.netlist.inputs import InputSources
from cosim.netlist.words import num, quoted, tags
from simulators.grid.parts import RESISTIVE_BELOW, Microgrid

# What the plant resets at once when a breaker opens decays here with this time constant.
RESET_S = 1e-5


def bus_nodes(grid: Microgrid) -> dict[str, str]:
    return {bus: f"bus_{tag}" for bus, tag in tags(grid.buses).items()}


def network_lines(
    grid: Microgrid, inputs: InputSources, rest_v: Mapping[str, float]
) -> Iterator[str]:
    nodes = bus_nodes(grid)
    for bus, node in nodes.items():
        yield f"* Bus {quoted(bus)}"
        yield f"C{node} {node} 0 {num(grid.bus_capacitance_f)} IC={num(rest_v[bus])}"

    yield ""
    line_tags = tags(line.name for line in grid.lines)
    for line in grid.lines:
        breaker = f"connected.{line.name}"
        if inputs.is_always(breaker, 0):
            continue
        yield f"* Line {quoted(line.name)}"
        drop_v = rest_v[line.from_bus] - rest_v[line.to_bus]
        yield from branch(
            f"line_{line_tags[line.name]}",
            (nodes[line.from_bus], nodes[line.to_bus]),
            line.resistance_ohm,
            line.inductance_h,
            inputs.start[breaker] * inputs.at_zero(breaker) * drop_v / line.resistance_ohm,
            None if inputs.is_always(breaker, 1) else inputs[breaker],
        )

    knee_v = num(RESISTIVE_BELOW * grid.nominal_v)
    yield ""
    yield f"* Loads and renewables keep their power down to {knee_v} V, and are resistors below"
    device_tags = tags(device.name for device in grid.devices)
    for device in grid.devices:
        node, breaker = nodes[device.bus], f"connected.{device.name}"
        ends = f"{node} 0" if device.kind == "load" else f"0 {node}"
        watts = f"1000*{inputs[f'power_kw.{device.name}']}"
        if not inputs.is_always(breaker, 1):
            watts += f"*{inputs[breaker]}"
        yield f"* {device.kind.capitalize()} {quoted(device.name)}"
        amps = f"{watts}*v({node})/max(v({node}),{knee_v})^2"
        yield f"Bdevice_{device_tags[device.name]} {ends} I={amps}"


def branch(
    name: str,
    ends: tuple[str, str],
    resistance_ohm: float,
    inductance_h: float,
    rest_a: float,
    closed: str | None,
) -> Iterator[str]:
    """R in series with L. `closed` is its breaker's state, 1 or 0, if it has one."""
    start, end = ends
    if not inductance_h:
        if closed is None:
            yield f"R{name} {start} {end} {num(resistance_ohm)}"
        else:
            yield f"B{name} {start} {end} I={closed}*v({start},{end})/{num(resistance_ohm)}"
        return
    if closed is not None:
        # A real breaker would arc. So R and L sit in a loop of their own, where the current dies
        # while the breaker is open, and the buses get that current only while it is closed.
        quench = f"{num(inductance_h / RESET_S)}*i(V{name})"
        yield f"B{name} {start} {end} I={closed}*i(V{name})"
        yield f"Bloop_{name} a_{name} 0 V={closed}*v({start},{end})-(1-{closed})*{quench}"
        yield f"V{name} a_{name} b_{name} 0"
        start, end = f"b_{name}", "0"
    yield f"R{name} {start} m_{name} {num(resistance_ohm)}"
    yield f"L{name} m_{name} {end} {num(inductance_h)} IC={num(rest_a)}"
