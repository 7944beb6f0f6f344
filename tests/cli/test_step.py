import html
import json
import re
import shlex
from pathlib import Path

import pandas as pd

RV_STEP = ("paper-12bus", "--at", "18:30", "--change", "units.battery.rv_ohm=0.1")


def report(folder):
    return Path(folder, "report.html").read_text(encoding="utf-8")


def test_a_step_prints_its_verdict_and_writes_its_folder(cosim):
    done = cosim("step", *RV_STEP, "--out", "step")
    assert done.exit_code == 0
    assert "PASSED" in done.stdout and "Rv of battery 0.5 → 0.1 Ω" in done.stdout
    assert "voltage_v.5" in pd.read_csv("step/waveform.csv")
    assert report("step").index("<h3>Bus 5</h3>") < report("step").index("<h3>Bus 4</h3>")
    assert "settled, " in report("step")


def test_a_step_of_millivolts_is_drawn_on_a_scale_that_shows_it(cosim):
    cosim("step", "--change", "units.grid.reference_v=380.003", "--out", "step")
    assert "Change (mV)" in report("step")


def test_a_failed_limit_exits_1(cosim):
    limit = ("--set", "checks.deviation_v=1", "--at", "3:00", "--ramp", 0.01)
    done = cosim("step", *RV_STEP, *limit, "--json", "--no-report")
    assert done.exit_code == 1
    assert [case["time_s"] for case in json.loads(done.stdout)["cases"]] == [66600, 10800]


def test_a_collapse_exits_3_and_is_drawn(cosim):
    done = cosim("step", "--change", "loads.load_4.power_kw=450", "--out", "step")
    assert done.exit_code == 3 and "leaves no power flow" in done.stderr
    assert "battery is at its current limit for" in done.stdout
    assert "Every bus, against the band" in report("step") and "at a limit" in report("step")


def test_a_bad_change_exits_2_and_writes_nothing(cosim):
    for command in ("step", "spice"):
        done = cosim(command, "--change", "units.nobody.rv_ohm=1")
        assert done.exit_code == 2 and "units.nobody is not in the scenario" in done.stderr
        assert not done.stdout and not list(Path().iterdir())


def test_the_command_in_a_runs_report_replays_that_cycle(cosim):
    cosim("run", "--set", "time.duration_s=7.2", "--out", "my run")
    command = shlex.split(html.unescape(re.search(r"<code>(cosim step.*?)<", report("my run"))[1]))
    done = cosim(*command[1:], "--out", "replay")
    assert done.exit_code == 0 and "replayed" in done.stdout
    assert "of the run" in report("replay")
    assert cosim(*command[1:], "--set", "checks.deviation_v=1e-3", "--no-report").exit_code == 1
    assert cosim(*command[1:], "--set", "units.grid.max_kw=9").exit_code == 2


def test_spice_prints_the_netlist_alone(cosim):
    done = cosim("spice", *RV_STEP)
    assert done.exit_code == 0 and not list(Path().iterdir())
    assert done.stdout.startswith("* dc-cosim") and done.stdout.endswith(".end\n")
    assert "Vin_rv_ohm_battery in_rv_ohm_battery 0 0.1\n" in done.stdout
