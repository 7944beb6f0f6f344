"""The ways in which a link ends a run."""

from simulators.errors import SimulationError


class PreflightError(SimulationError):
    """The model does not answer, or is not wired as the scenario says."""


class LinkLostError(SimulationError):
    """Nothing usable came for `timeout_s`."""
