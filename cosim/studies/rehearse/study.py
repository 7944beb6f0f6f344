"""Run the averaged plant, then the adapter against an emulator on loopback, and give a verdict."""

from dataclasses import replace

from cosim.results.folder import ResultFolder
from cosim.results.result import Check, Result, make_summary
from cosim.scenario.loading import load
from cosim.scenario.rtds_faults import require_playable
from cosim.scenario.scenario import Scenario
from cosim.studies.emulate import emulator_case
from cosim.studies.recorder import Progress
from cosim.studies.rehearse import checks
from cosim.studies.rehearse.differences import differences
from cosim.studies.run import run
from cosim.studies.signals import point_list
from simulators.rtds.emulator.process import EmulatorProcess
from simulators.rtds.emulator.server import Case
from simulators.rtds.settings import LOOPBACK

_SHORTEST_CYCLE_S = 0.015  # by the wall clock: some packets each way, and a dispatch
_OWN_KEYS = ("format", "version", "command", "status", "scenario", "start", "series")


def plan(scenario: Scenario, speed: float) -> Case:
    """On ports that the system chooses, and no faster than packets can follow."""
    case = emulator_case(scenario, speed)
    require_playable(scenario, case.link, scenario.dispatch.method)
    return replace(
        case,
        link=replace(case.link, host=LOOPBACK, port=0, local_port=0),
        settings=replace(case.settings, answer_sender=True),
        speed=min(speed, max(scenario.time.cycle_s / _SHORTEST_CYCLE_S, 1.0)),
    )


def rehearse(
    scenario: Scenario,
    speed: float = 1.0,
    *,
    folder: ResultFolder | None = None,
    progress: Progress | None = None,
) -> Result:
    case = plan(scenario, speed)
    with EmulatorProcess(case) as emulator:
        averaged = run(load(scenario, {"plant.kind": "averaged"}))
        if averaged.summary["interrupted"]:
            raise KeyboardInterrupt
        address = {"host": LOOPBACK, "port": emulator.wait_for_port(), "local_port": 0}
        on_loopback = load(scenario, {"plant.kind": "rtds", "plant.rtds": address})
        options = {"speed": case.speed, "on_start": emulator.cue}
        ran = run(on_loopback, folder=folder, progress=progress, plant_options=options)
        last_words = emulator.last_words()

    keys = {key: value for key, value in ran.summary.items() if key not in (*_OWN_KEYS, "files")}
    stop_reason = " ".join(filter(None, (keys.pop("stop_reason"), last_words))) or None
    found = [Check(**check) for check in keys.pop("checks")]
    tables = dict(ran.tables) if folder is None else {}
    link = keys.get("link")
    if link and keys["cycles"]:
        tables["differences"], worst = differences(scenario, case, ran, averaged)
        timing = checks.timing_budget(scenario, case, link)
        keys |= {**worst, "timing": timing}
        found += [
            checks.link_holds(case, link),
            checks.keeps_pace(timing),
            checks.matches_averaged(scenario, worst),
        ]
        keys["warnings"] += checks.timing_warnings(case, timing)
    if case.speed < speed:
        keys["warnings"].append(
            f"The rehearsal ran at {case.speed:g} times real time, not {speed:g}: a cycle needs "
            f"{1e3 * _SHORTEST_CYCLE_S:g} ms by the wall clock."
        )
    summary = make_summary(
        "rehearse",
        scenario,
        [checks.preflight(link), *(found if keys["cycles"] else ())],
        stop_reason,
        **keys,
        protocol=case.link.protocol,
        speed=case.speed,
        test_duration_s=checks.real_duration_s(scenario, case, link),
        emulator=scenario.settings.emulator.model_dump(),
        points=point_list(case.link),
    )
    summary["verdict"] = "go" if summary["status"] == "passed" else "no-go"
    return Result(summary, tables, scenario, ran.folder)
