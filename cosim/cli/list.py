"""`cosim list`."""

import json
from typing import Annotated

import typer

from cosim.cli.console import say, say_table


def command(
    as_json: Annotated[bool, typer.Option("--json", help="Print them as JSON.")] = False,
) -> None:
    """List the built-in scenarios."""
    from cosim.scenario.builtin import builtin_scenarios

    scenarios = builtin_scenarios()
    if as_json:
        say(json.dumps(scenarios, indent=2))
    else:
        say_table(scenarios.items())
