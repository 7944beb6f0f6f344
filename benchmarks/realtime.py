"""The RTDS adapter against the emulator, at real-time pace.

Usage: python -m benchmarks.realtime [--cycles N] [--cycle-s S] [--protocol P]...

Exits 1 unless, for each protocol, 99 % of the cycles start within 1 % of a cycle of their
deadline, the last tenth of them start no later than the first tenth to within that 1 %, and the
adapter's process takes under a fifth of a core. The default is 100 cycles over udp: six minutes.
"""

import argparse
import sys
import time

import numpy as np

import cosim
from cosim.studies.rehearse.study import plan
from simulators.rtds.emulator.process import EmulatorProcess
from simulators.rtds.logbook import LATE_SHARE

LEAST_ON_TIME = 0.99
MOST_OF_A_CORE = 0.2


def measure(protocol: str, cycles: int, cycle_s: float) -> bool:
    changes = {"time.cycle_s": cycle_s, "time.duration_s": cycles * cycle_s}
    scenario = cosim.load("paper-12bus", changes | {"plant.rtds.protocol": protocol})
    clocks: list[tuple[float, float]] = []

    def note_clocks(done: int, total: int) -> None:
        clocks.append((time.monotonic(), time.process_time()))

    case = plan(scenario, 1.0)
    with EmulatorProcess(case) as emulator:
        link = {"host": case.address, "port": emulator.wait_for_port(), "local_port": 0}
        on_loopback = cosim.load(scenario, {"plant.kind": "rtds", "plant.rtds": link})
        result = cosim.run(on_loopback, progress=note_clocks)

    late = result.cycles["lateness_s"].to_numpy() / cycle_s
    on_time, tenth = np.mean(late <= LATE_SHARE), max(cycles // 10, 1)
    drift = np.median(late[-tenth:]) - np.median(late[:tenth])
    # The last note comes after the link has closed. The others are at the ends of cycles.
    wall_s, cpu_s = np.subtract(clocks[-2], clocks[0])
    pace = wall_s / ((cycles - 1) * cycle_s)
    print(
        f"{protocol:8} {on_time:8.1%} {np.median(late):12.3%} {np.quantile(late, 0.99):12.3%} "
        f"{drift:+9.3%} {pace:11.5f} {cpu_s / wall_s:10.1%}"
    )
    kept_time = on_time >= LEAST_ON_TIME and drift <= LATE_SHARE
    return kept_time and cpu_s / wall_s < MOST_OF_A_CORE and result.summary["status"] == "passed"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cycles", type=int, default=100)
    parser.add_argument("--cycle-s", type=float, default=3.6)
    parser.add_argument("--protocol", action="append", choices=["udp", "tcp", "runtime"])
    options = parser.parse_args()
    print(f"{options.cycles} cycles of {options.cycle_s:g} s. Lateness is a share of a cycle.")
    print("protocol  on time  median late     99 % late     drift  wall / plan  of a core")
    protocols = options.protocol or ["udp"]
    met = [measure(protocol, options.cycles, options.cycle_s) for protocol in protocols]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
