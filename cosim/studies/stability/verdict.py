"""What the search found, as summary keys and as checks in words."""

import math
from typing import Any

from cosim.results.result import Check
from cosim.scenario.scenario import Scenario
from cosim.studies.stability.confirm import TOLERANCE, Trial
from cosim.studies.stability.points import FAULTS, OF_THE_MODES, Fault, Point, Prober
from cosim.studies.stability.sweep import ENDANGERING, LIMITING, Findings
from simulators.grid.topology import buses_without_source
from simulators.plant.modes import find_modes

_RV_LISTED = 6


class Verdict:
    """The findings of one case, for people."""

    def __init__(self, scenario: Scenario, found: Findings) -> None:
        self._scenario, self._found, self._case = scenario, found, found.case
        self.probe = Prober(found.case)
        self._points = found.in_box()
        self._showing = {
            fault: [point for point in self._points if found.case.shows(fault, point)]
            for fault in FAULTS
        }

    @property
    def status(self) -> str:
        """The gravest fault in the box."""
        return next((fault for fault in FAULTS if self._showing[fault]), "ok")

    def headline(self) -> dict[str, Any]:
        worst = self._found.worst()
        return {
            "stable": self.status not in ("no_power_flow", "unstable"),
            "worst": self.describe(worst) if worst else None,
            **self.limits(),
        }

    def limits(self, unit: str | None = None) -> dict[str, Any]:
        keys: dict[str, Any] = {}
        for name, faults in (("limit", LIMITING), ("safe", ENDANGERING)):
            bound_ohm, fault = self._found.limit(faults, unit)
            point = self._found.onsets[unit, fault].point if fault else None
            keys[f"rv_{name}_ohm"], keys[f"{name}_set_by"] = bound_ohm, fault
            keys[f"{name}_reason"] = self.reason(fault, point) if fault and point else None
        return keys

    def onsets(self) -> dict[str, dict[str, Any] | None]:
        """For each fault, the common bound above which it shows."""
        onsets = {fault: self._found.onsets[None, fault] for fault in FAULTS}
        return {
            fault: point
            and {
                "above_ohm": clear_ohm,
                "reason": self.reason(fault, point),
                **self.describe(point),
            }
            for fault, (clear_ohm, point) in onsets.items()
        }

    def holds_at_ohm(self) -> float | None:
        """Where no bound is safe: the least Rv, the same for all units, that has no fault."""
        if self._found.limit(ENDANGERING)[0] is not None:
            return None
        for rv in self._found.rungs:
            points = (self.probe(instant, rv) for instant in range(len(self._case.instants)))
            if all(self._case.status(point) == "ok" for point in points):
                return float(rv[0])
        return None

    def unfed_buses(self) -> list[str]:
        unfed = (
            buses_without_source(self._case.grid, inputs.unit_connected, inputs.line_connected)
            for inputs in self.probe.inputs
        )
        return max(unfed, key=len)

    def describe(self, point: Point) -> dict[str, Any]:
        solved = self.probe.solve(point.instant, point.rv_ohm)
        mode = find_modes(self.probe.linearisation, 1)[0] if solved else None
        return {
            "damping": point.damping,
            "frequency_hz": point.frequency_hz,
            "real_per_s": point.real_per_s,
            "rv_ohm": self._by_unit(point),
            "time_s": self._case.instants[point.instant].time_s,
            "operating_point": point.instant + 1,
            "states": mode.states if mode else [],
            "mode": mode.name if mode else None,
            "held": self.probe.power_flow.held if solved else [],
        }

    def _by_unit(self, point: Point) -> dict[str, float]:
        return dict(zip(self._scenario.units, point.rv_ohm.tolist(), strict=True))

    def place(self, point: Point) -> str:
        """Such as "at 17:30, with every Rv at 1.6 Ω"."""
        instant, connected = self._case.instants[point.instant], self.probe.inputs[point.instant]
        groups: dict[str, list[str]] = {}
        for (unit, rv), on in zip(
            self._by_unit(point).items(), connected.unit_connected, strict=True
        ):
            if on:
                groups.setdefault(f"{rv:.4g} Ω", []).append(unit)
        charge = instant.why.rpartition(", ")[2] if "storage" in instant.why else ""
        when = f"at {self._scenario.clock(instant.time_s)}" + (f" ({charge})" if charge else "")
        if len(groups) < 2:
            return when + "".join(f", with every Rv at {rv}" for rv in groups)
        if len(self._scenario.units) > _RV_LISTED:
            return f"{when}, with Rv from {point.rv_ohm.min():.4g} to {point.rv_ohm.max():.4g} Ω"
        named = (f"{rv} for {' and '.join(units)}" for rv, units in groups.items())
        return f"{when}, with Rv at {', '.join(named)}"

    def reason(self, fault: Fault, point: Point) -> str:
        """What is wrong at a point, as a sentence."""
        grid, solved, place = self._case.grid, self.probe.power_flow, self.place(point)
        if not self.probe.solve(point.instant, point.rv_ohm):
            return f"There is no power flow {place}: {solved.why_not()}"
        if fault in OF_THE_MODES:
            name = find_modes(self.probe.linearisation, 1)[0].name
            return f"The mode “{name}” has a damping ratio of {point.damping:z.3f} {place}."
        low = point.low_v - grid.min_v < grid.max_v - point.high_v
        bus = grid.buses[solved.voltage_v.argmin() if low else solved.voltage_v.argmax()]
        movement = f"falls to {point.low_v:.1f}" if low else f"rises to {point.high_v:.1f}"
        return f"Bus {bus} {movement} V {place}."

    def checks(self) -> list[Check]:
        case, found, count = self._case, self._found, f"{len(self._points):,} points"
        lost, worst = self._showing["no_power_flow"], found.worst()
        flow = f"All {count} tried have a power flow."
        if lost:
            mildest = lost[found.needed_ohm(lost).argmin()]
            flow = (
                f"{self._share('no_power_flow')} have none. {self.reason('no_power_flow', mildest)}"
            )
        checks = [Check("power_flow", not lost, flow)]
        if worst is None:
            return checks
        furthest = min(self._points, key=lambda point: case.distance("outside_band", point))
        band = f"{case.grid.min_v:g} to {case.grid.max_v:g} V"
        texts: list[tuple[str, Fault, str, Point]] = [
            ("stability", "unstable", "unstable", worst),
            ("damping", "poorly_damped", f"damped less than {case.min_damping:g}", worst),
            ("voltage_band", "outside_band", f"outside {band}", furthest),
        ]
        for name, fault, words, point in texts:
            failed = bool(self._showing[fault])
            detail = f"{self._share(fault)} are {words}." if failed else f"No point is {words}."
            # The least damped point is named once, under the gravest check that it fails.
            if name == "voltage_band" or (name == "stability") == bool(self._showing["unstable"]):
                detail += f" {'The worst' if failed else 'The nearest'}: "
                reason = self.reason(fault, point)
                detail += reason[0].lower() + reason[1:]
            checks.append(Check(name, not failed, detail))
        return checks

    def _share(self, fault: Fault) -> str:
        return f"{len(self._showing[fault]):,} of {len(self._points):,} points"


def time_domain_check(trials: list[Trial]) -> Check:
    sides = [
        f"{trial.side} the edge, the swing {'grows' if trial.measured.real > 0 else 'decays'} at "
        f"{abs(trial.measured.real):.4g} /s and {trial.measured.imag / math.tau:.4g} Hz, "
        f"where the eigenvalue gives {abs(trial.mode.eigenvalue.real):.4g} /s and "
        f"{trial.mode.frequency_hz:.4g} Hz"
        for trial in trials
    ]
    agrees = all(trial.agrees for trial in trials)
    doubt = "" if agrees else f" They differ by more than {TOLERANCE:.0%}: do not trust this edge."
    return Check("time_domain", agrees, " ".join(f"{s[0].upper()}{s[1:]}." for s in sides) + doubt)


def repeats_check(name: str, noun: str, statuses: dict[str, str]) -> Check:
    """`statuses` has the gravest fault of each repeat, by its label."""
    failed = [label for label, status in statuses.items() if status != "ok"]
    if not failed:
        return Check(name, True, f"The box holds for all {len(statuses)} {noun}.")
    named = ", ".join(failed[:8]) + (f" and {len(failed) - 8} more" if len(failed) > 8 else "")
    return Check(
        name, False, f"The box fails for {len(failed)} of {len(statuses)} {noun}: {named}."
    )
