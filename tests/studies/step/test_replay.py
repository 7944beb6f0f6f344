import numpy as np
import pytest

import cosim
from tests.grids import event, reference

EVENTS = [
    event(0, loads__load_2__power_kw=3),
    event(3.598, loads__load_4__power_kw=6),  # still ringing when the next cycle starts
    event(8, units__battery__rv_ohm=0.7),  # hides the Rv that was dispatched in that cycle
    event(9, units__fuel_cell__connected=False),
    event(10.8, units__fuel_cell__connected=True, price__buy=30),
]
BUSY = {"time.duration_s": 14.4, "events": EVENTS}
RUNS = {
    "events": BUSY,
    "delay": BUSY | {"dispatch.delay_s": 0.25},
    "delay beyond a cycle": BUSY | {"dispatch.delay_s": 3.7},
    "cycles too short to settle": {
        "time.cycle_s": 0.01,
        "time.duration_s": 0.05,
        "dispatch.delay_s": 0.003,
    },
    "a battery runs out": {
        "time.duration_s": 14.4,
        "units.battery.capacity_kwh": 0.02,
        "units.battery.soc_min": 1 / 9,
    },
}


def assert_every_cycle_replays(run, source):
    for row in run.cycles.to_dict("records"):
        replay = cosim.step(source, at=row["time_s"])
        checks = {check["name"]: check["passed"] for check in replay.summary["checks"]}
        during = replay.waveform[replay.waveform["time_s"] >= 0]
        volts = during.filter(like="voltage_v")
        assert checks["replay"]
        assert checks.get("agreement", False) == (row["mismatch_v"] < 0.01 > row["mismatch_a"])
        extremes = volts.min().min(), volts.max().max()
        assert extremes == pytest.approx((row["low_v"], row["high_v"]), abs=0.01)
        for column in during.filter(regex="voltage_v|current_a"):
            assert during[column].iloc[-1] == pytest.approx(row[column], abs=1e-3)


@pytest.mark.parametrize("name", RUNS)
def test_every_cycle_replays_as_the_run_had_it(name, tmp_path):
    run = cosim.run(reference(RUNS[name]), out=tmp_path, report=False)
    assert_every_cycle_replays(run, tmp_path)

    worst = cosim.step(tmp_path)
    assert worst.summary["time_s"] == run.summary["transient_time_s"]
    for column in run.transient.filter(like="voltage_v"):
        again = np.interp(run.transient["time_s"], worst.waveform["time_s"], worst.waveform[column])
        assert again == pytest.approx(run.transient[column], abs=0.01)


def test_profiles_are_those_of_the_cycle_and_a_run_in_memory_replays_too():
    run = cosim.run(cosim.load("paper-12bus", {"time.cycle_s": 21600}))
    assert_every_cycle_replays(run, run)
    assert cosim.step(run, at="13:30").summary["time_s"] == 43200


def test_a_folder_that_was_edited_fails_the_replay_check(tmp_path):
    cosim.run(reference(BUSY), out=tmp_path, report=False)
    file = tmp_path / "scenario.toml"
    file.write_text(
        file.read_text("utf-8").replace("droop_filter_hz = 100", "droop_filter_hz = 10"), "utf-8"
    )
    checks = cosim.step(tmp_path, at=0).summary["checks"]
    assert not next(check for check in checks if check["name"] == "replay")["passed"]


def test_a_static_run_replays_on_the_averaged_plant_and_says_so():
    run = cosim.run(reference({"plant.kind": "static"}))
    summary = cosim.step(run, at=0).summary
    assert summary["plant"] == "averaged" and "kept no transient" in summary["warnings"][0]
    assert summary["signals"]["voltage_v.5"]["initial"] == pytest.approx(377.1733, abs=1e-4)
    assert summary["signals"]["voltage_v.5"]["final"] == pytest.approx(run.cycles["voltage_v.5"][0])


def test_a_change_to_a_run_starts_from_its_dispatched_rv():
    run = cosim.run(reference())
    summary = cosim.step(run, {"loads.load_2.power_kw": 2}, at=4).summary
    initial_v = summary["signals"]["voltage_v.5"]["initial"]
    assert initial_v == pytest.approx(run.cycles["voltage_v.5"][1], abs=1e-4)


def test_what_a_replay_cannot_do_is_refused_and_the_run_is_kept(tmp_path):
    cosim.run(reference(), out=tmp_path, report=False)
    for keywords, message in [
        ({"at": 7.2}, "has no cycle at"),
        ({"window_s": 1}, "takes no --ramp or --window"),
        ({"out": tmp_path}, "would replace the run"),
    ]:
        with pytest.raises(cosim.InputError, match=message):
            cosim.step(tmp_path, **keywords)
    table = tmp_path / "cycles.csv"
    table.write_text("".join(table.read_text().splitlines(keepends=True)[:2]))
    with pytest.raises(cosim.InputError, match="cut short or damaged"):
        cosim.step(tmp_path, at=4)
