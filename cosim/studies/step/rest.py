"""The steady states between which a trial moves."""

from cosim.scenario.scenario import Scenario
from cosim.studies.step.trial import Trial
from simulators.grid.inputs import Signals
from simulators.grid.newton import rest_point
from simulators.grid.powerflow import NoPowerFlowError, PowerFlow
from simulators.plant.equations import UNIT_OUTPUTS


def rest_before(scenario: Scenario, trial: Trial) -> PowerFlow:
    try:
        return PowerFlow(scenario.grid, trial.start).solve()
    except NoPowerFlowError as error:
        raise NoPowerFlowError(
            f"{scenario.name} has no power flow at {scenario.clock(trial.time_s)}, even before "
            f"the change: {error}"
        ) from None


def rest_values(flow: PowerFlow) -> Signals:
    """Where the power flow puts each column of the averaged plant's waveform."""
    grid = flow.grid
    values = {f"voltage_v.{bus}": v for bus, v in zip(grid.buses, flow.voltage_v, strict=True)}
    for k, (unit, record) in enumerate(zip(grid.units, flow.circuit.units, strict=True)):
        outputs = dict.fromkeys(UNIT_OUTPUTS, 0.0)
        if record["connected"]:
            inductor_a, duty = rest_point(
                record, flow.flow.voltage[record["node"]], flow.current_a[k]
            )
            outputs |= {"current_a": flow.current_a[k], "power_kw": flow.power_kw[k]}
            outputs |= {"inductor_a": inductor_a, "duty": duty}
            outputs["at_current_limit"] = unit.name in flow.held
        values |= {f"{name}.{unit.name}": value for name, value in outputs.items()}
    return {column: float(value) for column, value in values.items()}
