"""A scenario as the parameters of our simulators, for a mosaik world of the user's own."""

from typing import Any

from cosim.cast import dispatcher_role
from cosim.results.result import plain
from cosim.scenario.scenario import Scenario


def component_params(scenario: Scenario) -> dict[str, dict[str, Any]]:
    """By model. `initial` holds the powers and prices at the start, before any event."""
    initial = {"initial": next(scenario.timeline.cycles(scenario.time.cycle_s))[0]}
    return plain(
        {
            "Grid": {"grid": scenario.grid, "delay_s": scenario.dispatch.delay_s, **initial},
            "Profiles": {"timeline": scenario.timeline.to_json()},
            "Dispatcher": dispatcher_role(scenario).params | initial,
        }
    )
