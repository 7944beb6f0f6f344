"""How the link and the clock behaved, as columns of each cycle and keys of the summary."""

import math
import time
from collections.abc import Sequence
from typing import Any

from simulators.grid.inputs import Signals
from simulators.rtds.link import Link
from simulators.rtds.points import HEARTBEAT, position
from simulators.rtds.preflight import Findings

LATE_SHARE = 0.01
"""A cycle is late when it starts more than this share of a cycle after its deadline."""
_SOC_DIFFERS = 0.01


class Logbook:
    """Its times are seconds by the wall clock, but for `settling_s`."""

    def __init__(
        self, link: Link, findings: Findings, unmeasured: Sequence[str], speed: float
    ) -> None:
        self.link, self.findings, self._unmeasured, self._speed = link, findings, unmeasured, speed
        self._cycles = self._late_cycles = 0
        self._lateness_s = self._max_lateness_s = self._max_computing_s = 0.0
        self._max_round_trip_s = self._computing_s = 0.0
        self._paused_at = math.inf
        self._warnings = list(findings.warnings)
        if unmeasured:
            self._warnings.append(
                f"No point measures {', '.join(unmeasured)}. In cycles.csv these hold the power "
                "flow's values, and are not checked."
            )
        if position(link.settings.receive, HEARTBEAT) is None:
            self._warnings.append(
                "plant.rtds.receive has no heartbeat, so a case that stops may go unnoticed, and "
                "lost packets may go uncounted."
            )

    def note_charges(self, measured: Signals, planned: Signals) -> None:
        self._warnings += [
            f"The model starts with {signal} at {soc:.3f}, and the scenario at "
            f"{planned[signal]:.3f}. The run follows the model."
            for signal, soc in measured.items()
            if abs(soc - planned[signal]) > _SOC_DIFFERS
        ]

    def resume(self) -> None:
        """The check and the dispatcher have had their turn."""
        if self._cycles:
            computing_s = time.monotonic() - self._paused_at
            self._computing_s += computing_s
            self._max_computing_s = max(self._max_computing_s, computing_s)

    def begin_cycle(self, lateness_s: float, length_s: float) -> None:
        self._cycles += 1
        self._late_cycles += lateness_s > LATE_SHARE * length_s / self._speed
        self._lateness_s, self._max_lateness_s = lateness_s, max(self._max_lateness_s, lateness_s)

    def columns(self) -> Signals:
        return {
            "lateness_s": self._lateness_s,
            "round_trip_s": self.link.round_trip_s,
            "age_s": time.monotonic() - self.link.newest.time_s,
        }

    def summary(self) -> dict[str, Any]:
        """At a cycle's end."""
        link, findings = self.link, self.findings
        self._paused_at = time.monotonic()
        if self._cycles:
            self._max_round_trip_s = max(self._max_round_trip_s, link.round_trip_s)
        warnings = self._warnings
        if self._speed == 1 and self._late_cycles > max(LATE_SHARE * self._cycles, 1):
            late = (
                f"{self._late_cycles:,} of {self._cycles:,} cycles started more than "
                f"{LATE_SHARE:.0%} of a cycle late, by up to {self._max_lateness_s:.3g} s."
            )
            warnings = [*warnings, late]
        figures = {
            "protocol": link.settings.protocol,
            "mode": "periodic" if link.periodic else "reply",
            **link.statistics(findings.response_s),
            "late_cycles": self._late_cycles,
            "max_lateness_s": self._max_lateness_s,
            "mean_computing_s": self._computing_s / max(self._cycles - 1, 1),
            "max_computing_s": self._max_computing_s,
            "max_round_trip_s": self._max_round_trip_s,
            "round_trips_echoed": link.times_round_trips,
            "response_s": findings.response_s,
            "settling_s": findings.settling_s,
            "proven_units": findings.proven,
            "unmeasured": self._unmeasured,
        }
        return {"link": figures, "warnings": warnings}
