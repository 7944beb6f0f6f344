"""The plant's own equations, linearised at rest."""

import numpy as np
from scipy.linalg import eigvals

from simulators.compiled import Floats, Ints
from simulators.grid.powerflow import PowerFlow
from simulators.plant.equations import fill_jacobian, rest_state
from simulators.plant.model import ABSENT, TERMINAL_V, build_model, state_names
from simulators.sparse import to_dense

# A mode slower than this, per second, is a pure integrator as far as rounding can tell.
_STILL_PER_S = 1e-8


class Linearisation:
    """Follows a `PowerFlow`: each method is about the solution that it holds at the time."""

    def __init__(self, power_flow: PowerFlow) -> None:
        self.power_flow = power_flow
        self.model = build_model(power_flow.grid, power_flow.circuit)
        self._rest = np.zeros(len(self.model.tolerance))
        self._names = state_names(power_flow.grid, self.model)
        self._topology = b""
        self._live = np.zeros(0, dtype=np.int64)

    def live_states(self) -> Ints:
        """The states that can move. A battery's charge is left out: it is an input at this pace."""
        inputs, model = self.power_flow.inputs, self.model
        topology = inputs.unit_connected.tobytes() + inputs.line_connected.tobytes()
        if topology != self._topology:
            nodes, branches, units = model.circuit[:3]
            states = np.concatenate(
                [
                    np.flatnonzero(nodes["capacitance"] > 0),
                    model.branch_states[branches["connected"]],
                    model.unit_states[units["connected"], :TERMINAL_V].ravel(),
                ]
            )
            self._topology, self._live = topology, states[states != ABSENT]
        return self._live

    def state_names(self) -> list[str]:
        return [self._names[state] for state in self.live_states()]

    def state_matrix(self) -> Floats:
        """A in dx/dt = A·x, over the live states."""
        flow, live = self.power_flow.flow, self.live_states()
        rest_state(self.model, flow.voltage, flow.current, self._rest)
        fill_jacobian(self.model, 0.0, self._rest)
        matrix = to_dense(self.model.jacobian)
        return matrix if len(live) == len(matrix) else matrix[np.ix_(live, live)]

    def eigenvalues(self) -> np.ndarray:
        return eigvals(self.state_matrix(), overwrite_a=True, check_finite=False)


def damping_ratios(eigenvalues: np.ndarray) -> Floats:
    """−σ/|λ|: 1 for a plain decay, 0 on the edge of stability, negative for growth."""
    size = np.abs(eigenvalues)
    return np.where(size > _STILL_PER_S, -eigenvalues.real / np.maximum(size, _STILL_PER_S), 0.0)
