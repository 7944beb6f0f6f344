"""The CPU time of `cosim flow` and `cosim step`, beside that of importing their libraries.

Usage: python -m benchmarks.commands

Exits 1 if one of them takes a second or more beyond those imports.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

# The first process lists the libraries' modules that the command loads, lazy ones included.
# Later ones import that list, and then run the command.
CHILD = """
import contextlib, importlib, io, pathlib, sys, time
listing = pathlib.Path(sys.argv[1])
for name in listing.read_text().split() if listing.exists() else ():
    with contextlib.suppress(ImportError):
        importlib.import_module(name)
imported_s = time.process_time()
from cosim.cli.app import main
with contextlib.redirect_stdout(io.StringIO()):
    try:
        main(sys.argv[2:])
    except SystemExit as end:
        assert not end.code
print(imported_s, time.process_time() - imported_s)
listing.write_text(" ".join(n for n in sys.modules if not n.startswith(("cosim", "simulators"))))
"""
REPEATS = 3


def measure(folder: Path, *arguments: str) -> tuple[float, float]:
    """The least of a few, in seconds: the libraries, and all the rest."""
    # With bytecode, as an installed package has it.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder)}
    listing = folder / "modules.txt"
    listing.unlink(missing_ok=True)
    command = [
        sys.executable,
        "-c",
        CHILD,
        str(listing),
        *arguments,
        "--out",
        str(folder / "out"),
    ]
    runs = [
        subprocess.check_output(command, env=environment, text=True).split()
        for _ in range(1 + REPEATS)
    ]
    return min(float(run[0]) for run in runs[1:]), min(float(run[1]) for run in runs[1:])


if __name__ == "__main__":
    print(f"{'':32}{'libraries (s)':>14}{'the rest (s)':>14}{'ratio':>8}")
    slowest_s = 0.0
    change = ("--change", "units.battery.rv_ohm=0.1")
    with tempfile.TemporaryDirectory() as scratch:
        for grid in ("paper-12bus", "paper-32bus"):
            for command, *extra in (["flow", "--no-report"], ["step", "--no-report"], ["step"]):
                arguments = [command, grid, "--at", "18:30", *extra, *change * (command == "step")]
                libraries_s, rest_s = measure(Path(scratch), *arguments)
                slowest_s = max(slowest_s, rest_s)
                label = " ".join([command, grid, *extra])
                print(f"{label:32}{libraries_s:14.2f}{rest_s:14.2f}{rest_s / libraries_s:8.2f}")
    sys.exit(slowest_s >= 1)
