"""The keys of a scenario file, as the user types them. None is a default that others settle."""

from datetime import date, datetime
from typing import Annotated, Any, Literal

from pydantic import Field

from cosim.scenario.fields import (
    Bus,
    Name,
    NotNegative,
    Number,
    NumberOrSeries,
    Positive,
    Share,
    Table,
)
from cosim.scenario.rtds import EmulatorTable, RtdsTable
from simulators.grid.parts import Topology, UnitKind


class TimeTable(Table):
    duration_s: Positive = 86400.0
    """Rounded up to whole cycles"""
    cycle_s: Positive = 3.6
    """From one dispatch to the next, in whole milliseconds"""
    start: datetime | date | None = None
    """Default: the first instant that all series cover"""


class LineTable(Table):
    from_bus: Bus = Field(alias="from")
    to_bus: Bus = Field(alias="to")
    resistance_ohm: Positive | None = None
    """Of the whole loop, out and back"""
    length_m: Positive | None = None
    """With ohm_per_km, in place of resistance_ohm"""
    ohm_per_km: Positive | None = None
    """Of the whole loop: twice one conductor's"""
    inductance_h: NotNegative | None = None
    """Default: 0.4 ms times the resistance"""
    connected: bool = True
    name: Name | None = None
    """Default: from-to, such as 4-5"""


class GridTable(Table):
    nominal_v: Annotated[float, Field(ge=1, le=1e6)] = 380.0
    min_v: Positive | None = None
    """Default: 10 % below nominal_v"""
    max_v: Positive | None = None
    """Default: 10 % above nominal_v"""
    bus_capacitance_f: Positive | None = None
    """At every bus. Default: 0.47 mF at 380 V"""
    lines: list[LineTable] = Field(default_factory=list)
    """Each has from, to and resistance_ohm. Or the name of a CSV or xlsx table"""


class ConverterTable(Table):
    topology: Topology | None = None
    """Default: buck for a utility, else boost"""
    source_v: Positive | None = None
    inductance_h: Positive | None = None
    resistance_ohm: NotNegative | None = None
    """Of the inductor"""
    capacitance_f: Positive | None = None
    current_loop_hz: Positive | None = None
    """Default: 1000. Or give current_kp and current_ki"""
    current_kp: Positive | None = None
    current_ki: Positive | None = None
    voltage_loop_hz: Positive | None = None
    """Default: 50. Or give voltage_kp and voltage_ki"""
    voltage_kp: Positive | None = None
    voltage_ki: Positive | None = None
    droop_filter_hz: Positive = 100.0
    overload: Positive = 1.25
    """The current limit over the rated current"""
    duty_lag_s: NotNegative = 0.0
    """A first-order lag for sensing and PWM"""


class CostTable(Table):
    a_ch: Number | None = None
    b_ch: Number | None = None
    a_dis: Number | None = None
    b_dis: Number | None = None
    a_fc: Number | None = None
    b_fc: Number | None = None
    c_fc: Number | None = None


class UnitTable(Table):
    kind: UnitKind
    """utility, storage or fuel_cell"""
    bus: Bus
    """A number or a name"""
    max_kw: Annotated[Positive, Field(ge=1e-6)] = 30.0
    min_kw: Number | None = None
    """Default: -max_kw, or 0 for a fuel cell"""
    rv_ohm: NotNegative = 0.5
    """The virtual resistance at the start"""
    rv_min_ohm: NotNegative = 0.0
    """The dispatcher's lower bound"""
    rv_max_ohm: NotNegative = 1.0
    """The dispatcher's upper bound"""
    reference_v: Positive | None = None
    """The voltage at no load. Default: nominal_v"""
    series_ohm: NotNegative = 0.0
    """Between the converter and its bus"""
    connected: bool = True
    capacity_kwh: Positive | None = None
    """Storage only. Without it the battery never runs out"""
    soc: Share | None = None
    """The charge at the start, from 0 to 1. Default: halfway between its limits"""
    soc_min: Share | None = None
    """Default: 0"""
    soc_max: Share | None = None
    """Default: 1"""
    stored_cents_per_kwh: Number | None = None
    """Storage only: the value of the energy in the cells. Default: 0"""
    cost: CostTable = Field(default_factory=CostTable)
    converter: ConverterTable = Field(default_factory=ConverterTable)


class DeviceTable(Table):
    bus: Bus
    power_kw: NumberOrSeries
    """A number, or a series in a file"""
    connected: bool = True


class PriceTable(Table):
    buy: NumberOrSeries
    """Cents per kWh, or a series in a file"""
    sell: NumberOrSeries | None = None
    """Default: buy"""


Population = Annotated[int, Field(ge=4, le=10_000)]
Generations = Annotated[int, Field(ge=1, le=1_000_000)]


class AdeTable(Table):
    population: Population = 18
    generations: Generations = 400
    """At most"""
    f_min: Annotated[float, Field(ge=0, le=2)] = 0.1
    f_max: Annotated[float, Field(ge=0, le=2)] = 0.8
    cr_min: Share = 0.1
    cr_max: Share = 0.6
    deviation_rate: Share = 1e-6
    """Stop when the spread in fitness, relative to the best, is under this"""


class GaTable(Table):
    population: Population = 12
    generations: Generations = 1000
    """At most"""
    selection: Annotated[float, Field(gt=0, lt=1)] = 0.5
    """The share of each generation that survives and breeds"""
    crossover: Share = 0.9
    mutation: Share = 0.2
    deviation_rate: Share = 1e-6
    """Stop when the best fitness has long improved by less than this share"""


class DispatchTable(Table):
    method: Literal["ade", "ga", "fixed", "schedule"] = "ade"
    """ade, ga, fixed or schedule"""
    schedule: str | None = None
    """A table of Rv in time to replay. Naming one sets the method to schedule"""
    seed: Annotated[int, Field(ge=0)] = 0
    delay_s: NotNegative = 0.0
    """From a cycle's start until its Rv reaches the converters"""
    min_damping: Annotated[float, Field(ge=0, lt=1)] | None = None
    """Only Rv with at least this damping ratio is admissible"""
    ade: AdeTable = Field(default_factory=AdeTable)
    ga: GaTable = Field(default_factory=GaTable)


class PlantTable(Table):
    kind: Literal["averaged", "static", "rtds"] = "averaged"
    """averaged, static (the power flow) or rtds"""
    solver: Literal["rodas", "LSODA", "Radau", "BDF"] = "rodas"
    """rodas (compiled), or scipy's LSODA, Radau or BDF"""
    rtds: RtdsTable = Field(default_factory=RtdsTable)


class ChecksTable(Table):
    mismatch_v: Positive | None = None
    """Plant against power flow at each cycle's end. Default: 0.01, or wider for an RTDS"""
    mismatch_a: Positive | None = None
    """The same for the units' currents"""
    settling_s: Positive | None = None
    """For cosim step, on bus voltages"""
    overshoot_pct: NotNegative | None = None
    """For cosim step, on bus voltages"""
    deviation_v: Positive | None = None
    """For cosim step, on bus voltages"""


class EventTable(Table):
    at_s: NotNegative
    """From the start of the run"""
    set: dict[str, Any]
    """Dotted keys and their new values"""


class Settings(Table):
    """A dc-cosim scenario."""

    time: TimeTable = Field(default_factory=TimeTable)
    grid: GridTable = Field(default_factory=GridTable)
    units: dict[Name, UnitTable] = Field(default_factory=dict)
    loads: dict[Name, DeviceTable] = Field(default_factory=dict)
    renewables: dict[Name, DeviceTable] = Field(default_factory=dict)
    price: PriceTable
    dispatch: DispatchTable = Field(default_factory=DispatchTable)
    plant: PlantTable = Field(default_factory=PlantTable)
    emulator: EmulatorTable = Field(default_factory=EmulatorTable)
    checks: ChecksTable = Field(default_factory=ChecksTable)
    events: list[EventTable] = Field(default_factory=list)
