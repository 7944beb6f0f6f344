"""One averaged converter: its power stage from circuit elements, its controllers from sources.

A controller's state is the voltage of a 1 F capacitor, charged with its rate of change.
"""

import math
from collections.abc import Iterator

from cosim.netlist.inputs import InputSources
from cosim.netlist.network import RESET_S, branch
from cosim.netlist.words import num, quoted, term
from simulators.grid.parts import LINE_TIME_CONSTANT_S, MAX_DUTY, Microgrid, Unit

# A battery this near its limit is at it, so that rounding in a current of zero cannot free it.
_CHARGE_MARGIN = 1e-9


class ConverterCircuit:
    """`u` ends every name in it. At rest it delivers `rest_a` to a bus at `bus_v`."""

    def __init__(
        self,
        grid: Microgrid,
        unit: Unit,
        u: str,
        bus: str,
        inputs: InputSources,
        bus_v: float,
        rest_a: float,
    ) -> None:
        self.grid, self.unit, self.u, self.bus, self.inputs = grid, unit, u, bus, inputs
        self.converter = c = unit.converter
        breaker = f"connected.{unit.name}"
        self.closed = None if inputs.is_always(breaker, 1) else inputs[breaker]
        self.i_out = rest_a * inputs.start[breaker] * inputs.at_zero(breaker)
        self.v = bus_v + unit.series_ohm * self.i_out
        if c.topology == "buck":
            self.i_l = self.i_out
            duty = (self.v + c.resistance_ohm * self.i_l) / c.source_v
        else:  # source_v·i_L − r·i_L² = v·i_out
            half_v, watts = c.source_v / 2, self.v * self.i_out
            self.i_l = watts / (half_v + math.sqrt(half_v**2 - c.resistance_ohm * watts))
            duty = 1 - (c.source_v - c.resistance_ohm * self.i_l) / self.v
        self.duty = min(max(duty, 0.0), MAX_DUTY)

    def lines(self) -> Iterator[str]:
        unit = self.unit
        yield ""
        yield f"* Unit {quoted(unit.name)}: {unit.kind}, {self.converter.topology}"
        yield from self._power_stage()
        yield from self._connection()
        yield f"* Droop, voltage loop and current loop of {quoted(unit.name)}"
        yield from self._controllers()
        if unit.capacity_kwh:
            yield from self._charge(unit.capacity_kwh)

    @property
    def _i_conv(self) -> str:
        u = self.u
        return f"i(Vl_{u})" if self.converter.topology == "buck" else f"(1-v(duty_{u}))*i(Vl_{u})"

    def _while_closed(self, closed: str, opened: str) -> str:
        if self.closed is None:
            return closed
        return f"{self.closed}*({closed})+(1-{self.closed})*({opened})"

    def _power_stage(self) -> Iterator[str]:
        """The switch is a source of its mean voltage. In a unit that is out it ends the current."""
        u, c = self.u, self.converter
        quench = f"{num(c.inductance_h / RESET_S)}*i(Vl_{u})"
        if c.topology == "buck":
            start, end = f"switch_{u}", f"terminal_{u}"
            volts = self._while_closed(f"v(duty_{u})*{num(c.source_v)}", f"v({end})-{quench}")
        else:
            start, end = f"source_{u}", f"switch_{u}"
            volts = self._while_closed(f"(1-v(duty_{u}))*v(terminal_{u})", f"v({start})+{quench}")
            yield f"Vsource_{u} {start} 0 {num(c.source_v)}"
            yield f"Bconv_{u} 0 terminal_{u} I={self._i_conv}"
        yield f"Bswitch_{u} switch_{u} 0 V={volts}"
        yield f"Vl_{u} {start} l_{u} 0"
        if c.resistance_ohm:
            yield f"Rl_{u} l_{u} r_{u} {num(c.resistance_ohm)}"
        coil = f"r_{u}" if c.resistance_ohm else f"l_{u}"
        yield f"Ll_{u} {coil} {end} {num(c.inductance_h)} IC={num(self.i_l)}"
        yield f"Cout_{u} terminal_{u} 0 {num(c.capacitance_f)} IC={num(self.v)}"

    def _connection(self) -> Iterator[str]:
        """Through the ammeter Vout to the bus. A unit that is out follows its bus's voltage."""
        u, bus, closed, ohms = self.u, self.bus, self.closed, self.unit.series_ohm
        if ohms:
            yield f"Vout_{u} terminal_{u} out_{u} 0"
            henries = LINE_TIME_CONSTANT_S * ohms
            yield from branch(f"series_{u}", (f"out_{u}", bus), ohms, henries, self.i_out, closed)
            if closed:  # a twin of the capacitor on the bus tells what current keeps it in step
                farads = self.converter.capacitance_f
                pull = f"{num(farads / RESET_S)}*v({bus},terminal_{u})"
                yield f"Ecopy_{u} copy_{u} 0 {bus} 0 1"
                yield f"Vcopy_{u} copy_{u} twin_{u} 0"
                yield f"Ctwin_{u} twin_{u} 0 {num(farads)} IC={num(self.v - ohms * self.i_out)}"
                yield f"Bfollow_{u} 0 terminal_{u} I=(1-{closed})*(i(Vcopy_{u})+{pull})"
        elif closed:  # an ideal breaker: it copies the voltage one way, and the current the other
            yield f"Ecopy_{u} copy_{u} 0 {bus} 0 1"
            yield f"Vcopy_{u} terminal_{u} copy_{u} 0"
            yield f"Bbreaker_{u} 0 out_{u} I={closed}*i(Vcopy_{u})"
            yield f"Vout_{u} out_{u} {bus} 0"
        else:
            yield f"Vout_{u} terminal_{u} {bus} 0"

    def _state(self, name: str, rate: str, at_rest: float, when_out: str = "0") -> Iterator[str]:
        node = f"{name}_{self.u}"
        rate = self._while_closed(rate, f"({when_out}-v({node}))/{num(RESET_S)}")
        yield f"C{node} {node} 0 1 IC={num(at_rest)}"
        yield f"B{node} 0 {node} I={rate}"

    def _controllers(self) -> Iterator[str]:
        u, c, name = self.u, self.converter, self.unit.name
        reference_v, rv = self.inputs[f"reference_v.{name}"], self.inputs[f"rv_ohm.{name}"]
        i_min, i_max = self._current_limits()
        v, source_v = f"v(terminal_{u})", num(c.source_v)
        idle = f"{v}/{source_v}" if c.topology == "buck" else f"1-{source_v}/max({v},1e-3)"
        idle = f"min(max({idle},0),{MAX_DUTY})"

        omega_f = num(math.tau * c.droop_filter_hz)
        yield from self._state("if", f"{omega_f}*(i(Vout_{u})-v(if_{u}))", self.i_out)
        voltage_pi = f"{num(c.voltage_kp)}*({reference_v}-{rv}*v(if_{u})-{v})+v(xv_{u})"
        yield f"Biref_{u} iref_{u} 0 V=min(max({voltage_pi},{i_min}),{i_max})"
        yield from self._state(
            "xv", f"{num(c.voltage_ki / c.voltage_kp)}*v(iref_{u},xv_{u})", self.i_l
        )
        current_pi = f"{num(c.current_kp)}*(v(iref_{u})-i(Vl_{u}))+v(xi_{u})"
        yield f"Basked_{u} asked_{u} 0 V=min(max({current_pi},0),{MAX_DUTY})"
        rate = f"{num(c.current_ki / c.current_kp)}*v(asked_{u},xi_{u})"
        yield from self._state("xi", rate, self.duty, idle)
        if c.duty_lag_s:
            rate = f"v(asked_{u},lagged_{u})/{num(c.duty_lag_s)}"
            yield from self._state("lagged", rate, self.duty, idle)
        acting = f"v(lagged_{u})" if c.duty_lag_s else f"v(asked_{u})"
        yield f"Bduty_{u} duty_{u} 0 V={f'{self.closed}*' if self.closed else ''}{acting}"

    def _current_limits(self) -> tuple[str, str]:
        unit = self.unit
        i_min, i_max = map(term, self.grid.inductor_limits_a(unit))
        if not unit.capacity_kwh:
            return i_min, i_max
        soc = self.inputs.start[f"soc.{unit.name}"]
        return (
            f"{i_min}*u({term(unit.soc_max - soc - _CHARGE_MARGIN)}+v(drawn_{self.u}))",
            f"{i_max}*u({term(soc - unit.soc_min - _CHARGE_MARGIN)}-v(drawn_{self.u}))",
        )

    def _charge(self, capacity_kwh: float) -> Iterator[str]:
        u, unit, cost = self.u, self.unit, self.unit.cost
        rated_kw = f"min(max(v(kw_{u}),{term(min(unit.min_kw, 0))}),{term(unit.max_kw)})"
        out = f"max(v(kw_{u}),0)/({term(cost.a_dis)}-{term(cost.b_dis)}*max({rated_kw},0))"
        back = f"min(v(kw_{u}),0)*({term(cost.a_ch)}+{term(cost.b_ch)}*{rated_kw})"
        yield f"* The share of its capacity that {quoted(unit.name)} has given since t = 0"
        yield f"Bkw_{u} kw_{u} 0 V={self._i_conv}*v(terminal_{u})/1000"
        yield f"Cdrawn_{u} drawn_{u} 0 1 IC=0"
        yield f"Bdrawn_{u} 0 drawn_{u} I=({out}+{back})/{num(3600 * capacity_kwh)}"
