"""The adapter against a peer that shares no code with it."""

import signal
import threading
import time

import numpy as np
import pytest

import cosim
from tests.grids import event
from tests.rtds.peer import Peer, named_points, steady_state

START = [0.5, 0.5, 0.5, *[1.5] * 8, 4.0]


def with_send(lab, *extra):
    send = [{"signal": point["signal"]} for point in named_points(lab.grid)["plant.rtds.send"]]
    return {"plant.rtds.send": [*send, *({"signal": signal} for signal in extra)]}


def test_the_peer_gives_the_published_reference_point(lab):
    volts, _ = steady_state(lab.grid, START[:3], START[3:])
    assert [volts[0], volts[10]] == pytest.approx([374.0036, 360.2761], abs=1e-4)


@pytest.mark.parametrize(
    ("protocol", "periodic"),
    [("udp", True), ("udp", False), ("tcp", True), ("tcp", False), ("runtime", False)],
)
def test_a_run_reaches_the_optimum_and_leaves_the_starting_rv(lab, play, protocol, periodic):
    peer = Peer(lab, protocol, periodic)
    result = play(peer, named_points(lab.grid) if protocol == "runtime" else None)
    summary, link = result.summary, result.summary["link"]
    assert (summary["status"], summary["cycles"]) == ("passed", 4)
    assert summary["max_mismatch_v"] < 1e-3 and summary["max_mismatch_a"] < 1e-3
    assert summary["cost_cents_per_h"] == pytest.approx(36.6082, abs=2e-3)
    assert link["proven_units"] == ["grid", "battery", "fuel_cell"]
    assert link["mode"] == ("periodic" if periodic else "reply")
    assert result.cycles[["lateness_s", "round_trip_s", "age_s"]].ge(0).all(axis=None)

    sent = np.array([values for _, values in peer.log])
    assert sent[0].tolist() == START and peer.command == START
    assert (
        (sent[:, 3:] == START[3:]).all() and (sent[:, :3] >= 0).all() and (sent[:, :3] <= 1).all()
    )
    elapsed_s = peer.log[-1][0] - peer.log[0][0]
    assert elapsed_s > 0.4 and len(sent) <= 200 * elapsed_s + 10


def test_a_run_has_the_columns_of_the_averaged_plant(lab, play):
    ours, theirs = play(Peer(lab)).cycles, cosim.run(lab, dispatcher="ade").cycles
    assert set(ours) - set(theirs) == {"lateness_s", "round_trip_s", "age_s"}
    static = cosim.run(cosim.load(lab, {"plant.kind": "static"})).cycles
    compared = [c for c in static if c.startswith(("power", "current", "voltage", "loss", "rv"))]
    assert np.allclose(ours[compared], static[compared], atol=1e-3)


def test_events_and_the_dispatch_delay_act_at_their_instants(lab, play):
    class WithBreaker(Peer):
        def solve(self):
            rv_ohm, (*kw, closed) = self.command[:3], self.command[3:]
            return steady_state(self.grid, rv_ohm, kw, () if closed else ("4-5",))

    peer = WithBreaker(lab)
    peer.width += 1
    events = [
        event(0.3, loads__load_2__connected=False),
        {"at_s": 0.7, "set": {"grid.lines.4-5.connected": False}},
    ]
    changes = {"time.cycle_s": 0.5, "time.duration_s": 1, "dispatch.delay_s": 0.1, "events": events}
    result = play(
        peer, changes | with_send(lab, "connected.4-5"), dispatcher=lambda *_: {"grid": 0.875}
    )
    assert result.summary["status"] == "passed" and result.summary["max_mismatch_v"] < 1e-3
    assert result.cycles["power_kw.load_2"].tolist() == [0, 0]

    def first(wanted):
        return next(at for at, values in peer.log if wanted(values))

    rv_at = first(lambda values: values[0] == 0.875)
    assert first(lambda values: values[3] == 0) - rv_at == pytest.approx(0.2, abs=0.15)
    assert first(lambda values: values[-1] == 0) - rv_at == pytest.approx(0.6, abs=0.15)


def test_a_slow_dispatcher_is_late_but_reads_the_newest_packet_and_catches_up(lab, play):
    def slow(inputs, measurements):
        time.sleep(0.6 * (measurements["time_s"] == 0.1))
        return {"grid": 0.1 + measurements["time_s"] / 4}

    changes = {"time.duration_s": 2, "plant.rtds.timeout_s": 0.5}
    result = play(Peer(lab), changes, dispatcher=slow)
    assert result.summary["status"] == "passed" and result.summary["max_mismatch_v"] < 1e-3
    lateness_s = result.cycles["lateness_s"]
    assert lateness_s[1] >= 0.6 and lateness_s[10:].min() < 0.3
    assert any("late" in warning for warning in result.summary["warnings"])


def test_rv_is_rounded_into_its_bounds_and_never_sent_outside_them(lab, play):
    def dispatcher(inputs, measurements):
        return {"grid": 0.6 if measurements["time_s"] < 0.15 else 0.61}

    peer = Peer(lab)
    result = play(peer, {"units.grid.rv_max_ohm": 0.6}, dispatcher=dispatcher)
    assert "outside grid's bounds" in result.summary["stop_reason"]
    assert result.summary["cycles"] == 2
    assert 0.6 - 1e-6 < max(values[0] for _, values in peer.log) <= 0.6  # 0.6 as a single is above
    assert peer.command == START


@pytest.mark.parametrize(
    ("position", "value", "changes", "words"),
    [
        (5, 460.0, {}, "voltage_v.5 reads 460.00 V, past the trip limit of 456 V"),
        (5, 349.0, {"plant.rtds.trip_min_v": 350}, "plant.rtds.trip_min_v"),
        (14, -31.0, {"plant.rtds.trip_a": 30}, "current_a.battery reads -31.00 A"),
    ],
)
def test_one_packet_past_a_trip_limit_stops_the_run(lab, play, position, value, changes, words):
    class Spike(Peer):
        spiked = False

        def measure(self):
            values = super().measure()
            if self.command[0] == 0.875 and not self.spiked:
                self.spiked, values[position] = True, value
            return values

    peer = Spike(lab)
    result = play(peer, changes, dispatcher=lambda _, m: {"grid": 0.875 if m["time_s"] else 0.7})
    assert words in result.summary["stop_reason"]
    assert result.summary["cycles"] == 1 and peer.command == START


def test_ctrl_c_ends_a_long_cycle_and_restores_rv(lab, play):
    class Interrupting(Peer):
        def take(self, values):
            if values[0] == 0.875 != self.command[0]:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            super().take(values)

    peer = Interrupting(lab)
    with pytest.raises(KeyboardInterrupt):
        changes = {"time.cycle_s": 600, "time.duration_s": 600}
        play(peer, changes, dispatcher=lambda *_: {"grid": 0.875})
    assert peer.command == START


def test_an_empty_battery_has_the_same_limit_in_plant_and_check(lab, play):
    class Draining(Peer):
        empty_at = np.inf

        def take(self, values):
            if values[0] == 0.875 and self.empty_at == np.inf:
                self.empty_at = time.monotonic() + 0.05
            super().take(values)

        def measure(self):
            beat, *rest = super().measure()
            if time.monotonic() < self.empty_at:
                return [beat, *rest, 0.5]
            volts, amps = steady_state(
                self.grid, self.command[:3], self.command[3:], (), ["battery"]
            )
            return [beat, *volts, *amps, 0.1]  # 0.1 as a single is above soc_min

    battery = {"units.battery": {"capacity_kwh": 1, "soc": 0.5, "soc_min": 0.1}}
    changes = battery | {"time.cycle_s": 0.3, "time.duration_s": 0.9}
    result = play(Draining(lab), changes, dispatcher=lambda *_: {"grid": 0.875})
    last = result.cycles.iloc[-1]
    assert (last["soc.battery"], last["current_a.battery"], last["judged"]) == (0.1, 0, 1)
    assert result.summary["max_mismatch_v"] < 1e-3
    assert result.summary["energy_drawn_kwh"]["battery"] > 0  # the part before it ran empty


def test_scales_ints_and_a_partial_list_with_an_echo(lab, play):
    class Lab(Peer):
        def solve(self):
            return steady_state(
                self.grid, self.command[:3], [1e3 * mw for mw in self.command[3:-1]]
            )

        def encode(self, values):
            beat, *volts = values[:13]
            return super().encode(
                [round(volts[0] * 1e3), volts[10] / 1e3, np.nan, self.command[-1], beat]
            )

    send = with_send(lab, "echo")["plant.rtds.send"]
    for point in send[3:-1]:
        point["scale"] = 1e-3
    receive = [
        {"signal": "voltage_v.1", "type": "int", "scale": 1e3},
        {"signal": "voltage_v.11", "scale": 1e-3},
        *({"signal": signal} for signal in ("unused", "echo", "heartbeat")),
    ]
    peer = Lab(lab)
    peer.width += 1
    changes = {"plant.rtds.send": send, "plant.rtds.receive": receive, "dispatch.method": "fixed"}
    result = play(peer, changes)
    assert result.summary["status"] == "passed" and result.summary["link"]["round_trips_echoed"]
    assert result.cycles["voltage_v.1"].tolist() == [374.004] * 4
    assert result.cycles["voltage_v.11"][0] == pytest.approx(360.2761, abs=1e-3)
    assert (result.cycles["round_trip_s"] > 0).all()
    assert any("No point measures voltage_v.2" in text for text in result.summary["warnings"])


@pytest.mark.parametrize("ramp_s", [0, 0.3])
def test_a_step_is_made_on_the_hardware(lab, play, ramp_s):
    with Peer(lab) as peer:
        scenario = cosim.load(lab, peer.settings)
        result = cosim.step(scenario, {"units.battery.rv_ohm": 0.1}, ramp_s=ramp_s, window_s=0.8)
    bus = result.summary["signals"]["voltage_v.5"]
    assert (bus["initial"], bus["final"]) == pytest.approx((377.1733, 379.1461), abs=1e-3)
    assert result.waveform["time_s"].is_monotonic_increasing and "duty.grid" not in result.waveform
    between = {values[1] for _, values in peer.log if 0.11 < values[1] < 0.49}
    assert len(between) > 5 if ramp_s else len(between) <= 1  # preflight's nudge may be one
    assert peer.command == START
